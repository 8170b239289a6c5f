"""Operations on long vectors that take no temporary of their length."""

import math
from functools import reduce

import numpy as np

from ..._types import Array
from ._payback import CompileAccount
from ._threads import falls_back, run_threaded

_PIECE = 2**15
_ACCOUNT = CompileAccount(compile_seconds=0.8)
_NUMPY_SECONDS_PER_ENTRY = 1.5e-9


def pieces(size: int) -> list[slice]:
    return [slice(start, start + _PIECE) for start in range(0, size, _PIECE)]


def dot(*vectors: Array) -> float:
    """The sum of the entrywise product."""
    if len(vectors[0]) <= _PIECE:
        return float(reduce(np.multiply, vectors).sum())
    parts = (reduce(np.multiply, (v[p] for v in vectors)).sum() for p in pieces(len(vectors[0])))
    return math.fsum(parts)


def in_sequence(terms: Array, axis: int) -> Array:
    """Sums from first to last, where `sum` would add in pairs."""
    return terms.cumsum(axis=axis).take(-1, axis=axis)


def add_rows(total: Array, rows: Array) -> None:
    """Add the rows one after the other, so that the digits are the same in any blocks of them.

    The first row is overwritten.
    """
    if len(rows):
        rows[0] += total
        total[:] = rows.sum(axis=0) if len(total) > 1 else in_sequence(rows, axis=0)


def _use_kernel(size: int) -> bool:
    return size > _PIECE and _ACCOUNT.pays(size * _NUMPY_SECONDS_PER_ENTRY)


@falls_back
def add_product(total: Array, factor: float, a: Array, b: Array) -> None:
    """total += factor · a · b."""
    if _use_kernel(len(total)):
        from .. import kernels

        run_threaded(kernels.add_product, len(total), total, factor, a, b)
    else:
        for part in pieces(len(total)):
            total[part] += factor * a[part] * b[part]


@falls_back
def add_multiple(total: Array, factor: float, a: Array) -> None:
    """total += factor · a."""
    if _use_kernel(len(total)):
        from .. import kernels

        run_threaded(kernels.add_scaled, len(total), total, factor, a)
    else:
        for part in pieces(len(total)):
            total[part] += factor * a[part]


def log(value: float) -> float:
    """The logarithm, with log 0 = −inf."""
    return math.log(value) if value > 0 else -math.inf


def quotient(top: Array, bottom: Array) -> Array:
    """top / bottom, and zero where bottom is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)
