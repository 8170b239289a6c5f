"""Compiled loops on vectors and CSR matrices. Importing this package imports numba."""

from ._atomic import add_to_counter
from ._diagonals import mark_diagonals, pack_diagonals
from ._loops import add_product, add_scaled, compiled, exact, inlined
from ._simd import (
    add,
    add_flips,
    add_product_of,
    divide,
    load,
    multiply,
    prefetch,
    splat,
    store,
    subtract,
    sum_of_lanes,
    where_less,
)
from ._sliced import count_targets, pack_slices
from ._walk import walk

__all__ = [
    "add",
    "add_flips",
    "add_product",
    "add_product_of",
    "add_scaled",
    "add_to_counter",
    "compiled",
    "count_targets",
    "divide",
    "exact",
    "inlined",
    "load",
    "mark_diagonals",
    "multiply",
    "pack_diagonals",
    "pack_slices",
    "prefetch",
    "splat",
    "store",
    "subtract",
    "sum_of_lanes",
    "walk",
    "where_less",
]
