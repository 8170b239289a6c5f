"""Stiff, repairable and rare-event chains, and the far ends of a distribution."""

import contextlib
import json
import math
from itertools import islice

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
from models import (
    cyclic_parts,
    load_sharing,
    redundant,
    redundant_edges,
    repairable_rule,
    ring,
)
from numpy.testing import assert_allclose
from oracle import Oracle

import phgraph as ph
from phgraph.linalg.expm import _poisson
from phgraph.linalg.expm._arnoldi import Basis
from phgraph.linalg.expm._small import Flow
from phgraph.linalg.operators import _sparse
from phgraph.linalg.solve import _choice, _solver


@pytest.mark.parametrize("method", ["auto", "dense", "krylov"])
@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ((3, 1e-5, 1), (1.66673333516667e14, 5.99856006282006e-11, 0.0497870683678627)),
        ((6, 1e-6, 10), (1.38888986111164e38, 7.19963496020239e-35, 0.0497870683678639)),
    ],
)
def test_redundant_systems(system, expected, method):
    y = redundant(*system)["down"]
    found = y.mean(), y.cdf(1e4, method=method), y.sf(3 * y.mean(), method=method)
    assert_allclose(found, expected, rtol=1e-11)
    assert y.tvar(0.99, method=method) == pytest.approx(y.mean() * (1 + math.log(100)), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("seed", range(5))
def test_rates_over_eighteen_decades(seed, method):
    edges, subsets, initial = cyclic_parts(seed, decades=18)
    parts = [(a, b, rate * 1e-3) for a, b, rate in edges], subsets, initial
    chain, oracle = ph.Chain.from_edges(*parts), Oracle(*parts)
    total = chain.sum()
    assert total.mean() == pytest.approx(float(oracle.mean(oracle.count)), rel=1e-12, abs=0)
    for t in total.ppf([1e-6, 0.5, 1 - 1e-9]):
        sf = oracle.sf(oracle.count, t)
        expected = [sf, 1 - sf, oracle.pdf(oracle.count, t)]
        expected += [oracle.partial_mean(oracle.alive(i), oracle.count, t) / sf for i in (0, 1)]
        try:
            found = [query(t, method=method) for query in (total.sf, total.cdf, total.pdf)]
            found += chain.allocate(threshold=t, method=method).values()
        except ph.AccuracyError:
            assert method == "krylov"
        else:
            assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9)


@pytest.mark.parametrize("seed", [6, 7, 11])
def test_krylov_is_right_or_says_so_far_in_the_tail(seed):
    rng = np.random.default_rng(seed)
    edges = [(i, i + 1) for i in range(30)] + [
        (a, b) for a, b in rng.integers(30, size=(40, 2)).tolist() if a < b
    ]
    y = ph.Chain.from_edges([(*edge, 10 ** rng.uniform(-5, 3)) for edge in edges], {0: [30]}, 0)[0]
    answered = 0
    for t in y.isf(1e-14) * np.array([1e-3, 0.1, 1, 50]):
        for query in (y.hazard, y.cte, y.logcdf):
            with contextlib.suppress(ph.AccuracyError):
                assert query(t, method="krylov") == pytest.approx(
                    query(t, method="dense"), rel=1e-9, abs=0
                )
                answered += 1
    assert answered >= 6


@pytest.mark.parametrize("unit", [1e-30, 3600.0, 1e30])
@pytest.mark.parametrize("decades", [1, 12])
def test_the_unit_of_time_changes_only_the_scale(unit, decades):
    edges, *rest = cyclic_parts(3, decades=decades)
    one, other = (
        ph.Chain.from_edges([(a, b, r / u) for a, b, r in edges], *rest) for u in (1, unit)
    )

    def answers(m):
        return np.array(
            [m.max().tvar(0.99), m[0].ppf(1e-9), *m.allocate(0.9, rule="tcpa").values()]
        )

    assert_allclose(answers(other), unit * answers(one), rtol=1e-10)


