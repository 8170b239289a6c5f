"""Compiled loops on vectors and CSR matrices. Importing this module imports numba.

Work is dealt to threads in fixed chunks, and sums are kept per chunk, so that results do not
depend on the number of threads.
"""

from collections.abc import Callable
from typing import Any

import numba

from ..._types import Array

# The kernels allocate nothing. Without `_nrt`, threads would contend for reference counts.
# There is no `fastmath`, since a kernel must round exactly as its numpy twin does.
_FLAGS: Any = {"nogil": True, "error_model": "numpy", "_nrt": False}


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:  # There is no writable folder for the cache.
        return numba.njit(**_FLAGS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always", **_FLAGS)(function)


@compiled
def add_product(
    thread: int, threads: int, _: Array, total: Array, factor: float, a: Array, b: Array
) -> None:
    part = slice(len(total) * thread // threads, len(total) * (thread + 1) // threads)
    total, a, b = total[part], a[part], b[part]
    for i in range(len(total)):
        total[i] += factor * a[i] * b[i]


@compiled
def add_scaled(thread: int, threads: int, _: Array, total: Array, factor: float, a: Array) -> None:
    part = slice(len(total) * thread // threads, len(total) * (thread + 1) // threads)
    total, a = total[part], a[part]
    for i in range(len(total)):
        total[i] += factor * a[i]
