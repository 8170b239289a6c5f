"""Refusal before a limit of size or memory is passed."""

import gc
import math
from collections.abc import Iterator
from contextlib import contextmanager

from ._errors import TooLargeError
from ._machine import free_memory
from ._options import settings

_FEWER = "Ways out: ask about fewer components (marginal, an early order_statistic), "
_COUNTED = "give similar components equal rates so that they can be counted, "
WAYS_OUT = (
    f"{_FEWER}{_COUNTED}or estimate the answer by the same call on model.simulate(100_000), or "
    "from the samples of rvs()."
)
#: For the calls that list states, which a simulation does not have.
WAYS_WITHOUT_STATES = (
    f"{_FEWER}or ask for the risk itself, such as sum(weights) or system(failure), on the model or "
    "on model.simulate(100_000), which lists no states."
)
#: For derivatives, which a simulation does not estimate by itself.
WAYS_TO_A_DERIVATIVE = (
    f"{_FEWER}{_COUNTED}or raise one rate by 1% and compare the tvar of the two models on "
    "model.simulate(100_000, random_state=0); with one seed, most of the noise cancels."
)
# Asking the system takes longer than filling this many bytes is worth.
_NOT_WORTH_CHECKING = 2**25


@contextmanager
def ways_out(ways: str) -> Iterator[None]:
    """Offer these ways in a refusal, for a call that cannot be repeated on a simulation."""
    try:
        yield
    except TooLargeError as error:
        error.args = (str(error).replace(WAYS_OUT, ways),)
        raise


def require_states(
    count: float, what: str, bytes_per_state: float = 0.0, limit: float | None = None
) -> None:
    """Refuse a chain that passes `max_states` or the memory that is free."""
    limit = settings().max_states if limit is None else limit
    if count > limit:
        raise TooLargeError(
            f"{what} needs {count_text(count)} states, more than max_states={count_text(limit)}; "
            f"raise that limit if the size is intended. {WAYS_OUT}"
        )
    require_memory(min(count, 1e300) * bytes_per_state, f"{what} ({count_text(count)} states)")


def require_memory(size: float, what: str, held: float = 0.0) -> None:
    """Refuse work that needs more bytes than `max_memory` allows, or than are free or `held`."""
    allowed = settings().max_memory
    if size > allowed:
        raise TooLargeError(
            f"{what} needs about {_bytes_text(size)} of memory, more than max_memory "
            f"({_bytes_text(allowed)}); raise that limit if the size is intended. {WAYS_OUT}"
        )
    size -= held
    if size <= _NOT_WORTH_CHECKING or size <= available_memory():
        return
    gc.collect()  # A discarded model holds its vectors until the collector runs.
    free, where = free_memory()
    if size > free:
        raise TooLargeError(
            f"{what} needs about {size / 2**30:.3g} GiB, and {free / 2**30:.3g} GiB of memory "
            f"is available {where}. {WAYS_OUT}"
        )


def _bytes_text(size: float) -> str:
    return f"{size / 2**30:.3g} GiB" if size >= 1e9 else f"{size / 2**20:.3g} MiB"


def count_text(count: float) -> str:
    return f"{int(count):,}" if count < 1e15 else f"about 2^{math.log2(count):.0f}"


def available_memory() -> float:
    """The bytes that one piece of work may take now."""
    return min(free_memory()[0], settings().max_memory)
