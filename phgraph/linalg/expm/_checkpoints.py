"""The terms of a `Convolution` by uniformization: one pass backward, against stored vectors.

With Poisson weights p, the integral is Σ_j hPʲ ⊗ c_j / rate, where c_j = p_{j+1} g + P c_{j+1} for
a terminal vector g. The c_j come for falling j, so the hPʲ are computed again from checkpoints.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator
from ..primitives import add_multiple, aligned
from ._poisson import log_tails, log_weights
from ._questions import Snapshot, Terms
from ._series import Series

#: Up to this many floats, storing every step is cheaper than computing it again.
_KEEP_ALL = 2**22


def series_pairs(
    series: Series,
    start: Array,
    t: float,
    count: int,
    terminal: Array | None,
    state: tuple[Snapshot, float] | None,
) -> Terms:
    """The terms for j < `count`. `state` holds a vector of zeros that receives the vector at t,
    and the share of it below which a step is left out."""
    generator, rate = series.generator, series.generator.rate
    # Steps after which nothing survives add nothing.
    count = int(np.count_nonzero(series.log_survival[:count] > -np.inf))
    log_survival = series.log_survival[:count]
    poisson = log_weights(rate, np.array([t]), 0, count + 1)[0]
    # Each c_j is held divided by exp(log_size[j]), which keeps it near 1.
    if terminal is None:
        # The chance of having been absorbed: c_j = P(N > j + 1) · (one step's chance) + P c_{j+1}.
        source, at_once = generator.absorption()
        log_size = log_tails(rate, t, count + 2)[1:]
        carried = np.exp(np.diff(log_size))
        added = carried
    else:
        source, at_once = terminal, None
        later = np.logaddexp.accumulate((poisson[1:] + log_survival)[::-1])[::-1]
        log_size = np.append(later - log_survival, -np.inf)
        carried = np.exp(np.diff(log_size))
        added = np.exp(poisson[1:] - log_size[:-1])
    c, spare = aligned(generator.size), aligned(generator.size)
    c[:] = 0.0
    generator.anticipate(3 * count)
    with Progress("allocation steps", count) as progress:
        for j, h in _reversed(generator, start, series.kept[:count], spare):
            if state is not None:
                snapshot, least = state
                share = math.exp(poisson[j] + log_survival[j] - snapshot.log_scale)
                if share > least:
                    add_multiple(snapshot.vector, share, h)
            generator.step(c, spare, False, carried[j], (added[j], source))
            c, spare = spare, c
            log_weight = log_size[j] + log_survival[j] - math.log(rate)
            yield h, c if at_once is None else c + at_once, log_weight
            progress.advance()


def _reversed(
    generator: Generator, start: Array, kept: Array, spare: Array
) -> Iterator[tuple[int, Array]]:
    """hPʲ, normalised, for falling j. K steps take √(2K) stored vectors.

    Slot i holds a checkpoint, and the slots after it the stretch that is computed again. So each
    stretch is one step shorter than the one before.
    """
    count = len(kept)
    slots = math.ceil((math.sqrt(8 * count + 1) - 1) / 2)
    unused = slots * (slots + 1) // 2 - count
    ends = np.cumsum(np.arange(slots, 0, -1)) - unused
    if count * generator.size <= _KEEP_ALL:
        slots, ends = count, np.array([count])
    what = f"An allocation on {generator.size:,} states with {slots} checkpoints"
    require_memory(8.0 * generator.size * (slots + 3), what)
    store = aligned(slots * generator.size).reshape(slots, -1)
    np.divide(start, generator.mass(start), out=store[0])
    starts = [0, *ends[:-1].tolist()]
    with Progress("checkpoint steps", count) as progress:
        for slot in range(1, len(ends)):
            x = store[slot - 1]
            for j in range(starts[slot - 1], starts[slot]):
                # The two vectors take turns, so that the last step lands in the slot.
                out = store[slot] if (starts[slot] - j) % 2 else spare
                generator.step(x, out, True, 1 / kept[j])
                x = out
                progress.advance()
    for slot in reversed(range(len(ends))):
        first = starts[slot]
        length = ends[slot] - first
        for i in range(length - 1):
            generator.step(store[slot + i], store[slot + i + 1], True, 1 / kept[first + i])
        for i in reversed(range(length)):
            yield first + i, store[slot + i]
