"""Solves on chains that are too stiff for floats to resolve as a whole.

Such a chain returns to a few *hubs* (such as "all working") some 1e12 times or more, which is what
makes an iteration stall and plain LU cancel. With the hubs removed, the rest of the chain is left
quickly, and is easy to solve. The small chain among the hubs is then eliminated without
subtraction.
"""

from itertools import islice

import numpy as np
import scipy.sparse as sp

from ..._types import Array
from ._elimination import DenseElimination
from ._solver import Solver
from ._system import Splitting, System

MOST_HUBS = 32
#: The flow has gathered where it lingers after a sweep for each level of the chain, within these.
_FEWEST_SWEEPS, _MOST_SWEEPS = 7, 1000
#: What a sweep keeps of the flow: so little that nothing lingers, or so much that a hub is needed.
_KEEPS_LITTLE, _KEEPS_ALL = 1e-3, 1 - 1e-4
#: In between, a state with this share of all visits is a hub, if a sweep keeps enough to repay the
#: solve that each hub costs. The first hub gains the most.
_STANDS_OUT = 0.005
_REPAYS_FIRST, _REPAYS_ANOTHER = 0.5, 0.85


def find_hubs(splitting: Splitting, exits: Array, levels: int) -> list[int]:
    """Removes the busiest state among those where the flow lingers, for as long as it does."""
    hubs: list[int] = []
    # A state that is never left ends the flow, as an exit does.
    exits = np.where(splitting.totals[0][splitting.rank] + exits > 0, exits, 1.0)
    sweeps = min(max(levels, _FEWEST_SWEEPS), _MOST_SWEEPS)
    while len(hubs) < MOST_HUBS:
        system = System(splitting, exits, forward=True, removed=hubs)
        total = np.inf
        terms = system.terms(np.ones(splitting.size))
        for sweep, term in enumerate(islice(terms, sweeps)):
            visits = term * system.outflow
            kept = visits.sum() / total
            total = visits.sum()
            if not total or (sweep and kept < _KEEPS_LITTLE):
                return hubs
        stands_out = visits.max() > _STANDS_OUT * total
        repays = kept > (_REPAYS_ANOTHER if hubs else _REPAYS_FIRST)
        if not (kept > _KEEPS_ALL or (stands_out and repays)):
            break
        hubs.append(int(splitting.order[visits.argmax()]))
    return hubs


class HubSolver:
    """Solves ``diag(rates·1 + exits) − rates``; `away` does so with the hubs removed."""

    def __init__(self, rates: sp.csr_array, exits: Array, hubs: list[int], away: Solver) -> None:
        self._hubs, self._away = hubs, away
        self._into = rates[:, hubs]
        leaving = rates[hubs].toarray()
        #: Row h: the time in each other state, for each unit of time in hub h.
        self._excursions = np.array([away.solve(row, forward=True) for row in leaving])
        among = leaving[:, hubs] + self._excursions @ self._into
        np.fill_diagonal(among, 0.0)
        lost = exits[hubs] + self._excursions @ exits
        self._core = DenseElimination(among, lost)

    @property
    def error(self) -> float:
        return self._away.error

    def solve(self, b: Array, forward: bool = False) -> Array:
        if forward:
            x = self._away.solve(b, forward)
            at_hubs = self._core.solve(b[self._hubs] + x @ self._into, forward)
            x += at_hubs @ self._excursions
        else:
            at_hubs = self._core.solve(b[self._hubs] + self._excursions @ b)
            x = self._away.solve(b + self._into @ at_hubs)
        x[self._hubs] = at_hubs
        return x
