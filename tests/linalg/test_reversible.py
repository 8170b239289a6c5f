"""A chain may rotate only if some cycle is out of balance."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st

from phgraph.linalg.operators import _reversible
from phgraph.linalg.operators._rates import Rates


def may_rotate(matrix):
    return Rates(sp.csr_array(matrix), np.ones(len(matrix))).may_rotate


def balanced(rng, size):
    """A ring with chords, whose stationary weights span many orders."""
    flows = np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.1), 1)
    flows += np.roll(np.eye(size), 1, axis=1)
    return (flows + flows.T) * 10 ** rng.uniform(-8, 8, size)[:, None]


@given(st.integers(0, 10**6), st.lists(st.integers(3, 30), min_size=1, max_size=4))
def test_one_changed_rate_on_a_cycle_tips_the_balance(seed, sizes):
    rng = np.random.default_rng(seed)
    matrix = sp.block_diag([balanced(rng, size) for size in sizes]).toarray()
    labels = np.repeat(range(len(sizes)), sizes)
    matrix += (labels[:, None] < labels) * (rng.random(matrix.shape) < 0.2)
    shuffled = np.ix_(*[rng.permutation(len(matrix))] * 2)
    assert not may_rotate(matrix[shuffled])
    matrix[-1, -2] *= rng.choice([0.0, 1.001])
    assert may_rotate(matrix[shuffled])


def test_a_line_is_in_balance_whatever_its_rates():
    rng = np.random.default_rng(0)
    assert not may_rotate(np.diag(1e6 * rng.random(999), 1) + np.diag(rng.random(999), -1))


@pytest.mark.parametrize("block", [2, 2**18])
def test_only_what_no_flow_returns_is_one_way(block, monkeypatch):
    monkeypatch.setattr(_reversible, "_BLOCK_ENTRIES", block)
    # State 0 trades equal flows with 3, and passes on a flow of 2 around the cycle 0, 1, 2.
    rates = sp.csr_array([[0, 2, 0, 500], [0, 0, 1, 0], [4, 0, 0, 0], [50, 0, 0, 0.0]])
    flows = _reversible.one_way_flows(rates, rates.T.tocsr(), np.array([1, 2, 0.5, 10]))
    assert flows.tolist() == [2, 2, 2, 0]
