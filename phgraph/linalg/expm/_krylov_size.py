"""How many solves a Krylov basis will take for a measure.

The formulas are regressions on a thousand drawn chains of 19 kinds. They scatter by 20% to 35%.
"""

import math
from typing import NamedTuple

import numpy as np

from ..operators import Generator
from ._arnoldi import SIZES
from ._method import Motion
from ._motion import STILL

#: A larger basis fails about as often as not.
DOUBTFUL_SIZE = 95
#: The digits that a basis ends with, and those that it seems to start from.
_LAST_DIGITS, _FIRST_DIGITS = 11.5, -2.3
#: The formulas give the size at which a value has converged. Its coordinates take this much more.
_CONFIRMING = 1.08
#: Ruling out a rotation takes this factor times a power of the solves that the value takes.
_ROTATION_SOLVES, _ROTATION_POWER = 4.2, 0.67
#: A law that settles takes this factor times a power of the crossings, and at least the last.
_SETTLING_SOLVES, _SETTLING_POWER, _FEWEST_SOLVES = 30.0, -0.23, 3.0
#: The same while the first paths are still on their way, by the crossings at the typical rate.
_CROSSING_SOLVES, _CROSSING_POWER = 100.0, -0.8
#: With fewer crossings, the formulas no longer hold.
_FEWEST_CROSSINGS = 0.35
#: A path without a way back is nearly a fixed delay: a factor, and a power of its stages.
_DELAY_SOLVES, _DELAY_POWER = 26.0, 0.2
#: A wave takes a factor, times powers of the stages that it has passed, of the chain's breadth and
#: of the crossings: if it cannot flow back, and if it can.
_ONE_WAY, _TWO_WAY = (21.1, 0.2, 0.18, -0.28), (23.7, 0.23, 0.04, -0.49)
#: More crossings make no difference to it.
_MOST_CROSSINGS = 10.0
#: One that can flow back, and still matters after so many passages, has come to rest.
_SETTLED_AFTER = 10
#: After so many crossings, it does not pay to look for one.
_LONG_SETTLED = 1e5


class _Stays(NamedTuple):
    """The times for which the states are held."""

    mean: float
    #: Their geometric mean.
    typical: float
    #: 1 if they are equal. A few long ones make a delay as wide as those few would alone.
    evenness: float

    @classmethod
    def of(cls, generator: Generator) -> "_Stays":
        rates = generator.sampled_rates
        slowest = float(rates.min())
        stays = slowest / rates
        mean = float(stays.mean())
        typical = 1 / math.exp(np.log(rates).mean())
        return cls(mean / slowest, typical, mean**2 / float((stays**2).mean()))


def motion_by(generator: Generator, t: float, motion: Motion) -> Motion:
    """What is left at t of the motion after the warm start."""
    passages = motion.information_rate * t * generator.rate / generator.depth
    return STILL if not motion.is_one_way and passages > _SETTLED_AFTER else motion


def has_long_settled(generator: Generator, t: float) -> bool:
    """Whether there has been time for so many crossings that hardly any wave is left."""
    return not generator.is_acyclic and t > _LONG_SETTLED * generator.depth * _stays(generator).mean


def expected_solves(generator: Generator, t: float, motion: Motion, may_rotate: bool) -> float:
    """See `or_hopeless`."""
    stays, depth = _stays(generator), generator.depth
    # How often the chain can be crossed by t, with stays of the mean and of the typical length.
    crossings = max(t / depth / stays.mean, _FEWEST_CROSSINGS)
    quick_crossings = max(t / depth / stays.typical, _FEWEST_CROSSINGS)
    if generator.is_acyclic:
        solves = _DELAY_SOLVES * (depth * stays.evenness / quick_crossings) ** _DELAY_POWER
    else:
        settling = _SETTLING_SOLVES * crossings**_SETTLING_POWER
        solves = max(settling, _CROSSING_SOLVES * quick_crossings**_CROSSING_POWER)
    if motion.is_wave and solves <= DOUBTFUL_SIZE:
        factor, *powers = _ONE_WAY if motion.is_one_way else _TWO_WAY
        stages = 1 + min(motion.information_rate * t * generator.rate, depth * stays.evenness)
        shape = stages, generator.size / depth, min(crossings, _MOST_CROSSINGS)
        solves = factor * float(np.power(shape, powers).prod())
    solves = max(_CONFIRMING * solves, _FEWEST_SOLVES)
    if may_rotate:
        solves = max(solves, _ROTATION_SOLVES * solves**_ROTATION_POWER)
    return or_hopeless(solves)


def final_size(size: int, change: float) -> float:
    """From the change in its coordinates at a smaller size. Its digits grow in line with it."""
    digits = -math.log10(min(max(change, 10**-_LAST_DIGITS), 1.0))
    return min(size * (_LAST_DIGITS - _FIRST_DIGITS) / (digits - _FIRST_DIGITS), SIZES[-1])


def or_hopeless(solves: float) -> float:
    """The solves, or more than a basis can hold if it would be likely to fail."""
    return solves if solves <= DOUBTFUL_SIZE else 1.2 * SIZES[-1]


def _stays(generator: Generator) -> _Stays:
    return generator._cached("stays", lambda: _Stays.of(generator))
