"""A run of steps of the uniformized chain, asked for in one call."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._types import Array


class Walk(NamedTuple):
    """Some steps of  x_{k+1} = scale · x_k P − momentum · x_{k−1},  or the same with P x_k."""

    steps: int
    forward: bool = True
    #: One for all steps or, if the generator `is_stored`, one for each.
    scale: float | Array = 1.0
    momentum: float = 0.0
    #: Whether to report the probability that each step absorbs.
    absorbing: bool = False
    #: A column whose product with each vector is reported instead.
    watched: Array | None = None
    #: Weights, one for each step, and the vector to which the weighted new vectors are added.
    summed: tuple[Array, Array] | None = None
    #: If the generator `is_stored`: weights, and a vector that each step adds with its weight.
    source: tuple[Array, Array] | None = None
    #: Likewise: a contiguous row for each step, last to first, that multiplies what is `summed`.
    partners: Array | None = None
    #: A contiguous array with a row for each step, which receives the new vectors.
    kept: Array | None = None
    #: Called with the steps taken and each new vector, unless the generator `is_stored`.
    visit: Callable[[int, Array], None] | None = None
    #: The walk ends early after a step that leaves less mass than this.
    least_mass: float = -math.inf


class Trail(NamedTuple):
    """Where a walk ended, and a number of each kind for each step that it took."""

    vector: Array
    previous: Array
    #: After the step.
    mass: Array
    #: Absorbed in the step before any `scale`, or the watched product before the step.
    seen: Array
    #: With momentum: the mass of the negative entries after the step.
    negative: Array
