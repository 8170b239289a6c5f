"""A `Convolution` between a forward and a backward Krylov basis on one solver.

In their coordinates the integral is a small matrix, its *core*: γ times the divided difference of
the function f of `_krylov`.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ._arnoldi import SIZES, Basis, Projection
from ._converged import DISTURBED, TOLERANCE
from ._pace import Pace
from ._projected import Scaled, coupled, difference
from ._questions import Pairs
from ._rotation import allowed_swing, missing_swing


class Cores(NamedTuple):
    #: Turns a core into the terms of the integral.
    terms: Callable[[Scaled], Pairs]
    #: The best core, and then those that differ from it by as much as it may be wrong.
    cores: list[Scaled]


def converged_cores(
    left: Basis, right: Basis, t: float, pace: Pace, likely_size: int
) -> Iterator[Cores]:
    """For each size at which the integral up to t has converged."""
    ratio = t / left.gamma
    log_unit = math.log(left.gamma * left.norm * right.norm) - left.shift.eta * t

    def terms(one: Projection, two: Projection, core: Scaled) -> Pairs:
        rows = core.values.reshape(SIZES[-1], -1)[: len(one.matrix), : len(two.matrix)]
        for i, row in enumerate(rows):
            yield left.vector(i), right.combine(row), core.log_scale[0] + log_unit

    previous = None
    for one, two in zip(left.projections(likely_size), right.projections(likely_size), strict=True):
        core = coupled(one.matrix, two.matrix, ratio)
        previous = core if one.is_exact and two.is_exact else previous
        size = max(len(one.matrix), len(two.matrix))
        if previous is not None and pace.has_converged(size, difference(core, previous), TOLERANCE):
            disturbed = coupled(one.disturbed, two.disturbed, ratio)
            change = math.inf  # A larger basis seldom mends rounding, or resolves a rare reward.
            if difference(core, disturbed) <= DISTURBED * TOLERANCE:
                sides = (left, len(one.matrix)), (right, len(two.matrix))
                if (swing := missing_swing(np.array([ratio]), *sides)[0]) > allowed_swing(size):
                    change = swing
                else:
                    blurred = _blurred(disturbed, left.solver.error)
                    yield Cores(partial(terms, one, two), [core, previous, blurred])
            pace.check(size, change)
        previous = core


def _blurred(core: Scaled, error: float) -> Scaled:
    """The core with errors that stand for the rounding in the bases themselves."""
    noise: Array = np.random.default_rng(0).normal(size=core.values.shape)
    return core._replace(values=core.values + error * np.abs(core.values).max() * noise)