@pytest.mark.parametrize("t", [800.0, 1e4, 1e7, 1e18])
def test_tails_beyond_underflow(t):
    erlang, x = ph.PhaseType([1, 0], [[-2, 2], [0, -2]]), 2 * t
    found = erlang.logsf(t), erlang.hazard(t), erlang.cte(t), erlang.logpdf(t)
    expected = math.log1p(x) - x, 2 * x / (1 + x), t + (x + 2) / (x + 1) / 2, math.log(2 * x) - x
    assert_allclose(found, expected, rtol=1e-11)
    assert erlang.sf(t) == 0 and erlang.cdf(t) == 1


@pytest.mark.parametrize("t", [2e3, 1e6])
def test_allocation_beyond_underflow(t):
    parts = cyclic_parts(4)
    oracle = Oracle(*parts)
    sf = oracle.sf(oracle.count, t)
    expected = [float(oracle.partial_mean(oracle.alive(i), oracle.count, t) / sf) for i in (0, 1)]
    assert_allclose(
        list(ph.Chain.from_edges(*parts).allocate(threshold=t).values()), expected, rtol=1e-9
    )


def test_a_large_lattice_far_beyond_underflow():
    last = ring(14).max()
    # Only the sturdiest component is left, and it fails at 0.5 + 2 · 0.1 + 0.02.
    assert_allclose(
        [last.logsf(1e7), last.hazard(1e7), last.cte(1e7) - 1e7],
        [-0.72e7, 0.72, 1 / 0.72],
        rtol=1e-8,
    )


def test_ratios_that_rounding_would_spoil_are_refused():
    gamma, shocks = ph.MultivariateGamma([1e-3], [2], 0), ring(2)
    total = ph.AffineMixture([ph.PhaseType([1], [[-2.0]])], {(0, 0): 1.0}).sum()
    queries = [
        lambda: total.hazard(1e15),
        lambda: ph.MultivariateGamma([1, 1], [2, 2], 0).sum().excess(1e15).sf(1),
        lambda: shocks.excess([1e15, 1]).sf([1, 1]),
        lambda: gamma.allocate(0.1),
    ]
    for query in queries:
        with pytest.raises(ph.AccuracyError):
            query()
    assert total.excess(1e15).sf(1) == pytest.approx(math.exp(-2), rel=1e-12)
    tiny = ph.MarshallOlkin({(0,): 1e200, (1,): 1e200, (0, 1): 1e200})
    assert tiny.corr()[0, 1] == pytest.approx(1 / 3)


def test_quantiles_of_a_far_excess():
    excess = ph.MultivariateGamma([1, 1], [2, 2], 0).sum().excess(300)
    assert excess.rvs(2000, random_state=1).mean() == pytest.approx(excess.mean(), rel=0.07)


def erlang_chain(rates):
    return ph.PhaseType(
        np.eye(1, len(rates))[0], sp.diags_array([-rates, rates[:-1]], offsets=[0, 1])
    )


def log_gamma_tail(stages, t, upper):
    ends = (t, mp.inf) if upper else (0, t)
    return float(mp.log(mp.gammainc(stages, *ends, regularized=True)))


@pytest.mark.parametrize("method", ["auto", "uniformization", "dense"])
def test_left_tail_down_to_the_smallest_floats(method):
    erlang = erlang_chain(np.ones(10))
    t = erlang.ppf(1e-300, method=method)
    assert log_gamma_tail(10, t, upper=False) == pytest.approx(math.log(1e-300), abs=1e-10)
    assert erlang.cdf(t, method=method) == pytest.approx(1e-300, rel=1e-10, abs=0)
    assert erlang.cdf(1e-200, method=method) == 0
    assert erlang.logcdf(1e-200) == pytest.approx(log_gamma_tail(10, 1e-200, False), rel=1e-13)
    assert erlang.logsf(0.01) == pytest.approx(-erlang.cdf(0.01), rel=1e-12, abs=0)


