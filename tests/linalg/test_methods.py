"""The contract that every method of the exponential keeps: agreement with mpmath."""

import logging
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from models import METHODS, cyclic_parts, irregular_shocks, load_sharing, redundant, ring
from numpy.testing import assert_allclose
from oracle import Oracle

import phgraph as ph
from phgraph.linalg import expm_multiply
from phgraph.linalg.expm import InitialVector, Measure, _checkpoints, _choice, _pairs

each_method = pytest.mark.parametrize("method", METHODS)
PARTS = cyclic_parts(1, atoms=True)
TIMES = [2.5, 1e-7, 0.3, 30.0]


def pausing(state):
    return [0.0, 1.5][state[1]] * (1 + state[0])


@cache
def reference(kind):
    oracle = Oracle(*PARTS)
    y = {"component": oracle.alive(0), "sum": oracle.count, "pausing": pausing}[kind]
    z, rows = oracle.alive(1), []
    for t in TIMES:
        sf, part = oracle.sf(y, t), oracle.partial_mean(z, y, t)
        tails = [sf, 1 - sf, oracle.pdf(y, t), oracle.stop_loss(y, t), oracle.stop_loss(y, t, 2)]
        rows.append([*tails, part / sf, (oracle.mean(z) - part) / (1 - sf)])
    return np.array(rows, dtype=float).T


@each_method
@pytest.mark.parametrize("kind", ["component", "sum", "pausing"])
def test_every_query_agrees_with_mpmath(kind, method):
    chain = ph.Chain.from_edges(*PARTS)
    y = {"component": chain[0], "sum": chain.sum(), "pausing": chain.reward(pausing)}[kind]
    found = [query(TIMES, method=method) for query in (y.sf, y.cdf, y.pdf, y.stop_loss)]
    found.append(y.stop_loss(TIMES, 2, method=method))
    found.append([chain[1].mean(given=y > t, method=method) for t in TIMES])
    found.append([chain[1].mean(given=y <= t, method=method) for t in TIMES])
    assert_allclose(found, reference(kind), rtol=1e-10)
    assert y.sf(y.value_at_risk(0.99, method=method)) == pytest.approx(0.01, rel=1e-10)


@each_method
@pytest.mark.parametrize("t", [1e-6, 1e-3, 0.1])
def test_left_tail_is_computed_directly(method, t):
    parts = cyclic_parts(2, n=3, phases=1)
    parts = [e for e in parts[0] if (e[0][0] ^ e[1][0]).bit_count() == 1], *parts[1:]
    chain, oracle = ph.Chain.from_edges(*parts), Oracle(*parts)
    cdf = 1 - oracle.sf(oracle.count, t)
    part = oracle.mean(oracle.alive(0)) - oracle.partial_mean(oracle.alive(0), oracle.count, t)
    found = [
        chain.sum().cdf(t, method=method),
        chain[0].mean(given=chain.sum() <= t, method=method),
    ]
    assert_allclose(found, [float(cdf), float(part / cdf)], rtol=1e-10)


@each_method
def test_lattice_agrees_with_the_stored_chain(method, kernels, small_lattice):
    model = ph.MarshallOlkin(irregular_shocks(6))
    assert model.sum().plan().kind == "matrix-free lattice"

    def answers(m, method):
        risks = [m.sum(), m.order_statistic(5), 0.7 * m[0] + m[3] + m.largest_claims(2)]
        values = [f(1.5, method=method) for y in risks for f in (y.sf, y.cdf, y.pdf, y.cte)]
        values += [m[2].mean(given=risks[1] <= 0.05, method=method), risks[2].laplace(-0.1)]
        return [*values, *m.allocate(threshold=9.0, rule="tcov", method=method).values()]

    assert_allclose(answers(model, method), answers(model.to_chain(), "dense"), rtol=1e-10)


