"""The transform of one block, given the time z at which a shock above it comes.

Let G_c(m) be the transform of cell c if it is hit at m. Let p_D(u) be the mean, on the event that
the shocks so far have the union D, of the product of the dead cells' G_c at their times of death.
With q_D the rate of leaving D,

    p_D' = −q_D p_D + Σ over the jumps into D of rate · p_source · Π G_c over the cells it kills,
    F(z) = Σ_D p_D(z) Π G_c(z) over the living cells.

Each G_c comes as values near 1 and a real log scale. The scales of the living cells are folded into
p_D, which makes it a tilted probability. Each equation is solved by its integrating factor, panel
by panel. F is linear in every G_c, so a reverse pass gives all derivatives.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ._loops import run_loop
from ._mesh import INTEGRATION, ORDER, Mesh
from ._twins import PanelTables, integrate
from ._unions import Unions

# The panels are narrow enough that a state whose integrating factor changes by more than exp(this)
# on one of them has long been negligible. It is dropped there, which also prevents overflow.
_LOG_DROPPED = 100.0
# Arrays are worked on in pieces of about this many entries, which stay in the cache.
_PIECE = 2**16


class Forward(NamedTuple):
    """The forward pass at some points. Arrays have the axes (row, point, time)."""

    value: Array
    products: Array
    states: Array


class BlockTransform:
    """The real parts of the work, which all points with the same tilt share."""

    def __init__(self, unions: Unions, rates: Array, log_scales: Array, mesh: Mesh) -> None:
        self._unions, self._jumps, self._mesh = unions, unions.jumps, mesh
        self._rates = rates
        self._jump_rates = rates[self._jumps.kind_shocks][self._jumps.kinds]
        logs = unions.alive @ log_scales - np.outer(unions.pending @ rates, mesh.times)
        logs = logs.reshape(unions.size, *mesh.shape)
        units = self._units(logs[:-1].max(axis=0))
        self._first_state = np.exp(logs[0] - units[:, None]).ravel()
        starts = logs[:, :, 0].copy()
        logs -= starts[:, :, None]
        kept = np.abs(logs[:, :, -1]) < _LOG_DROPPED
        #: The integrating factor of each state, relative to the first node of each panel.
        self._factors = np.exp(np.clip(logs, -2 * _LOG_DROPPED, 2 * _LOG_DROPPED, out=logs))
        self._divisors = (kept * mesh.widths)[:, :, None] / self._factors
        self._factors *= kept[:, :, None]
        #: What an integral is multiplied by as it passes into the next panel.
        self._carries = np.exp(np.minimum(np.diff(starts - units), 2 * _LOG_DROPPED)) * kept[:, :-1]
        # At the tilt itself every cell is 1 by its scale. That pass fixes the scale of the result.
        self._normaliser: Array | float = 1.0
        at_tilt = self.forward(np.ones((len(log_scales), 1, len(mesh.times))))
        self._finish(at_tilt.value[0], units)
        #: Under the tilt, the probability that some cell has not been hit by each time.
        self.standing = np.abs(at_tilt.states[:-1, 0]).sum(axis=0) * self._normaliser

    def _units(self, largest: Array) -> Array:
        """A log scale for each panel, from the largest integrating factor of a living state."""
        jumped = np.log(np.minimum(self._rates.sum() * self._mesh.times, 1.0))
        so_far = np.maximum.accumulate(largest.ravel() + jumped).reshape(largest.shape)
        return np.maximum(so_far, largest).max(axis=1)

    def _finish(self, at_tilt: Array, units: Array) -> None:
        """Scale the result by its value at the tilt, but not where that is mere rounding."""
        by_panel = at_tilt.reshape(self._mesh.shape)
        floor = np.abs(by_panel).max(axis=1, keepdims=True) * np.exp(-_LOG_DROPPED)
        floor = np.maximum(floor, np.finfo(float).tiny)
        sizes = np.maximum(np.abs(by_panel), floor)
        self._normaliser = 1 / sizes.ravel()
        self.log_scale = (units[:, None] + np.log(sizes)).ravel()

    def forward(self, cells: Array) -> Forward:
        jumps, shape = self._jumps, cells.shape[1:]
        products = np.zeros((jumps.product_count, *shape), dtype=cells.dtype)
        products[0] = 1.0
        products[1 : 1 + len(cells)] = cells
        for rows, left, right in jumps.multiplications:
            self._add(products, rows, products, left, products, right)
        states = np.zeros((self._unions.size, *shape), dtype=cells.dtype)
        states[0] = self._first_state
        for part, into in self._pieces(cells[0].size):
            killed = jumps.kind_products[jumps.kinds[into]]
            sources, rates = jumps.sources[into], self._jump_rates[into]
            self._add(states, jumps.targets[into], states, sources, products, killed, rates)
            self._integrate(states[part], part)
        value = np.zeros((1, *shape), dtype=cells.dtype)
        everyone = np.arange(len(states))
        self._add(value, everyone * 0, states, everyone, products, jumps.alive_products)
        return Forward(value[0] * self._normaliser, products, states)

    def backward(self, forward: Forward, slope: Array) -> tuple[Array, Array]:
        """From the derivative in the block's value: those in its cells, and in its rates."""
        jumps, (_, products, states) = self._jumps, forward
        slope = (slope * self._normaliser)[None]
        everyone = np.arange(len(states))
        # First the derivative in each state, and then, in its place, that in the state's inflow.
        in_states = np.zeros(states.shape, dtype=complex)
        self._add(in_states, everyone, products, jumps.alive_products, slope, everyone * 0)
        in_kinds = np.zeros((len(jumps.kind_shocks), *slope.shape[1:]), dtype=complex)
        for part, into in reversed(list(self._pieces(slope.size))):
            self._integrate_backward(in_states[part], part)
            sources, targets, kinds = jumps.sources[into], jumps.targets[into], jumps.kinds[into]
            killed, rates = jumps.kind_products[kinds], self._jump_rates[into]
            self._add(in_states, sources, in_states, targets, products, killed, rates)
            self._add(in_kinds, kinds, in_states, targets, states, sources)
        self._integrate_backward(in_states[:1], slice(1))
        in_rates = self._in_rates(in_states, in_kinds, forward)
        del in_states
        in_products = np.zeros(products.shape, dtype=complex)
        kinds = np.arange(len(in_kinds))
        rates = self._rates[jumps.kind_shocks]
        self._add(in_products, jumps.kind_products, in_kinds, kinds, products, kinds * 0, rates)
        self._add(in_products, jumps.alive_products, states, everyone, slope, everyone * 0)
        for rows, left, right in reversed(jumps.multiplications):
            self._add(in_products, left, in_products, rows, products, right)
            self._add(in_products, right, in_products, rows, products, left)
        return in_products[1 : 1 + self._unions.alive.shape[1]].copy(), in_rates

    def _in_rates(self, in_inflows: Array, in_kinds: Array, forward: Forward) -> Array:
        """A shock adds to the inflow of each of its targets, and takes as much from the source."""
        gained = np.einsum("fkj,fkj->fk", in_kinds, forward.products[self._jumps.kind_products])
        lost = np.einsum("dkj,dkj->dk", in_inflows, forward.states)
        total = -np.einsum("dl,dk->lk", self._unions.pending, lost)
        np.add.at(total, self._jumps.kind_shocks, gained)
        return total

    def _pieces(self, row_size: int) -> Iterator[tuple[slice, slice]]:
        """Runs of states that do not depend on each other, each with the jumps into it."""
        length = max(_PIECE // row_size, 1)
        for begin, end in self._unions.levels:
            for start in range(begin, end, length):
                stop = min(start + length, end)
                yield slice(start, stop), slice(*self._jumps.targets.searchsorted([start, stop]))

    def _integrate(self, inflows: Array, part: slice) -> None:
        """Replace inflows by the states that they give."""
        values = inflows.reshape(*inflows.shape[:2], *self._mesh.shape)
        if values.dtype == complex:
            run_loop("integrate", values.size, values, *self._tables(part, INTEGRATION))
        else:
            integrate(values, *self._tables(part, INTEGRATION))

    def _integrate_backward(self, slopes: Array, part: slice) -> None:
        """The transpose of `_integrate`."""
        values = slopes.reshape(*slopes.shape[:2], *self._mesh.shape)
        run_loop("integrate_backward", values.size, values, *self._tables(part, INTEGRATION.T))

    def _tables(self, part: slice, rule: Array) -> tuple[PanelTables, Array, Array]:
        """What the integrals read, and scratch space."""
        by_panel = self._divisors[part], self._factors[part], self._carries[part]
        return by_panel, np.ascontiguousarray(rule), np.empty(2 * ORDER)

    def _add(
        self,
        out: Array,
        rows: Array,
        a: Array,
        left: Array,
        b: Array,
        right: Array,
        weights: Array | None = None,
    ) -> None:
        """out[rows[i]] += weights[i] · a[left[i]] · b[right[i]] for every i; rows may repeat."""
        weights = np.ones(len(rows)) if weights is None else weights
        name = "add_products" if out.dtype == float else "add_complex_products"
        entries = len(rows) * out[0].size
        out, a, b = (array.reshape(len(array), -1).view(float) for array in (out, a, b))
        run_loop(name, entries, out, rows, a, left, b, right, weights)
