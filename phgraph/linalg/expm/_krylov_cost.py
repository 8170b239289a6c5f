"""Which Krylov bases a question needs, and what they cost."""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..operators import Generator
from ..solve import SolveCost
from ._arnoldi import SIZES
from ._krylov_size import expected_solves, motion_by, or_hopeless
from ._method import Motion, ticks
from ._motion import STILL
from ._questions import Convolution, Measure, Question, Snapshot

#: t/γ lies between the first, and the second times that. A basis is about as large throughout.
#: From 10 on, the weights say too little of a wave at t, and its tail is often lost in rounding.
_LEAST_RATIO, _GRID_FACTOR = 0.85, 8.0
#: The ratios t/γ for further tries.
_OTHER_RATIOS = (4.0, 8.0, 2.0, 16.0)
#: Reading the projections takes the first for each solve, and the second times their number cubed.
_PROJECTION_SECONDS, _CUBE_SECONDS = 2.1e-4, 3e-8
#: Reading them at one more time.
_TIME_SECONDS = 8e-6
#: Reading them for each pair of vectors of an integral.
_COUPLING_SECONDS = 4e-6
#: A whole vector takes this many times the solves of a measure.
_VECTOR_FACTOR = 1.4
#: At times that are the first factor apart, a wave takes the second times the solves of one time.
_SPREAD, _SPREAD_FACTOR = 1.5, 1.7
#: Where states empty, for good or all but, each entry of a vector is resolved only in stages.
_ONE_WAY_STAGES, _TWO_WAY_STAGES = 16, 3
#: It all but never converges on a fixed delay.
_HOPELESS_BASES = 100
#: Few bases are smaller.
_SMALL_BASIS = 6
#: The share of another method's cost for a basis that fails about as often as not.
DOUBTFUL_SHARE = 0.45
#: Looking at the graph, and reading the last projections once more.
_FIXED_SECONDS = 1.2e-3
#: No basis costs less than this many steps. Merely finding its cost takes a third as long.
_LEAST_STEPS = 300
#: Later solves take this share of the sweeps of the first, which starts from few states, and
#: the time of these sweeps for their certificates.
_LATER_SHARE, _CERTIFICATE_SWEEPS = 0.85, 35
#: Behind a wave that grows more steeply than this, the states empty.
_STEEP_WAVE = 32.0


class BasisCost(NamedTuple):
    setup: float
    each: float
    #: To make a vector orthogonal to one other.
    each_pair: float
    each_triple: float = 0.0

    @classmethod
    def of(cls, generator: Generator, solve: SolveCost) -> "BasisCost":
        setup, each = solve.setup, solve.each
        if solve.sweeps:  # An iteration pays most for the weights.
            setup += 1.5 * each
        size = generator.size
        return cls(setup, each + 4e-9 * size + _PROJECTION_SECONDS, 3.5e-10 * size, _CUBE_SECONDS)

    def times(self, bases: int) -> "BasisCost":
        """For this many bases on one solver."""
        return BasisCost(self.setup, *(bases * seconds for seconds in self[1:]))

    def of_integral(self) -> "BasisCost":
        """For its two bases, and the readings that couple them."""
        both = self.times(2)
        return both._replace(each_pair=both.each_pair + _COUPLING_SECONDS)

    def seconds(self, solves: float) -> float:
        return self.setup + solves * (
            self.each + solves * (self.each_pair + solves * self.each_triple)
        )

    def long_shot(self, size: int) -> float:
        """What another method must take, for a doubtful basis to be worth a try at two shifts."""
        return 2 * self.seconds(size) / DOUBTFUL_SHARE


def gammas_for(generator: Generator, times: Array) -> Array:
    """γ lies on a fixed grid, so that nearby times share a basis."""
    log_ticks = np.log(times) + math.log(generator.rate) - math.log(_LEAST_RATIO)
    power = np.floor(log_ticks / math.log(_GRID_FACTOR))
    return _GRID_FACTOR ** np.clip(power, -266, 266) / generator.rate


def other_gammas(gamma: float, t: float) -> list[float]:
    """Rounding differs from one γ to the next, so what has failed may be tried at these.

    A left tail does best with a small γ, and a right tail with a large one.
    """
    nearest = [gamma * 2.0 ** round(math.log2(t / ratio / gamma)) for ratio in _OTHER_RATIOS]
    return [other for other in dict.fromkeys(nearest) if other != gamma]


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
        middle = math.sqrt(times[chosen].min()) * math.sqrt(times[chosen].max())
        is_spread = times[chosen].max() > _SPREAD * times[chosen].min()
        solve = generator.solve_cost(1 / gamma)
        own = _basis_seconds(generator, middle, question, solve, motion, is_spread)
        seconds[chosen] = total = earlier + own + _TIME_SECONDS * np.count_nonzero(chosen)
        # Earlier times need bases of their own, unless a series would serve them.
        series = ticks(generator, times[chosen]).max() * generator.step_seconds
        earlier = min(total, series)
    return seconds + _FIXED_SECONDS


def long_shot_seconds(generator: Generator, t: float) -> float:
    """The `BasisCost.long_shot` of the largest basis at t."""
    gamma = float(gammas_for(generator, np.array([t]))[0])
    return BasisCost.of(generator, generator.solve_cost(1 / gamma)).long_shot(SIZES[-1])


def factor_after(
    sweeps: int | None, generator: Generator, gamma: float, t: float, question: Question
) -> float:
    """The true cost over the expected, once a first solve has taken these sweeps or has failed.

    The graph tells the length of an iteration only within a factor of three, and a chain with many
    speeds can defeat it and has to be eliminated.
    """
    guessed = generator.solve_cost(1 / gamma)
    seconds = _basis_seconds(generator, t, question, guessed)
    if sweeps is None:
        return 1 + guessed.fallback / seconds
    later = _LATER_SHARE * sweeps + _CERTIFICATE_SWEEPS
    counted = guessed._replace(each=guessed.each * later / guessed.sweeps)
    return _basis_seconds(generator, t, question, counted) / seconds


def _basis_seconds(
    generator: Generator,
    t: float,
    question: Question,
    solve: SolveCost,
    motion: Motion = STILL,
    is_spread: bool = False,
) -> float:
    cost = BasisCost.of(generator, solve)
    if generator.most_steps < math.inf:
        return cost.times(_HOPELESS_BASES).seconds(SIZES[-1])
    # Looking for cycles out of balance pays only in a close choice, which has looked at the motion.
    may_rotate = motion is not STILL and generator.may_rotate
    motion = motion_by(generator, t, motion)
    solves = expected_solves(generator, t, motion, may_rotate)
    if isinstance(question, Measure):
        if is_spread and motion.is_wave:
            solves = or_hopeless(_SPREAD_FACTOR * solves)
        return cost.seconds(solves)
    if isinstance(question, Convolution):
        solves = or_hopeless(_VECTOR_FACTOR * solves) if question.with_state else solves
        return cost.of_integral().seconds(solves)
    bases = 1 if question is Snapshot else _entrywise_stages(generator, motion)
    return cost.times(bases).seconds(_VECTOR_FACTOR * solves)


def _entrywise_stages(generator: Generator, motion: Motion) -> int:
    if generator.is_acyclic or motion.is_one_way:
        return _ONE_WAY_STAGES
    return _TWO_WAY_STAGES if motion.is_wave and motion.growth > _STEEP_WAVE else 1
