"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman, 1985).

To eliminate a state is to redirect the edges into it to where it leads. Each pivot is the sum of
the rates that then leave its state, never a difference. Only edges inside strongly connected
components are eliminated, many states at a time; edges between components are kept as they are, so
they cause no fill.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtrtrs

from ..._types import Array
from ..primitives import entry_rows, from_entries, row_sums, select_entries
from ._solver import LARGEST_TIME, Solver, UnsuitableError, beyond_floats
from ._triangular import Triangular

#: The largest block that is made dense, and the number of its states that are eliminated together.
_DENSE_UP_TO = 5000
_PANEL = 64
#: Blocks with this share of their entries filled are eliminated faster as dense ones.
_CROWDED = 0.1
#: The sparse phase ends when the entries would grow past both this count and this multiple ...
_MOST_ENTRIES, _MOST_GROWTH = 6e6, 1.25
#: ... or when its rounds have handled this many entries, and this many times those at the start.
_BUDGET, _BUDGET_PER_ENTRY = 4e7, 12.0


def eliminate(rates: sp.csr_array, exits: Array, components: Array) -> Solver:
    """The solver of ``diag(rates·1 + exits) − rates``; see `Elimination`."""
    # Negative exits would cancel on their way from one component to the next.
    if len(exits) <= _PANEL and exits.min() >= 0:
        return DenseElimination(rates.toarray(), exits)
    return Elimination(rates, exits, components)


class DenseElimination:
    """For a few states, where building sparse factors would take ten times as long as this.

    With the pivots P, the matrix is (P − below) P⁻¹ (P − above). `rates` is overwritten.
    """

    error = 1e-15

    def __init__(self, rates: Array, exits: Array) -> None:
        self._pivots = _eliminate_dense(rates, exits.astype(float))
        self._triangles = np.asfortranarray(-rates)
        np.fill_diagonal(self._triangles, self._pivots)

    def solve(self, b: Array, forward: bool = False) -> Array:
        half = dtrtrs(self._triangles, b, lower=not forward, trans=int(forward))[0]
        with np.errstate(over="ignore"):
            half *= self._pivots
        x = dtrtrs(self._triangles, half, lower=forward, trans=int(forward))[0]
        if not np.isfinite(x).all():
            raise beyond_floats()
        return x


class Elimination:
    """The factors of ``diag(rates·1 + exits) − rates``; `components` labels the states.

    Raises `UnsuitableError` if they would fill in.
    """

    error = 1e-15

    def __init__(self, rates: sp.csr_array, exits: Array, components: Array) -> None:
        size = self._size = len(exits)
        inside = components[entry_rows(rates)] == components[rates.indices]
        between = select_entries(rates, ~inside)
        factors = _Factors(size)
        _eliminate(select_entries(rates, inside), exits + row_sums(between), components, factors)

        # Both substitutions, and the edges between components, make one triangular system.
        # Unknown i is state i's value after the first substitution, and size + i its final one.
        states, crossing = np.arange(size), between.tocoo()
        factors.entries.append((size + states, states, factors.pivots))
        factors.entries.append((crossing.row, size + crossing.col, crossing.data))
        rows, columns, values = map(np.concatenate, zip(*factors.entries, strict=True))
        system = from_entries(rows, columns, values, 2 * size)
        # Each component is passed in the order of elimination, and then back again.
        turn = np.concatenate([factors.position, 2 * size - factors.position])
        order = np.lexsort((turn, np.tile(components, 2)))
        self._system = Triangular(np.tile(factors.pivots, 2), system, order)

    def solve(self, b: Array, forward: bool = False) -> Array:
        # In the transposed system the two halves of the unknowns change roles.
        given, wanted = (1, 0) if forward else (0, 1)
        halves = np.zeros((2, self._size))
        halves[given] = b
        return self._system.solve(halves.ravel(), forward).reshape(2, -1)[wanted]


class _Factors:
    def __init__(self, size: int) -> None:
        self.pivots = np.empty(size)
        #: When each state was eliminated.
        self.position = np.empty(size, dtype=np.int64)
        #: Rows, columns and values of the triangular system.
        self.entries: list[tuple[Array, Array, Array]] = []
        self._done = 0

    def add(
        self, states: Array, pivots: Array, others: Array, into: sp.coo_array, out: sp.coo_array
    ) -> None:
        """Record eliminated `states`, with their rates from and to the `others`."""
        size = len(self.pivots)
        self.pivots[states] = pivots
        self.position[states] = self._done + np.arange(len(states))
        self._done += len(states)
        self.entries.append((others[into.row], states[into.col], into.data))
        self.entries.append((size + states[out.row], size + others[out.col], out.data))


