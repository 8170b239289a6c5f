"""Conditional means, rewards, allocation, the joint law and sensitivities."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from models import (
    METHODS,
    cyclic,
    cyclic_parts,
    irregular_shocks,
    load_sharing,
    redundant_edges,
    ring,
)
from numpy.testing import assert_allclose
from oracle import Oracle
from scipy import integrate, stats

import phgraph as ph
from phgraph.chain._law import Rewards

PARTS = cyclic_parts(7, n=3, phases=1, atoms=True)
TWO = cyclic_parts(8, atoms=True)


def risks_and_rewards(chain, oracle):
    k, alive = oracle.count, oracle.alive
    return {
        "component": (chain[0], alive(0)),
        "median": (chain.order_statistic(2), lambda s: int(k(s) > 1)),
        "largest": (chain.largest_claims(2), lambda s: min(k(s), 2)),
        "ecomor": (chain.ecomor(3), lambda s: k(s) * (k(s) < 3)),
        "exposures": (2 * chain[1] + chain[2] / 4, lambda s: 2 * alive(1)(s) + alive(2)(s) / 4),
        "system": (
            chain.system([[0], [1, 2]]),
            lambda s: alive(0)(s) * max(alive(1)(s), alive(2)(s)),
        ),
    }


@pytest.mark.parametrize(
    "given_name", ["component", "median", "largest", "ecomor", "exposures", "system"]
)
def test_any_two_risks_against_mpmath(given_name):
    chain, oracle = ph.Chain.from_edges(*PARTS), Oracle(*PARTS)
    table = risks_and_rewards(chain, oracle)
    y, y_reward = table[given_name]
    for t, name in zip([0.4, 1e-4, 2.0], ["ecomor", "component", "exposures"], strict=True):
        z, z_reward = table[name]
        sf, part = oracle.sf(y_reward, t), oracle.partial_mean(z_reward, y_reward, t)
        expected = [sf, part / sf, (oracle.mean(z_reward) - part) / (1 - sf)]
        found = [y.sf(t), z.mean(given=y > t), z.mean(given=y <= t)]
        assert_allclose(found, np.array(expected, dtype=float), rtol=1e-10)
        earned = Rewards.of(np.array([z_reward(s) for s in chain.states], dtype=float))
        direct = y._law.means_below(t, earned, "auto")[0]
        assert direct == pytest.approx(float(expected[2]), rel=1e-10)


def test_the_four_rules_against_mpmath():
    chain, oracle = ph.Chain.from_edges(*TWO), Oracle(*TWO)
    t, k = chain.sum().value_at_risk(0.95), oracle.count

    def moments(at, excess):
        return np.array(
            [oracle.partial_mean(oracle.alive(i), k, at, excess) for i in (0, 1)], float
        )

    tail, means = moments(t, False) / 0.05, moments(0, False)
    tail_cov = moments(t, True) / 0.05 - tail * (tail.sum() - t)
    cov = moments(0, True) - means * means.sum()
    expected = {
        "tce": tail,
        "covariance": means + cov / cov.sum() * (tail.sum() - means.sum()),
        "tcov": tail + 0.3 * tail_cov,
        "tcpa": tail + 0.3 * tail_cov / np.sqrt(tail_cov.sum()),
    }
    for rule, parts in expected.items():
        capital = chain.allocate(0.95, rule=rule, beta=0.3)
        assert_allclose(
            [*capital.values(), capital.total, capital.threshold],
            [*parts, parts.sum(), t],
            rtol=1e-11,
        )
    assert_allclose(chain.cov().sum(axis=1), cov, rtol=1e-12)


@given(st.integers(0, 999), st.floats(0.01, 0.9999), st.floats(0.1, 10))
def test_additivity_scaling_and_total_expectation(seed, level, factor):
    m = cyclic(seed, n=3, decades=2)
    capital = m.allocate(level)
    assert sum(capital.values()) == pytest.approx(m.sum().tvar(level), rel=1e-11)
    assert (factor * m.sum()).tvar(level) == pytest.approx(factor * capital.total, rel=1e-11)
    t = m[1].ppf(level)
    whole = level * m[0].mean(given=m[1] <= t) + (1 - level) * m[0].mean(given=m[1] > t)
    assert whole == pytest.approx(m[0].mean(), rel=1e-11)
    assert capital.total <= sum(m[i].tvar(level) for i in m.names) * (1 + 1e-12)


def test_an_allocation_prints_as_a_table():
    lines = str(load_sharing().allocate(threshold=3)).splitlines()
    assert lines[2].split() == ["A", "2.144824", "49.5%"] and lines[-1].split()[:2] == [
        "total",
        "4.333444",
    ]
    assert load_sharing().allocate(threshold=-1) == pytest.approx(
        dict(zip("AB", load_sharing().mean(), strict=True))
    )


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda m: m["A"].mean(given=load_sharing()["B"] > 1), "different models"),
        (lambda m: m["A"] + load_sharing()["B"], "same model"),
        (lambda m: m["A"].mean(given=m["B"] <= 0), "impossible"),
        (lambda m: m["A"].tvar(0.9, given=m["B"] > np.inf), "impossible"),
        (lambda m: m["A"].mean(given=m.ecomor(1) > 0), "impossible"),
        (lambda m: m["A"].mean(given=True), "takes an event"),
        (lambda m: -1 * m["A"], "zero or more"),
        (lambda m: m["A"] - m["B"], "could be negative"),
        (lambda m: (m["A"] > 1) and (m["B"] > 1), "neither true nor false"),
        (lambda m: m.allocate(0.9, threshold=1), "not both"),
        (lambda m: m.allocate(0.9, rule="tcoV"), "Did you mean 'tcov'"),
        (lambda m: m.system(lambda failed: len(failed) != 1), "not coherent"),
        (lambda m: m.sf([1, 2, 3]), "3 values"),
    ],
)
def test_questions_without_an_answer_are_refused(query, message):
    with pytest.raises(ph.ModelError, match=message):
        query(load_sharing())


def test_a_system_by_predicate_equals_its_cut_sets():
    for m in (ph.Chain.from_edges(*PARTS), ring(4)):
        by_rule = m.system(lambda failed: 0 in failed or {1, 2} <= failed)
        assert by_rule.tvar(0.9) == pytest.approx(m.system([{0}, {1, 2}]).tvar(0.9), rel=1e-12)


def test_the_reduced_law_of_a_reward_that_pauses():
    risk = ph.Chain.from_edges(*TWO).reward(lambda s: 3.0 * s[1])
    reduced = risk.to_phase_type()
    rebuilt = ph.PhaseType(reduced.alpha, reduced.subgenerator())
    assert len(reduced.alpha) == 3
    assert_allclose(rebuilt.cdf([0, 0.5, 4]), risk.cdf([0, 0.5, 4]), rtol=1e-12)
    assert_allclose(risk.excess(2).sf([0.1, 3]), risk.sf([2.1, 5]) / risk.sf(2), rtol=1e-12)
    assert risk.laplace(0.7) == pytest.approx(rebuilt.laplace(0.7), rel=1e-12)
    edge = -np.linalg.eigvals(reduced.subgenerator().toarray()).real.max()
    assert risk._law.decay_rate == pytest.approx(edge, rel=1e-12)
    assert risk.laplace(-1.001 * edge) == np.inf > risk.laplace(-0.999 * edge) > 100


@pytest.mark.parametrize("method", METHODS)
def test_joint_sf_and_cdf_against_mpmath(method):
    chain, oracle = ph.Chain.from_edges(*PARTS), Oracle(*PARTS)
    x = {0: 0.7, 1: 0.0, 2: 0.2}
    subsets = ({i: x[i] for i in x if keep[i]} for keep in product((0, 1), repeat=3))
    cdf = sum((-1) ** len(part) * (oracle.joint_sf(part) if part else 1) for part in subsets)
    found = chain.sf([0.7, 0.0, 0.2], method=method), chain.cdf(x, method=method)
    assert_allclose(found, [float(oracle.joint_sf(x)), float(cdf)], rtol=1e-10)
    assert_allclose(chain.sf({2: [0.5, 1]}, method=method), chain[2].sf([0.5, 1]), rtol=1e-10)


def test_the_joint_law_against_simulation():
    chain = ph.Chain.from_edges(*TWO)
    x, y = chain.rvs(600_000, random_state=3).T
    a, b, c = np.array([x, y]).reshape(2, 3, -1).transpose(1, 0, 2)
    pairs = [
        (chain.moment([2, 1]), x**2 * y),
        (chain.laplace([0.5, 2]), np.exp(-0.5 * x - 2 * y)),
        (chain.tie_probability(0, 1), x == y),
        (chain.kendall_tau(0, 1), np.sign(a - b).prod(axis=0)),
        (chain.spearman_rho(0, 1), 3 * np.sign(a[0] - b[0]) * np.sign(a[1] - c[1])),
        (chain.marginal([1]).sf([0.5]), y > 0.5),
    ]
    for exact, samples in pairs:
        assert exact == pytest.approx(samples.mean(), abs=4 * stats.sem(samples))


@pytest.mark.parametrize("z", [(0.4, 0.4), (0.9, 0.3), (0.0, 0.5)])
def test_joint_excess_against_quadrature(z):
    chain = ph.Chain.from_edges(*TWO)
    excess, z = chain.excess(z), np.array(z)
    samples = chain.rvs(400_000, random_state=4) - z
    samples = samples[(samples > 0).all(axis=1)]
    assert_allclose(excess.cov(), np.cov(samples.T), rtol=0.06)
    assert excess.cdf([0.5, 0.7]) == pytest.approx(
        1 - excess[0].sf(0.5) - excess[1].sf(0.7) + excess.sf([0.5, 0.7])
    )
    assert excess.rvs(20_000, random_state=1).mean(axis=0) == pytest.approx(excess.mean(), rel=0.03)
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.array([0, 0.5, 0.6, 2, 6, 15, 40])
    x = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    w = np.outer(np.diff(edges), weights / 2).ravel()
    for i in (0, 1):
        sf = chain.sf(z + np.outer(x, np.eye(2)[i])) / chain.sf(z)
        found = excess.mean()[i], excess[i].moment(2), excess.cov()[i, i] + excess[i].mean() ** 2
        assert_allclose(found, [w @ sf, 2 * w @ (x * sf), 2 * w @ (x * sf)], rtol=1e-9)
    assert excess[1].cdf(0.4) == pytest.approx(
        integrate.fixed_quad(excess[1].pdf, 0, 0.4, n=10)[0], rel=1e-10
    )
    assert excess.moment([1, 1]) == pytest.approx(
        excess.cov()[0, 1] + excess.mean().prod(), rel=1e-11
    )


def test_one_excess_given_another():
    chain = ph.Chain.from_edges(*TWO)
    excess = chain.excess([0.2, 0.5])
    expected = chain.sf([1.2, 1.5]) / chain.sf([0.2, 1.5])
    assert excess[0].value_at_risk(1 - expected, given=excess[1] > 1) == pytest.approx(1, rel=1e-10)


def test_mtce_and_mtcov_of_independent_exponentials():
    m, rates = ph.MarshallOlkin({(0,): 1.0, (1,): 4.0}), np.array([1.0, 4.0])
    for model in (m, m.to_chain()):
        assert_allclose(model.mtce([0.9, 0.99]), (1 - np.log([0.1, 0.01])) / rates, rtol=1e-11)
        assert_allclose(model.mtcov(0.95), np.diag(rates**-2), atol=1e-11)


@pytest.mark.parametrize("t", [0.0, 0.3, 2.0])
def test_covar_of_the_sum_of_independent_exponentials(t):
    m = ph.MarshallOlkin({(0,): 1.0, (1,): 2.0, (2,): 0.7})
    for query in ("value_at_risk", "tvar"):
        found = getattr(m.sum(), query)([0.05, 0.6, 0.999], given=m[0] > t)
        assert_allclose(found, t + getattr(m.sum(), query)([0.05, 0.6, 0.999]), rtol=1e-10)
    assert m[1].tvar(0.9, given=m[0] > t) == pytest.approx(m[1].tvar(0.9), rel=1e-10)
    assert m[0].tvar(0.9, given=m[0] > t) == pytest.approx(t + m[0].tvar(0.9), rel=1e-10)


@pytest.mark.parametrize("model", [lambda: ph.Chain.from_edges(*PARTS), lambda: ring(3)])
@pytest.mark.parametrize("above", [True, False])
def test_covar_and_coes_against_simulation(model, above):
    m = model()
    x = m.rvs(500_000, random_state=5)
    t = m[0].ppf(0.7)
    event, x = (m[0] > t, x[x[:, 0] > t]) if above else (m[0] <= t, x[x[:, 0] <= t])
    for risk, samples in ((m.sum(), x.sum(axis=1)), (m[1], x[:, 1])):
        at_risk = risk.value_at_risk(0.8, given=event)
        assert (samples > at_risk).mean() == pytest.approx(0.2, abs=0.004)
        assert risk.tvar(0.8, given=event) == pytest.approx(
            samples[samples > at_risk].mean(), rel=0.01
        )
        assert risk.tvar(0, given=event) == pytest.approx(risk.mean(given=event), rel=1e-10)


def test_a_risk_given_that_it_is_small():
    y = ph.PhaseType([1], [[-1.0]])
    kept = -np.expm1(-2)
    at_risk = -np.log1p(-0.9 * kept)
    tvar = ((1 + at_risk) * np.exp(-at_risk) - 3 * np.exp(-2)) / (0.1 * kept)
    found = y.mean(given=y <= 2), y.value_at_risk(0.9, given=y <= 2), y.tvar(0.9, given=y <= 2)
    assert_allclose(found, [(1 - 3 * np.exp(-2)) / kept, at_risk, tvar], rtol=1e-11)
    assert y.mean(given=y <= 1e-12) == pytest.approx(5e-13, rel=1e-10, abs=0)


def by_differences(tvar, rates, key):
    def at(step):
        return tvar({**rates, key: rates[key] * (1 + step)})

    return (8 * (at(1e-3) - at(-1e-3)) - at(2e-3) + at(-2e-3)) / (12e-3 * rates[key])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "pick", [lambda m: m.sum(), lambda m: m[0], lambda m: m.reward(lambda s: s[1])]
)
def test_sensitivity_of_a_chain(pick, method):
    def risk(rates):
        return pick(ph.Chain.from_edges([(*edge, rate) for edge, rate in rates.items()], *TWO[1:]))

    rates = {edge[:2]: edge[2] for edge in TWO[0]}
    found = risk(rates).sensitivity(0.95, method=method)
    assert set(found) == set(rates)
    for edge in list(rates)[::5]:
        expected = by_differences(lambda r: risk(r).tvar(0.95), rates, edge)
        assert found[edge] == pytest.approx(expected, rel=1e-8, abs=1e-10)
    assert sum(found[e] * rates[e] for e in rates) == pytest.approx(
        -risk(rates).tvar(0.95), rel=1e-10
    )


@pytest.mark.parametrize(
    "rates",
    [irregular_shocks(5), {(0,): 1.0, (1,): 1.0, (2,): 1.0, (3,): 0.4, (2, 0, 1): 0.3, (): 1.0}],
)
@pytest.mark.parametrize(
    "pick", [lambda m: m.sum(), lambda m: m[0] + m[3], lambda m: m.order_statistic(2)]
)
def test_sensitivity_of_shocks(rates, pick, small_lattice):
    found = pick(ph.MarshallOlkin(rates)).sensitivity(0.9)
    for shock in rates:
        expected = by_differences(lambda r: pick(ph.MarshallOlkin(r)).tvar(0.9), rates, shock)
        assert found[shock] == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_sensitivity_to_a_shock_of_rate_zero_and_to_a_size():
    def tvar(rate):
        return ph.MarshallOlkin({(0,): rate, (0, 1): 1.0}).sum().tvar(0.9)

    found = ph.MarshallOlkin({(0,): 0.0, (0, 1): 1.0}).sum().sensitivity(0.9)[(0,)]
    assert found == pytest.approx((tvar(1e-6) - tvar(0)) / 1e-6, rel=1e-5)

    def risk(rates):
        m = ph.MarshallOlkin.exchangeable(5, rates)
        return m[0] + 2 * m[1] + 2 * m[2]

    rates = {1: 0.5, 2: 0.1, 4: 0.05}
    expected = {size: by_differences(lambda r: risk(r).tvar(0.9), rates, size) for size in rates}
    assert risk(rates).sensitivity(0.9) == pytest.approx(expected, rel=1e-8)


def test_sensitivity_of_a_stiff_chain():
    edges = redundant_edges(4, 1e-7, 1.0)
    y = ph.Chain.from_edges(edges, {"down": [4]}, 0)["down"]
    found = y.sensitivity(0.99)
    # To first order the lifetime is the product of the repair rates over that of the failures.
    assert_allclose(
        [found[a, b] * rate / y.tvar(0.99) for a, b, rate in edges], [-1] * 4 + [1] * 3, rtol=1e-5
    )
    assert sum(found[a, b] * rate for a, b, rate in edges) == pytest.approx(-y.tvar(0.99), rel=1e-9)


def test_samples_are_seeded_and_follow_the_law():
    stiff = ph.Chain.from_edges(redundant_edges(3, 1e-5, 1.0), {"down": [3]}, 0)["down"]
    m = ring(4)
    mixed = m.ecomor(3) + 2 * m[0] + m.system([[0, 1], [3]])
    for risk in (stiff, cyclic(1).sum(), mixed, cyclic(2).sum().excess(1.0)):
        samples = risk.rvs(2000, random_state=7)
        assert stats.kstest(samples, risk.cdf).pvalue > 1e-3
        assert np.array_equal(samples, risk.rvs(2000, random_state=7))
    assert m.rvs((3, 2)).shape == (3, 2, 4) and isinstance(mixed.rvs(), float)


def three_stages():
    return ph.Chain.from_edges([(0, 1, 1.0), (1, 2, 1.0), (2, 3, 1.0)], {"end": [3]}, 0)


@pytest.mark.parametrize("t", [1e3, 3e6, 1e7])
def test_a_far_threshold_on_a_clock_that_starts_late(t):
    chain = three_stages()
    long_second_stage = chain.reward({1: 1.0}) > t
    assert chain["end"].mean(given=long_second_stage) == pytest.approx(t + 3, rel=1e-9)
    assert chain.reward({0: 1.0}).mean(given=long_second_stage) == pytest.approx(1, rel=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("t", [1e16, 1e100, 1e300])
def test_a_threshold_beyond_rounding_on_a_clock_that_starts_late_is_refused(t):
    chain = three_stages()
    with pytest.raises(ph.AccuracyError, match="No reliable answer"):
        chain["end"].mean(given=chain.reward({1: 2.0, 2: 3.0}) > t)


@pytest.mark.filterwarnings("error")
def test_a_basis_beyond_floats_is_refused_without_a_warning():
    chain = ph.Chain.from_edges([(i, i + 1, 1.0) for i in range(1500)], {"end": [1500]}, 0)
    with pytest.raises(ph.AccuracyError, match="span more than floats"):
        chain["end"].cte(1.5e9, method="krylov")
