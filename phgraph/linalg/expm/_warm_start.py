"""The vector after a short stretch of uniformization, and what it tells of the chain.

A sharp start is full of fast and oscillating modes, which a polynomial method would amplify or have
to resolve. They are gone after this stretch. What is left moves in one of three ways, told apart by
the Fisher information F = Σ (t dp/dt)² / p that the survivors' law p holds about log t. If the law
settles, F falls. If it diffuses, F stays at half the number of dimensions. If it travels as a wave,
F is about the number of stages that it has passed, and grows in line with t.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._limits import require_memory
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import aligned, dot
from ._method import InitialVector
from ._poisson import log_poisson, log_tails
from ._series import steps_at_once

#: The rate · t of the stretch. After these steps its Poisson tail is 1e-22.
WARM_TICKS, WARM_STEPS = 128.0, 256
#: In a wave, F grows at least as this power of t.
_WAVE_POWER = 0.2
#: With less information, the law has settled and the power is rounding.
_LEAST_INFORMATION = 1e-12
#: No method needs to know how entries below this share of the largest grow.
_FAINT = 1e-120


class Motion(NamedTuple):
    """Of the survivors' law at the end of the stretch. It guides the choice, and no digit."""

    information: float
    is_wave: bool
    #: See `steepest_growth`.
    growth: float


class WarmStart(NamedTuple):
    vector: Array
    absorbed: float
    #: The probability at time zero.
    mass: float


def warm_start(generator: Generator, start: InitialVector) -> WarmStart:
    """Of a forward vector, which keeps it."""
    return start._cached((generator, "warm"), lambda: _warm_up(generator, start.vector))


def motion_of(generator: Generator, start: InitialVector) -> Motion:
    """Of a forward vector, which keeps it."""
    return start._cached(
        (generator, "motion"), lambda: _motion(generator, warm_start(generator, start).vector)
    )


def steepest_growth(before: Array, after: Array) -> float:
    """The logarithm of the largest factor by which an entry grew.

    Per unit of log t, it is about the number of jumps from the bulk of the probability to the
    farthest state that is still filling.
    """
    floor = max(_FAINT * float(after.max()), 5e-324)
    return math.log(float(((after + floor) / (before + floor)).max()))


def _warm_up(generator: Generator, start: Array) -> WarmStart:
    require_memory(24.0 * generator.size, f"A step on {generator.size:,} states")
    weights = np.exp(log_poisson(np.array([WARM_TICKS]), WARM_STEPS + 1)[0])
    x, spare = aligned(generator.size), aligned(generator.size)
    x[:] = start
    total = weights[0] * x
    generator.anticipate(2 * WARM_STEPS)
    lost = []
    at_once = steps_at_once(generator)
    for first in range(1, WARM_STEPS + 1, at_once):
        part = weights[first : first + at_once]
        trail = generator.walk(x, spare, Walk(len(part), absorbing=True, summed=(part, total)))
        x, spare = trail.vector, trail.previous
        lost.append(trail.seen)
    # What step k absorbs counts if the clock ticks at least k times.
    chances = np.exp(log_tails(1.0, WARM_TICKS, WARM_STEPS + 1)[1:])
    return WarmStart(total, math.fsum(np.concatenate(lost) * chances), generator.mass(start))


def _motion(generator: Generator, vector: Array) -> Motion:
    require_memory(64.0 * generator.size, f"A step on {generator.size:,} states")
    once, twice = aligned(generator.size), aligned(generator.size)
    generator.step(vector, once, True)
    generator.step(once, twice, True)
    law = vector * generator.clock
    if not (mass := float(law.sum())):
        return Motion(0.0, False, 0.0)
    law /= mass
    # The first two derivatives of the logarithm of each entry, in ticks.
    is_held = law > _FAINT
    factor = np.divide(once, vector, out=np.ones(len(law)), where=is_held)
    curvature = np.divide(twice, vector, out=np.ones(len(law)), where=is_held) - factor**2
    slope = factor - dot(law, factor)
    variance = dot(law, slope, slope)
    change = dot(law, slope, slope**2 + 2 * curvature)
    information = WARM_TICKS**2 * variance
    is_wave = information > _LEAST_INFORMATION and 2 + WARM_TICKS * change / variance > _WAVE_POWER
    return Motion(information, is_wave, WARM_TICKS * steepest_growth(vector, once))