def _eliminate(rates: sp.csr_array, exits: Array, components: Array, factors: _Factors) -> None:
    """Sparse rounds for as long as they pay, and then what is left of each component, dense."""
    states = np.arange(len(exits))
    ties = np.random.default_rng(0).random(len(states))
    most_entries = max(_MOST_GROWTH * rates.nnz, _MOST_ENTRIES)
    budget = _BUDGET + _BUDGET_PER_ENTRY * rates.nnz
    while len(states):
        sizes = np.unique(components[states], return_counts=True)[1]
        dense_entries = (sizes**2.0).sum()
        is_crowded = rates.nnz >= _CROWDED * dense_entries or len(states) <= _PANEL
        # Dense blocks are taken one by one, so many small ones are better left to the rounds.
        if is_crowded and len(sizes) <= sizes.max() <= _DENSE_UP_TO:
            break
        fill = np.diff(rates.indptr) * np.bincount(rates.indices, minlength=len(states))
        chosen = _local_minima(rates, fill + ties[states])
        budget -= rates.nnz
        if budget < 0 or rates.nnz + fill[chosen].sum() > most_entries:
            if dense_entries > _DENSE_UP_TO**2:
                raise UnsuitableError
            break
        rates, exits = _eliminate_unconnected(rates, exits, states, chosen, factors)
        states = states[~chosen]
    for component in np.unique(components[states]):
        members = np.flatnonzero(components[states] == component)
        block = rates[members][:, members].toarray()
        pivots = _eliminate_dense(block, exits[members])
        below, above = sp.coo_array(np.tril(block, -1)), sp.coo_array(np.triu(block, 1))
        factors.add(states[members], pivots, states[members], below, above)


def _local_minima(rates: sp.csr_array, cost: Array) -> Array:
    """The states that cost less than all their neighbours. No edge joins two of them."""
    sources, targets = entry_rows(rates), rates.indices
    is_least = np.ones(len(cost), dtype=bool)
    is_least[np.where(cost[sources] > cost[targets], sources, targets)] = False
    return is_least


def _eliminate_unconnected(
    rates: sp.csr_array, exits: Array, states: Array, chosen: Array, factors: _Factors
) -> tuple[sp.csr_array, Array]:
    """The rates and exits of the other states, once the `chosen` ones are gone."""
    rest = ~chosen
    leaving, staying = rates[chosen], rates[rest]
    pivots = _positive(row_sums(leaving) + exits[chosen])
    into, out = staying[:, chosen], leaving[:, rest]
    factors.add(states[chosen], pivots, states[rest], into.tocoo(), out.tocoo())
    # From rates to the probabilities of the next jump.
    out.data = out.data / pivots[entry_rows(out)]
    rates = staying[:, rest] + into @ out
    # A way back to the same state changes nothing. Dropping it is what spares the subtraction.
    rates = select_entries(rates, entry_rows(rates) != rates.indices)
    return rates, exits[rest] + into @ (exits[chosen] / pivots)


def _eliminate_dense(rates: Array, exits: Array) -> Array:
    """Overwrite `rates` with the rates of each state when it is eliminated; return the pivots."""
    size = len(exits)
    pivots = np.empty(size)
    for start in range(0, size, _PANEL):
        own, later = slice(start, start + _PANEL), slice(start + _PANEL, size)
        panel, diagonal = rates[own, own], pivots[own]
        # Within the panel, only the total of the rates that leave it is needed.
        onward = np.column_stack([rates[own, later], exits[own]])
        outside = onward.sum(axis=1)
        for i in range(len(panel)):
            diagonal[i] = _positive(panel[i, i + 1 :].sum() + outside[i])
            shares = panel[i + 1 :, i] / diagonal[i]
            panel[i + 1 :, i + 1 :] += np.outer(shares, panel[i, i + 1 :])
            outside[i + 1 :] += shares * outside[i]
        if start + _PANEL < size:
            # The same steps on the panel's rows and columns, as two substitutions that only add.
            onward = _substituted(panel / diagonal, onward)
            inward = _substituted(panel.T / diagonal, rates[later, own].T).T
            rates[own, later] = onward[:, :-1]
            rates[later, own] = inward
            passed = inward @ (onward / diagonal[:, None])
            rates[later, later] += passed[:, :-1]
            exits[later] += passed[:, -1]
    return pivots


def _substituted(shares: Array, b: Array) -> Array:
    """x = b + L x, for the part L of `shares` below the diagonal.

    scipy's routine for this would leave its own BLAS threads spinning, and numpy's products would
    then take several times as long. Reversed, the system is upper triangular, so no row is swapped.
    """
    lower = np.eye(len(shares)) - np.tril(shares, -1)
    return np.linalg.solve(lower[::-1, ::-1], b[::-1])[::-1]


def _positive(pivots: Array) -> Array:
    if not np.all(pivots > 1 / LARGEST_TIME):
        raise beyond_floats()
    return pivots
