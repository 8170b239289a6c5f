"""The inner loops of the transform in numpy. Each rounds exactly as its namesake in `_kernels`.

numpy may fuse the operations within a complex product, and BLAS reorders sums, in ways that vary
by machine. So complex numbers are pairs of floats here, and sums run in a stated order. The first
three functions work on floats and on arrays, and the kernels compile them as they are.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Array
from ...linalg.primitives import in_sequence
from ._mesh import INTEGRATION, ORDER

#: The real and the imaginary part.
Pair = tuple[Any, Any]
#: What `Leaves` holds for the loops: 1 / ψ and exp(−cm) / ψ at the tilt, the half turns, and the
#: index of the first point and the stride to the next.
LeafTables = tuple[Array, Array, Array, int, int]
#: For each state and panel: the divisors and factors at the nodes, and the carry to the next.
PanelTables = tuple[Array, Array, Array]

#: This many nodes of a panel, with their six sums, fit in the registers.
FEW_NODES = 4
# Keeps a quotient finite where a factor vanishes.
_TINY = 1e-300
# Arrays of about this many floats stay in the cache.
_PIECE = 2**13


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def factor(failing: Any, lasting: Any, inverse: Any, survival: Pair) -> Pair:
    """The scaled ψ of a leaf."""
    real = failing.real * inverse + lasting.real * survival[0] - lasting.imag * survival[1]
    return real, failing.imag * inverse + lasting.real * survival[1] + lasting.imag * survival[0]


def over(a: Pair, b: Pair) -> Pair:
    scale = 1.0 / (b[0] * b[0] + b[1] * b[1] + _TINY)
    return (a[0] * b[0] + a[1] * b[1]) * scale, (a[1] * b[0] - a[0] * b[1]) * scale


def multiply_leaves(
    product: Array, failing: Array, lasting: Array, tables: LeafTables, _: Array
) -> None:
    """Multiply `product`, with the axes (real or imaginary, point, time), by every leaf's ψ."""
    total = product[0], product[1]
    for leaves in _runs(len(failing), product.shape[2]):
        factors = np.empty((2, *failing[leaves].shape, product.shape[2]))
        for points, _survival, psi in _factors(leaves, failing, lasting, tables):
            factors[0, :, points], factors[1, :, points] = psi
        for psi in zip(*factors, strict=True):
            total = times(total, psi)
    product[0], product[1] = total


def sum_leaves(
    sums: Array,
    weighted: Array,
    nodes: Array,
    failing: Array,
    lasting: Array,
    tables: LeafTables,
    _: Array,
) -> None:
    """Add Σ weighted / ψ times each of 1, exp(−cm) and m exp(−cm), for each leaf and point.

    The sums run over the panels first, then within groups of nodes, and then over the groups.
    """
    for leaves in _runs(len(failing), len(nodes)):
        inverse = tables[0][leaves, None]
        by_node = np.empty((6, *failing[leaves].shape, ORDER))
        for points, survival, psi in _factors(leaves, failing, lasting, tables):
            others = over((weighted[0, points], weighted[1, points]), psi)
            alive = times(others, survival)
            terms = (
                *(part * inverse for part in others),
                *alive,
                *(part * nodes for part in alive),
            )
            for total, term in zip(by_node, terms, strict=True):
                term.reshape(*term.shape[:2], -1, ORDER).sum(axis=2, out=total[:, points])
        in_groups = by_node.reshape(*by_node.shape[:3], -1, FEW_NODES)
        totals = in_sequence(in_sequence(in_groups, axis=4), axis=3)
        sums[:, leaves].real += totals[::2]
        sums[:, leaves].imag += totals[1::2]


