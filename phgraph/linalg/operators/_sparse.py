"""A sub-generator whose rates are stored as a CSR matrix."""

import math

import numpy as np
import scipy.sparse as sp

from ..._types import Array
from ..primitives import (
    ProductInRuns,
    add_multiple,
    entry_rows,
    quotient,
    reachable,
    row_sums,
    select_entries,
)
from ..solve import SolveCost, Solver
from ._generator import Generator
from ._ordering import cache_order
from ._rates import Rates, smallest_eigenvalue
from ._reversible import one_way_flows
from ._stored_steps import StoredSteps, step_seconds
from ._walk import Trail, Walk


class SparseGenerator(Generator):
    """The clock runs in every state."""

    def __init__(self, rates: Rates, clock: Array | None = None) -> None:
        self.rates = rates
        self.outflow = rates.outflow
        self.clock = np.ones(self.size) if clock is None else np.array(clock, dtype=float)

    @property
    def exits(self) -> Array:
        return self.rates.exits

    @property
    def step_seconds(self) -> float:
        return self.rates._cached("step seconds", lambda: step_seconds(self.rates))

    @property
    def is_acyclic(self) -> bool:
        return self.rates.is_acyclic

    @property
    def may_rotate(self) -> bool:
        return self.rates.may_rotate

    @property
    def fan_out(self) -> int:
        return int(np.diff(self.rates.matrix.indptr).max(initial=0))

    def one_way_flows(self, weights: Array) -> Array:
        return one_way_flows(self.rates.matrix, self.rates.oriented(forward=True), weights)

    def jumps(self, x: Array, forward: bool) -> Array:
        return self.rates.oriented(forward) @ x

    @property
    def most_steps(self) -> float:
        def bound() -> float:
            never_stays = (self.outflow >= (1 - 1e-12) * self.rate * self.clock).all()
            return 2.0 * self.size if never_stays and self.rates.is_acyclic else math.inf

        return self._cached("most steps", bound)

    def step(
        self,
        x: Array,
        out: Array,
        forward: bool,
        scale: float = 1.0,
        add: tuple[float, Array] | None = None,
    ) -> tuple[float, float]:
        sums = self._steps.step(x, out, forward, scale)
        if add:
            add_multiple(out, *add)
        return sums

    def advance(self, x: Array, out: Array, forward: bool, scale: float = 1.0) -> None:
        self._steps.advance(x, out, forward, scale)

    def walk(self, x: Array, spare: Array, walk: Walk) -> Trail:
        return self._steps.walk(x, spare, walk)

    def anticipate(self, steps: float) -> None:
        self._steps.anticipate(steps)

    @property
    def _steps(self) -> StoredSteps:
        return self._cached("steps", lambda: StoredSteps(self.rates, self.clock, self.rate))

    @property
    def is_stored(self) -> bool:
        return True

    @property
    def largest_hazard(self) -> float:
        return self._cached("hazard", lambda: float((self.exits / self.clock).max()) or self.rate)

    def reordered(self) -> tuple[Generator, Array] | None:
        def compute() -> tuple[Generator, Array] | None:
            order = cache_order(self.rates.matrix) if self.is_stored else None
            return None if order is None else (_Reordered(self, order), order)

        return self._cached("reordered", compute)

    def communicate(self, one: int, other: int) -> bool:
        return bool(self.rates.components[one] == self.rates.components[other])

    def leads_out(self, start: Array) -> bool:
        return bool(self.exits[reachable(self.rates.matrix, start > 0)].any())

    def solver(self, shift: float = 0.0) -> Solver:
        return self.rates.solver(shift * self.clock if shift else None)

    def solve_cost(self, shift: float = 0.0) -> SolveCost:
        return self.rates.solve_cost(shift * float(self.clock.mean()))

    @property
    def depth(self) -> float:
        return self.rates.depth

    def under(self, clock: Array) -> tuple[Generator, Array | slice]:
        running = clock > 0
        if running.all():
            return SparseGenerator(self.rates, clock), slice(None)
        live = running
        if (self.rates.matrix @ running.astype(float))[~running].any():
            live = reachable(self.rates.oriented(forward=True), running)
        rates = self.rates if live.all() else self.rates.restricted(live)
        kind = SparseGenerator if running[live].all() else CensoredGenerator
        return kind(rates, clock[live]), np.flatnonzero(live)

    def transition_matrix(self) -> sp.csr_array | None:
        ticks = self.rate * self.clock
        matrix = self.rates.matrix + sp.diags_array(np.maximum(ticks - self.outflow, 0.0))
        return sp.csr_array(sp.diags_array(1 / ticks) @ matrix)

    def decay_rate(self, start: Array) -> float:
        labels, matrix = self.rates.components, self.rates.matrix
        counts = reachable(matrix, start > 0) & (np.bincount(labels, self.clock) > 0)[labels]
        if self.rates.is_acyclic:
            return float((self.outflow[counts] / self.clock[counts]).min())
        inside = labels[entry_rows(matrix)] == labels[matrix.indices]
        exits = self.exits + row_sums(select_entries(matrix, ~inside))
        apart = Rates(select_entries(matrix, inside), exits).restricted(counts)
        return smallest_eigenvalue(apart, self.clock[counts])


