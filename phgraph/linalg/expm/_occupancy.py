"""The expected time in each state before t, jointly with what holds at t."""

import math

import numpy as np

from ..._errors import AccuracyError
from ..._types import Array
from ..operators import Generator
from ..primitives import add_product, dot
from ._method import CHECKED_ERROR
from ._questions import Convolution, Pairs


def occupancy(
    generator: Generator,
    t: float,
    terminal: Array | None,
    log_unit: float,
    expected: float | None = None,
) -> Convolution:
    """The question for ∫₀ᵗ h(s) · g(t − s) ds entry by entry, in units of exp(log_unit).

    With a terminal vector of ones this is E[time in each state before t; survival to t].
    `expected` is the known value of h(t) · g(0) in those units, against which the sum is checked.
    """

    def reduce(pairs: Pairs) -> Array:
        total = np.zeros(generator.size)
        with np.errstate(invalid="ignore", over="ignore"):
            for h, g, log_weight in pairs:
                add_product(total, math.exp(min(log_weight - log_unit, 700.0)), h, g)
            clocked = dot(total, generator.clock) if np.isfinite(total).all() else math.nan
        # h(s) · g(t − s) is the same at every s, so the clock must show t times that.
        wanted = clocked if expected is None else t * expected
        if not abs(clocked - wanted) <= CHECKED_ERROR * abs(wanted):
            raise AccuracyError("its expected times do not add up")
        return total

    return Convolution(terminal, reduce, diagonal_unit=log_unit)
