"""The operator that every method works on: T = diag(clock)⁻¹ A, for a sub-generator A.

A is held as its non-negative parts: the rates N between states and the `exits` out of them, with
``outflow = N·1 + exits``. Its diagonal is never used to recover a small rate.

A *forward* vector h is a density in real time, so that ``h · clock`` is probability. A *backward*
vector g holds one expectation for each starting state. With P = I + T / rate, a step of either is

    x ← x · (1 − outflow / (rate · clock)) + (x N or N x) / (rate · clock).

States where the clock stands still are passed in no time. Their entries follow from the others
(`complete`), which applies the Schur complement without forming it.
"""

import math
from abc import ABC, abstractmethod
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._errors import AccuracyError
from ..._frozen import Cached
from ..._types import Array
from ..primitives import add_multiple, dot, pieces, quotient
from ..solve import SolveCost, Solver
from ._walk import Trail, Walk

#: Vectors longer than this are computed again rather than kept.
KEEP_VECTORS_UP_TO = 2**25
_SAMPLED_STATES = 2000


class Generator(Cached, ABC):
    """See the module's description."""

    outflow: Array
    clock: Array
    #: Whether a solve takes only a few steps, so that a vector is not kept just in case.
    has_cheap_solves = False

    @property
    def size(self) -> int:
        return len(self.outflow)

    @property
    @abstractmethod
    def exits(self) -> Array: ...

    @property
    @abstractmethod
    def step_seconds(self) -> float:
        """A rough cost of one step. It guides the choice of method and must not vary by machine."""

    @abstractmethod
    def step(
        self,
        x: Array,
        out: Array,
        forward: bool,
        scale: float = 1.0,
        add: tuple[float, Array] | None = None,
    ) -> tuple[float, float]:
        """Write scale · (x P or P x) + add[0] · add[1] to `out`.

        For a forward step, returns the probability in `out` and that absorbed on the way.
        """

    def advance(self, x: Array, out: Array, forward: bool, scale: float = 1.0) -> None:
        """A `step` without its sums, which on a short vector cost more than the product."""
        self.step(x, out, forward, scale)

    @abstractmethod
    def solver(self, shift: float = 0.0) -> Solver: ...

    @abstractmethod
    def under(self, clock: Array) -> tuple["Generator", Array | slice]:
        """The chain under another clock, and the states that it keeps.

        States from which that clock never runs again count as absorbed.
        """

    @abstractmethod
    def decay_rate(self, start: Array) -> float:
        """The rate at which survival from `start` decays in the end."""

    @property
    def rate(self) -> float:
        """The uniformization rate: the largest diagonal entry of −T."""

        def largest() -> float:
            ratios = (quotient(self.outflow[p], self.clock[p]).max() for p in pieces(self.size))
            return float(max(ratios, default=0.0)) or 1.0

        return self._cached("rate", largest)

    @property
    def sampled_rates(self) -> Array:
        """Positive entries of the diagonal of −T, from a sample of the states."""

        def compute() -> Array:
            sample = slice(None, None, self.size // _SAMPLED_STATES | 1)
            rates = quotient(self.outflow[sample], self.clock[sample])
            return rates[rates > 0] if rates.any() else np.array([self.rate])

        return self._cached("sampled rates", compute)

    def walk(self, x: Array, spare: Array, walk: Walk) -> Trail:
        """Take several steps from `x`. Both vectors are overwritten, and returned in the trail.

        Only a generator that `is_stored` takes a momentum; `spare` is then the vector before `x`.
        """
        masses, seen = [], []
        for k in range(walk.steps):
            mass, lost = self.step(x, spare, walk.forward)
            masses.append(mass if walk.forward else self.mass(spare))
            seen.append(lost if walk.watched is None else dot(x, walk.watched))
            x, spare = spare, x
            if walk.summed is not None:
                weights, total = walk.summed
                add_multiple(total, weights[k], x)
            if walk.kept is not None:
                walk.kept[k] = x
            if walk.visit is not None:
                walk.visit(k + 1, x)
            if masses[-1] < walk.least_mass:
                break
        return Trail(x, spare, np.array(masses), np.array(seen), np.zeros(len(masses)))

    def anticipate(self, steps: float) -> None:
        """Hear that at least this many steps will follow, which may make compiling pay."""
        return

    @property
    def is_stored(self) -> bool:
        """Whether P exists as a sparse matrix."""
        return False

    def reordered(self) -> tuple["Generator", Array] | None:
        """The same chain with its states in an order that suits the cache, and that order.

        None if they are in such an order already. Finding it costs about fifty steps.
        """
        return None

    def leads_out(self, start: Array) -> bool:
        """Whether an exit can be reached from where `start` is positive."""
        return True

    def communicate(self, one: int, other: int) -> bool:
        """Whether each of two states can be reached from the other."""
        return one == other

    @property
    def largest_hazard(self) -> float:
        """A positive bound on the rate of absorption from any state."""
        return self.rate

    def solve_cost(self, shift: float = 0.0) -> SolveCost:
        """Rough seconds to set up `solver`, and for each solve."""
        return SolveCost(0.0, 5 * self.step_seconds)

    @property
    def depth(self) -> float:
        """About how many jumps it takes to cross the chain."""
        return math.log2(self.size + 1)

    @property
    def most_steps(self) -> float:
        """A number of steps after which nothing survives, where one is known."""
        return math.inf

    @property
    def is_acyclic(self) -> bool:
        return True

    @property
    def may_rotate(self) -> bool:
        """Whether some cycle is run more often one way than the other. Finding out takes a pass."""
        return False

    @property
    def fan_out(self) -> int:
        """At least as many states as one jump can lead to from any one."""
        return self.size

    def one_way_flows(self, weights: Array) -> Array:
        """About the flow through each state that no flow returns, with these weights in them."""
        return self.outflow * weights

    def jumps(self, x: Array, forward: bool) -> Array:
        """If it `may_rotate`: the product with the rates between states, whatever the clock."""
        raise NotImplementedError

    def transition_matrix(self) -> sp.csr_array | None:
        """P, where it `is_stored`."""
        return None

    def complete(self, x: Array, forward: bool) -> Array:
        """Fill in, in place, the entries of the states whose clock stands still."""
        x[self.clock == 0] = 0.0
        return x

    def begin(self, alpha: Array) -> tuple[Array, Array | None, float]:
        """From initial probabilities: the forward vector, and the expected times in each state
        and the probability of absorption before the clock starts."""
        start = np.zeros(self.size)
        held = np.flatnonzero(alpha)
        start[held] = quotient(alpha[held], self.clock[held])
        return start, None, float(alpha[held][self.clock[held] == 0].sum())

    def absorption(self) -> tuple[Array, Array | None]:
        """The probability of absorption in one step, as a backward vector, and in no time."""
        return quotient(self.exits, self.rate * self.clock), None

    def ones(self) -> Array:
        """The backward vector of survival at time zero."""
        return self.complete(np.ones(self.size), forward=False)

    def mass(self, h: Array) -> float:
        return dot(h, self.clock)

    def residual(self, order: int, shift: float = 0.0) -> Array:
        """(shift − T)^−order · 1: with no shift, each state's moment of that order over order!."""
        compute = partial(self._solve_residual, order, shift)
        keep = self.size <= KEEP_VECTORS_UP_TO and (shift == 0 or self.size < 2**16)
        return self._cached(("residual", order, shift), compute) if keep else compute()

    def _solve_residual(self, order: int, shift: float = 0.0) -> Array:
        b = self.clock if order == 1 else self.clock * self.residual(order - 1, shift)
        x = self.solver(shift).solve(b)
        if shift >= 0 and not x.max() < 1e305:
            raise AccuracyError(
                f"A moment of order {order} is beyond 1e305, so it cannot be held in a float; "
                "check the smallest rates, or use a longer unit of time."
            )
        return x

    @property
    def longest_mean(self) -> float:
        """The largest mean time to absorption from any state; infinite if it is not certain."""

        def compute() -> float:
            means = self._solve_residual if self.has_cheap_solves else self.residual
            try:
                return float(means(1).max())
            except AccuracyError:
                return math.inf

        return self._cached("longest mean", compute)