def _runs(count: int, floats_each: int) -> list[slice]:
    length = max(_PIECE // floats_each, 1)
    return [slice(first, min(first + length, count)) for first in range(0, count, length)]


def _factors(
    leaves: slice, failing: Array, lasting: Array, tables: LeafTables
) -> Iterator[tuple[slice, Pair, Pair]]:
    """Runs of points, with exp(−cm) and ψ on the axes (leaf, point, time)."""
    inverse, at_tilt, half_turns, first, stride = tables
    half_turn = half_turns[0, leaves], half_turns[1, leaves]
    now = np.array(_times_power((at_tilt[leaves], 0.0), half_turn, 2 * first + 1))
    cosine, sine = _times_power((1.0, 0.0), half_turn, 2 * stride)
    sines = np.array([-sine, sine])
    for points in _runs(failing.shape[1], cosine.size):
        survival = np.empty((2, len(cosine), points.stop - points.start, cosine.shape[1]))
        for point in range(survival.shape[2]):
            survival[:, :, point] = now
            now = now * cosine + now[::-1] * sines
        pair = survival[0], survival[1]
        shares = failing[leaves, points, None], lasting[leaves, points, None]
        yield points, pair, factor(*shares, inverse[leaves, None], pair)


def _times_power(value: Pair, base: Pair, power: int) -> Pair:
    while power:
        if power & 1:
            value = times(value, base)
        power >>= 1
        base = times(base, base) if power else base
    return value


def add_products(
    out: Array, rows: Array, a: Array, left: Array, b: Array, right: Array, weights: Array
) -> None:
    """out[rows[i]] += weights[i] · a[left[i]] · b[right[i]] for each i in turn."""
    for terms in _runs(len(rows), out.shape[1]):
        _add_rows(out, rows[terms], weights[terms, None] * a[left[terms]] * b[right[terms]])


def add_complex_products(
    out: Array, rows: Array, a: Array, left: Array, b: Array, right: Array, weights: Array
) -> None:
    """The same on complex rows, seen as floats with real and imaginary parts in turn."""
    for terms in _runs(len(rows), out.shape[1] // 2):
        first, second = weights[terms, None] * a[left[terms]], b[right[terms]]
        pairs = (first[:, ::2], first[:, 1::2]), (second[:, ::2], second[:, 1::2])
        first[:, ::2], first[:, 1::2] = times(*pairs)
        _add_rows(out, rows[terms], first)


def _add_rows(out: Array, rows: Array, values: Array) -> None:
    for row, value in zip(rows.tolist(), values, strict=True):
        out[row] += value


def integrate(values: Array, tables: PanelTables, *_: Array) -> None:
    """Turn inflows into states, in place. The axes are (state, point, panel, node).

    This twin also takes real values.
    """
    divisors, factors, carries = tables
    integrals = _by_rule(np.moveaxis(values * divisors[:, None], -1, 0), backward=False)
    before = _carried(integrals[ORDER], carries)
    np.add(np.moveaxis(integrals[:ORDER], 0, -1), before[..., None], out=values)
    values *= factors[:, None]


def integrate_backward(values: Array, tables: PanelTables, *_: Array) -> None:
    """The transpose of `integrate`."""
    divisors, factors, carries = tables
    slopes = np.empty((ORDER + 1, *values.shape[:-1]), dtype=complex)
    slopes[:ORDER] = np.moveaxis(values * factors[:, None], -1, 0)
    totals = slopes[:ORDER].view(float).sum(axis=0).view(complex)
    slopes[ORDER] = _carried(totals[..., ::-1], carries[:, ::-1])[..., ::-1]
    np.multiply(np.moveaxis(_by_rule(slopes, backward=True), 0, -1), divisors[:, None], out=values)


def _by_rule(by_node: Array, backward: bool) -> Array:
    """The rule of integration, or its transpose, along the first axis."""
    floats = np.ascontiguousarray(by_node).view(float).reshape(len(by_node), -1)
    return (_rule(backward) @ floats).view(by_node.dtype).reshape(-1, *by_node.shape[1:])


@cache
def _rule(backward: bool) -> sp.csr_array:
    """Unlike BLAS, a sparse product adds up each row from first to last."""
    return sp.csr_array(INTEGRATION if backward else INTEGRATION.T)


def _carried(totals: Array, carries: Array) -> Array:
    """For each panel, the sum of the totals of the panels before it, in its own scale."""
    sums = np.zeros(totals.shape, dtype=totals.dtype)
    for panel in range(carries.shape[1]):
        sums[..., panel + 1] = (sums[..., panel] + totals[..., panel]) * carries[:, panel, None]
    return sums
