"""Which methods "auto" tries, on chains where a wrong guess would cost several times the answer."""

import logging
import re

import numpy as np
import pytest
import scipy.sparse as sp
from drawn_models import drawn
from models import epidemic, many_speeds, on_a_grid, repairable_rule, tandem, wearing

import phgraph as ph
from phgraph.linalg.expm import InitialVector, Measure, _converged, _faber, _krylov, _leaps
from phgraph.linalg.expm._krylov_cost import BasisCost
from phgraph.linalg.expm._method import Advice, OutpacedError
from phgraph.linalg.expm._pace import Pace
from phgraph.linalg.operators import SparseGenerator
from phgraph.linalg.solve import Succession, search_shape


@pytest.fixture
def tried(caplog):
    """The names of the methods that a call tries, in order, and its result."""

    def run(call):
        caplog.clear()
        with caplog.at_level(logging.INFO, "phgraph"):
            result = call()
        return re.findall(r"method (\w+)", caplog.text), result

    return run


@pytest.fixture
def without_leaps(monkeypatch):
    """They would answer before the method under test has its turn."""
    monkeypatch.setattr(_leaps.Leaps, "most_states", 0)


def drifting(places, service=0.5):
    """A queue that grows, until it is full."""
    jumps = {(1,): lambda n: 1.0, (-1,): lambda n: service}
    return on_a_grid((places + 1,), jumps, lambda n: n == places, (0,))


@pytest.mark.parametrize(
    ("build", "t"),
    [
        (lambda: tandem(100), 1e3),
        (lambda: epidemic(200), 15.0),
        (lambda: drifting(2000), 3e3),
        (lambda: many_speeds(3, 20, 100), 100.0),
    ],
    ids=["much fill", "a one-way wave", "a narrow wave", "iterations that stall"],
)
def test_krylov_is_not_tried_where_it_would_be_slow(build, t, tried):
    names, found = tried(lambda: build().cdf(t))
    assert "krylov" not in names
    assert found == pytest.approx(build().cdf(t, method="uniformization"), rel=1e-9)


@pytest.mark.usefixtures("without_leaps")
def test_krylov_is_taken_once_the_wave_has_spread(tried):
    names, found = tried(lambda: tandem(30).sf(1e5))
    assert names[-1] == "krylov" and "uniformization" not in names
    assert found == pytest.approx(tandem(30).sf(1e5, method="dense"), rel=1e-9)


def test_a_slow_basis_gives_way_to_a_cheap_rival_and_goes_on_against_a_dear_one():
    risk, t = epidemic(100), np.array([10.0])
    generator, start = risk._law.generator, InitialVector(risk._law.start.vector)
    krylov = start.method(generator, _krylov.Krylov)
    krylov.advice = Advice(lambda: 0.002, {}, False)
    with pytest.raises(OutpacedError) as paused:
        krylov.measure(t, Measure("absorbed"))
    assert paused.value.seconds > 0.002
    (basis,) = krylov._bases._kept.values()
    assert basis._size <= 8
    krylov.advice = Advice(lambda: 10.0, {}, False)
    found = krylov.measure(t, Measure("absorbed"))
    assert np.exp(found) == pytest.approx(risk.cdf(t, method="uniformization"), rel=1e-9)


def test_a_search_tries_no_ellipse_twice_and_stays_with_the_series_it_paid_for(tried, monkeypatch):
    monkeypatch.setattr(_faber, "_PARABOLA_SHARE", 0.0)  # Or else it would see the wave coming.
    names, found = tried(lambda: epidemic(160, 0.1).tvar(0.5))
    assert 0 < names.count("faber") <= 4
    assert set(names[names.index("uniformization") :]) == {"uniformization"}
    assert found == pytest.approx(epidemic(160, 0.1).tvar(0.5, method="uniformization"), rel=1e-9)