@each_method
@pytest.mark.parametrize("transpose", [False, True])
def test_the_door_takes_plain_matrices(method, transpose):
    oracle = Oracle(*PARTS)
    A = oracle.A.T if transpose else oracle.A
    v = np.random.default_rng(0).normal(size=(A.rows, 2))
    times = [3.0, 0.0, 0.4]
    expected = [(mp.expm(A * t) * mp.matrix(v)).tolist() for t in times]
    found = expm_multiply(sp.csr_array(np.array(A.tolist(), dtype=float)), v, times, method=method)
    assert_allclose(found, np.array(expected, dtype=float), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("method", ["auto", "dense", "expm_multiply"])
def test_the_door_takes_a_matrix_that_is_no_generator(method):
    found = expm_multiply([[0, -1], [1, 0]], [1, 0], 2.0, method=method)
    assert_allclose(found, [np.cos(2), np.sin(2)], rtol=1e-13)
    with pytest.raises(ph.ModelError, match="sub-generator"):
        expm_multiply([[0, -1], [1, 0]], [1, 0], method="uniformization")


@each_method
def test_scipy_fault_with_nearly_equal_diagonals(method):
    A = np.array([[-0.3, 0.3], [0, -(0.1 + 0.2)]])
    found = (
        expm_multiply(A, [1, 1], 30.0, method=method)[0],
        ph.PhaseType([1, 0], A).sf(30, method=method),
    )
    assert_allclose(found, 0.0012340980408667944, rtol=1e-11)


@each_method
def test_scipy_fault_with_a_late_grid(method):
    A, times = np.array([[-3.0, 2, 0], [0, -2, 1], [0, 0, -1]]), np.linspace(50, 51, 5)
    found = expm_multiply(A.T, [1, 0, 0], times, method=method).sum(axis=1)
    assert_allclose(found, np.exp(-times), rtol=1e-10)


@each_method
def test_queries_repeat_exactly_and_leave_the_global_random_state(method, small_lattice):
    before = np.random.get_state()  # noqa: NPY002
    risk = ring(5).sum()
    first = [risk.sf(4.0, method=method), risk.tvar(0.9, method=method)]
    risk.cte(60.0, method=method)
    assert [risk.sf(4.0, method=method), risk.tvar(0.9, method=method)] == first
    assert ring(5).sum().sf(4.0, method=method) == first[0]
    after = np.random.get_state()  # noqa: NPY002
    assert np.array_equal(before[1], after[1]) and before[2] == after[2]


@each_method
def test_a_late_or_descending_grid_agrees_with_single_times(method):
    times = [51.0, 50.5, 50.0, 3.0, 50.5]
    singles = [load_sharing().sum().sf(t, method=method) for t in times]
    assert_allclose(load_sharing().sum().sf(times, method=method), singles, rtol=1e-13)


def test_checkpoints_give_the_allocation_of_stored_steps(monkeypatch):
    expected = dict(ring(5).allocate(0.99))
    monkeypatch.setattr(_pairs, "_MOST_FLOATS", 0)
    monkeypatch.setattr(_checkpoints, "_KEEP_ALL", 0)
    assert ring(5).allocate(0.99) == expected


@pytest.mark.parametrize("floats", [1, 7000, 2**17])
@pytest.mark.parametrize("t", [0.2, 6.0, 800.0])
def test_blocks_of_steps_give_the_first_of_many_deaths(floats, t, monkeypatch):
    monkeypatch.setattr(_pairs, "_BLOCK_FLOATS", floats)
    size = 200 if t < 10 else 5

    def first_given(above):
        deaths = ph.Chain.from_edges(
            [(i, i - 1, i) for i in range(size, 0, -1)], {"end": [0]}, size
        )
        event = deaths["end"] > t if above else deaths["end"] <= t
        return deaths.reward({size: 1.0}).mean(given=event, method="uniformization")

    with mp.workdps(400):
        end = mp.exp(-t)
        # E[first; last ≤ t] is the integral of P(all die between s and t) over s.
        terms = ((k, mp.binomial(size, k) * (-end) ** (size - k)) for k in range(size + 1))
        below = sum(c * ((1 - end**k) / k if k else t) for k, c in terms)
        chance = (1 - end) ** size
        expected = float(below / chance), float((mp.mpf(1) / size - below) / (1 - chance))
    for above in (False, True):
        assert first_given(above) == pytest.approx(expected[above], rel=1e-10)


def test_scipy_gets_csr_and_the_matrix_free_operator(monkeypatch, small_lattice):
    seen, real = set(), scipy.sparse.linalg.expm_multiply

    def spy(A, *args, **kwargs):
        seen.add("csr" if sp.issparse(A) else "operator")
        return real(A, *args, **kwargs)

    monkeypatch.setattr(scipy.sparse.linalg, "expm_multiply", spy)
    load_sharing().sum().sf(1.0, method="expm_multiply")
    assert seen == {"csr"}
    ring(5).sum().sf(9.0, method="expm_multiply")
    assert seen == {"csr", "operator"}


@pytest.mark.parametrize(
    "query",
    [
        lambda m: m.sum().sf(1),
        lambda m: m.max().tvar(0.9),
        lambda m: m.allocate(threshold=2),
        lambda m: m.sf([1, 2]),
        lambda m: m.cdf([1, 2]),
        lambda m: m.excess(1.0),
        lambda m: m.sum().sensitivity(0.9),
    ],
)
def test_transient_queries_of_a_chain_take_one_of_the_methods(monkeypatch, query):
    def closed(*args, **kwargs):
        raise LookupError

    monkeypatch.setattr(InitialVector, "method", closed)
    with pytest.raises(LookupError):
        query(load_sharing())


def test_a_second_question_takes_no_further_step(monkeypatch):
    model = ring(6)
    model.sum().tvar(0.999)
    for name in ("step", "walk"):
        monkeypatch.setattr(type(model.sum()._law.generator), name, None)
    assert model.sum().sf(model.sum().value_at_risk(0.9)) == pytest.approx(0.1)
    assert model.sum().stop_loss([3.0, 9.0], 2).min() > 0


@pytest.mark.parametrize(
    ("model", "t", "expected"),
    [
        (lambda: ring(10), 20.0, "uniformization"),
        (lambda: redundant(3, 1e-5, 1.0), 1e14, "dense"),
        (lambda: redundant(3000, 1.0, 10.0), 1e9, "krylov"),
    ],
)
def test_auto_takes_the_cheapest_accurate_method(model, t, expected):
    generator = model().sum()._law.generator
    start = InitialVector(np.eye(1, generator.size)[0])
    choice = _choice.Choice(generator, start, np.array([t]), Measure("survival"), "auto")
    assert choice.next(np.array([True]))[0].name == expected
    names = {kind.name for kind in _choice.EXPM_METHODS}
    assert names == set(METHODS) - {"auto"} | {"faber", "leaps"}


def test_the_logger_says_which_method_and_why(caplog):
    with caplog.at_level(logging.INFO, "phgraph"):
        redundant(3, 1e-5, 1.0)["down"].sf(1e14)
    assert "method dense" in caplog.text and "cheapest" in caplog.text


@pytest.mark.parametrize("method", ["uniformization", "expm_multiply"])
def test_a_forced_method_that_would_run_for_years_says_so(method):
    with pytest.raises(ph.TooLargeError, match=r"would run for about .* years"):
        redundant(3, 1e-5, 1.0)["down"].sf(1e14, method=method)


def test_auto_moves_on_when_a_method_cannot_vouch(monkeypatch):
    monkeypatch.setattr(_choice.Dense, "measure", lambda self, t, m: np.full(len(t), np.nan))
    lifetime = redundant(3, 1e-5, 1.0)["down"]
    assert lifetime.sf(3 * lifetime.mean()) == pytest.approx(0.0497870683678627, rel=1e-10)
    monkeypatch.setattr(_choice.Krylov, "measure", _choice.Dense.measure)
    with pytest.raises(ph.AccuracyError, match="No reliable answer"):
        lifetime.sf(1e14)


def test_an_unknown_method_is_refused():
    with pytest.raises(ph.ModelError, match="Did you mean 'krylov'"):
        load_sharing().sum().sf(1, method="krilov")
