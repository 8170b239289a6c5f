"""Solves, entry by entry: each method against mpmath, closed forms and the others."""

import lzma
import platform
from functools import partial

import mpmath as mp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import phgraph as ph
from phgraph.linalg.operators import Rates
from phgraph.linalg.primitives import _threads
from phgraph.linalg.solve import _choice, _compensated
from phgraph.linalg.solve._certified import Certified
from phgraph.linalg.solve._correctors import Bicgstab, SparseLU
from phgraph.linalg.solve._elimination import Elimination
from phgraph.linalg.solve._hubs import find_hubs
from phgraph.linalg.solve._series import SweepSeries
from phgraph.linalg.solve._solver import UnsuitableError
from phgraph.linalg.solve._system import Splitting

BICGSTAB = partial(Bicgstab, patience=60)


def random_rates(seed, size, decades):
    """A path to the exit, and random edges that close cycles in some parts of it."""
    rng = np.random.default_rng(seed)
    sources = np.append(np.arange(size - 1), rng.integers(size, size=2 * size))
    targets = np.append(np.arange(1, size), rng.integers(size, size=2 * size))
    keep = (sources != targets) & (targets // 8 >= sources // 8)
    values = 10 ** rng.uniform(-decades / 2, decades / 2, keep.sum())
    matrix = sp.csr_array((values, (sources[keep], targets[keep])), shape=(size, size))
    return Rates(matrix, np.eye(1, size, size - 1)[0])


def lattice(length, dimensions, up):
    """Independent walks that drift to 0 if `up` is below 1; the far corner leads out."""
    walk = sp.diags_array([np.full(length - 1, up), np.ones(length - 1)], offsets=[1, -1])
    matrix = walk
    for axis in range(1, dimensions):
        matrix = sp.kronsum(matrix, walk * (1 + axis / 4))
    size = matrix.shape[0]
    return Rates(sp.csr_array(matrix), np.eye(1, size, size - 1)[0])


def exact(rates, exits, b, forward):
    with mp.workdps(80):
        system = -mp.matrix(rates.matrix.toarray().tolist())
        for i, rate in enumerate(exits):
            system[i, i] = mp.mpf(rate) - mp.fsum(system[i, :])
        x = mp.lu_solve(system.T if forward else system, mp.matrix(b.tolist()))
        return np.array([float(mp.chop(value, 1e-70)) for value in x])


def certified(rates, exits=None, corrector=BICGSTAB):
    splitting = Splitting(rates.matrix, rates.exits, rates.components)
    return Certified(splitting, rates.exits if exits is None else exits, corrector)


@pytest.fixture
def no_elimination(monkeypatch):
    def forbidden(*arguments):
        raise AssertionError("The chain was eliminated.")

    monkeypatch.setattr(_choice, "eliminate", forbidden)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.0, 1e-3, 50.0]), st.integers(0, 2))
def test_the_certified_error_holds_in_every_entry(seed, forward, shift, kind):
    rates, rng = random_rates(seed, 20, decades=5), np.random.default_rng(seed)
    b = [np.ones(20), np.eye(1, 20, 10)[0], rng.normal(size=20) * (rng.random(20) < 0.5)][kind]
    exits = rates.exits + shift
    expected, scale = exact(rates, exits, b, forward), exact(rates, exits, np.abs(b), forward)
    for corrector in (BICGSTAB, SparseLU):
        solver = certified(rates, exits, corrector)
        assert (np.abs(solver.solve(b, forward) - expected) <= solver.error * scale).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("forward", [False, True])
def test_a_stiff_chain_is_solved_or_handed_over(seed, forward, monkeypatch):
    def fills_in(*arguments):
        raise UnsuitableError

    monkeypatch.setattr(_choice, "eliminate", fills_in)
    rates, b = random_rates(seed, 24, decades=18), np.eye(1, 24, 3 if forward else 20)[0]
    assert_allclose(rates.solver().solve(b, forward), exact(rates, rates.exits, b, forward), 1e-12)


@given(st.integers(0, 10**6), st.booleans())
def test_both_eliminations_keep_every_digit_over_eighteen_decades(seed, forward):
    rates, b = random_rates(seed, 16, decades=18), np.eye(1, 16, seed % 16)[0]
    expected = exact(rates, rates.exits, b, forward)
    for solver in (rates.solver(), Elimination(rates.matrix, rates.exits, rates.components)):
        assert_allclose(solver.solve(b, forward), expected, rtol=1e-14, atol=1e-70)


