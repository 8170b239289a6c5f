"""The inner loops of the transform, compiled. Importing this imports numba.

`_twins.py` describes them. Nothing here may be reordered or fused, since the twins give the same
bits. Real and imaginary parts lie in separate rows, so that the loops get vector instructions.
"""

import numpy as np

from ..._types import Array
from ...linalg.kernels import compiled, inlined, load_of, splat_of, store, sum_of_lanes
from . import _twins
from ._mesh import ORDER
from ._twins import FEW_NODES, LeafTables, PanelTables

_times, _factor, _over = inlined(_twins.times), inlined(_twins.factor), inlined(_twins.over)
_load_panel, _splat_panel = load_of(ORDER), splat_of(ORDER)
_load_few, _splat_few = load_of(FEW_NODES), splat_of(FEW_NODES)


@compiled
def _times_power(
    real: Array, imag: Array, turns: Array, leaf: int, power: int, work: Array
) -> None:
    """Multiply by a power of the leaf's half turn, by squaring."""
    base_real, base_imag = work[4], work[5]
    for j in range(len(real)):
        base_real[j] = turns[0, leaf, j]
        base_imag[j] = turns[1, leaf, j]
    while power:
        if power & 1:
            for j in range(len(real)):
                real[j], imag[j] = _times((real[j], imag[j]), (base_real[j], base_imag[j]))
        power >>= 1
        for j in range(len(real)):
            base = base_real[j], base_imag[j]
            base_real[j], base_imag[j] = _times(base, base)


@compiled
def _begin(tables: LeafTables, leaf: int, work: Array) -> None:
    """Rows 0 and 1 get exp(−cm) at the first point; rows 2 and 3 the turn to the next point."""
    _, at_tilt, turns, first, stride = tables
    for j in range(work.shape[1]):
        work[0, j], work[1, j] = at_tilt[leaf, j], 0.0
        work[2, j], work[3, j] = 1.0, 0.0
    _times_power(work[0], work[1], turns, leaf, 2 * first + 1, work)
    _times_power(work[2], work[3], turns, leaf, 2 * stride, work)


@compiled
def multiply_leaves(
    product: Array, failing: Array, lasting: Array, tables: LeafTables, work: Array
) -> None:
    real, imag, turn_real, turn_imag = work[0], work[1], work[2], work[3]
    for leaf in range(len(failing)):
        _begin(tables, leaf, work)
        inverse = tables[0][leaf]
        for k in range(failing.shape[1]):
            a, b = failing[leaf, k], lasting[leaf, k]
            total_real, total_imag = product[0, k], product[1, k]
            for j in range(len(real)):
                survival = real[j], imag[j]
                psi = _factor(a, b, inverse[j], survival)
                total_real[j], total_imag[j] = _times((total_real[j], total_imag[j]), psi)
                real[j], imag[j] = _times(survival, (turn_real[j], turn_imag[j]))


@compiled
def sum_leaves(
    sums: Array,
    weighted: Array,
    nodes: Array,
    failing: Array,
    lasting: Array,
    tables: LeafTables,
    work: Array,
) -> None:
    real, imag, turn_real, turn_imag = work[0], work[1], work[2], work[3]
    for leaf in range(len(failing)):
        _begin(tables, leaf, work)
        inverses = tables[0][leaf]
        for k in range(failing.shape[1]):
            a, b = failing[leaf, k], lasting[leaf, k]
            given_real, given_imag = weighted[0, k], weighted[1, k]
            for first in range(0, ORDER, FEW_NODES):
                whole_real = whole_imag = alive_real = alive_imag = _splat_few(0.0)
                timed_real = timed_imag = _splat_few(0.0)
                for j in range(first, len(real), ORDER):
                    survival = _load_few(real, j), _load_few(imag, j)
                    inverse, node = _load_few(inverses, j), _load_few(nodes, j)
                    given = _load_few(given_real, j), _load_few(given_imag, j)
                    others = _over(given, _factor(a, b, inverse, survival))
                    alive = _times(others, survival)
                    whole_real += others[0] * inverse
                    whole_imag += others[1] * inverse
                    alive_real += alive[0]
                    alive_imag += alive[1]
                    timed_real += alive[0] * node
                    timed_imag += alive[1] * node
                    turned = _times(survival, (_load_few(turn_real, j), _load_few(turn_imag, j)))
                    store(real, j, turned[0])
                    store(imag, j, turned[1])
                sums[0, leaf, k] += complex(sum_of_lanes(whole_real), sum_of_lanes(whole_imag))
                sums[1, leaf, k] += complex(sum_of_lanes(alive_real), sum_of_lanes(alive_imag))
                sums[2, leaf, k] += complex(sum_of_lanes(timed_real), sum_of_lanes(timed_imag))


