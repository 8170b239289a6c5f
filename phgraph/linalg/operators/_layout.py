"""Matrices and vectors in the forms that the compiled steps read."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..primitives import BAND

#: Shorter vectors stay in the cache as they are.
_SHARED_FROM = 2**15


class Layout(NamedTuple):
    """It has either `sliced` or `diagonals`; the modules of those names describe them."""

    #: The work in all earlier chunks, for each chunk and for the end.
    work_before: list[int]
    sliced: tuple[Array, Array, Array, Array] | None = None
    #: The bits of a sliced entry that hold its column; None if each entry has a rate of its own.
    shift: int | None = None
    diagonals: tuple[Array, Array, Array, Array] | None = None

    def share(self, thread: int, threads: int) -> tuple[int, int]:
        """The run of chunks of a thread, such that all threads have about as much work."""
        before = self.work_before
        first, last = (bisect_left(before, before[-1] * k / threads) for k in (thread, thread + 1))
        return first, last


def plain(column: Array) -> Array:
    """Writable contiguous floats: any other type would make numba compile the kernel again."""
    return np.require(column, float, ["C", "W"])


def in_bands(column: Array, share: bool = True) -> tuple[Array, Array]:
    """Values, and the place among them where each band of the column starts.

    With `share`, equal bands are held once. Clocks and exits have few distinct ones, so a step then
    finds them in the cache. That takes about as long as a step.
    """
    column = plain(column)
    if not share or len(column) < _SHARED_FROM:
        return column, np.arange(0, len(column), BAND)
    whole = len(column) // BAND * BAND
    bands = column[:whole].reshape(-1, BAND)
    marks = np.einsum("bl,l->b", bands, np.random.default_rng(0).random(BAND))
    _, examples, kinds = np.unique(marks, return_index=True, return_inverse=True)
    if 4 * len(examples) > len(bands):
        return in_bands(column, share=False)
    # Unequal bands can have the same mark, if small entries are lost in its rounding.
    strays = np.flatnonzero((bands[examples][kinds] != bands).any(axis=1))
    kinds[strays] = len(examples) + np.arange(len(strays))
    values = np.concatenate([bands[examples].ravel(), bands[strays].ravel(), column[whole:]])
    return values, BAND * np.append(kinds, len(examples) + len(strays))
