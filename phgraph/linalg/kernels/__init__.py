"""Compiled loops on vectors and CSR matrices. Importing this package imports numba."""

from ._atomic import add_to_counter
from ._diagonals import mark_diagonals, pack_diagonals
from ._loops import (
    add_multiple,
    add_product,
    add_scaled,
    compiled,
    finish_step,
    inlined,
)
from ._simd import add_flips, load, multiply, multiply_add, prefetch, splat, store
from ._sliced import count_targets, pack_slices
from ._walk import walk

__all__ = [
    "add_flips",
    "add_multiple",
    "add_product",
    "add_scaled",
    "add_to_counter",
    "compiled",
    "count_targets",
    "finish_step",
    "inlined",
    "load",
    "mark_diagonals",
    "multiply",
    "multiply_add",
    "pack_diagonals",
    "pack_slices",
    "prefetch",
    "splat",
    "store",
    "walk",
]
