"""Compiled loops on vectors and CSR matrices. Importing this package imports numba."""

from ._atomic import add_to_counter
from ._diagonals import mark_diagonals, pack_diagonals
from ._loops import add_product, add_scaled, compiled, inlined
from ._simd import (
    add_flips,
    end_streaming,
    load,
    load_of,
    prefetch,
    splat,
    splat_of,
    store,
    stream,
    sum_of_lanes,
    where_less,
)
from ._sliced import count_targets, pack_slices
from ._walk import walk

__all__ = [
    "add_flips",
    "add_product",
    "add_scaled",
    "add_to_counter",
    "compiled",
    "count_targets",
    "end_streaming",
    "inlined",
    "load",
    "load_of",
    "mark_diagonals",
    "pack_diagonals",
    "pack_slices",
    "prefetch",
    "splat",
    "splat_of",
    "store",
    "stream",
    "sum_of_lanes",
    "walk",
    "where_less",
]
