"""Weighted sums of shock models from their transform, against the chain, mpmath and samples."""

import math
import pickle
from contextlib import contextmanager

import mpmath
import numpy as np
import pytest
from bits import assert_same_bits
from hypothesis import given, settings, strategies as st
from models import book, book_shocks, ring, sector_shocks
from numpy.testing import assert_allclose, assert_array_equal

import phgraph as ph
from phgraph.linalg.primitives import _threads
from phgraph.shocks import _route
from phgraph.shocks.transform import _loops

CHAIN = {"method": "dense"}


def close(found, expected, rtol=1e-9):
    assert_allclose(found, expected, rtol=rtol)


@contextmanager
def only_the_transform():
    """Sends even the smallest model to the transform, with no chain to fall back on."""

    def route(table, keys, weights, chain_plan):
        return _route._transform(table, keys, weights)

    def only(self, method, directly, on_chain):
        return directly(self._direct) if method == "auto" else on_chain()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("phgraph.shocks._marshall_olkin.cheaper_transform", route)
        patch.setattr("phgraph.chain._routed.RoutedRisk._by_best_route", only)
        yield


@pytest.fixture
def transform():
    with only_the_transform():
        yield


def random_model(seed):
    """Up to six components with rates over up to six decades, under shocks of every shape."""
    rng = np.random.default_rng(seed)
    n, decades = int(rng.integers(2, 7)), rng.choice([1, 3, 6])
    sets = [(i,) for i in range(n) if rng.random() < 0.7]
    for _ in range(rng.integers(1, 5)):
        sets.append(tuple(np.flatnonzero(rng.random(n) < 0.55).tolist()))
    sets += [(i,) for i in range(n) if not any(i in hit for hit in sets)]
    shocks = [
        ph.Shock(hit, 10 ** rng.uniform(-decades / 2, decades / 2), rng.choice([1, 1, 1, 0.4]))
        if len(hit) == 2
        else ph.Shock(hit, 10 ** rng.uniform(-decades / 2, decades / 2))
        for hit in dict.fromkeys(sets)
    ]
    weights = 10 ** rng.uniform(-1, 1, n) * np.append(True, rng.random(n - 1) < 0.85)
    return ph.MarshallOlkin(shocks, names=range(n)), weights


@settings(max_examples=12)
@given(seed=st.integers(0, 2**32), tail=st.sampled_from([0.3, 1e-3, 1e-12]), upper=st.booleans())
def test_the_transform_agrees_with_the_chain(seed, tail, upper):
    with only_the_transform():
        model, weights = random_model(seed)
        total = model.sum(weights)
        quantile = total.isf if upper else total.ppf
        t = quantile(tail, **CHAIN)
        close(quantile(tail), t)
        for curve in (total.sf, total.cdf, total.pdf, total.hazard, total.cte, total.logsf):
            close(curve(t), curve(t, **CHAIN))
        close(total.stop_loss(t, 3), total.stop_loss(t, 3, **CHAIN))
        event = total > t if upper else total <= t
        for name in model.names:
            close(model[name].mean(given=event), model[name].mean(given=event, **CHAIN))


@pytest.mark.parametrize("rule", ["tce", "tvar", "covariance", "tcov", "tcpa"])
def test_every_rule_agrees_with_the_chain(transform, rule):
    shocks = {(0,): 1.0, (1,): 0.02, (3,): 3.0, (4,): 0.4, (0, 1, 2): 0.3, (2, 3): 0.2, (0, 1): 0.1}
    model = ph.MarshallOlkin(shocks | {tuple(range(5)): 0.05})
    options = {"weights": [2, 0.5, 1, 4, 0], "rule": rule}
    found, expected = model.allocate(0.995, **options), model.allocate(0.995, **options, **CHAIN)
    close(list(found.values()), list(expected.values()))
    close(found.total, expected.total)
    assert found[4] == 0


@pytest.mark.parametrize("level", [0.0, 0.2, 0.999])
def test_the_sensitivity_in_every_shock(transform, level):
    """With a shock of rate zero, one that may not kill, and a name that is all but ignored."""
    shocks = [
        *(ph.Shock([i], rate) for i, rate in enumerate([1.0, 1e-5, 0.0, 2.0])),
        ph.Shock([1, 2], 0.5),
        ph.Shock([0, 1], 0.0),
        ph.Shock([2, 3], 0.3, kill=0.5),
        ph.Shock([0, 1, 2, 3], 0.1),
        ph.Shock([], 1.0),
    ]
    total = ph.MarshallOlkin(shocks).sum([1, 1e-3, 2, 3])
    found, expected = total.sensitivity(level), total.sensitivity(level, **CHAIN)
    assert list(found) == list(expected)
    assert_allclose(list(found.values()), list(expected.values()), rtol=1e-9, atol=1e-10)