@pytest.mark.parametrize(
    "build", [lambda: tandem(30), lambda: epidemic(60, 0.2), lambda: drifting(260, 0.9)]
)
@pytest.mark.parametrize("level", [1e-3, 0.5, 0.999])
def test_earlier_calls_do_not_change_the_methods_or_the_digits_of_a_tvar(build, level, tried):
    names, fresh = tried(lambda: build().tvar(level))
    risk = build()
    of_search, var = tried(lambda: risk.value_at_risk(level))
    of_tail, after_var = tried(lambda: risk.tvar(level))
    assert of_search + of_tail == names
    risk.sf([var / 30, 30 * var])
    risk.ppf(0.9)
    assert tried(lambda: risk.tvar(level)) == (names, fresh)
    assert after_var == fresh == pytest.approx(build().tvar(level, method="dense"), rel=1e-9)


def test_a_search_reads_few_projections_of_a_basis_that_it_has(monkeypatch):
    sizes, measured = [], _converged.measured
    monkeypatch.setattr(_converged, "measured", lambda *a: sizes.append(len(a[0])) or measured(*a))
    tandem(30).tvar(0.5, method="krylov")
    assert len(sizes) > 20 and sizes.count(3) <= 2


@pytest.mark.usefixtures("without_leaps")
def test_a_vector_is_left_to_uniformization_only_if_it_settles_soon(tried):
    def pool():
        return ph.Chain.explore(*repairable_rule(6, 4, 8))["down"]

    names, excess = tried(lambda: pool().excess(2e3))
    assert set(names) == {"uniformization"}
    assert excess.mean() == pytest.approx(pool().cte(2e3, method="krylov") - 2e3, rel=1e-9)
    names, excess = tried(lambda: tandem(60).excess(3e4))
    assert names[-2:] == ["uniformization", "krylov"]
    assert excess.mean() == pytest.approx(tandem(60).cte(3e4) - 3e4, rel=1e-9)


def test_krylov_does_not_go_through_all_its_stages_while_the_series_is_cheap(monkeypatch):
    stages, in_stages = [], _krylov.Krylov.in_stages
    monkeypatch.setattr(
        _krylov.Krylov, "in_stages", lambda *a: (in_stages(*a), stages.append(a[-1]))[0]
    )
    jumps = {(-1, 1): lambda a, c: 0.1 * a * (60 - c), (1, -1): lambda a, c: 5.0 * c}
    jumps[0, -1] = lambda a, c: 0.1 * c
    enzyme = on_a_grid((91, 61), jumps, lambda a, c: a + c == 0, (90, 0))
    assert enzyme.excess(130.0).mean() == pytest.approx(enzyme.cte(130.0) - 130.0, rel=1e-9)
    # Though it is paused and goes on, no try is made twice.
    assert stages == [1, 2, 4]


def test_the_solve_that_prices_an_iteration_is_the_first_of_the_basis(monkeypatch, tried):
    def pool():
        return ph.Chain.explore(*repairable_rule(4, 7, 14))["down"]

    solves, attempt = [], Succession.attempt
    monkeypatch.setattr(Succession, "attempt", lambda *a: solves.append(1) or attempt(*a))
    forced, count = pool().cdf(1e9, method="krylov"), len(solves)
    assert tried(lambda: pool().cdf(1e9)) == (["krylov", "krylov"], forced)
    assert len(solves) == 2 * count > 0


@pytest.mark.parametrize(("spread", "least", "most"), [(1, 0.3, 1.4), (30, 1.5, 6)])
def test_an_iteration_is_dearer_than_its_graph_says_where_speeds_differ(spread, least, most):
    law = many_speeds(4, 10, spread)._law
    krylov = law.start.method(law.generator, _krylov.Krylov)
    assert least < krylov.cost_factor(1e3, Measure("survival")) < most


def test_a_basis_that_always_seems_nearly_done_comes_to_a_halt():
    pace = Pace(BasisCost(0.0, 1.0, 0.0), Advice(lambda: 20.0, {}, False))
    pace.check(20, 1e-9)
    with pytest.raises(OutpacedError):
        pace.check(58, 1e-9)


