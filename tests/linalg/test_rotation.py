"""Chains that go round a clock, whose swing a Krylov basis can take for dead."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st
from models import inspected, on_a_grid, seasonal_wear, tandem
from one_basis import by_krylov
from scipy import stats

import phgraph as ph
from phgraph.linalg.expm import _krylov, _steepness, answer
from phgraph.linalg.expm._questions import Measure


def inspected_density(phases, levels, wear, coverage, t):
    """The clock ticks as a Poisson process, and so does the wear, whatever the clock does."""
    rate = phases + wear
    steps = np.arange(round(rate * t + 12 * (rate * t) ** 0.5))
    state, last = np.zeros((levels, phases)), np.zeros(len(steps))
    state[0, 0] = 1.0
    for step in steps:
        last[step] = state[-1].sum()
        moved = np.roll(state, 1, axis=1) * (phases / rate)
        moved[0, 0] += coverage * moved[1:, 0].sum()
        moved[1:, 0] *= 1 - coverage
        moved[1:] += state[:-1] * (wear / rate)
        state = moved
    return wear * stats.poisson.pmf(steps, rate * t) @ last


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize(
    ("model", "t"), [((150, 4, 0.003, 0.99), 85.25), ((300, 4, 0.01, 0.999), 145.25)]
)
def test_the_density_swings_between_inspections(model, t, method):
    expected = pytest.approx(inspected_density(*model, t), rel=1e-9, abs=0)
    assert inspected(*model).pdf(t, method=method) == expected


def test_a_clock_of_a_thousand_phases():
    # By uniformization in extended precision. Without the swing it is 1% less.
    found = inspected(1000, 4, 0.01, 0.999).pdf(165.05, method="krylov")
    assert found == pytest.approx(4.2586339204e-10, rel=1e-9, abs=0)


@given(st.integers(20, 200), st.integers(2, 6), st.floats(0.003, 0.5), st.floats(2, 25))
def test_what_a_basis_accepts_of_any_clock_is_right(phases, levels, wear, decay):
    law, hazard = inspected(phases, levels, wear, 0.99)._law, Measure("hazard")
    # The swing falls by the factor e in the time phases / 2π².
    times = decay * phases / (2 * np.pi**2) + np.array([0.0, 0.25])
    exact = answer(law.generator, law.start, times, hazard, "uniformization")
    assert not (np.abs(by_krylov(law, times, hazard) - exact) > 3e-10).any()


def test_the_state_and_an_integral_keep_the_swing():
    risk, t = inspected(150, 4, 0.003, 0.99), 85.25
    for ask in (
        lambda method: risk.excess(t, method=method).cdf(0.25),
        lambda method: risk.mean(given=risk <= t, method=method),
    ):
        assert ask("krylov") == pytest.approx(ask("uniformization"), rel=1e-9, abs=0)


def test_a_clock_that_is_seldom_entered_may_carry_the_whole_hazard():
    places, phases = 200, 260
    walk = sp.diags_array([np.full(places - 1, 1.8)] * 2, offsets=[1, -1])
    clock = phases * (sp.eye(phases, k=1) + sp.eye(phases, k=1 - phases))
    moves = sp.lil_array(sp.block_diag([walk, clock]))
    moves[0, places], moves[0, places // 2] = 3e-9, 4.6
    exits = np.r_[np.zeros(places), 0.01 * (1.5 + np.cos(2 * np.pi * np.arange(phases) / phases))]
    matrix = moves - sp.diags_array(moves.sum(axis=1) + exits)
    risk = ph.PhaseType(np.eye(1, len(exits))[0], matrix, exit_rates=exits)
    for t in (72.0, 142.0, 162.0, 190.0):
        expected = risk.hazard(t, method="uniformization")
        assert risk.hazard(t) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "build",
    [
        lambda: tandem(12),
        lambda: inspected(60, 3, 0.1, 0.9),
        lambda: seasonal_wear(40, 1, 0.1, 30),
    ],
)
@pytest.mark.parametrize("t", [10.0, 1000.0])
def test_no_eigenvalue_is_steeper_than_the_limits(build, t):
    risk = build()
    krylov = risk._law.start.method(risk._law.generator, _krylov.Krylov)
    basis = krylov._bases.at(krylov._bases.shift(krylov._gamma(t), damped=False))
    inverses = 1 - basis.gamma * np.linalg.eigvals(risk.subgenerator().toarray())
    limits = _steepness.Steepness(basis)
    least = min(limits.by_jumps(basis.is_reached), limits.by_angles(basis.is_reached))
    assert 0 < (inverses.imag / inverses.real).max() <= least


@pytest.mark.parametrize("kind", ["survival", "hazard", "absorbed"])
@pytest.mark.parametrize(("phases", "stages", "wear"), [(40, 20, 0.017), (50, 40, 0.02)])
def test_the_swing_of_the_seasons_is_not_lost_among_stages(phases, stages, wear, kind):
    law = seasonal_wear(phases, stages, wear)._law
    # The swing falls by the factor e in the time phases² / 2π².
    times = np.linspace(12, 22, 30) * phases**2 / (2 * np.pi**2)
    exact = answer(law.generator, law.start, times, Measure(kind), "uniformization")
    assert not (np.abs(by_krylov(law, times, Measure(kind)) - exact) > 3e-10).any()


@pytest.mark.parametrize(
    ("phases", "stages", "wear", "healing"),
    [(60, 4, 0.0024, 0.0017), (69, 7, 0.005, 0.00375), (100, 50, 0.012, 0.012)],
)
def test_nor_is_it_lost_by_a_basis_that_ends_early(phases, stages, wear, healing):
    law, hazard = seasonal_wear(phases, stages, wear, healing=healing)._law, Measure("hazard")
    times = np.linspace(12, 22, 40) * phases**2 / (2 * np.pi**2)
    exact = answer(law.generator, law.start, times, hazard, "uniformization")
    found = np.concatenate([by_krylov(law, some, hazard) for some in np.split(times, 4)])
    assert not (np.abs(found - exact) > 3e-10).any()


@pytest.mark.parametrize("t", [1150.0, 1300.0, 4000.0])
def test_a_stiff_chain_with_seasons(t):
    """The repairs change no lifetime, but make the series dear."""
    plain, stiff = seasonal_wear(40, 20, 0.017), seasonal_wear(40, 20, 0.017, repair=30.0)
    assert stiff.hazard(t) == pytest.approx(plain.hazard(t, method="uniformization"), rel=1e-9)
    below = plain.mean(given=plain <= t, method="uniformization")
    assert stiff.mean(given=stiff <= t) == pytest.approx(below, rel=1e-9)


@pytest.mark.parametrize("back", [0.0, 0.02])
def test_a_faint_ripple_on_a_steady_line_is_not_lost(back):
    stages, feed, times = 1000, 0.01, np.array([0.3, 0.35])
    onward = np.r_[feed, np.full(stages - 1, 1.0 * stages)]
    moves = sp.diags_array([onward, np.r_[0, back * onward[1:]]], offsets=[1, -1])
    exits = stages * np.eye(1, stages + 1, stages)[0]
    matrix = sp.csc_array(moves - sp.diags_array(moves.sum(axis=1) + exits))
    line = matrix[1:, 1:].T + feed * sp.eye_array(stages)
    steady = sp.linalg.spsolve(line, -feed * np.eye(1, stages)[0])
    start = np.r_[1, steady * (1 + 1e-7 * np.cos(2 * np.pi * np.arange(stages) / 78))]
    law = ph.PhaseType(start / start.sum(), matrix, exit_rates=exits)._law
    exact = answer(law.generator, law.start, times, Measure("hazard"), "uniformization")
    assert np.abs(exact - np.log(feed)).max() > 5e-9
    assert not (np.abs(by_krylov(law, times, Measure("hazard")) - exact) > 5e-10).any()


def test_a_short_cycle_is_no_obstacle_however_fast():
    """A slow walk whose steps follow a load that goes round three levels."""
    walk = {(1, 0): lambda place, load: 0.5 + load / 2, (-1, 0): lambda place, load: 1.0}
    cycle = {(0, 1): lambda place, load: 1e6, (0, -2): lambda place, load: 1e6}
    risk = on_a_grid((1001, 3), walk | cycle, lambda place, load: place == 1000, (0, 0))
    # By Talbot's inversion of its Laplace transform, in mpmath.
    assert risk.sf(1.5e5) == pytest.approx(0.864496256863, rel=1e-10)


@pytest.mark.parametrize("batch", [1, 2])
def test_nor_is_a_wave_that_has_passed(batch):
    """Servers fill up from empty, and then hover just below their number."""
    servers, t = 10_000, 8.0
    jumps = {(batch,): lambda busy: 0.99 * servers / batch, (-1,): lambda busy: 1.0 * busy}
    risk = on_a_grid((servers + batch,), jumps, lambda busy: busy >= servers, (0,))
    found = by_krylov(risk._law, np.array([t]), Measure("survival"))
    assert found == pytest.approx(risk.logsf(t, method="uniformization"), abs=3e-10)


def test_nor_is_a_wave_beside_a_fast_switch():
    """So fast a switch leaves each life the mean of its two rates."""
    lives, t = 3000, 4.5
    jumps = {(-1, 0): lambda alive, regime: alive * (1.0 + regime)}
    jumps |= {(0, step): lambda alive, regime: 1e12 for step in (1, -1)}
    risk = on_a_grid((lives + 1, 2), jumps, lambda alive, regime: alive == 0, (lives, 0))
    assert risk.sf(t) == pytest.approx(-np.expm1(lives * np.log1p(-np.exp(-1.5 * t))), rel=1e-9)


def test_seasons_that_have_faded_are_no_obstacle():
    risk, t = seasonal_wear(12, 20, 0.002), 1e4
    assert risk.hazard(t, method="krylov") == pytest.approx(
        risk.hazard(t, method="dense"), rel=1e-9
    )