class _Reordered(SparseGenerator):
    """A copy for taking steps, in which state i is the original's state ``order[i]``."""

    def __init__(self, original: SparseGenerator, order: Array) -> None:
        rates = Rates(original.rates.matrix[order][:, order], original.exits[order])
        super().__init__(rates, original.clock[order])
        self._original, self._order = original, order

    def residual(self, order: int, shift: float = 0.0) -> Array:
        return self._original.residual(order, shift)[self._order]


class CensoredGenerator(SparseGenerator):
    """The clock stands still in some states that lead back to where it runs."""

    def __init__(self, rates: Rates, clock: Array) -> None:
        super().__init__(rates, clock)
        self._still = self.clock == 0
        self._passage = rates.restricted(self._still)

    @property
    def step_seconds(self) -> float:
        return 6e-5 + 9 * super().step_seconds

    @property
    def most_steps(self) -> float:
        return math.inf

    @property
    def is_stored(self) -> bool:
        return False

    @property
    def largest_hazard(self) -> float:
        return self.rate

    def transition_matrix(self) -> None:
        return None

    def walk(self, x: Array, spare: Array, walk: Walk) -> Trail:
        return Generator.walk(self, x, spare, walk)

    def advance(self, x: Array, out: Array, forward: bool, scale: float = 1.0) -> None:
        super().advance(x, out, forward, scale)
        self.complete(out, forward)

    def step(
        self,
        x: Array,
        out: Array,
        forward: bool,
        scale: float = 1.0,
        add: tuple[float, Array] | None = None,
    ) -> tuple[float, float]:
        sums = super().step(x, out, forward, scale, add)
        self.complete(out, forward)
        return sums

    def complete(self, x: Array, forward: bool) -> Array:
        rows = self._cached(
            ("rows", forward), lambda: ProductInRuns(self.rates.oriented(forward)[self._still])
        )
        x[self._still] = 0.0
        x[self._still] = self._passage.repeated_solver().solve(rows @ x, forward)
        return x

    def begin(self, alpha: Array) -> tuple[Array, Array | None, float]:
        waiting = self._through_still(alpha, forward=True)
        start = quotient(alpha + waiting @ self.rates.matrix, self.clock)
        return self.complete(start, forward=True), waiting, float(waiting @ self.exits)

    def absorption(self) -> tuple[Array, Array | None]:
        at_once = self._through_still(self.exits, forward=False)
        in_one_step = quotient(self.exits + self.rates.matrix @ at_once, self.rate * self.clock)
        return self.complete(in_one_step, forward=False), at_once

    def _through_still(self, b: Array, forward: bool) -> Array:
        x = np.zeros(self.size)
        x[self._still] = self._passage.repeated_solver().solve(b[self._still], forward)
        return x