@pytest.mark.parametrize("forward", [False, True])
@pytest.mark.parametrize(("up", "is_eliminated"), [(1.0, False), (0.8, False), (1e-3, True)])
def test_a_small_grid_is_factored_to_the_last_digits_unless_it_is_stiff(up, is_eliminated, forward):
    rates = lattice(30, 2, up)
    solver, reference = rates.solver(), Elimination(rates.matrix, rates.exits, rates.components)
    for b in (np.ones(900), np.eye(1, 900, 400)[0]):
        assert_allclose(solver.solve(b, forward), reference.solve(b, forward), rtol=2e-14)
    assert ("fallback" in solver._cache) == is_eliminated and solver.error <= 1e-15


def test_a_corrector_that_is_wrong_is_never_believed():
    class Blind(SparseLU):
        def estimate(self, b):
            return super().estimate(b) * np.where(np.arange(len(b)) == 5, 1 + 1e-10, 1)

        def correction(self, residual, scale, goal):
            return np.zeros(len(residual))

    for b in (np.ones(64), np.eye(1, 64)[0]):
        with pytest.raises(UnsuitableError):
            certified(lattice(4, 3, 1.0), corrector=Blind).solve(b)


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
def test_probabilities_keep_their_digits_through_280_decades(unit, kernels):
    # With the empty state as the exit, the times are the stationary law: a product of powers.
    whole = lattice(8, 3, 1e-13).matrix * unit
    rates = Rates(whole, np.zeros(512)).restricted(np.arange(512) > 0)
    found = certified(rates).solve(whole[[0]].toarray()[0, 1:], forward=True)
    assert_allclose(found, 1e-13 ** np.indices((8, 8, 8)).sum(axis=0).ravel()[1:], rtol=1e-13)


@pytest.mark.parametrize(("shape", "up"), [((12, 3), 1.0), ((12, 3), 0.05), ((2, 11), 1e-3)])
@pytest.mark.parametrize("share_of_decay", [0.0, 0.9])
def test_wide_chains_are_iterated_whatever_their_stiffness(
    shape, up, share_of_decay, no_elimination
):
    rates = lattice(*shape, up)
    ones = np.ones(len(rates.exits))
    longest = Elimination(rates.matrix, rates.exits, rates.components).solve(ones).max()
    extra = -share_of_decay / longest * ones
    solver = rates.solver(extra)
    reference = Elimination(rates.matrix, rates.exits + extra, rates.components)
    for b, forward in ((ones, False), (rates.exits, False), (np.eye(1, len(ones))[0], True)):
        assert_allclose(solver.solve(b, forward), reference.solve(b, forward), rtol=1e-11)


@pytest.mark.parametrize("up", [1.0, 0.5])
def test_a_large_grid_is_factored_and_refined(up, no_elimination):
    rates = lattice(90, 2, up)
    assert_allclose(rates.solver().solve(rates.exits), 1, rtol=1e-12)


def test_the_series_of_sweeps_agrees_with_mpmath():
    rates, b = random_rates(1, 20, decades=1), np.eye(1, 20, 9)[0]
    series = SweepSeries(Splitting(rates.matrix, rates.exits, rates.components), rates.exits, ())
    for forward in (False, True):
        assert_allclose(series.solve(b, forward), exact(rates, rates.exits, b, forward), 1e-12)


def test_a_solution_beyond_floats_is_an_error():
    with pytest.raises(ph.AccuracyError, match="1e305"):
        certified(lattice(4, 3, 1.0)).solve(np.full(64, 1e307))


@pytest.mark.parametrize("rates", [lattice(12, 3, 0.9), lattice(12, 2, 0.9), lattice(6, 3, 0.0)])
def test_the_compiled_kernels_give_the_digits_of_their_twins(rates, monkeypatch):
    pytest.importorskip("numba")
    found, b = [], np.random.default_rng(0).random(len(rates.exits))
    for compiled_from in (2**62, 0):
        monkeypatch.setattr(_threads, "COMPILED_FROM", compiled_from)
        solver = Rates(rates.matrix, rates.exits + 0.01).solver()
        found.append([solver.solve(b), solver.solve(b, forward=True)])
    # A scipy that was built to fuse its multiplications would differ in the last digits.
    assert_allclose(*found, rtol=1e-13)
    if platform.machine() in ("x86_64", "AMD64"):
        assert_array_equal(*found)


