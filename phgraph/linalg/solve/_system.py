"""One system (D − L − U) x = b as the iterations see it, with the states in sweep order.

D holds the outflows; L and U hold the rates to earlier and to later states, or from them in a
forward solve. With the holding times H = D⁻¹, the matrix of the jump chain splits as

    I − HL − HU = (I − HL)(I − HU) − HL·HU,

and the first term, a Gauss–Seidel sweep each way, is cheap to invert.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU

from ..._frozen import Cached
from ..._limits import require_memory
from ..._types import Array
from ..primitives import entry_rows, falls_back
from ._compensated import ITERATION_ACCOUNT, Pair, add_product, two_product, two_sum
from ._ordering import sweep_order
from ._triangular import canonical, superlu_seconds, triangular_factors

#: Bytes for the halves, plain and scaled, in both directions, and for the vectors of a solve.
_BYTES_PER_EDGE, _BYTES_PER_STATE = 40, 300


class Splitting(Cached):
    """What the systems of one chain share at any shift and in both directions."""

    def __init__(self, rates: sp.csr_array, exits: Array, components: Array) -> None:
        self.size = len(exits)
        memory = _BYTES_PER_EDGE * rates.nnz + _BYTES_PER_STATE * self.size
        require_memory(memory, f"A solve on {self.size:,} states")
        self.order = sweep_order(rates, exits, components)
        #: The place of each state in that order.
        self.rank = np.empty(self.size, dtype=rates.indices.dtype)
        self.rank[self.order] = np.arange(self.size)
        rows = canonical(rates)[self.order]
        rows.indices = self.rank[rows.indices]
        is_earlier = rows.indices < entry_rows(rows)
        self._halves = _only(rows, is_earlier), _only(rows, ~is_earlier)
        #: The sum of each state's rates, as a pair: its rounding alone would act as an exit.
        self.totals = np.zeros(self.size), np.zeros(self.size)
        add_product(self.totals, rows, (np.ones(self.size), np.zeros(self.size)))

    def halves(self, forward: bool) -> tuple[sp.csr_array, sp.csr_array]:
        """L and U."""
        if not forward:
            return self._halves
        lower, upper = self._halves
        return self._cached("transposes", lambda: (upper.T.tocsr(), lower.T.tocsr()))


def _only(matrix: sp.csr_array, keep: Array) -> sp.csr_array:
    entries = np.flatnonzero(keep)
    kept_before = np.zeros(len(keep) + 1, dtype=matrix.indptr.dtype)
    np.cumsum(keep, out=kept_before[1:])
    parts = matrix.data[entries], matrix.indices[entries], kept_before[matrix.indptr]
    return sp.csr_array(parts, shape=matrix.shape)


class System:
    """The states in `removed` count as exits: their entries of every solution are zero.

    The arguments go by the chain's own order; all vectors afterwards go by the sweep order.
    """

    def __init__(
        self, splitting: Splitting, exits: Array, forward: bool, removed: Sequence[int] = ()
    ) -> None:
        self.forward = forward
        self.lower, self.upper = splitting.halves(forward)
        self.removed = splitting.rank[list(removed)]
        high, lost = two_sum(splitting.totals[0], exits[splitting.order])
        self.outflow, self._outflow_low = two_sum(high, lost + splitting.totals[1])
        self.holding = 1 / self.outflow
        self.holding[self.removed] = 0.0
        #: HL and HU.
        self.jumps = self._scaled(self.lower), self._scaled(self.upper)
        self._factors: dict[bool, SuperLU] = {}
        #: How many have been made.
        self.sweeps = 0

    def sweep_lower(self, x: Array) -> Array:
        """(I − HL)⁻¹ x, in place."""
        return self._sweep(x, descending=False)

    def sweep_upper(self, x: Array) -> Array:
        """(I − HU)⁻¹ x, in place."""
        return self._sweep(x, descending=True)

    def terms(self, b: Array) -> Iterator[Array]:
        """A series whose sum is the solution. No term is negative unless b is."""
        pending = self.holding * b
        while True:
            term = self.sweep_upper(self.sweep_lower(pending))
            yield term
            pending = self.jumps[0] @ (self.jumps[1] @ term)

    def residual(self, b: Array, x: Pair) -> Array:
        """b − (D − L − U) x, with about 30 digits in each term."""
        leaving, lost = two_product(self.outflow, x[0])
        lost += self.outflow * x[1] + self._outflow_low * x[0]
        high, low = two_sum(b, -leaving)
        low -= lost
        add_product((high, low), self.lower, x)
        add_product((high, low), self.upper, x)
        high += low
        high[self.removed] = 0.0
        return high

    @falls_back
    def _sweep(self, x: Array, descending: bool) -> Array:
        self.sweeps += 1
        jumps = self.jumps[descending]
        if ITERATION_ACCOUNT.pays(superlu_seconds(jumps, descending in self._factors)):
            from . import _kernels

            _kernels.sweep(jumps.indptr, jumps.indices, jumps.data, x, descending)
            return x
        order = slice(None, None, -1 if descending else 1)
        if descending not in self._factors:
            states = np.arange(len(x))[order]
            self._factors[descending] = triangular_factors(np.ones(len(x)), jumps, states)
        x[order] = self._factors[descending].solve(x[order], trans="T")
        return x

    def _scaled(self, rates: sp.csr_array) -> sp.csr_array:
        values = rates.data * np.repeat(self.holding, np.diff(rates.indptr))
        return sp.csr_array((values, rates.indices, rates.indptr), shape=rates.shape)
