"""Polynomial Krylov on leaps. The plant's groups are independent, so mpmath solves each alone."""

from functools import cache, reduce

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given, strategies as st
from models import tandem
from numpy.testing import assert_allclose, assert_array_equal

import phgraph as ph
from phgraph.linalg.expm import InitialVector, Measure, _leap_basis, answer
from phgraph.linalg.expm._leaps import Leaps
from phgraph.linalg.expm._method import Advice, OutpacedError
from phgraph.linalg.expm._warm_start import WARM_TICKS
from phgraph.linalg.operators import Rates, SparseGenerator

UNITS, REPAIRS = 6, (1.0, 3.0, 8.0, 25.0)
KINDS = ("survival", "absorbed", "hazard", "residual")


def group(load, repair):
    """The rates between numbers of failed units, and those of losing the last unit."""
    failures = load * repair * np.arange(UNITS, 0, -1)
    moves = np.diag(failures[:-1], 1) + np.diag(np.full(UNITS - 1, repair), -1)
    return moves, np.eye(UNITS)[-1] * failures[-1]


def plant(load):
    """It stops when one group has no unit left."""
    moves, exits = zip(*(group(load, repair) for repair in REPAIRS), strict=True)
    matrix = reduce(lambda a, b: sp.kronsum(b, a, format="csr"), map(sp.csr_array, moves))
    generator = SparseGenerator(Rates(matrix, reduce(np.add.outer, exits).ravel()))
    return generator, InitialVector(np.eye(1, generator.size)[0])


def leaps_on(generator, start):
    return start.method(generator, Leaps)


@cache
def exact(load, t):
    """The logarithms of the survival, the cdf and the hazard, and the survivors' law."""
    with mp.workdps(120):
        survival, hazard, laws = mp.mpf(1), 0, []
        for moves, exits in (group(load, repair) for repair in REPAIRS):
            matrix = mp.matrix(moves.tolist())
            for i in range(UNITS):
                matrix[i, i] = -mp.fsum([*moves[i], exits[i]])
            row = mp.expm(matrix * t)[0, :]
            survival *= sum(row)
            hazard += row[UNITS - 1] * exits[-1] / sum(row)
            laws.append(np.array(list(row / sum(row)), dtype=float))
        logs = [float(mp.log(value)) for value in (survival, 1 - survival, hazard)]
    return dict(zip(KINDS, logs, strict=False)), reduce(np.multiply.outer, laws).ravel()


def assert_right_or_declined(found, expected):
    assert_allclose(found, np.where(np.isnan(found), np.nan, expected), rtol=1e-14, atol=1e-10)


@pytest.mark.parametrize("load", [1e-4, 0.03, 0.1])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_measures_agree_with_mpmath(load, kind):
    times = np.array([4000.0, 40.0, 300.0])
    found = leaps_on(*plant(load)).measure(times, Measure(kind))
    assert_allclose(found, [exact(load, t)[0][kind] for t in times], rtol=1e-14, atol=1e-10)


@pytest.mark.parametrize(
    ("load", "kind", "below"), [(1e-7, "absorbed", -75), (0.2, "survival", -999)]
)
def test_the_farthest_tails_are_right_or_left_to_another_method(load, kind, below):
    t, expected = np.array([4000.0]), exact(load, 4000.0)[0][kind]
    assert expected < below
    assert_right_or_declined(leaps_on(*plant(load)).measure(t, Measure(kind)), expected)
    assert answer(*plant(load), t, Measure(kind), "auto") == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("load", [1e-4, 0.03])
@pytest.mark.usefixtures("kernels")
def test_every_entry_of_a_vector_agrees_with_mpmath(load):
    found = leaps_on(*plant(load)).entrywise(300.0)
    logs, law = exact(load, 300.0)
    assert law.min() < 1e-19
    assert_allclose(found.vector * np.exp(found.log_scale - logs["survival"]), law, rtol=1e-10)


@given(st.integers(0, 2**32), st.sampled_from([*map(Measure, KINDS), Measure("residual", 2, 0.1)]))
def test_any_chain_with_clocks_gets_the_dense_result_or_none(seed, measure):
    rng = np.random.default_rng(seed)
    ends = np.c_[rng.integers(80, size=(2, 200)), [np.arange(80), np.roll(np.arange(80), 1)]]
    ends = ends[:, ends[0] != ends[1]]
    matrix = sp.csr_array((10 ** rng.uniform(-2, 0, ends.shape[1]), tuple(ends)), shape=(80, 80))
    exits = 10 ** rng.uniform(-12, -2) * (np.arange(80) < 3)
    generator = SparseGenerator(Rates(matrix, exits), rng.choice([1, 2.5], 80))
    start, times = InitialVector(rng.random(80) ** 9), np.array([2e3, 1e5]) / generator.rate
    found = leaps_on(generator, start).measure(times, measure)
    assume(np.isfinite(found).any())
    assert_right_or_declined(found, answer(generator, start, times, measure, "dense"))