def test_products_of_pairs_have_thirty_digits(kernels):
    rng = np.random.default_rng(0)
    dense = rng.random((12, 12)) * (rng.random((12, 12)) < 0.5) * (np.arange(12) % 4 > 0)[:, None]
    x, total = (rng.normal(size=12), 1e-17 * rng.normal(size=12)), (np.zeros(12), np.zeros(12))
    _compensated.add_product(total, sp.csr_array(dense), x)
    with mp.workdps(60):
        expected = mp.matrix(dense.tolist()) * (mp.matrix(x[0]) + mp.matrix(x[1]))
        assert mp.norm(mp.matrix(total[0]) + mp.matrix(total[1]) - expected, mp.inf) < 1e-29


def test_products_of_pairs_round_alike_with_and_without_the_kernel(monkeypatch):
    pytest.importorskip("numba")
    matrix, rng, found = lattice(20, 3, 0.9).matrix, np.random.default_rng(0), []
    x = rng.normal(size=8000), 1e-17 * rng.normal(size=8000)
    for compiled_from in (2**62, 0):
        monkeypatch.setattr(_threads, "COMPILED_FROM", compiled_from)
        found.append((np.ones(8000), np.zeros(8000)))
        _compensated.add_product(found[-1], matrix, x)
    assert_array_equal(*found)


def test_a_chain_with_many_slow_parts_is_factored_as_a_last_resort(monkeypatch):
    def gives_up(*arguments, **keywords):
        raise UnsuitableError

    # Five walks, each with two wells, make 32 places where probability lingers.
    walk = matrix = sp.diags_array([[1.0, 1e-5, 1.0], [2.0, 3e-5, 1.0]], offsets=[1, -1])
    for axis in range(1, 5):
        matrix = sp.kronsum(matrix, walk * (1 + axis))
    matrix, exits, ones = sp.csr_array(matrix), np.eye(1, 1024, 1023)[0], np.ones(1024)
    expected = Elimination(matrix, exits, np.zeros(1024, dtype=int)).solve(ones)
    for method in ("eliminate", "Bicgstab", "SweepSeries"):
        monkeypatch.setattr(_choice, method, gives_up)
    monkeypatch.setattr(_choice, "is_thin", lambda rates: False)
    assert_allclose(Rates(matrix, exits).solver().solve(ones), expected, rtol=1e-12)
    monkeypatch.setattr(_choice, "_LARGEST_BAND", 1000)
    with pytest.raises(ph.AccuracyError, match="too tangled"):
        Rates(matrix, exits).solver().solve(ones)


def test_the_mean_time_of_a_cluster_with_151060_states(shared_data, tmp_path, no_elimination):
    path = tmp_path / "cluster64.drn"
    path.write_bytes(lzma.decompress((shared_data / "qvbs" / "cluster64.drn.xz").read_bytes()))
    down = ph.load(path, targets={"down": "!minimum"})["down"]
    # From sparse LU, refined in extended precision.
    assert down.mean() == pytest.approx(1909816.787264, rel=1e-10)


def test_a_solve_in_every_step_is_not_iterated(monkeypatch):
    def forbidden(*arguments):
        raise AssertionError("The chain was iterated.")

    monkeypatch.setattr(_choice, "Certified", forbidden)
    rates = lattice(11, 3, 1.0)
    assert_allclose(rates.repeated_solver().solve(rates.exits), 1, rtol=1e-13)


def test_the_decay_rate_of_a_wide_chain(no_elimination):
    # Three independent walks, each of which can end the whole: their decay rates add up.
    walk = lattice(11, 1, 0.8)
    T = walk.matrix - sp.diags_array(walk.outflow)
    whole = sp.kronsum(sp.kronsum(T, 2 * T), 3 * T)
    risk = ph.PhaseType(np.eye(1, 11**3)[0], whole)
    with mp.workdps(30):
        slowest = -6 * max(map(mp.re, mp.eig(mp.matrix(T.toarray().tolist()), right=False)))
    assert risk._law.decay_rate == pytest.approx(float(slowest), rel=1e-11)


@pytest.mark.filterwarnings("error")
def test_the_search_for_hubs_passes_over_a_state_that_is_never_left():
    rates = Rates(sp.csr_array([[0, 1, 0], [1, 0, 1e-9], [0, 0, 0]]), np.zeros(3))
    splitting = Splitting(rates.matrix, rates.exits, rates.components)
    assert find_hubs(splitting, rates.exits, levels=3) in ([0], [1])
