"""The Marshall–Olkin chain on all 2^n bitmasks, without a matrix.

The state in which everything has failed stays in every vector, as a state without a clock. So do
the states in which a reward has stopped for good. Their entries are zero.

The kernels take over from numpy once compiling them pays, and no digit changes when they do.
"""

from collections.abc import Sequence

import numpy as np

from ..._limits import require_memory, require_states
from ..._types import Array
from ...chain import Parameters, Space, compact
from ...linalg.operators import Generator
from ...linalg.primitives import (
    LANES,
    CompileAccount,
    add_multiple,
    aligned,
    falls_back,
    in_sequence,
    is_numba_installed,
    quotient,
    run_threaded,
    use_kernels,
)
from ...linalg.solve import Solver
from ._plan import LatticePlan
from ._product import LatticeProduct

_STEP_ACCOUNT = CompileAccount(compile_seconds=2.6)
_SOLVE_ACCOUNT = CompileAccount(compile_seconds=1.8)
#: No question takes fewer steps.
_LEAST_STEPS = 20
#: From this many components on, even those steps pay for compiling.
_COMPILED_AT_ONCE = 23
#: A vector this long has left the cache before the next step reads it, so it is written past it.
_STREAMED_FROM = 2**22


def bytes_per_state(n: int) -> float:
    """The outflow, two clocks, and three vectors; numpy takes temporaries on top."""
    is_compiled = use_kernels(2**n) if n >= _COMPILED_AT_ONCE else is_numba_installed()
    return 34.0 if is_compiled else 90.0


class Lattice(Generator):
    has_cheap_solves = True

    def __init__(self, plan: LatticePlan, clock: Array) -> None:
        self.plan, self.clock = plan, clock
        self._step_seconds = 4e-5 + len(clock) * (1e-9 + 1e-10 * plan.entries_per_state)
        each_state = 5e-9 + 1.3e-9 * len(plan.terms) + 3.5e-10 * plan.entries_per_state
        #: About the least that numpy takes for a step.
        self.numpy_seconds = 1e-4 + len(clock) * each_state

    @property
    def outflow(self) -> Array:  # type: ignore[override]
        return self.plan.outflow

    @property
    def size(self) -> int:
        return len(self.clock)

    @property
    def exits(self) -> Array:
        def compute() -> Array:
            moved = np.empty(self.size)
            self.step((self.clock == 0).astype(float), moved, False, self.rate)
            return moved * self.clock + self.plan.fatal * (self.clock > 0)

        return self._cached("exits", compute)

    @property
    def step_seconds(self) -> float:
        return self._step_seconds

    def product(self, forward: bool) -> LatticeProduct:
        return self.plan._cached(forward, lambda: LatticeProduct(self.plan, forward))

    @falls_back
    def anticipate(self, steps: float) -> None:
        _STEP_ACCOUNT.pays(0.0, steps * self.numpy_seconds)

    @falls_back
    def step(
        self,
        x: Array,
        out: Array,
        forward: bool,
        scale: float = 1.0,
        add: tuple[float, Array] | None = None,
    ) -> tuple[float, float]:
        product, (factor, extra) = self.product(forward), add or (0.0, x)
        if _STEP_ACCOUNT.pays(
            self.numpy_seconds, _LEAST_STEPS * self.numpy_seconds, kernel=self.clock.dtype.char
        ):
            from ._kernels import lattice_step

            sums = np.empty((self.plan.shape[0], 3))
            chain = (self.outflow, self.clock, self.rate)
            is_streamed = self.size >= _STREAMED_FROM and not out.ctypes.data % 64
            vectors = (x, out, float(scale), float(factor), extra, is_streamed)
            blocks_taken = np.zeros(1, dtype=np.int64)
            run_threaded(
                lattice_step, self.size, *product.program, chain, vectors, sums, blocks_taken
            )
        else:
            moved = product.times(x)
            self._finish(moved, x, out, scale)
            if factor:
                add_multiple(out, factor, extra)
            if forward:
                moved[self.clock > 0] = 0.0
                sums = np.column_stack([self._block_sums(v) for v in (out * self.clock, moved, x)])
        if not forward:
            return 0.0, 0.0
        mass, stopped, total = sums.sum(axis=0).tolist()
        return mass, (stopped + self.plan.fatal * total) * scale / self.rate

    def _finish(self, moved: Array, x: Array, out: Array, scale: float) -> None:
        """The numpy twin of the kernel of this name."""

        def factors() -> tuple[Array, Array]:
            ticks = self.rate * self.clock
            return np.maximum(ticks - self.outflow, 0.0), quotient(np.ones(1), ticks)

        stay, inverse = self._cached("factors", factors)
        np.multiply(stay, x, out=out)
        out += moved
        out *= inverse
        if scale != 1.0:
            out *= scale

    def _block_sums(self, vector: Array) -> Array:
        """As the kernel takes them: in each lane, and then across the lanes."""
        return in_sequence(vector.reshape(self.plan.shape[0], -1, LANES).sum(axis=1), axis=1)

    def solver(self, shift: float = 0.0) -> Solver:
        return _Substitution(self, shift)

    def under(self, clock: Array) -> tuple[Generator, slice]:
        """`clock` must never start again once it has stopped."""
        return Lattice(self.plan, clock), slice(None)

    def decay_rate(self, start: Array) -> float:
        seen = self.solver().solve(start, forward=True) > 0
        return float((self.outflow[seen] / self.clock[seen]).min())


