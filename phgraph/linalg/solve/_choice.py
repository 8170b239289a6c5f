"""Which method solves a chain with cycles, and what that will cost.

Elimination is exact to rounding whatever the stiffness, but fills in unless the components are
small or narrow. Then a certified iteration goes first, or sparse LU on a grid. A method that gives
up hands over to the next, and the last ones can be slow but are hard to defeat. Where elimination
fits but is slow, sparse LU goes before it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._frozen import Cached
from ..._limits import require_memory
from ..._types import Array
from ._certified import Certified
from ._correctors import Bicgstab, Corrector, SparseLU
from ._elimination import eliminate
from ._hubs import HubSolver, find_hubs
from ._ordering import SearchShape, bandwidth, is_thin, search_shape
from ._series import SweepSeries
from ._shortcut import Shortcut
from ._solver import Solver, UnsuitableError
from ._succession import Succession
from ._system import Splitting, System

#: Components are eliminated if even as dense blocks they have no more entries than this, or than
#: `_HARMLESS_FILL` times the edges.
_SMALL_BLOCKS = 10**6
_HARMLESS_FILL = 20
#: They are also eliminated if a level of a breadth-first search has at most this many states.
_NARROW = 40
#: Fewer states are eliminated in no time. With more, sparse LU must win over this many solves.
_SHORTCUT_FROM, _USUAL_SOLVES = 200, 20
#: BiCGSTAB may gain nothing until it has crossed the chain; it gets this many iterations more.
_PATIENCE = 50
#: Sparse LU fills about the states times the bandwidth. Up to here it takes less than a minute.
_LARGEST_BAND = 6e7
_BYTES_PER_BAND_ENTRY = 24


class SolveCost(NamedTuple):
    """Rough seconds that depend on the chain alone, never on the machine."""

    setup: float
    each: float
    #: What the setup grows by if an iteration does not converge.
    fallback: float = 0.0
    #: The sweeps of an iteration that `each` reckons with.
    sweeps: float = 0.0


class CyclicSolvers(Cached):
    """Makes the solvers of one chain, at any shift, and keeps what they share."""

    def __init__(self, rates: sp.csr_array, exits: Array, components: Array) -> None:
        self._rates, self._exits, self._components = rates, exits, components
        self._sizes = np.bincount(components)
        self._dense_entries = float(np.square(self._sizes, dtype=float).sum())
        self._in_cycles = float(self._sizes[self._sizes > 1].sum())
        self._largest = int(self._sizes.max())
        self._fills_in = False

    def solver(self, exits: Array, repeated: bool = False) -> Solver:
        """The solver of ``diag(rates·1 + exits) − rates``.

        If it is to be `repeated` hundreds of times, any elimination that fits is worth its cost.
        """
        if self._has_shortcut and not repeated:
            return Shortcut(self._splitting, exits, partial(self.solver, exits, repeated=True))
        if repeated or self._is_easy_to_eliminate:
            with suppress(UnsuitableError):
                return self._eliminated(exits)
        return Succession(self._methods(exits))

    def cost(self, stiffness: float) -> SolveCost:
        """`stiffness` is the largest outflow over the shift, which bounds the number of jumps."""
        if self._is_easy_to_eliminate and not self._has_shortcut:
            return self._elimination_cost
        if self._has_shortcut:
            return self._lu_cost
        if self._is_grid:
            return self._grid_cost
        # Krylov methods need about the root of the number of jumps, or a few crossings.
        sweeps = 80 + min(15 * math.sqrt(stiffness), 1.5 * self._levels)
        each = sweeps * self._sweep_seconds
        return SolveCost(60 * self._sweep_seconds, each, self._elimination_cost.setup, sweeps)

    @property
    def depth(self) -> float:
        return self._shape.depth

    @property
    def _elimination_cost(self) -> SolveCost:
        """A state costs in proportion to the breadth of the chain around it."""
        size, entries = len(self._exits), self._rates.nnz
        spread = min(self._in_cycles * self._shape.breadth, self._dense_entries)
        rounds = max(math.log2(self._largest) - 5, 1)
        setup = 1.5e-3 * rounds + 5e-7 * entries + 1e-6 * spread
        return SolveCost(setup, 3e-5 + 2e-8 * size + 2e-9 * entries + 3e-9 * spread)

    @property
    def _lu_cost(self) -> SolveCost:
        """The last states to go form a dense front, about twice as broad as the chain."""
        size = len(self._exits)
        # It also fills in between the components.
        breadth = max(self._shape.breadth, size / self._shape.depth)
        band, front = size * breadth, min(2 * breadth, size)
        setup = 1e-3 + 1.4e-6 * size + 2.4e-8 * band + 5e-8 * front**2
        # The ordering keeps a large grid far sparser than its band.
        return SolveCost(setup, 2.5e-4 + 1.3e-7 * size + 4e-9 * min(band, 100.0 * size))

    @property
    def _grid_cost(self) -> SolveCost:
        """A grid as broad as it is deep has a third dimension, whose fronts are much larger."""
        cost, breadth = self._lu_cost, self._shape.breadth
        fronts = 6.4e-8 * breadth**3 * min(breadth / self._shape.depth, 1.0) ** 2
        return cost._replace(setup=cost.setup + fronts)

    @property
    def _has_shortcut(self) -> bool:
        return self._cached("shortcut", self._find_shortcut)

    def _find_shortcut(self) -> bool:
        size = len(self._exits)
        if size < _SHORTCUT_FROM or not self._is_easy_to_eliminate:
            return False
        lu, elimination = self._lu_cost, self._elimination_cost
        is_faster = elimination.setup - lu.setup > _USUAL_SOLVES * (lu.each - elimination.each)
        # Unlike elimination, it also fills in between the components, and cannot stop halfway.
        return is_faster and (size**2 <= _SMALL_BLOCKS or self._is_thin)

    def _methods(self, exits: Array) -> list[Callable[[], Solver]]:
        correctors: list[Callable[[System], Corrector]] = [SparseLU] if self._is_grid else []
        correctors.append(partial(Bicgstab, patience=_PATIENCE + self._levels))
        methods: list[Callable[[], Solver]] = []
        for corrector in correctors:
            methods.append(partial(self._refined, exits, corrector))
            methods.append(partial(self._refined_around_hubs, exits, corrector))
        methods.append(partial(self._eliminated, exits))
        if not self._is_grid:
            methods.append(partial(self._factored_if_thin, exits))
        methods.append(partial(self._summed, exits))
        return [*methods, partial(self._factored_if_affordable, exits)]

    def _eliminated(self, exits: Array) -> Solver:
        if not self._fills_in:
            with suppress(UnsuitableError):
                return eliminate(self._rates, exits, self._components)
        self._fills_in = True
        raise UnsuitableError

    def _refined(self, exits: Array, corrector: Callable[[System], Corrector]) -> Solver:
        return Certified(self._splitting, exits, corrector)

    def _refined_around_hubs(
        self, exits: Array, corrector: Callable[[System], Corrector]
    ) -> Solver:
        if not self._hubs:
            raise UnsuitableError
        return self._around_hubs(exits, Certified(self._splitting, exits, corrector, self._hubs))

    def _factored_if_thin(self, exits: Array) -> Solver:
        if not self._is_thin:
            raise UnsuitableError
        return self._factored(exits)

    def _factored_if_affordable(self, exits: Array) -> Solver:
        band = len(exits) * bandwidth(self._rates)
        if self._is_thin or band > _LARGEST_BAND:
            raise UnsuitableError
        require_memory(_BYTES_PER_BAND_ENTRY * band, f"A solve on {len(exits):,} tangled states")
        return self._factored(exits)

    def _factored(self, exits: Array) -> Solver:
        return self._around_hubs(exits, Certified(self._splitting, exits, SparseLU, self._hubs))

    def _summed(self, exits: Array) -> Solver:
        return self._around_hubs(exits, SweepSeries(self._splitting, exits, self._hubs))

    def _around_hubs(self, exits: Array, away: Solver) -> Solver:
        return HubSolver(self._rates, exits, self._hubs, away) if self._hubs else away

    @property
    def _has_small_blocks(self) -> bool:
        return self._dense_entries <= max(_SMALL_BLOCKS, _HARMLESS_FILL * self._rates.nnz)

    @property
    def _is_easy_to_eliminate(self) -> bool:
        return self._has_small_blocks or self._width <= _NARROW

    @property
    def _is_grid(self) -> bool:
        """Whether the largest component is no wider than it is long, and will stay sparse in LU."""
        return self._width <= self._levels and self._is_thin

    @property
    def _width(self) -> float:
        return self._largest / self._levels

    @property
    def _levels(self) -> int:
        return self._shape.levels

    @property
    def _shape(self) -> SearchShape:
        def search() -> SearchShape:
            members = self._components == self._sizes.argmax()
            return search_shape(self._rates, members, self._largest // _NARROW + 1)

        return self._cached("shape", search)

    @property
    def _is_thin(self) -> bool:
        return self._cached("thin", lambda: is_thin(self._rates))

    @property
    def _splitting(self) -> Splitting:
        return self._cached("split", lambda: Splitting(self._rates, self._exits, self._components))

    @property
    def _hubs(self) -> list[int]:
        return self._cached("hubs", lambda: find_hubs(self._splitting, self._exits, self._levels))

    @property
    def _sweep_seconds(self) -> float:
        """One triangular sweep, with its share of the operations on vectors."""
        size = len(self._exits)
        beyond_cache = min(1 + size / 6e4, 2.0)
        return 2e-5 + (5e-10 * self._rates.nnz + 4e-9 * size) * beyond_cache
