"""Chains on which two Krylov bases can agree on a wrong value, or fail to agree on the right."""

import numpy as np
import pytest
from drawn_models import FURTHER_KINDS, drawn
from models import epidemic
from one_basis import by_krylov

import phgraph as ph
from phgraph.linalg.expm import Measure, _krylov, _projected, answer


@pytest.mark.parametrize("seed", [7002, 7007, 7107])
def test_no_time_of_many_passes_by_a_chance_agreement(seed):
    risk = drawn(seed)[1]()
    law, times = risk._law, np.linspace(0.7, 1.4, 1500) * risk.mean()
    exact = answer(law.generator, law.start, times, Measure("survival"), "uniformization")
    errors = np.abs(by_krylov(law, times, Measure("survival")) - exact)
    assert np.isfinite(errors).mean() > 0.5 and np.nanmax(errors) < 2e-10


def last_of(lives):
    deaths = [(alive, alive - 1, alive) for alive in range(lives, 0, -1)]
    return ph.Chain.from_edges(deaths, {"end": [0]}, lives)["end"]


@pytest.mark.parametrize("t", [6.5, 8.0, 10.0, 14.0])
def test_one_basis_serves_a_wave_whose_fast_modes_cancel(t):
    found = by_krylov(last_of(2000)._law, np.array([t]), Measure("survival"))
    assert np.exp(found) == pytest.approx(-np.expm1(2000 * np.log1p(-np.exp(-t))), rel=1e-10)


def test_a_value_that_has_long_been_steady_does_not_wait_for_its_coordinates():
    law, t = last_of(2700)._law, 7.2
    krylov = law.start.method(law.generator, _krylov.Krylov)
    found, size = krylov._measured(krylov._gamma(t), np.array([t]), Measure("survival"), 0)
    assert np.exp(found) == pytest.approx(-np.expm1(2700 * np.log1p(-np.exp(-t))), rel=1e-10)
    assert size < 90


def test_a_left_tail_that_only_a_small_shift_resolves():
    risk = drawn(20020, FURTHER_KINDS)[1]()
    expected = risk.cdf(t := 0.3 * risk.mean(), method="uniformization")
    assert risk.cdf(t, method="krylov") == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_steep_wave_on_balanced_cycles_is_not_taken_for_a_rotation():
    risk = drawn(20081, FURTHER_KINDS)[1]()
    below = risk <= risk.mean()
    expected = risk.mean(given=below, method="uniformization")
    assert risk.mean(given=below, method="krylov") == pytest.approx(expected, rel=1e-9)


def test_a_large_absorbed_probability_takes_no_modes_of_its_own(monkeypatch):
    monkeypatch.delattr(_projected, "_absorbing")
    expected = np.exp(500 * np.log1p(-np.exp(-6.0)))
    assert last_of(500).cdf(6.0, method="krylov") == pytest.approx(expected, rel=1e-10)


def in_a_row(rates):
    edges = [(stage, stage + 1, rate) for stage, rate in enumerate(rates)]
    return ph.Chain.from_edges(edges, {"end": [len(edges)]}, 0)["end"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rates", "question", "t"),
    [
        ([1e-100] * 30, "cte", 1e112),
        (1e100 * np.arange(50, 0, -1), "hazard", 1e300),
        (1e100 * np.arange(50, 0, -1), "logsf", 1e300),
    ],
)
def test_what_leaves_the_floats_is_refused_without_a_warning(rates, question, t):
    with pytest.raises(ph.AccuracyError):
        getattr(in_a_row(rates), question)(t, method="krylov")


@pytest.mark.parametrize("method", ["uniformization", "krylov"])
def test_a_quantile_whose_density_underflows(method):
    found = in_a_row(1e-100 * np.arange(60, 0, -1)).isf(1e-250, method=method)
    assert found == pytest.approx((np.log(60) + 250 * np.log(10)) * 1e100, rel=1e-9)


def test_an_epidemic_that_spirals_to_rest_is_no_obstacle():
    expected = epidemic(160, 0.2).sf(43.0, method="uniformization")
    assert epidemic(160, 0.2).sf(43.0, method="krylov") == pytest.approx(expected, rel=1e-10)
