"""How many solves a Krylov basis will take, and what they cost."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..operators import Generator
from ..solve import SolveCost
from ._arnoldi import SIZES
from ._method import Motion, ticks
from ._motion import STILL
from ._questions import Convolution, Measure, Question, Snapshot
from ._warm_start import WARM_STEPS

#: The share of each solve in reading the projections.
_PROJECTION_SECONDS = 2.3e-4
#: The same for each pair of vectors of an integral.
_COUPLING_SECONDS = 6e-6
#: The fewest solves there can be, and those added if there is just time to cross the chain.
_FEWEST_SOLVES, _CROSSING_SOLVES = 2, 100
#: A one-way path is nearly a fixed delay, which takes many solves even if it is short.
_DELAY_SOLVES = 26.0
#: A whole vector takes this many times the solves of a measure.
_VECTOR_FACTOR = 1.4
#: Where states empty, for good or all but, each entry of a vector is resolved only in stages.
_ONE_WAY_STAGES, _TWO_WAY_STAGES = 16, 3
#: It all but never converges on a fixed delay.
_HOPELESS_BASES = 100
#: Few bases are smaller.
_SMALL_BASIS = 6
#: A larger one fails about as often as not.
DOUBTFUL_SIZE = 75
#: The share of another method's cost for a try that does.
DOUBTFUL_SHARE = 0.35
#: Looking at the graph, and reading the last projections once more.
_FIXED_SECONDS = 2e-3
#: No basis costs less than this many steps. Merely finding its cost takes a third as long.
_LEAST_STEPS = 300
#: Later solves take this share of the sweeps of the first, which starts from few states, and
#: the time of these sweeps for their certificates.
_LATER_SHARE, _CERTIFICATE_SWEEPS = 0.85, 35
#: The solves of a wave are a factor, for one that cannot flow back and one that can, times these
#: powers of its growth and of the solves that the graph suggests.
_ONE_WAY_SOLVES, _TWO_WAY_SOLVES, _GROWTH_POWER, _GRAPH_POWER = 7.35, 4.4, 0.35, 0.14
#: Hardly any wave grows less steeply than the first. From the second on, states behind it empty.
_GENTLE_WAVE, _STEEP_WAVE = 8.0, 32.0
#: One that can flow back, and still matters after so many passages, has come to rest.
_SETTLED_AFTER = 10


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
        return cls(setup, each + 4e-9 * size + _PROJECTION_SECONDS, 3.5e-10 * size)

    def times(self, bases: int) -> "BasisCost":
        """For this many bases on one solver."""
        return BasisCost(self.setup, bases * self.each, bases * self.each_pair)

    def of_integral(self) -> "BasisCost":
        """For its two bases, and the readings that couple them."""
        both = self.times(2)
        return both._replace(each_pair=both.each_pair + _COUPLING_SECONDS)

    def seconds(self, solves: float) -> float:
        return self.setup + solves * (self.each + solves * self.each_pair)

    def long_shot(self, size: int) -> float:
        """What another method must take, for a doubtful basis to be worth a try at two shifts."""
        return 2 * self.seconds(size) / DOUBTFUL_SHARE


def gammas_for(generator: Generator, times: Array) -> Array:
    """γ lies on a fixed grid, with t/γ from 2.5 to 10, so that nearby times share a basis.

    At twice those ratios a basis is a tenth larger, and shows its progress later.
    """
    power = np.floor((np.log(times) + math.log(generator.rate / 5)) / math.log(4))
    return 2 * 4.0 ** np.clip(power, -400, 400) / generator.rate


def least_seconds(generator: Generator) -> float:
    readings = _FIXED_SECONDS + _SMALL_BASIS * _PROJECTION_SECONDS
    return readings + _LEAST_STEPS * generator.step_seconds


def expected_seconds(
    generator: Generator, times: Array, question: Question, motion: Motion
) -> Array:
    """For each time, together with all earlier ones."""
    gammas = gammas_for(generator, times)
    seconds = np.empty(len(times))
    earlier = 0.0
    for gamma in np.unique(gammas).tolist():
        chosen = gammas == gamma
        own = _basis_seconds(generator, gamma, question, generator.solve_cost(1 / gamma), motion)
        seconds[chosen] = total = earlier + own
        # Earlier times need bases of their own, unless a series would serve them.
        series = ticks(generator, times[chosen]).max() * generator.step_seconds
        earlier = min(total, series)
    return seconds + _FIXED_SECONDS


def long_shot_seconds(generator: Generator, t: float) -> float:
    """The `BasisCost.long_shot` of the largest basis at t."""
    gamma = float(gammas_for(generator, np.array([t]))[0])
    return BasisCost.of(generator, generator.solve_cost(1 / gamma)).long_shot(SIZES[-1])


def factor_after(
    sweeps: int | None, generator: Generator, gamma: float, question: Question
) -> float:
    """The true cost over the expected, once a first solve has taken these sweeps or has failed.

    The graph tells the length of an iteration only within a factor of three, and a chain with many
    speeds can defeat it and has to be eliminated.
    """
    guessed = generator.solve_cost(1 / gamma)
    seconds = _basis_seconds(generator, gamma, question, guessed)
    if sweeps is None:
        return 1 + guessed.fallback / seconds
    later = _LATER_SHARE * sweeps + _CERTIFICATE_SWEEPS
    counted = guessed._replace(each=guessed.each * later / guessed.sweeps)
    return _basis_seconds(generator, gamma, question, counted) / seconds


def _basis_seconds(
    generator: Generator,
    gamma: float,
    question: Question,
    solve: SolveCost,
    motion: Motion = STILL,
) -> float:
    cost, solves = BasisCost.of(generator, solve), _expected_solves(generator, gamma)
    if generator.most_steps < math.inf:
        return cost.times(_HOPELESS_BASES).seconds(SIZES[-1])
    if not motion.is_one_way and _passages(generator, gamma, motion) > _SETTLED_AFTER:
        motion = STILL
    if motion.is_wave and solves <= DOUBTFUL_SIZE:
        solves = _wave_solves(solves, motion)
    if isinstance(question, Measure):
        return cost.seconds(solves)
    if isinstance(question, Convolution):
        return cost.of_integral().seconds(
            _VECTOR_FACTOR * solves if question.with_state else solves
        )
    bases = 1 if question is Snapshot else _entrywise_stages(generator, motion)
    return cost.times(bases).seconds(_VECTOR_FACTOR * solves)


def _passages(generator: Generator, gamma: float, motion: Motion) -> float:
    """How often a wave at its first speed would have crossed the chain."""
    return motion.information_rate * 5 * gamma * generator.rate / generator.depth


def _wave_solves(from_graph: float, motion: Motion) -> float:
    """A regression on 500 waves of the benchmarks' drawn kinds, with a scatter of 30%."""
    growth = min(max(motion.growth, _GENTLE_WAVE), WARM_STEPS)
    solves = _ONE_WAY_SOLVES if motion.is_one_way else _TWO_WAY_SOLVES
    return solves * growth**_GROWTH_POWER * from_graph**_GRAPH_POWER


def _entrywise_stages(generator: Generator, motion: Motion) -> int:
    if generator.is_acyclic or motion.is_one_way:
        return _ONE_WAY_STAGES
    return _TWO_WAY_STAGES if motion.is_wave and motion.growth > _STEEP_WAVE else 1


def _expected_solves(generator: Generator, gamma: float) -> float:
    """For a measure, if all goes well. The graph tells it only within a factor of two.

    Probability on its way across the chain is a narrow wave, which takes many vectors.
    """
    crossings = max(5 * gamma * generator.typical_rate / generator.depth, 0.35)
    if generator.is_acyclic:
        solves = _DELAY_SOLVES * (generator.depth / crossings) ** 0.2
    else:
        solves = _FEWEST_SOLVES + _CROSSING_SOLVES / crossings**0.6
    return max(solves, _SMALL_BASIS) if solves <= DOUBTFUL_SIZE else 1.5 * SIZES[-1]