@pytest.mark.parametrize("rounded", [False, True])
def test_ten_thousand_stages(rounded):
    rates = np.where(rounded & (np.arange(10_000) % 2 == 0), 0.1 + 0.2, 0.3)
    erlang = erlang_chain(rates)
    assert erlang.mean() == pytest.approx(10_000 / 0.3, rel=1e-12)
    assert erlang.var() == pytest.approx(10_000 / 0.09, rel=1e-9)
    for ticks in (9000, 10_000, 10_500, 20_000):
        expected = [log_gamma_tail(10_000, ticks, upper) for upper in (True, False)]
        assert_allclose(
            [erlang.logsf(ticks / 0.3), erlang.logcdf(ticks / 0.3)], expected, rtol=1e-10
        )
    assert log_gamma_tail(10_000, 0.3 * erlang.isf(1e-15), True) == pytest.approx(math.log(1e-15))


def test_a_long_chain_whose_surviving_paths_underflow():
    # The first phase is too short to matter, but doubles the uniformization rate.
    stages = 1500
    T = sp.block_diag([[[-2.0]], erlang_chain(np.ones(stages)).subgenerator()])
    mixed = ph.PhaseType(np.append([0.5, 0.5], np.zeros(stages - 1)), T)
    expected = log_gamma_tail(stages, 9_000, True) + math.log(0.5)
    assert mixed.logsf(9_000, method="uniformization") == pytest.approx(expected, rel=1e-12)


def test_extreme_quantiles_and_odd_arguments():
    y = ph.PhaseType([1], [[-2.0]])
    assert_allclose([y.ppf(1e-15), y.isf(1e-15)], [5e-16, math.log(1e15) / 2], rtol=1e-12)
    assert_allclose(y.ppf([1, 0, -0.1, 1.1, np.nan]), [np.inf, 0, np.nan, np.nan, np.nan])
    odd = [np.inf, -1, np.nan, -np.inf, 0, 1e308, 5e-324]
    assert_allclose(y.sf(odd), [0, 1, np.nan, 1, 1, 0, 1])
    assert_allclose(y.pdf(odd), [0, 0, np.nan, 0, 2, 0, 2])
    assert_allclose(y.cte(odd[:5]), [np.inf, 0.5, np.nan, 0.5, 0.5])
    assert_allclose(y.stop_loss(odd[:5], 2), [0, 2.5, np.nan, np.inf, 0.5])
    for query in (y.sf, y.cdf, y.ppf, y.tvar, y.cte, y.hazard, y.stop_loss, y.laplace, y.logsf):
        assert query(np.empty((0, 3))).shape == (0, 3)


@pytest.mark.parametrize("model", [load_sharing, lambda: ring(12), lambda: redundant(4, 1e-3, 5.0)])
def test_probabilities_stay_in_range_at_any_horizon(model):
    y = model().sum()
    times = np.array([1e-300, 1e-9, 0.01, 1.0, 40.0, 1e18, 1e300])
    sf, cdf = y.sf(times), y.cdf(times)
    assert (np.diff(sf) <= 0).all() and sf[0] <= 1 and sf[-1] == 0 and cdf[-1] == 1
    assert_allclose(sf + cdf, 1, rtol=1e-13)


def test_a_self_loop_does_not_inflate_the_uniformization_rate():
    chain = ph.Chain.from_edges([(0, 0, 1e15), (0, 1, 2.0)], {"end": [1]}, 0)
    assert chain["end"].sf(3.0, method="uniformization") == pytest.approx(math.exp(-6), rel=1e-13)