def test_more_time_is_advised_only_where_it_would_help():
    with ph.options(max_seconds=1e-4), pytest.raises(ph.TooLargeError, match="max_seconds"):
        tandem(60).sf(1e4)
    with pytest.raises(ph.AccuracyError) as refused:
        drifting(2500, 0.1).logsf(1e12)
    assert "max_seconds" not in str(refused.value)


def test_few_ellipses_are_tried_for_a_short_series(tried):
    names, _ = tried(lambda: tandem(30).sf(1e3))
    assert 0 < names.count("faber") <= 2 and names[-1] != "faber"


def test_a_faber_series_takes_no_products_once_the_chain_is_empty(monkeypatch):
    risk, t = drifting(2000), np.array([3900.0, 4100.0, 1e5])
    walk, steps = SparseGenerator.walk, []
    monkeypatch.setattr(SparseGenerator, "walk", lambda *a: steps.append(a[-1].steps) or walk(*a))
    faber = risk._law.start.method(risk._law.generator, _faber.FABER_METHODS[0])
    found = np.exp(faber.measure(t, Measure("absorbed")))
    assert sum(steps) < 5000
    assert found == pytest.approx(drifting(2000).cdf(t, method="uniformization"), rel=1e-10)


@pytest.mark.parametrize("breadth", [1, 7, 40])
def test_the_shape_of_a_strip(breadth):
    def line(size):
        return sp.diags_array([np.ones(size - 1)] * 2, offsets=[1, -1], shape=(size, size))

    strip = sp.kronsum(line(1000), line(breadth), format="csr")
    shape = search_shape(strip, np.ones(1000 * breadth, dtype=bool), 10**6)
    assert shape.levels == 1000 + breadth - 1
    assert shape.depth == pytest.approx(shape.levels, rel=0.2)
    assert shape.breadth == pytest.approx(breadth, rel=0.2)


@pytest.mark.usefixtures("without_leaps")
def test_a_grid_of_times_goes_to_one_method_after_the_ellipses_have_failed(tried):
    t = np.linspace(2e3, 3e3, 200)
    names, found = tried(lambda: tandem(60).sf(t))
    assert "faber" in names and len(names) < 8
    assert found == pytest.approx(tandem(60).sf(t, method="uniformization"), rel=1e-9)


@pytest.mark.parametrize("t", [1e5, 3e5])
def test_a_chain_that_has_drifted_out_is_left_to_the_series(t, tried):
    names, found = tried(lambda: drifting(2500, 0.1).cdf(t))
    assert "krylov" not in names and found == 1.0


def test_a_slowest_mode_beyond_floats_is_refused_without_a_warning():
    generator = drifting(2500, 0.1)._law.generator
    with pytest.raises(ph.AccuracyError, match="spans more than floats"):
        generator.decay_rate(generator.ones())


@pytest.mark.parametrize("question", ["sf", "ppf"])
def test_a_slow_wave_gets_one_ellipse_that_holds_it(question, tried, monkeypatch):
    monkeypatch.setattr(_krylov.Krylov, "most_states", 0)
    argument = 150.0 if question == "sf" else 0.5
    names, found = tried(lambda: getattr(wearing(150, 20, 40.0), question)(argument))
    assert set(names) == {"faber"} and (question == "ppf" or len(names) == 1)
    expected = getattr(wearing(150, 20, 40.0), question)(argument, method="uniformization")
    assert found == pytest.approx(expected, rel=1e-9)


def test_the_state_behind_a_one_way_wave_is_left_to_uniformization(tried):
    names, excess = tried(lambda: wearing(75, 7, 100.0).excess(60.0))
    assert set(names) == {"uniformization"}
    assert excess.mean() == pytest.approx(wearing(75, 7, 100.0).cte(60.0) - 60.0, rel=1e-9)


