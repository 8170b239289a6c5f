"""How many solves a Krylov basis will take, and what they cost."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..operators import Generator
from ..solve import SolveCost
from ._arnoldi import SIZES
from ._questions import Convolution, Measure, Question, Snapshot

#: The share of each solve in reading the projections.
PROJECTION_SECONDS = 3e-4
#: The fewest solves there can be, and those added if there is just time to cross the chain.
_FEWEST_SOLVES, _CROSSING_SOLVES = 2, 100
#: A one-way path is nearly a fixed delay, which takes many solves even if it is short.
_DELAY_SOLVES = 26.0
#: A whole vector takes this many times the solves of a measure.
_VECTOR_FACTOR = 1.4
#: Where states empty for good, each entry of a vector is resolved only in many stages.
_ACYCLIC_STAGES = 16
#: It all but never converges on a fixed delay.
_HOPELESS_BASES = 100
#: Few bases are smaller.
SMALL_BASIS = 6
#: A larger one fails about as often as not.
DOUBTFUL_SIZE = 75


class BasisCost(NamedTuple):
    setup: float
    each: float
    #: To make a vector orthogonal to one other.
    each_pair: float

    @classmethod
    def of(cls, generator: Generator, solve: SolveCost) -> "BasisCost":
        setup, each = solve.setup, solve.each
        if solve.sweeps:  # An iteration pays most for the weights.
            setup += 1.5 * each
        size = generator.size
        return cls(setup, each + 4e-9 * size + PROJECTION_SECONDS, 3.5e-10 * size)

    def times(self, bases: int) -> "BasisCost":
        """For this many bases on one solver."""
        return BasisCost(self.setup, bases * self.each, bases * self.each_pair)

    def seconds(self, solves: float) -> float:
        return self.setup + solves * (self.each + solves * self.each_pair)


def gammas_for(generator: Generator, times: Array) -> Array:
    """γ lies on a fixed grid, with t/γ from 2.5 to 10, so that nearby times share a basis.

    At twice those ratios a basis is a tenth larger, and shows its progress later.
    """
    power = np.floor((np.log(times) + math.log(generator.rate / 5)) / math.log(4))
    return 2 * 4.0 ** np.clip(power, -400, 400) / generator.rate


def expected_seconds(
    generator: Generator, gamma: float, question: Question, solve: SolveCost
) -> float:
    cost, solves = BasisCost.of(generator, solve), _expected_solves(generator, gamma)
    if generator.most_steps < math.inf:
        return cost.times(_HOPELESS_BASES).seconds(SIZES[-1])
    if isinstance(question, Measure):
        return cost.seconds(solves)
    bases = 2 if isinstance(question, Convolution) else 1
    if bases == 1 and question is not Snapshot and generator.is_acyclic:
        bases = _ACYCLIC_STAGES
    return cost.times(bases).seconds(_VECTOR_FACTOR * solves)


def _expected_solves(generator: Generator, gamma: float) -> float:
    """For a measure, if all goes well. The graph tells it only within a factor of two.

    Probability on its way across the chain is a narrow wave, which takes many vectors.
    """
    crossings = max(5 * gamma * generator.typical_rate / generator.depth, 0.35)
    if generator.is_acyclic:
        solves = _DELAY_SOLVES * (generator.depth / crossings) ** 0.2
    else:
        solves = _FEWEST_SOLVES + _CROSSING_SOLVES / crossings**0.6
    return max(solves, SMALL_BASIS) if solves <= DOUBTFUL_SIZE else 1.5 * SIZES[-1]