@pytest.mark.parametrize("mean", [1e-300, 1e-5, 0.7, 25.0, 400.0, 3e6])
def test_poisson_weights_at_tiny_and_huge_means(mean):
    counts = [0, 1, 14, 15, 16, int(mean), int(mean + 5 * mean**0.5)]
    found = _poisson.log_poisson(np.array([mean]), max(counts) + 1)[0, counts]
    expected = [float(k * mp.log(mean) - mean - mp.loggamma(k + 1)) for k in counts]
    assert_allclose(found, expected, rtol=1e-13)


def test_a_tolerance_that_cannot_be_met_ends_in_an_error():
    with pytest.raises(ph.AccuracyError, match="krylov"):
        erlang_chain(np.ones(3000)).sf(3000.0, method="krylov")


def test_a_mean_beyond_floats_is_an_error():
    with pytest.raises(ph.AccuracyError, match="1e305"):
        redundant(40, 1e-12, 1e3)["down"].mean()


def birth_death_mean(n, failure, repair):
    total = passage = mp.mpf(0)
    for i in range(n):
        passage = (1 + repair * passage) / ((n - i) * mp.mpf(failure))
        total += passage
    return float(total)


@pytest.mark.parametrize(("n", "failure"), [(30, 1e-6), (150, 0.004), (4000, 0.1)])
def test_elimination_never_subtracts(n, failure, kernels):
    expected = birth_death_mean(n, failure, 1.0)
    assert redundant(n, failure, 1.0)["down"].mean() == pytest.approx(expected, rel=1e-12)


@pytest.fixture
def no_elimination(monkeypatch):
    def fills_in(*arguments):
        raise _solver.UnsuitableError

    monkeypatch.setattr(_choice, "eliminate", fills_in)


@pytest.mark.parametrize("thin", [False, True])
@pytest.mark.parametrize("rule", [(4, 5, 12), (2, 12, 14), (6, 2, 4)])
def test_iterative_solves_agree_with_elimination(rule, thin, kernels, request, monkeypatch):
    def answers():
        y = ph.Chain.explore(*repairable_rule(*rule))["down"]
        return [y.mean(), y.std(), y.tvar(0.99, method="krylov"), y.laplace(-0.5 / y.mean())]

    expected = answers()
    request.getfixturevalue("no_elimination")
    monkeypatch.setattr(_choice, "is_thin", lambda rates: thin)
    assert_allclose(answers(), expected, rtol=1e-10)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_chain_that_has_settled_takes_no_more_products(mixed, monkeypatch):
    edges = [((0, a), (0, b), rate) for a, b, rate in redundant_edges(3, 0.02, 1.0)]
    edges += [((1, a), (1, b), rate) for a, b, rate in redundant_edges(3, 0.0200001, 1.0)]
    parts = edges, {"down": [(0, 3), (1, 3)]}, {(0, 0): 1 - mixed / 2, (1, 0): mixed / 2}
    y, oracle = ph.Chain.from_edges(*parts)["down"], Oracle(*parts)
    walk, steps = _sparse.SparseGenerator.walk, []
    monkeypatch.setattr(
        _sparse.SparseGenerator, "walk", lambda *a: steps.append(a[-1].steps) or walk(*a)
    )
    for t in (5e3, 4e4):
        found = [query(t, method="uniformization") for query in (y.sf, y.cdf, y.pdf, y.stop_loss)]
        sf = oracle.sf(oracle.count, t)
        expected = [sf, 1 - sf, oracle.pdf(oracle.count, t), oracle.stop_loss(oracle.count, t)]
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-11)
    # Two parts that decay at nearly the same rate must not be taken for one.
    assert (sum(steps) > 40_000) if mixed else (sum(steps) < 1000)