def test_moments_the_transform_and_the_ends(transform):
    model = ph.MarshallOlkin({(0,): 1.0, (1,): 0.2, (0, 1, 2): 0.5, (1, 2): 0.7})
    total = model.sum([1, 2, 3])
    for order in (2, 3, 8):
        close(total.moment(order), total.moment(order, **CHAIN))
    close(total.laplace([-0.1, 0.4]), total.laplace([-0.1, 0.4], **CHAIN))
    assert total.laplace(-0.3) == math.inf
    close(total.pdf([0, 1e-30]), 0.5 / 6)
    close(total.cdf([1e-14, 1e-300]), [0.5 / 6 * 1e-14, 0.5 / 6 * 1e-300])
    assert_array_equal(total.sf([0, 1e-300, 1e300]), [1, 1, 0])
    close(total.logsf(900.0), total.logsf(900.0, **CHAIN))
    close(total.excess(4).tvar(0.9), total.excess(4, **CHAIN).tvar(0.9))


@pytest.mark.parametrize(
    ("size", "value_at_risk", "tvar", "parts"),
    [
        ((125, 25), 92277.707103, 97754.66602, (457.4398004, 1516.878926)),
        ((1000, 50), 524906.60249, 539666.1772, (388.4692076, 3120.214392)),
        ((120, 30, 3), 69531.013572, 73788.39332, ()),
    ],
)
def test_books_of_distinct_names(size, value_at_risk, tvar, parts):
    model, weights = book(*size)
    capital = model.allocate(0.99, weights=weights)
    assert model.sum(weights).plan().kind.startswith("transform")
    close([capital.threshold, capital.total], [value_at_risk, tvar], 5e-10)
    close(list(capital.values())[: len(parts)], parts, 5e-10)


def test_the_far_tail_of_a_book_and_the_ways_to_write_its_sum():
    model, weights = book(125, 25)
    total = model.sum(dict(enumerate(weights)))
    close([total.sf(160_000), total.cte(160_000)], [1.0955841322565e-9, 163533.1655931])
    by_hand = sum(weight * model[name] for name, weight in enumerate(weights))
    assert by_hand.plan() == total.plan()
    assert by_hand.sf(160_000) == total.sf(160_000) == pickle.loads(pickle.dumps(total)).sf(160_000)
    part = model.sum(weights * (np.arange(125) < 40))
    assert (part.plan().kind[:9], part.plan().components) == ("transform", 40)
    close(part.tvar(0.99), model.marginal(range(40)).sum(weights[:40]).tvar(0.99))
    with pytest.raises(ph.TooLargeError, match="simulate"):
        total.sf(160_000, method="uniformization")
    with pytest.raises(ph.AccuracyError, match="cannot vouch"):
        total.logsf(1e30)


def test_a_name_outside_the_sum_against_samples():
    model, weights = book(60, 20)
    part = model.sum(weights * (np.arange(60) < 30))
    x = model.rvs(100_000, random_state=0)
    tail = x[x[:, :30] @ weights[:30] > part.ppf(0.9)]
    for name in (0, 36, 58):
        error = tail[:, name].std() / math.sqrt(len(tail))
        assert abs(model[name].mean(given=part > part.ppf(0.9)) - tail[:, name].mean()) < 4 * error


def test_both_tails_of_many_independent_names_against_mpmath():
    """Each name has its own rate, and a weight that makes it a unit exponential."""
    n = 5000
    rates = 10 ** np.linspace(-3, 3, n)
    model = ph.MarshallOlkin({(i,): rate for i, rate in enumerate(rates)})
    total = model.sum(rates)
    close(total.cdf(4400), float(mpmath.gammainc(n, 0, 4400, regularized=True)))
    close(total.sf(5700), float(mpmath.gammainc(n, 5700, regularized=True)))
    close([total.var(), total.moment(3)], [n, n * (n + 1) * (n + 2)])
    tail = model.allocate(0.999, weights=rates, rule="covariance")
    close(list(tail.values()), total.tvar(0.999) / n)


def test_sectors_that_lump_agree_with_their_chain():
    model = ph.MarshallOlkin(sector_shocks((30, 30, 25), (0.01, 0.02, 0.03), (0.002,) * 3, 0.0005))
    assert model.sum().plan().kind.startswith("transform")
    found, expected = model.allocate(0.99), model.allocate(0.99, method="uniformization")
    close(list(found.values()), list(expected.values()))


def test_the_floor_under_a_very_rare_shock(transform):
    pool = ph.MarshallOlkin.exchangeable(100, {1: 1.0, 100: 1e-12})
    total, chain = pool.sum(), {"method": "uniformization"}
    close(total.cdf(44.0), total.cdf(44.0, **chain))
    assert 1e-13 < total.cdf(44.0) < 1e-11


def test_names_that_are_all_but_equal_round_alike():
    jitter = 1 + 1e-15 * np.arange(200)
    shocks = {(i,): rate for i, rate in enumerate(np.repeat([1, 2], 100) * jitter)}
    model = ph.MarshallOlkin(shocks | {tuple(range(200)): 1e-5})
    total = model.sum(np.repeat([1, 1.5], 100) * jitter)
    close(total.cdf(120.31155469566392), 9.3009119313688e-06, 4e-10)