def test_a_time_just_after_the_warm_start():
    generator, start = plant(0.03)
    t = (WARM_TICKS + 1) / generator.rate
    found = leaps_on(generator, start).measure(np.array([t]), Measure("absorbed"))
    assert found == pytest.approx(exact(0.03, t)[0]["absorbed"], abs=1e-10)


def test_a_slow_leak_into_a_trap_is_not_lost_in_the_rounding():
    """The basis starts while the trap holds 1e-28, and by the end nothing else is left."""
    moves = sp.csr_array([[0, 1, 1e-30], [1, 0, 0], [0, 0, 0]])
    generator = SparseGenerator(Rates(moves, np.array([0, 0.02, 1e-9])))
    start, times = InitialVector(np.eye(3)[0]), np.array([1e3, 5e3, 7e3, 2e4])
    found = leaps_on(generator, start).measure(times, Measure("survival"))
    assert np.isfinite(found[0])
    assert_right_or_declined(found, answer(generator, start, times, Measure("survival"), "dense"))


def test_auto_takes_a_few_hundred_products_for_a_hundred_thousand_steps(monkeypatch):
    generator, start = plant(0.03)
    walk, steps = SparseGenerator.walk, []
    monkeypatch.setattr(SparseGenerator, "walk", lambda *a: steps.append(a[-1].steps) or walk(*a))
    found = answer(generator, start, 4000.0, Measure("absorbed"), "auto")
    assert found == pytest.approx(exact(0.03, 4000.0)[0]["absorbed"], abs=1e-10)
    assert 0 < sum(steps) < generator.rate * 4000 / 100


def test_earlier_questions_do_not_change_a_digit():
    t, cdf = np.array([300.0]), Measure("absorbed")
    fresh, used = leaps_on(*plant(1e-3)), leaps_on(*plant(1e-3))
    used.entrywise(4000.0)
    used.advice = Advice.none()
    used.measure(10 * t, Measure("hazard"))
    used.advice = Advice.none()
    assert_array_equal(used.measure(t, cdf), fresh.measure(t, cdf))


@pytest.mark.parametrize("after", [0, 2, 5])
def test_an_interrupted_leap_spoils_nothing(after, monkeypatch):
    t, cdf, leaps = np.array([300.0]), Measure("absorbed"), leaps_on(*plant(0.03))
    leap, count = _leap_basis.leap, iter(range(99))

    def interrupted(*arguments):
        if next(count) == after:
            raise KeyboardInterrupt
        return leap(*arguments)

    monkeypatch.setattr(_leap_basis, "leap", interrupted)
    with pytest.raises(KeyboardInterrupt):
        leaps.measure(t, cdf)
    assert_array_equal(leaps.measure(t, cdf), leaps_on(*plant(0.03)).measure(t, cdf))


def test_without_room_for_a_basis_another_method_answers():
    generator, start = plant(0.03)
    with ph.options(max_memory=90 * generator.size):
        with pytest.raises(ph.TooLargeError, match="A basis"):
            leaps_on(generator, start).measure(np.array([300.0]), Measure("survival"))
        found = answer(generator, start, 300.0, Measure("survival"), "auto")
    assert found == pytest.approx(exact(0.03, 300.0)[0]["survival"], abs=1e-10)


def test_it_pauses_for_a_cheap_rival_and_goes_on_against_a_dear_one():
    t, leaps = np.array([300.0]), leaps_on(*plant(0.03))
    leaps.advice = Advice(lambda: 1e-5, {}, False)
    with pytest.raises(OutpacedError):
        leaps.measure(t, Measure("survival"))
    leaps.advice = Advice(lambda: 1.0, {}, False)
    found = leaps.measure(t, Measure("survival"))
    assert found == pytest.approx(exact(0.03, 300.0)[0]["survival"], abs=1e-10)


def test_queues_that_settle_slowly_agree_with_the_squarings():
    law, t = tandem(30)._law, np.array([1e3, 1e5])
    for kind in KINDS:
        expected = answer(law.generator, law.start, t, Measure(kind), "dense")
        found = leaps_on(law.generator, law.start).measure(t, Measure(kind))
        assert_allclose(found, expected, rtol=1e-14, atol=1e-10)