class _Substitution:
    error = 4e-16

    def __init__(self, lattice: Lattice, shift: float) -> None:
        self._lattice, self._shift = lattice, float(shift)

    @falls_back
    def solve(self, b: Array, forward: bool = False) -> Array:
        lattice, plan = self._lattice, self._lattice.plan
        require_memory(8.0 * lattice.size, f"A solve on {lattice.size:,} states")
        product = lattice.product(forward)
        if _SOLVE_ACCOUNT.pays(plan.n * lattice.numpy_seconds, kernel=lattice.clock.dtype.char):
            from ._kernels import lattice_solve

            x = aligned(lattice.size)
            x[:] = b
            chain = (*product.program, lattice.outflow, lattice.clock)
            lattice_solve(aligned(2 * plan.shape[1]), *chain, self._shift, x, forward)
            return x
        # No path has more than n jumps, so n rounds of Jacobi's iteration are exact.
        diagonal = lattice.outflow + self._shift * lattice.clock
        inverse = np.divide(1.0, diagonal, out=np.zeros(lattice.size), where=lattice.clock > 0)
        x = b * inverse
        for _ in range(plan.n - 1):
            x = product.times(x, b)
            x *= inverse
        return x


class LatticeSpace(Space):
    """Bit b stands for the model's component ``indices[b]``, out of `components`."""

    def __init__(self, masks: Sequence[int], rates: Array, indices: Array, components: int) -> None:
        n = len(indices)
        require_states(2**n - 1, f"The lattice of {n} components", bytes_per_state(n))
        self._indices, self._components = indices, components
        self._plan = LatticePlan(n, masks, rates)
        running = np.ones(2**n, dtype=np.uint8)
        running[-1] = 0
        self.generator = Lattice(self._plan, running)
        # Pages of zeros that are never written take no memory.
        self.alpha = np.zeros(2**n)
        self.alpha[0] = 1.0

    def _bits(self) -> tuple[Array, Array]:
        """Who is alive in each block and in each place, as matrices with a column for each bit."""
        counts = self._plan.n - self._plan.bits, self._plan.bits
        blocks, places = (1 - (np.arange(1 << c)[:, None] >> np.arange(c) & 1) for c in counts)
        return blocks, places

    def alive(self, index: int) -> Array:
        return self.linear(np.eye(1, self._components, index)[0])

    def count(self) -> Array:
        return self.linear(np.ones(self._components))

    def linear(self, weights: Array) -> Array:
        own, (blocks, places) = weights[self._indices], self._bits()
        kind, split = compact(own, own.sum()).dtype, self._plan.bits
        halves = (blocks @ own[split:]).astype(kind), (places @ own[:split]).astype(kind)
        return np.add.outer(*halves).ravel()

    def alive_times(self, times: Array) -> Array:
        grid, (blocks, places) = times.reshape(self._plan.shape), self._bits()
        result = np.zeros(self._components)
        result[self._indices] = np.append(grid.sum(axis=0) @ places, grid.sum(axis=1) @ blocks)
        return result


class LatticeShocks(Parameters):
    """The rate of each shock, as a parameter."""

    def __init__(self, n: int, masks: Sequence[int], rates: Array) -> None:
        self._n, self._masks, self.values = n, masks, rates

    def flows(self, h: Array, g: Array) -> Array:
        # A shock that changes nothing adds the same to both rows.
        result = np.full((2, len(self._masks)), np.einsum("i,i", h, g))
        for i, mask in enumerate(self._masks):
            bits = np.array([mask >> bit & 1 for bit in reversed(range(self._n))])
            edges = np.flatnonzero(np.diff(bits, prepend=-1, append=-1))
            shape, hit = 2 ** np.diff(edges), bits[edges[:-1]]
            after = g.reshape(shape)[tuple(-1 if each else slice(None) for each in hit)]
            axes = list(range(len(shape)))
            result[0, i] = np.einsum(
                h.reshape(shape), axes, after, [a for a in axes if not hit[a]], []
            )
        return result