def test_iterative_solves_find_several_slow_parts(no_elimination, monkeypatch):
    monkeypatch.setattr(_choice, "is_thin", lambda rates: False)
    edges = [((0, i), (1, i), 1e-13) for i in range(4)] + [((1, 0), (0, 0), 1e-12)]
    for side, failure in enumerate((1e-4, 1e-3)):
        edges += [((side, a), (side, b), r) for a, b, r in redundant_edges(4, failure, 1.0)]
    parts = edges, {"down": [(0, 4), (1, 4)]}, (0, 0)
    y, oracle = ph.Chain.from_edges(*parts)["down"], Oracle(*parts)
    expected = [oracle.mean(oracle.count), oracle.sf(oracle.count, 2e13)]
    assert_allclose([y.mean(), y.sf(2e13, method="krylov")], np.array(expected, float), rtol=1e-10)


def benchmark_model(folder, name):
    edges = np.loadtxt(folder / "ctmc" / f"{name}.edges.csv", delimiter=",", skiprows=1)
    labels = json.loads((folder / "ctmc" / f"{name}.labels.json").read_text())
    return [(int(a), int(b), rate) for a, b, rate in edges], {k: set(v) for k, v in labels.items()}


def test_published_values_of_embedded2(shared_data):
    edges, labels = benchmark_model(shared_data, "embedded2")
    chain = ph.Chain.first_passage(edges, {"down": labels["down"]}, 0)
    first = chain.hitting_distribution("down")
    causes = ["fail_sensors", "fail_io", "fail_actuators", "fail_main"]
    found = [sum(p for state, p in first.items() if state in labels[cause]) for cause in causes]
    found += [chain.reward(dict.fromkeys(labels[x], 1 / 3600)).mean() for x in ("up", "danger")]
    found.append(chain["down"].cdf(10_000))
    expected = [0.6213837036832706, 0.24252058277362362, 0.08767819037331588, 0.048417523169789894]
    expected += [423.8443172811176, 0.2931856862419295, 0.0019216435246119591]
    assert_allclose(found, expected, rtol=1e-10)
    at_risk = chain["down"].value_at_risk(0.99)
    assert chain.allocate(0.99).total == pytest.approx(chain["down"].cte(at_risk), rel=1e-12)


def test_published_values_of_the_other_benchmark_models(shared_data):
    edges, labels = benchmark_model(shared_data, "cluster2")
    chain = ph.Chain.first_passage(edges, {"low": lambda s: s not in labels["minimum"]}, 0)
    assert chain["low"].cdf(100) == pytest.approx(5.5461254704419085e-5, rel=1e-10, abs=0)
    edges, labels = benchmark_model(shared_data, "polling3")
    either = ph.Chain.first_passage(edges, {"any": labels["serve1"] | labels["serve2"]}, 0)
    first = sum(p for s, p in either.hitting_distribution("any").items() if s in labels["serve1"])
    assert first == pytest.approx(0.5214543254248217, rel=1e-12)
    edges, labels = benchmark_model(shared_data, "tandem5")
    chain = ph.Chain.first_passage(edges, {"full": labels["network_full"]}, 0)
    assert chain["full"].cdf(10) == pytest.approx(0.015446370562428037, abs=1e-6)


def queue(up, down, places=50):
    rates = sp.diags_array([np.full(places - 1, up), np.full(places - 1, down)], offsets=[1, -1])
    return rates.tocsr(), up * np.eye(1, places, places - 1)[0]


def until_full(*queues):
    """The first of some independent queues."""
    rates, exits = queues[0]
    for more, more_exits in queues[1:]:
        rates = sp.kronsum(more, rates, format="csr")
        exits = np.add.outer(exits, more_exits).ravel()
    matrix = rates - sp.diags_array(rates.sum(axis=1) + exits)
    return ph.PhaseType(np.eye(1, len(exits))[0], matrix, exit_rates=exits)


@pytest.mark.parametrize("t", [3e4, 1e5, 1.2e5])
def test_a_wave_beside_a_fast_queue(t):
    fast, slow = queue(1e3, 1.5e3), queue(1e-3, 0.8e-3)
    both = until_full(fast, slow)
    assert both.sf(t) == pytest.approx(until_full(fast).sf(t) * until_full(slow).sf(t), rel=1e-9)