def test_a_moment_in_large_units():
    model = ph.MarshallOlkin({(i,): 1e-9 * (1 + i) for i in range(20)})
    close(model.sum(1e12).moment(5), 1.97447076919219e108)


def test_an_exchangeable_model_with_distinct_weights():
    weights = 1 + np.arange(40) / 7
    pool = ph.MarshallOlkin.exchangeable(40, {1: 0.5, 40: 0.1}).sum(weights)
    listed = ph.MarshallOlkin({(i,): 0.5 for i in range(40)} | {tuple(range(40)): 0.1}).sum(weights)
    by_shock = list(listed.sensitivity(0.99).values())
    close(pool.tvar(0.99), listed.tvar(0.99))
    close(list(pool.sensitivity(0.99).values()), [sum(by_shock[:40]), by_shock[40]])


def test_deep_nesting_and_scaling():
    """Multiplying every rate divides the TVaR, so by Euler Σ rate · derivative = −TVaR."""
    shocks = {(i,): 0.1 + 0.01 * i for i in range(40)}
    shocks |= {tuple(range(k)): 0.003 for k in range(2, 41)}
    total = ph.MarshallOlkin(shocks).sum()
    slopes = total.sensitivity(0.99)
    close(sum(rate * slopes[hit] for hit, rate in shocks.items()), -total.tvar(0.99))


def test_the_kernels_and_the_threads_change_nothing(kernels, monkeypatch):
    monkeypatch.setattr(_loops, "_LEAF_LOOPS_FROM", 0)
    results = []
    for threads in (1, 2):
        model, weights = book(24, 8, 2)
        with ph.options(threads=threads):
            results.append(list(model.allocate(0.99, weights=weights).values()))
    assert results[0] == results[1]
    close(sum(results[0]), model.sum(weights).tvar(0.99))
    x = model.rvs(100_000, random_state=0) * weights
    tail = x[x.sum(axis=1) > model.sum(weights).ppf(0.99)]
    assert (
        np.abs(results[0] - tail.mean(axis=0)) < 4.5 * tail.std(axis=0) / len(tail) ** 0.5
    ).all()


@pytest.mark.parametrize("size", [(20, 5), (18, 6, 2)])
def test_the_kernels_agree_with_numpy(size, monkeypatch):
    def answers(compiled_from, leaf_loops_from):
        monkeypatch.setattr(_threads, "COMPILED_FROM", compiled_from)
        monkeypatch.setattr(_loops, "_LEAF_LOOPS_FROM", leaf_loops_from)
        model, weights = book(*size)
        total = model.sum(weights)
        assert "transform" in total.plan().kind
        parts = model.allocate(0.99, weights=weights).values()
        return [total.cdf(total.mean() / 20), *parts, *total.sensitivity(0.99).values()]

    by_twins = answers(2**62, 0)
    assert_same_bits(answers(0, 0), by_twins, rtol=1e-10)
    close(answers(2**62, 2**62), by_twins, rtol=1e-10)


def test_the_order_of_questions_changes_no_digit():
    times = [300.0, 9000.0, 20_000.0, 40_000.0]
    first, second = (book(30, 10)[0].sum(book(30, 10)[1]) for _ in range(2))
    assert first.sf(times).tolist() == [second.sf(t) for t in times[::-1]][::-1]


def test_the_choice_of_route():
    def kind(shocks):
        return ph.MarshallOlkin(shocks).sum().plan().kind

    assert kind(book_shocks(6, 3)) == "sparse chain"
    assert ring(18).sum().plan().kind == "matrix-free lattice"
    assert kind({(i,): 1.0 for i in range(50)}) == "lumped chain of 1 group"
    assert kind(book_shocks(24, 8)) == "transform over 4 common shocks"
    assert kind(book_shocks(240, 20, 4)) == "transform over 17 common shocks, up to 16 overlapping"
    with pytest.raises(ph.TooLargeError, match="simulate"):
        book(600, 20, 5)[0].allocate(0.99)
    with ph.options(max_seconds=1), pytest.raises(ph.TooLargeError, match=r"max_seconds.*simulate"):
        book(200, 20, 4)[0].allocate(0.99)


@pytest.mark.parametrize(
    ("weights", "named"),
    [
        ({"a": 1, "b": -2}, "'b'"),
        ({"a": 1}, "'b' are missing"),
        ([math.nan, 1], "'a'"),
        ([1, None], "'b'"),
        ([1, "2"], "'b'"),
        ([math.inf, 1], "'a'"),
        ({"a": 1, "b": 1, "bb": 1}, "'bb'"),
        ([1, 2, 3], "2 components"),
        ("exposure", "no table"),
    ],
)
def test_bad_weights_are_named(weights, named):
    model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0})
    for call in (model.sum, lambda weights: model.allocate(0.9, weights=weights)):
        with pytest.raises(ph.ModelError, match=named):
            call(weights)
