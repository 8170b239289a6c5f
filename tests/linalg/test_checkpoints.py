"""The vectors of a series in reverse, from checkpoints that may lie anywhere."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from models import ring

import phgraph as ph
from phgraph.linalg.expm import _checkpoints
from phgraph.shocks.lattice._lattice import Lattice


class Counter:
    """A chain of one state whose vector after j steps is 3^j mod 1009, which never rounds."""

    size, steps = 1, 0

    def advance(self, x, out, forward, scale):
        self.steps += 1
        out[:] = 3 * x % 1009 * scale


@pytest.fixture
def few_slots(monkeypatch):
    monkeypatch.setattr(_checkpoints, "_KEEP_ALL", 0)


@pytest.fixture
def steps(monkeypatch):
    taken, step = [], Lattice.step
    monkeypatch.setattr(Lattice, "step", lambda *a: taken.append(1) or step(*a))
    return taken


@given(st.integers(1, 300), st.integers(1, 400), st.integers(0, 400))
def test_any_offers_give_every_vector_in_reverse(count, first, last):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_checkpoints, "_KEEP_ALL", 0)
        chain = Counter()
        checkpoints = _checkpoints.Checkpoints(chain, np.ones(1))
        for step in range(first, last):
            checkpoints.offer(step, np.array([8.0 * pow(3, step, 1009)]), -3)
        found, most = [], 0
        for j, h in checkpoints.reversed(np.zeros(count, dtype=int), lambda: np.empty(1)):
            found.append((j, h[0]))
            most = max(most, len(checkpoints._stack))
    assert found == [(j, pow(3, j, 1009)) for j in reversed(range(count))]
    assert most <= (2 * count) ** 0.5 + 2 and chain.steps <= 3 * count


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.allocate(0.99),
        lambda model: model.allocate(threshold=9.0, rule="tcov"),
        lambda model: model.sum().sensitivity(0.9),
    ],
)
def test_no_digit_depends_on_the_checkpoints(ask, small_lattice, monkeypatch):
    def answers():
        asked_before = ring(7)
        asked_before.sum().sf(40.0)
        return dict(ask(ring(7))), dict(ask(asked_before))

    with_all = answers()
    monkeypatch.setattr(_checkpoints, "_KEEP_ALL", 0)
    assert answers() == with_all and with_all[0] == with_all[1]


def test_the_search_for_the_var_saves_a_pass(small_lattice, few_slots, steps):
    ring(7).sum().value_at_risk(0.99)
    one_pass = len(steps)
    steps.clear()
    ring(7).allocate(0.99)
    assert 2.5 * one_pass < len(steps) < 3.3 * one_pass


def test_checkpoints_count_against_max_memory(few_slots):
    checkpoints = _checkpoints.Checkpoints(Counter(), np.ones(1))
    with ph.options(max_memory=80):
        for step in range(1, 200):
            checkpoints.offer(step, np.ones(1), 0)
        assert len(checkpoints._stack) <= 7
        with pytest.raises(ph.TooLargeError, match="20 checkpoints"):
            next(checkpoints.reversed(np.zeros(200, dtype=int), lambda: np.empty(1)))


def test_a_tight_max_memory_takes_fewer_checkpoints_and_changes_no_digit(small_lattice):
    expected = ring(9).allocate(0.99)
    with ph.options(max_memory=30 * 8 * 2**9):
        assert ring(9).allocate(0.99) == expected


def test_krylov_counts_its_whole_bases_against_max_memory(small_lattice):
    with (
        ph.options(max_memory=24 * 8 * 2**9),
        pytest.raises(ph.TooLargeError, match="Krylov basis"),
    ):
        ring(9).allocate(0.99, method="krylov")