@compiled
def add_products(
    out: Array, rows: Array, a: Array, left: Array, b: Array, right: Array, weights: Array
) -> None:
    for term in range(len(rows)):
        total, first, second = out[rows[term]], a[left[term]], b[right[term]]
        weight = weights[term]
        for j in range(len(total)):
            total[j] += weight * first[j] * second[j]


@compiled
def add_complex_products(
    out: Array, rows: Array, a: Array, left: Array, b: Array, right: Array, weights: Array
) -> None:
    one = np.uint64(1)
    for term in range(len(rows)):
        total, first, second = out[rows[term]], a[left[term]], b[right[term]]
        weight = weights[term]
        for pair in range(np.uint64(len(total) // 2)):
            j = pair + pair
            weighted = weight * first[j], weight * first[j + one]
            real, imag = _times(weighted, (second[j], second[j + one]))
            total[j] += real
            total[j + one] += imag


@compiled
def integrate(values: Array, tables: PanelTables, rule: Array, work: Array) -> None:
    divisors, factors, carries = tables
    for state in range(values.shape[0]):
        for point in range(values.shape[1]):
            before_real = before_imag = 0.0
            for panel in range(values.shape[2]):
                nodes = values[state, point, panel]
                real = imag = _splat_panel(0.0)
                total_real = total_imag = 0.0
                for i in range(ORDER):
                    x = nodes[i].real * divisors[state, panel, i]
                    y = nodes[i].imag * divisors[state, panel, i]
                    weights = _load_panel(rule, i * (ORDER + 1))
                    real += weights * x
                    imag += weights * y
                    total_real += rule[i, ORDER] * x
                    total_imag += rule[i, ORDER] * y
                scale = _load_panel(factors[state, panel], 0)
                store(work, 0, (real + before_real) * scale)
                store(work, ORDER, (imag + before_imag) * scale)
                for j in range(ORDER):
                    nodes[j] = complex(work[j], work[ORDER + j])
                if panel < carries.shape[1]:
                    before_real = (before_real + total_real) * carries[state, panel]
                    before_imag = (before_imag + total_imag) * carries[state, panel]


@compiled
def integrate_backward(values: Array, tables: PanelTables, rule: Array, work: Array) -> None:
    """The `rule` comes transposed."""
    divisors, factors, carries = tables
    for state in range(values.shape[0]):
        for point in range(values.shape[1]):
            later_real = later_imag = 0.0
            for panel in range(values.shape[2] - 1, -1, -1):
                nodes = values[state, point, panel]
                real = imag = _splat_panel(0.0)
                total_real = total_imag = 0.0
                for j in range(ORDER):
                    x = nodes[j].real * factors[state, panel, j]
                    y = nodes[j].imag * factors[state, panel, j]
                    weights = _load_panel(rule, j * ORDER)
                    real += weights * x
                    imag += weights * y
                    total_real += x
                    total_imag += y
                weights, scale = (
                    _load_panel(rule, ORDER * ORDER),
                    _load_panel(divisors[state, panel], 0),
                )
                store(work, 0, (real + weights * later_real) * scale)
                store(work, ORDER, (imag + weights * later_imag) * scale)
                for i in range(ORDER):
                    nodes[i] = complex(work[i], work[ORDER + i])
                if panel:
                    later_real = (later_real + total_real) * carries[state, panel - 1]
                    later_imag = (later_imag + total_imag) * carries[state, panel - 1]
