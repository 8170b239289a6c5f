"""Many steps in one call, and Faber series."""

import logging

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from bits import assert_same_bits
from models import redundant, ring
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import gamma

import phgraph as ph
from phgraph.linalg import expm_multiply
from phgraph.linalg.expm import InitialVector, Measure, _choice, _faber, answer
from phgraph.linalg.operators import Rates, SparseGenerator, Walk, _ordering, _stored_steps
from phgraph.linalg.primitives import _threads


def random_generator(size, distinct):
    rng = np.random.default_rng(0)
    ends = rng.integers(size, size=(2, 4 * size))
    ends[1, : size // 4] = 7  # One state that many lead to.
    rates = rng.choice(rng.random(distinct), 4 * size)
    matrix = sp.csr_array((rates, tuple(ends)), shape=(size, size))
    return SparseGenerator(Rates(matrix, rng.random(size) / 100), rng.choice([1, 2.5], size))


@pytest.fixture
def threads_at_any_size(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setattr(_threads, "COMPILED_FROM", 0)
    monkeypatch.setattr(_stored_steps, "_ENTRIES_OF_STEP", 1)
    monkeypatch.setattr(_stored_steps, "_ENTRIES_OF_WALK", 1)


@pytest.mark.usefixtures("threads_at_any_size")
@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize(("distinct", "threads"), [(5, 1), (5, 2), (10**5, 1)])
def test_the_kernel_takes_the_steps_of_numpy(distinct, threads, forward, monkeypatch):
    generator = random_generator(4500, distinct)
    x, previous = np.random.default_rng(1).random((2, generator.size))

    def walked(compiled_from):
        monkeypatch.setattr(_threads, "COMPILED_FROM", compiled_from)
        summed = np.array([0.5, 0.25, 2.0]), np.zeros(generator.size)
        kept = np.empty((3, generator.size))
        walk = Walk(3, forward, 1.5, 0.5, absorbing=True, summed=summed, kept=kept)
        with ph.options(threads=threads):
            return [*generator.walk(x.copy(), previous.copy(), walk), summed[1], kept]

    by_numpy = walked(2**62)
    for found, expected in zip(walked(0), by_numpy, strict=True):
        assert_same_bits(found, expected, rtol=1e-14, atol=1e-14)
    step, unit = generator.transition_matrix(), generator.clock if forward else 1.0
    vectors = [previous * unit, x * unit]
    for _ in range(3):
        vectors.append(1.5 * (step.T if forward else step) @ vectors[-1] - 0.5 * vectors[-2])
    assert_allclose(by_numpy[0] * unit, vectors[-1], atol=1e-13)
    assert_allclose(by_numpy[-1] * unit, vectors[2:], atol=1e-13)


@pytest.mark.usefixtures("threads_at_any_size")
@pytest.mark.parametrize("compiled_from", [0, 2**62])
def test_a_walk_with_a_source_and_partners_has_the_bits_of_single_steps(compiled_from, monkeypatch):
    monkeypatch.setattr(_threads, "COMPILED_FROM", compiled_from)
    generator, rng = random_generator(4500, 5), np.random.default_rng(1)
    (x, source), partners = rng.random((2, generator.size)), rng.random((20, generator.size))
    scales, doses, weights = rng.random((3, 20))
    total, expected = np.zeros((2, generator.size))
    walk = Walk(20, False, scales, source=(doses, source), summed=(weights, total))
    found = generator.walk(x.copy(), np.zeros(len(x)), walk._replace(partners=partners)).vector
    for k in range(20):
        generator.step(x.copy(), x, False, scales[k], (doses[k], source))
        expected += weights[k] * partners[-1 - k] * x
    assert_same_bits(found, x, rtol=1e-14, atol=0)
    assert_same_bits(total, expected, rtol=1e-14, atol=0)


def fading_walk(generator):
    """A long walk that ends early, once a hundredth of the mass is gone."""
    x = np.random.default_rng(1).random(generator.size)
    walk = Walk(2000, absorbing=True, least_mass=0.99 * generator.mass(x))
    return generator.walk(x, np.zeros(generator.size), walk)


@pytest.mark.usefixtures("threads_at_any_size")
@pytest.mark.parametrize("threads", [2, 3, 16])
def test_threads_that_share_a_walk_give_the_bits_of_one(threads):
    generator = random_generator(20_000, 5)
    with ph.options(threads=1):
        alone = fading_walk(generator)
    assert 20 < len(alone.mass) < 2000
    for _ in range(10):
        with ph.options(threads=threads):
            for found, expected in zip(fading_walk(generator), alone, strict=True):
                assert_array_equal(found, expected)


@pytest.mark.usefixtures("threads_at_any_size")
@pytest.mark.parametrize("present", [0, 1, 2])
def test_a_walk_waits_for_no_thread_that_fails_to_come(present, monkeypatch):
    generator = random_generator(20_000, 5)
    expected = fading_walk(generator)

    def one_of_three(take_part, useful):
        take_part(present, 3, _threads.aligned(_threads.CHUNK))

    monkeypatch.setattr(_stored_steps, "run_on_threads", one_of_three)
    assert_array_equal(fading_walk(generator).vector, expected.vector)


def diffusion(size):
    """A symmetric walk that leaves at one end, its start at the other, and its exact survival."""
    ones = np.ones(size - 1)
    matrix = sp.diags_array([ones, ones], offsets=[1, -1], format="csr")
    generator = SparseGenerator(Rates(matrix, np.eye(1, size, size - 1)[0]))
    roots, vectors = scipy.linalg.eigh_tridiagonal(-generator.outflow, ones)

    def tail(t, power=0):
        return np.exp(np.outer(t, roots)) * (-roots) ** power @ (vectors[0] * vectors.sum(axis=0))

    return generator, InitialVector(np.eye(1, size)[0]), tail


@pytest.mark.parametrize("ellipse", [0, 3])
def test_a_faber_series_agrees_with_the_eigenvectors(ellipse):
    generator, start, tail = diffusion(120)
    faber, t = start.method(generator, _faber.FABER_METHODS[ellipse]), np.array([6e3, 1.5e3, 4e3])
    expected = {
        "survival": tail(t),
        "absorbed": 1 - tail(t),
        "hazard": tail(t, 1) / tail(t),
        "residual": tail(t, -1) / tail(t),
    }
    for kind, values in expected.items():
        assert_allclose(np.exp(faber.measure(t, Measure(kind))), values, rtol=1e-10)


def test_auto_takes_a_fraction_of_the_products_of_uniformization(monkeypatch, caplog):
    generator, start, tail = diffusion(600)
    walk, steps = SparseGenerator.walk, []
    monkeypatch.setattr(SparseGenerator, "walk", lambda *a: steps.append(a[-1].steps) or walk(*a))
    monkeypatch.setattr(_choice.Krylov, "most_states", 0)
    t = np.linspace(30, 3e4, 1000)
    with caplog.at_level(logging.INFO, "phgraph"):
        found = answer(generator, start, t, Measure("survival"), "auto")
    assert_allclose(np.exp(found), tail(t), rtol=1e-10)
    assert "method faber" in caplog.text
    assert sum(steps) < generator.rate * t[-1] / 10


def test_a_faber_series_declines_what_it_cannot_resolve():
    generator, start, _ = diffusion(600)
    faber = start.method(generator, _faber.FABER_METHODS[3])
    assert np.isnan(faber.measure(np.array([2e3]), Measure("absorbed"))).all()


def test_a_faber_series_that_diverges_hands_over(monkeypatch, caplog):
    stages = 3000
    matrix = sp.diags_array([-np.ones(stages), np.ones(stages - 1)], offsets=[0, 1])
    # One phase that is left at once spoils the bound on the number of steps.
    matrix = sp.block_diag([matrix, [[-1.5]]])
    delay = ph.PhaseType(np.r_[0.5, np.zeros(stages - 1), 0.5], matrix)
    monkeypatch.setattr(_choice.Krylov, "most_states", 0)
    monkeypatch.setattr(_faber, "_PARABOLA_SHARE", 0.0)  # Or else it would see the wave coming.
    with caplog.at_level(logging.INFO, "phgraph"):
        assert delay.sf(3000) == pytest.approx(gamma.sf(3000, stages) / 2, rel=1e-10)
    assert "method faber" in caplog.text and "after 1 failed" in caplog.text


def test_shuffled_states_are_put_in_order_for_a_long_series(monkeypatch):
    monkeypatch.setattr(_ordering, "ORDERED_FROM", 0)
    monkeypatch.setattr(_ordering, "_SAMPLE_ROWS", 16)
    generator, _, _ = diffusion(1500)
    assert generator.reordered() is None
    order = np.random.default_rng(0).permutation(1500)
    shuffled = SparseGenerator(
        Rates(generator.rates.matrix[order][:, order], generator.exits[order])
    )
    assert shuffled.reordered() is not None
    start = np.eye(1, 1500, 1480)[0]
    for kind in ("absorbed", "residual"):
        asked = [300.0], Measure(kind), "uniformization"
        found = answer(shuffled, InitialVector(start[order]), *asked)
        assert_allclose(found, answer(generator, InitialVector(start), *asked), rtol=1e-12)


def test_the_digits_do_not_depend_on_earlier_questions():
    def life():
        return redundant(150, 0.004, 1.0)["down"]

    times = [3.0, 700.0, 9000.0]
    fresh = [life().cdf(t, method="uniformization") for t in times]
    used = life()
    assert_array_equal([used.cdf(t, method="uniformization") for t in times[::-1]], fresh[::-1])


def test_scipy_is_never_left_to_draw_random_numbers(monkeypatch, small_lattice):
    for name in ("seed", "get_state", "set_state", "randint", "rand"):
        monkeypatch.setattr(np.random, name, None)
    model = ring(5)
    assert model.sum().plan().kind == "matrix-free lattice"
    assert model.sum().sf(9.0, method="expm_multiply") == pytest.approx(model.sum().sf(9.0))
    turn = 100 * np.kron(np.eye(3), [[0.0, -1.0], [1.0, 0.0]])
    for matrix in (sp.csr_array(turn), aslinearoperator(turn)):
        found = expm_multiply(matrix, np.eye(6), 2.0, method="expm_multiply")
        assert_allclose(found[:2, 0], [np.cos(200), np.sin(200)], rtol=1e-7)
