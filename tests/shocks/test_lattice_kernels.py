"""The lattice's kernels give the bits of their twins, and both the values of a stored matrix."""

import numpy as np
import pytest
from bits import assert_same_bits
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from phgraph.linalg.primitives import _threads, aligned
from phgraph.shocks.lattice import LatticeSpace, _lattice, _plan

pytest.importorskip("numba")


def dense_rates(n, masks, rates):
    states, matrix = np.arange(2**n), np.zeros((2**n, 2**n))
    for mask, rate in zip(masks, rates, strict=True):
        matrix[states, states | mask] += rate
    matrix[states, states] = 0.0
    return matrix


@given(st.data(), st.integers(4, 9), st.integers(4, 7), st.booleans(), st.booleans())
def test_steps_and_solves_on_any_shocks(data, n, place_bits, forward, weighted):
    common = data.draw(st.sets(st.integers(1, 2**n - 1), max_size=12))
    masks = sorted(common | {1 << bit for bit in range(n)})
    rng = np.random.default_rng(0)
    rates, (x, extra) = rng.random(len(masks)), rng.random((2, 2**n))
    x[-1] = extra[-1] = 0.0

    def results(compiled_from):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_plan, "PLACE_BITS", place_bits)
            patch.setattr(_threads, "COMPILED_FROM", compiled_from)
            patch.setattr(_lattice, "_STREAMED_FROM", 2**7)
            space = LatticeSpace(masks, rates, np.arange(n), n)
            lattice = space.generator.under(space.linear(1 + weighted * np.arange(n) / 7))[0]
            out = aligned(2**n)
            sums = lattice.step(x, out, forward, 1.3, (0.3, extra))
            return lattice, (out, lattice.solver(0.2).solve(x, forward), sums)

    lattice, by_numpy = results(2**62)
    for found, expected in zip(results(0)[1], by_numpy, strict=True):
        assert_same_bits(found, expected, rtol=1e-13)
    matrix, clock = dense_rates(n, masks, rates), lattice.clock[:-1]
    generator = (matrix - np.diag(matrix.sum(axis=1)))[:-1, :-1]
    generator = generator.T if forward else generator
    stepped = 1.3 * (x[:-1] + generator @ x[:-1] / clock / lattice.rate) + 0.3 * extra[:-1]
    assert_allclose(by_numpy[0][:-1], stepped, rtol=1e-12)
    solved = np.linalg.solve(0.2 * np.diag(clock) - generator, x[:-1])
    assert_allclose(by_numpy[1][:-1], solved, rtol=1e-12)
