"""The compiled loops of the solves. Importing this module imports numba.

Indices are made unsigned, which spares each access the test for a negative one. No operation
may be reordered or fused: pairs of floats rely on each rounding, and so do the twins' equal digits.
"""

from typing import Any

import numba
import numpy as np

from ..._types import Array
from ..kernels import compiled, inlined
from . import _compensated

_two_sum: Any = inlined(_compensated.two_sum)
_two_product: Any = inlined(_compensated.two_product)


@compiled
def add_product(
    high: Array,
    low: Array,
    starts: Array,
    columns: Array,
    values: Array,
    x_high: Array,
    x_low: Array,
) -> None:
    for row in range(len(high)):
        first, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        magnitude = exact = rest = 0.0
        for entry in range(first, end):
            magnitude += abs(values[entry] * x_high[np.uint64(columns[entry])])
        anchor = 4 * magnitude
        for entry in range(first, end):
            column = np.uint64(columns[entry])
            term, lost = _two_product(values[entry], x_high[column])
            leading = (term + anchor) - anchor
            exact += leading
            rest += (lost + values[entry] * x_low[column]) + (term - leading)
        high[row], lost = _two_sum(high[row], exact)
        low[row] += lost + rest


@compiled
def sweep(starts: Array, columns: Array, values: Array, x: Array, descending: bool) -> None:
    """x ← (I − matrix)⁻¹ x, where each row refers only to rows that are swept before it."""
    for position in range(len(x)):
        row = len(x) - 1 - position if descending else position
        x[np.uint64(row)] = _row_total(starts, columns, values, x, row)


@compiled
def substitute(
    starts: Array,
    columns: Array,
    values: Array,
    diagonal: Array,
    order: Array,
    x: Array,
    forward: bool,
) -> None:
    """Solve (diagonal − matrix) in place; each row refers only to rows earlier in `order`."""
    if not forward:
        for row in order:
            x[row] = _row_total(starts, columns, values, x, row) / diagonal[row]
        return
    for position in range(len(order) - 1, -1, -1):
        row = order[position]
        value = x[row] / diagonal[row]
        x[row] = value
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            x[np.uint64(columns[entry])] += values[entry] * value


@numba.njit(inline="always")
def _row_total(starts: Array, columns: Array, values: Array, x: Array, row: int) -> float:
    """x[row] + (matrix · x)[row], added up in the order of `triangular_factors`."""
    total = x[np.uint64(row)]
    for entry in range(starts[np.uint64(row + 1)] - 1, starts[np.uint64(row)] - 1, -1):
        total += values[np.uint64(entry)] * x[np.uint64(columns[np.uint64(entry)])]
    return total
