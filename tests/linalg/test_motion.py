"""What a warm start tells of a chain, where that is known in closed form."""

import numpy as np
import pytest
import scipy.sparse as sp
from models import epidemic, on_a_grid, repairable_rule, tandem, wearing

import phgraph as ph
from phgraph.linalg.expm import InitialVector
from phgraph.linalg.expm._motion import STILL, motion_of
from phgraph.linalg.expm._warm_start import WARM_TICKS
from phgraph.linalg.operators import Rates, SparseGenerator


def motion(risk):
    return motion_of(risk._law.generator, risk._law.start)


def test_the_information_of_a_poisson_count_is_its_mean():
    """One state that is never reached makes the clock tick four times for each jump."""
    moves = sp.block_diag([sp.eye_array(400, k=1), [[0.0]]], format="csr")
    generator = SparseGenerator(Rates(moves, np.r_[np.zeros(399), 1.0, 4.0]))
    found = motion_of(generator, InitialVector(np.eye(401)[0]))
    assert found.is_wave and found.is_one_way
    assert found.information_rate == pytest.approx(1 / generator.rate)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_information_of_a_diffusion_is_half_its_dimensions(dimensions):
    units = np.eye(dimensions, dtype=int)
    jumps = {tuple(move): lambda *_: 1.0 for move in (*units, *-units)}
    found = motion(on_a_grid((90,) * dimensions, jumps, lambda *x: x[0] == 89, (0,) * dimensions))
    assert not found.is_wave
    assert found.information_rate * WARM_TICKS == pytest.approx(dimensions / 2, rel=0.05)


@pytest.mark.parametrize(
    ("build", "is_wave", "is_one_way"),
    [
        (lambda: ph.Chain.explore(*repairable_rule(4, 6, 12))["down"], False, False),
        (lambda: tandem(60), False, False),
        (lambda: epidemic(160, 0.2), True, False),
        (lambda: wearing(100, 28, 200.0), True, True),
        (lambda: wearing(100, 28, 200.0, mending=0.5), True, False),
    ],
    ids=["repairs", "queues", "an outbreak", "slow wear", "slow wear that is mended"],
)
def test_waves_are_told_from_chains_that_settle(build, is_wave, is_one_way):
    found = motion(build())
    assert (found.is_wave, found.is_one_way) == (is_wave, is_one_way)


def test_an_empty_vector_does_not_move():
    generator = tandem(12)._law.generator
    assert motion_of(generator, InitialVector(np.zeros(generator.size))) == STILL