@pytest.mark.parametrize(("service", "t"), [(0.0, 1e4), (0.0, 3e4), (5e-4, 1e4), (5e-4, 3e5)])
def test_the_whole_state_of_a_wave_beside_a_fast_queue(service, t):
    queues = queue(1e3, 3e3, 20), queue(1e-3, service, 25)
    found = until_full(*queues).excess(t, method="krylov").alpha
    fast, slow = (until_full(each).excess(t, method="dense").alpha for each in queues)
    assert_allclose(found, np.outer(fast, slow).ravel(), rtol=1e-9)


def weather(kinds, speed):
    """It changes fast, and the worst kind is the most dangerous."""
    return queue(speed, 1.3 * speed, kinds)[0], np.linspace(0, 1e-4, kinds)


def test_the_tail_that_slow_ageing_leaves_behind_is_found_in_stages():
    parts = queue(1e-3, 0.0, 10), weather(20, 1e3), weather(15, 3.0)
    t = np.array([2e4, 3.5e4, 3.6e4, 4.5e4, 9e4])
    expected = np.prod([until_full(part).sf(t, method="dense") for part in parts], axis=0)
    assert_allclose(until_full(*parts).sf(t), expected, rtol=1e-9)
    expected = sum(until_full(part).hazard(4e4, method="dense") for part in parts)
    assert until_full(*parts).hazard(4e4) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("rare", "kinds", "speed"), [(1e-13, 5, 10.0), (1e-15, 4, 300.0)])
def test_a_sum_that_cancels_is_not_trusted_where_its_rivals_agree_by_chance(rare, kinds, speed):
    # After 14 stages of ageing, a very rare life goes on for long.
    ageing = sp.diags_array([[0.04] * 13 + [rare]], offsets=[1], shape=(15, 15), format="csr")
    parts = (ageing, np.array([0.0] * 13 + [0.04, 7e-4])), weather(kinds, speed)
    t = np.linspace(1000, 1600, 41)
    expected = np.prod([until_full(part).sf(t, method="dense") for part in parts], axis=0)
    assert_allclose(until_full(*parts).sf(t, method="krylov"), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "ask",
    [
        lambda risk, method: risk.cte(500.0, method=method),
        lambda risk, method: risk.excess(500.0, method=method).mean(),
        lambda risk, method: risk.mean(given=risk <= 500.0, method=method),
    ],
    ids=["measure", "vector", "integral"],
)
def test_krylov_tries_a_second_shift_where_the_first_basis_fails(ask, monkeypatch):
    risk, projections, gammas = until_full(queue(1.0, 1.0, 30)), Basis.projections, []

    def too_few_of_the_first(basis, *arguments):
        gammas.append(basis.gamma)
        return islice(projections(basis, *arguments), 2 if basis.gamma == gammas[0] else None)

    monkeypatch.setattr(Basis, "projections", too_few_of_the_first)
    assert ask(risk, "krylov") == pytest.approx(ask(risk, "dense"), rel=1e-9)
    assert gammas[-1] == gammas[0] / 2


def test_a_small_flow_at_many_times():
    rng = np.random.default_rng(0)
    matrix, start = 3 * rng.normal(size=(5, 5)), rng.normal(size=5)
    times = np.array([0.0, 1e-3, 0.7, 2.5, 9.99, 300.0])
    rows, log_scales = Flow(matrix, start).at(times)
    for t, row, log_scale in zip(times, rows, log_scales, strict=True):
        with mp.workdps(40):
            exact = mp.expm(mp.matrix(matrix) * t) * mp.matrix(start) / mp.exp(log_scale)
        assert_allclose(row, [float(x) for x in exact], rtol=0, atol=1e-11 * np.abs(row).max())
    assert np.isnan(Flow(matrix, start).at(np.array([1e308]))[0]).all()
