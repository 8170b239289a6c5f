"""The vector after a short stretch of uniformization.

A sharp start is full of fast and oscillating modes, which a polynomial method would amplify or have
to resolve. They are gone after this stretch.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._limits import require_memory
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import aligned
from ._method import InitialVector
from ._poisson import log_poisson, log_tails
from ._series import steps_at_once

#: The rate · t of the stretch. After these steps its Poisson tail is 1e-22.
WARM_TICKS, WARM_STEPS = 128.0, 256


class WarmStart(NamedTuple):
    vector: Array
    absorbed: float
    #: The probability at time zero.
    mass: float


def warm_start(generator: Generator, start: InitialVector) -> WarmStart:
    """Of a forward vector, which keeps it."""
    return start._cached((generator, "warm"), lambda: _warm_up(generator, start.vector))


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
