"""What can be asked about exp(tT) applied to one non-negative vector, and the forms of answer."""

import math
from collections import abc
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._types import Array
from ..operators import Generator
from ..primitives import dot, log


class Snapshot(NamedTuple):
    """The vector at one time is ``exp(log_scale) · vector``.

    The class itself is the question for one. Whoever asks it must allow for the `noise`.
    """

    vector: Array
    log_scale: float
    #: The likely error of each entry, from methods that are not accurate entry by entry.
    noise: Array | None = None


class Entrywise:
    """The class is the question for a `Snapshot` without noise, whose small entries may be used."""


class NoisyEntrywise:
    """As `Entrywise`, but the noise stays, to show that the very least entries may be all noise."""


@dataclass(frozen=True)
class Measure:
    """A question for the logarithm of a scalar of a forward vector, at many times.

    "survival" and "absorbed" are probabilities. "hazard" and "residual" are per unit of
    survival; the latter is the mean of ``generator.residual(order, shift)``.
    """

    kind: Literal["survival", "absorbed", "hazard", "residual"]
    order: int = 1
    shift: float = 0.0
    #: Whether a probability that underflows as a float still has to be right.
    deep: bool = True
    #: An absolute error that it may have, as a probability does if only its complement is wanted.
    slack: float = 0.0
    #: Whether a few digits will do, as for the slope in a search.
    is_rough: bool = False
    #: A relative error below the usual that it must keep; see `_demand`.
    tolerance: float = math.inf
    #: For "absorbed": about the least of the values, if the survival has shown that.
    least: float = 0.0

    @property
    def is_ratio(self) -> bool:
        return self.kind in ("hazard", "residual")

    def column(self, generator: Generator) -> Array:
        """The vector whose product with a forward vector is the unnormalised measure.

        For "absorbed", the product is the measure's derivative.
        """
        if self.kind == "residual":
            return generator.clock * generator.residual(self.order, self.shift)
        return generator.clock if self.kind == "survival" else generator.exits

    def worth(self, generator: Generator, t: float) -> float:
        """The most that one unit of misplaced probability could add to the unnormalised measure."""
        if self.kind == "residual":
            return float(generator.residual(self.order, self.shift).max())
        if self.kind == "absorbed":
            return min(generator.largest_hazard * t, 1.0)
        return generator.largest_hazard if self.kind == "hazard" else 1.0

    def of(self, generator: Generator, snapshot: Snapshot) -> float:
        """Any measure but "absorbed", which the vector does not tell."""
        log_mass = log(generator.mass(snapshot.vector))
        if self.kind == "survival":
            return log_mass + snapshot.log_scale
        return log(dot(snapshot.vector, self.column(generator))) - log_mass


Pairs = Iterator[tuple[Array, Array, float]]
Terms = abc.Generator[tuple[Array, Array, float], None, None]


class Readout(NamedTuple):
    """The quantities that are wanted of an integral, so that a method can make *them* accurate.

    A path that is far too unlikely to matter as a probability may still carry most of a reward.
    """

    read: Callable[[Any], Array]
    #: The logarithm of the most that paths of total probability 1 could add to each quantity.
    log_worth: float | Array
    #: An absolute error that each quantity may have.
    slack: float | Array = 0.0


class Reading(NamedTuple):
    """The quantities of a `Readout`, and the method's error in each, apart from rounding."""

    values: Array
    errors: Array


@dataclass(frozen=True)
class Convolution:
    """A question for ∫₀ᵗ h(s) ⊗ g(t − s) ds, with h the forward vector.

    g is the backward vector that starts at `terminal`, or with None the probability of having
    been absorbed. The integral reaches `reduce` as terms (h, g, log weight), whose vectors are
    valid only until the next term. The result is what `reduce` returns, and if `with_state` also
    the `Snapshot` at t.

    With a `readout`, the answer is a `Reading` of that result. Without, it is the result itself,
    which is accurate only against the probability of the whole event.
    """

    terminal: Array | None
    reduce: Callable[[Pairs], Any]
    with_state: bool = False
    readout: Readout | None = None
    #: Successive questions with the same key and time differ only in their readouts.
    key: Hashable | None = None
    #: If `reduce` only sums h · g entry by entry, the logarithm of a unit that keeps that sum in
    #: range. A method may then take the sum itself, and hand it over as one term.
    diagonal_unit: float | None = None

    def reduced(self, terms: Terms) -> Any:
        """`reduce` on terms that may hold a progress display open.

        They are closed at once. Left to the garbage collector, the display would set its context
        variable at any moment, and CPython can crash if that is while it sets another.
        """
        with closing(terms):
            return self.reduce(terms)

    def at_time_zero(self, vector: Array) -> Any:
        result = self.reduce(iter(()))
        if self.with_state:
            result = result, Snapshot(vector, 0.0)
        if self.readout is None:
            return result
        values = self.readout.read(result)
        return Reading(values, np.zeros_like(values))


#: A scalar at many times, an integral, or the vector itself.
Question = Measure | Convolution | type[Snapshot] | type[Entrywise] | type[NoisyEntrywise]
