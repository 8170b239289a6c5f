"""How the probability moves after the warm start, which tells what the methods will cost.

The survivors' law p holds the Fisher information F = Σ (t dp/dt)² / p about log t. If the law
settles, F falls. If it diffuses, F stays at half the number of dimensions. If it travels as a wave,
F is about the number of stages that it has passed, and grows in line with t.

Fast moves that are still settling can hide a slow wave from F. It shows at the *front*, the state
that fills fastest. One that lies k slow jumps away goes on growing as tᵏ, whereas in a diffusion
that power falls as 1 / t.
"""

import math

import numpy as np

from ..._limits import require_memory
from ..._types import Array
from ..operators import Generator
from ..primitives import aligned, dot
from ._method import InitialVector, Motion
from ._warm_start import WARM_TICKS, warm_start

#: In a wave, F grows at least as this power of t.
_WAVE_POWER = 0.2
#: With less information, the law has settled and the power is rounding.
_LEAST_INFORMATION = 1e-12
#: No method needs to know how entries below this share of the largest grow.
_FAINT = 1e-120
#: The front is sought among states of this probability. Rarer ones grow as tᵏ in a diffusion too.
_FRONT_PROBABILITY = 1e-16
#: The front of a slow wave is so many jumps away, and its growth falls more slowly than this power.
_FRONT_JUMPS, _FRONT_POWER = 9.0, 0.45
#: No diffusion holds so much information while its front is so many jumps away.
_WIDE_INFORMATION, _WIDE_JUMPS = 3.0, 25.0

#: What is hoped for until the motion has been seen.
STILL = Motion(0.0, False, False, 0.0)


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


def _motion(generator: Generator, vector: Array) -> Motion:
    require_memory(64.0 * generator.size, f"A step on {generator.size:,} states")
    once, twice = aligned(generator.size), aligned(generator.size)
    generator.advance(vector, once, True)
    generator.advance(once, twice, True)
    law = vector * generator.clock
    if not (mass := float(law.sum())):
        return STILL
    law /= mass
    is_held = law > _FAINT
    factor = np.divide(once, vector, out=np.ones(len(law)), where=is_held)
    curvature = np.divide(twice, vector, out=np.ones(len(law)), where=is_held) - factor**2
    # The first two derivatives of the logarithm of each entry, by log t.
    slope = WARM_TICKS * (factor - dot(law, factor))
    bend = slope + WARM_TICKS**2 * curvature
    information = dot(law, slope, slope)
    change = dot(law, slope, slope**2 + 2 * bend)
    front = int(np.where(law > _FRONT_PROBABILITY, slope, 0.0).argmax())
    is_wave = bool(
        (information > _LEAST_INFORMATION and change > _WAVE_POWER * information)
        or slope[front] > max(_FRONT_JUMPS, -bend[front] / _FRONT_POWER)
        or (information > _WIDE_INFORMATION and slope[front] > _WIDE_JUMPS)
    )
    is_one_way = is_wave and not generator.communicate(front, int(law.argmax()))
    growth = WARM_TICKS * steepest_growth(vector, once)
    return Motion(information / WARM_TICKS, is_wave, is_one_way, growth)
