"""The components of one cell that only their own shocks can kill before the cell is hit.

If the cell is hit at time m, a component of own rate λ and weight w lives X = min(E, m). With
c = λ + s w and J = ∫₀ᵐ x exp(−cx) dx,

    ψ = E exp(−s w X) = (λ + s w exp(−cm)) / c,
    E[X exp(−s w X)] = λ J + m exp(−cm),
    ∂ψ/∂λ = s w J.

Each ψ is held divided by its value at the real tilt, so that no product can overflow.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._types import Array
from ._loops import run_loop
from ._points import Points
from ._twins import LeafTables

# J is summed again, point by point, if its closed form loses more than this factor.
_MOST_CANCELLATION = 300.0
# Below this |cm|, J is taken from its series; the terms suffice for sixteen digits there.
_SERIES_BELOW = 0.5
_SERIES = [(-1) ** k / (math.factorial(k) * (k + 2)) for k in reversed(range(15))]
# Keeps a quotient finite where ψ or c vanishes.
_TINY = 1e-150
# numpy works on about this many entries at a time.
_PIECE = 2**15


class Leaves:
    """Arrays have a row for each component or each point s, and a column for each time.

    With `in_loops`, the times are whole panels, and points on a line go through `run_loop`.
    """

    def __init__(
        self, rates: Array, weights: Array, tilt: float, times: Array, step: float, in_loops: bool
    ) -> None:
        self._rates, self._weights, self._tilt = rates, weights, tilt
        self._times, self._step, self._in_loops = times, step, in_loops
        speeds = (rates + tilt * weights)[:, None]
        sizes = np.maximum(np.abs(speeds), _TINY / times[-1])
        exponents = -sizes * times
        small = np.exp(exponents)
        failed = np.expm1(exponents) * (-rates[:, None] / sizes)
        # Where exp(−cm) grows, or is all there is to ψ, it is taken out as a logarithm.
        apart = (speeds < 0) | (rates[:, None] == 0)
        surviving = np.where(apart, 1.0, small)
        rest = surviving + failed
        #: 1 / ψ and exp(−cm) / ψ at the tilt. With no own shock the first is never needed.
        self._inverse = np.where(apart, small, 1.0) / rest
        self._survival = surviving / rest
        #: The logarithm of the product of all ψ at the tilt.
        self.log_scale = np.log(rest).sum(axis=0) - speeds[apart].sum() * times

    def product(self, points: Points) -> Array:
        """The product of the scaled ψ."""
        failing, lasting = self._shares(points)
        shape = len(points), len(self._times)
        if self._in_loops and points.step:
            parts = np.zeros((2, *shape))
            parts[0] = 1.0
            entries = failing.size * len(self._times)
            run_loop("multiply_leaves", entries, parts, failing, lasting, *self._tables(points))
            return parts[0] + 1j * parts[1]
        total = np.ones(shape, dtype=complex)
        for part in self._pieces(points):
            survival = self._survival_at(part, points)
            factors = self._factors(part, survival, failing, lasting, out=survival)
            total *= factors.prod(axis=1) if factors.shape[1] > 1 else factors[:, 0]
        return total

    def derivatives(self, points: Points, weighted: Array, in_rates: bool, floor: Array) -> Array:
        """Σ over the times of ``weighted / ψ`` times E[X exp(−s w X)], or times ∂ψ/∂λ.

        The result has a row for each component and a column for each point. Its errors count
        against its size at the tilt, which is at least `floor`.
        """
        speeds = self._speeds(points)
        whole, surviving, timed = self._sums(points, weighted)
        integral = ((whole - surviving) / speeds - timed) / speeds
        factor = self._weights[:, None] * points.s if in_rates else self._rates[:, None]
        extra = np.zeros_like(timed) if in_rates else timed
        result = factor * integral + extra
        largest_term = np.abs(factor / speeds * whole / speeds).max(axis=1)
        cancels = largest_term > _MOST_CANCELLATION * np.maximum(np.abs(result).max(axis=1), floor)
        for leaf in np.flatnonzero(cancels).tolist():
            integral = self._careful_integral(leaf, points, weighted, speeds)
            result[leaf] = factor[leaf] * integral + extra[leaf]
        return result

    def _speeds(self, points: Points) -> Array:
        return self._rates[:, None] + self._weights[:, None] * points.s + self._idle[:, None]

    @cached_property
    def _idle(self) -> Array:
        """A speed too small to matter, for components with neither a weight nor an own shock."""
        return ((self._rates == 0) & (self._weights == 0)) * (_TINY / self._times[-1])

    def _shares(self, points: Points) -> tuple[Array, Array]:
        """λ / c and s w / c: the coefficients of ψ = λ/c + (s w / c) exp(−cm)."""
        speeds = self._speeds(points)
        tilted = self._weights[:, None] * points.s + self._idle[:, None]
        return self._rates[:, None] / speeds, tilted / speeds

    @cached_property
    def _half_turns(self) -> Array:
        """The cosine and sine of the phase that half a step along the line adds."""
        angles = np.outer(self._weights * (-self._step / 2), self._times)
        turns = np.empty((2, *angles.shape))
        np.cos(angles, out=turns[0])
        np.sin(angles, out=turns[1])
        return turns

    def _tables(self, points: Points) -> tuple[LeafTables, Array]:
        """What the inner loops read, and their scratch space."""
        first, stride = points.indices.start, points.indices.step
        scratch = np.empty((6, len(self._times)))
        return (self._inverse, self._survival, self._half_turns, first, stride), scratch

    def _pieces(self, points: Points) -> Iterator[slice]:
        """Runs of components whose arrays over points and times stay in the cache."""
        length = max(_PIECE // (len(points) * len(self._times)), 1)
        return (slice(start, start + length) for start in range(0, len(self._rates), length))

    def _survival_at(self, part: slice, points: Points) -> Array:
        """exp(−cm) over the scale, with the axes (point, component, time)."""
        if not points.step:
            rise = -self._weights[part, None] * self._times
            return self._survival[part] * np.exp((points.s - self._tilt)[:, None, None] * rise)
        half_turn = self._half_turns[0, part] + 1j * self._half_turns[1, part]
        count = len(points)
        values = np.empty((count, *half_turn.shape), dtype=complex)
        values[0] = self._survival[part] * _power(half_turn, 2 * points.indices.start + 1)
        turn = _power(half_turn, 2 * points.indices.step)
        # The points done so far give as many again.
        done = 1
        while done < count:
            np.multiply(values[: min(done, count - done)], turn, out=values[done : 2 * done])
            turn = turn * turn
            done *= 2
        return values

    def _factors(
        self, part: slice, survival: Array, failing: Array, lasting: Array, out: Array | None = None
    ) -> Array:
        """The scaled ψ."""
        factors = np.multiply(survival, lasting[part].T[:, :, None], out=out)
        factors += failing[part].T[:, :, None] * self._inverse[part].astype(complex)
        return factors

    def _sums(self, points: Points, weighted: Array) -> Array:
        """Σ weighted / ψ times each of 1, exp(−cm) and m exp(−cm)."""
        failing, lasting = self._shares(points)
        sums = np.zeros((3, *failing.shape), dtype=complex)
        if self._in_loops and points.step:
            parts = np.array([weighted.real, weighted.imag])
            arrays = sums, parts, self._times, failing, lasting, *self._tables(points)
            run_loop("sum_leaves", failing.size * len(self._times), *arrays)
            return sums
        powers = np.column_stack([np.ones(len(self._times)), self._times]).astype(complex)
        for part in self._pieces(points):
            survival = self._survival_at(part, points)
            others = _quotient(weighted[:, None], self._factors(part, survival, failing, lasting))
            sums[0, part] = (others.swapaxes(0, 1) @ self._inverse[part, :, None])[:, :, 0]
            others *= survival
            by_point = others.reshape(-1, len(powers)) @ powers
            sums[1:, part] = by_point.reshape(len(points), -1, 2).T
        return sums

    def _careful_integral(self, leaf: int, points: Points, weighted: Array, speeds: Array) -> Array:
        """Σ weighted / ψ times J, for a component that is mostly hit long before 1 / |c|."""
        survival = self._survival_at(slice(leaf, leaf + 1), points)[:, 0]
        inverse, speed = self._inverse[leaf], speeds[leaf, :, None]
        tilted = self._weights[leaf] * points.s[:, None] + self._idle[leaf]
        others = _quotient(weighted, (survival * tilted + self._rates[leaf] * inverse) / speed)
        exponents = speed * self._times
        early = np.abs(exponents) < _SERIES_BELOW
        late = np.where(early, 1.0, exponents)
        # J / m², in the scale of ψ.
        ratios = ((inverse - survival) / late - survival) / late
        series = np.polyval(_SERIES, exponents[early])
        ratios[early] = series * np.broadcast_to(inverse, early.shape)[early]
        return (others * ratios * self._times) @ self._times


def _power(base: Array, exponent: int) -> Array:
    """By squaring; numpy takes logarithms for a large exponent."""
    result = base if exponent & 1 else None
    while exponent := exponent >> 1:
        base = base * base
        if exponent & 1:
            result = base if result is None else result * base
    assert result is not None
    return result


def _quotient(top: Array, bottom: Array) -> Array:
    """top / bottom, written over `bottom`. A zero there comes with a zero on top."""
    bottom.real += _TINY
    return np.divide(top, bottom, out=bottom)