@pytest.mark.parametrize(("t", "expected"), [(30.0, "uniformization"), (3e3, "krylov")])
def test_the_probability_of_an_event_takes_the_method_of_the_mean_given_it(t, expected, tried):
    def mean(method):
        risk = tandem(30)
        return risk.mean(given=risk <= t, method=method)

    names, found = tried(lambda: mean("auto"))
    assert set(names) == {expected}
    assert found == mean(expected)


def test_an_event_whose_probability_that_method_declines_gets_another(monkeypatch, tried):
    monkeypatch.setattr(_krylov.Krylov, "measure", lambda _, times, __: np.nan * times)
    risk = tandem(30)
    names, found = tried(lambda: risk.mean(given=risk <= 3e3))
    assert names[0] == "krylov" and "krylov" not in names[1:]
    assert found == pytest.approx(risk.mean(given=risk <= 3e3, method="uniformization"), rel=1e-9)


def drawn_lifetime(seed):
    return drawn(seed)[1]()


def test_a_basis_that_is_too_slow_for_an_event_is_not_tried_for_the_mean_given_it(
    tried, monkeypatch
):
    def mean(method):
        risk = tandem(30)
        return risk.mean(given=risk <= 3e3, method=method)

    def paused(*_):
        raise OutpacedError(10.0)

    monkeypatch.setattr(_krylov.Krylov, "measure", paused)
    names, found = tried(lambda: mean("auto"))
    assert names == ["krylov", "uniformization", "uniformization"]
    assert found == mean("uniformization")


def test_values_far_ahead_of_a_wave_go_from_faber_straight_to_the_series(tried):
    t = np.linspace(0.05, 1, 20) * drawn_lifetime(4273).ppf(0.01)
    names, found = tried(lambda: drawn_lifetime(4273).hazard(t))
    assert names == ["faber", "uniformization"]
    assert found == pytest.approx(drawn_lifetime(4273).hazard(t, method="uniformization"), rel=1e-9)


def test_leaps_are_not_tried_on_a_law_that_drifts_as_it_spreads(tried):
    t = drawn_lifetime(4019).ppf(0.999)
    names, found = tried(lambda: drawn_lifetime(4019).sf(t))
    assert names == ["krylov"] and found == pytest.approx(1e-3, rel=1e-8)


def test_a_search_reads_earlier_times_from_the_leaps_that_it_has_paid_for(tried):
    names, found = tried(lambda: drawn_lifetime(6681).ppf(0.5))
    assert set(names) == {"leaps"}
    assert found == pytest.approx(drawn_lifetime(6681).ppf(0.5, method="uniformization"), rel=1e-9)


def test_a_grid_with_a_third_dimension_is_not_factored_for_a_short_series(tried):
    t = np.linspace(100, 2000, 20)
    names, found = tried(lambda: drawn_lifetime(6205).hazard(t))
    assert "krylov" not in names
    assert found == pytest.approx(drawn_lifetime(6205).hazard(t, method="uniformization"), rel=1e-9)


def test_leaps_are_not_tried_where_many_states_are_held_for_long(tried):
    rng = np.random.default_rng(3)
    ends = np.c_[np.arange(600), np.arange(1, 601)], rng.integers(600, size=(1200, 2))
    edges = [(i, j, 10 ** rng.uniform(-2, 2)) for i, j in np.vstack(ends).tolist() if i != j]
    risk = ph.Chain.from_edges(edges, {"end": [600]}, 0)["end"]
    names, found = tried(lambda: risk.sf(2e3))
    assert "leaps" not in names
    assert found == pytest.approx(risk.sf(2e3, method="dense"), rel=1e-9)


def test_thousands_of_times_do_not_go_to_a_call_of_scipy_each(tried):
    t = np.linspace(1, 400, 20_000)
    names, found = tried(lambda: ph.PhaseType([1, 0], [[-1, 1], [0, -1]]).sf(t))
    assert "expm_multiply" not in names
    assert found == pytest.approx((1 + t) * np.exp(-t), rel=1e-9, abs=0)
