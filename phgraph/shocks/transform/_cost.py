"""What a sweep costs. The figures guide choices, and so must not vary by machine."""

from ..._errors import TooLargeError
from ..._limits import WAYS_OUT
from ..._options import settings
from ...linalg.expm import duration
from ._tree import ShockTree

#: A sweep up and down costs as much as this many sweeps up.
SWEEP_DOWN = 3.0
# Seconds in numpy for each entry of an array over points and times, and for each block.
_ENTRY_SECONDS, _BLOCK_SECONDS = 6e-9, 5e-4


def sweep_seconds(tree: ShockTree, points: float, times: int) -> float:
    return _ENTRY_SECONDS * _entries(tree, points, times) + _BLOCK_SECONDS * len(tree.blocks)


def require_time(tree: ShockTree, seconds: float) -> None:
    if seconds > settings().max_seconds:
        raise TooLargeError(
            f"The transform of {len(tree.weights):,} components would take about "
            f"{duration(seconds)}; allow it with phgraph.options(max_seconds=...). {WAYS_OUT}"
        )


def _entries(tree: ShockTree, points: float, times: int) -> float:
    # A state is integrated, and about half of the shocks lead out of it.
    rows = sum(block.most_states * (2 + len(block.shocks) / 2) for block in tree.blocks)
    return points * times * (len(tree.nested_leaves) + rows)
