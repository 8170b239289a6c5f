"""Arnoldi's iteration on E = Pᵐ, a *leap* of m steps, and a bound on the error of its projections.

With x = y₀ V and V E = Hᵀ V + h e_d v, the vector after n leaps is taken as yₙ V, where
yₙ₊₁ = H yₙ. Each leap then leaves a residual: h yₙ[d] v, and the rounding. P has no negative entry
and adds no mass. So the part of a residual that lies below a small share of the vector itself
changes every later result by at most that share, and the rest *misplaces* at most its own mass.
"""

import math

import numpy as np

from ..._frozen import Cached
from ..._limits import require_memory
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import aligned, pieces
from ._method import ROUNDING, rescaled
from ._questions import Measure
from ._series import steps_at_once

#: The sizes at which a basis is projected.
LEAP_SIZES = range(4, 65, 4)
#: The shares of the vector that the residuals may reach: in all, and on top of that in each step.
RELATIVE_ERROR, ERROR_OF_STEP = 5e-11, 2 * ROUNDING
#: The rounding of a leap, against the sum of the sizes of the terms of yₙ V.
_NOISE_OF_LEAP = 8 * ROUNDING
#: The residuals are compared with the vector at counts that are this factor apart.
_SAMPLE_FACTOR = 4
#: A basis that has not converged shows it within this many leaps.
_FIRST_LEAPS = 256
#: A smaller factor for the mass that a leap keeps could not be divided out of H.
_LEAST_DECAY = 1e-30


def leap(generator: Generator, x: Array, length: int) -> tuple[Array, Array, Array]:
    """x after the steps, the mass before each, and the probability that each absorbs."""
    vector, spare = aligned(len(x)), aligned(len(x))
    vector[:] = x
    masses, lost = [np.array([generator.mass(x)])], []
    at_once = steps_at_once(generator)
    for done in range(0, length, at_once):
        trail = generator.walk(vector, spare, Walk(min(at_once, length - done), absorbing=True))
        vector, spare = trail.vector, trail.previous
        masses.append(trail.mass)
        lost.append(trail.seen)
    return vector, np.concatenate(masses)[:-1], np.concatenate(lost)


class LeapBasis(Cached):
    """Of a forward vector that is not zero. Results are in units of exp(`log_unit`)."""

    def __init__(self, generator: Generator, start: Array, length: int) -> None:
        self.generator, self.length = generator, length
        first, log_scale = rescaled(start)
        norm = _norm(first)
        self.log_unit = log_scale + math.log(norm)
        #: The number of vectors that have taken their leap. One more is held.
        self.size = 0
        self.vectors = (first / norm)[None]
        self.matrix = np.zeros((LEAP_SIZES[-1] + 1, LEAP_SIZES[-1]))
        #: For each vector and step of its leap: the mass before it, and the probability absorbed.
        self.masses, self.lost = np.zeros((2, LEAP_SIZES[-1], length))

    def projection(self, size: int) -> "LeapProjection":
        """On the first vectors, so that it does not depend on how far the basis has grown."""
        if size >= len(self.vectors):
            self._make_room(2 * size if size <= LEAP_SIZES[1] else size + size // 2)
        while self.size < size:
            self._grow()
        return self._cached(size, lambda: LeapProjection(self, size))

    def _make_room(self, size: int) -> None:
        rows, states = min(size, LEAP_SIZES[-1]) + 1, self.generator.size
        require_memory(8.0 * (rows + 3) * states, f"A basis of {rows} vectors on {states:,} states")
        vectors = np.empty((rows, states))
        vectors[: self.size + 1] = self.vectors[: self.size + 1]
        self.vectors = vectors

    def _grow(self) -> None:
        last, held = self.size, self.vectors[: self.size + 1]
        new, self.masses[last], self.lost[last] = leap(self.generator, held[last], self.length)
        column = np.zeros(last + 1)
        # BLAS would leave its threads spinning on the cores that the next leap needs.
        for _ in range(2):
            shares = np.einsum("ij,j->i", held, new)
            new -= np.einsum("i,ij->j", shares, held)
            column += shares
        norm = _norm(new)
        self.matrix[: last + 2, last] = *column, norm
        self.vectors[last + 1] = new / norm if norm else 0.0
        self.size += 1


class LeapProjection(Cached):
    """H is held divided by its slowest `decay`, so that yₙ stays in range at any n."""

    def __init__(self, basis: LeapBasis, size: int) -> None:
        self.basis, self.size = basis, size
        matrix = basis.matrix[: size + 1, :size]
        radius = float(np.abs(np.linalg.eigvals(matrix[:size])).max())
        self.decay = min(max(radius, _LEAST_DECAY), 1.0)
        self._corner = float(matrix[size, -1]) / self.decay
        #: The first yₙ, and the transposed power of H that gives as many again.
        self._orbit = np.eye(1, size), matrix[:size].T / self.decay

    def orbit(self, count: int) -> Array:
        """yₙ / decayⁿ for n < count."""
        rows, power = self._orbit
        with np.errstate(over="ignore", invalid="ignore"):
            while len(rows) < count:
                rows, power = np.concatenate([rows, rows @ power]), power @ power
        self._orbit = rows, power
        return rows[:count]

    def truncation(self) -> float:
        """The residuals of the first leaps over the mass at the start: quick, and a least error."""

        def compute() -> float:
            basis = self.basis
            with np.errstate(over="ignore", invalid="ignore"):
                lasts = np.abs(self.orbit(_FIRST_LEAPS)[:, -1])
                total = self._corner * float((lasts * self.decays(_FIRST_LEAPS)).sum())
            share = basis.generator.mass(np.abs(basis.vectors[self.size])) / basis.masses[0, 0]
            return total * float(share) if math.isfinite(total) else math.inf

        return self._cached("truncation", compute)

    def decays(self, count: int) -> Array:
        """decayⁿ for n < count."""
        return np.exp(math.log(self.decay) * np.arange(count))

    def misplaced(self, count: float) -> float:
        """A bound on the mass that the first leaps put in the wrong state."""
        whole = 2 ** math.ceil(math.log2(max(count, _SAMPLE_FACTOR)))
        with np.errstate(over="ignore", invalid="ignore"):
            mass = self._cached(("misplaced", whole), lambda: self._misplaced(whole))
        return math.inf if math.isnan(mass) else mass

    def _misplaced(self, count: int) -> float:
        basis, orbit = self.basis, self.orbit(count)
        # The leaps between two neighbouring samples are taken together.
        ends = count // _SAMPLE_FACTOR ** np.arange(math.floor(math.log(count, _SAMPLE_FACTOR)))
        samples = np.append(0, ends[::-1] - 1)
        leaps = np.diff(samples)[:, None]
        lasts = self._corner * np.add.reduceat(np.abs(orbit[:, -1]), samples[:-1])[:, None]
        shares = RELATIVE_ERROR / len(leaps) + ERROR_OF_STEP * basis.length * leaps
        totals = np.zeros(len(leaps))
        for part in pieces(basis.generator.size):
            vectors = basis.vectors[: self.size + 1, part]
            values = orbit[samples] @ vectors[:-1]
            sizes = np.abs(orbit[samples]) @ np.abs(vectors[:-1])
            for block in range(len(leaps)):
                noise = _NOISE_OF_LEAP * leaps[block] * sizes[block : block + 2]
                room = (shares[block] * values[block : block + 2] - noise).min(axis=0)
                beyond = np.maximum(lasts[block] * np.abs(vectors[-1]) - room, 0.0)
                totals[block] += (beyond * basis.generator.clock[part]).sum()
        return float((totals * self.decay ** samples[:-1]).sum())

    def table(self, measure: Measure) -> Array:
        """For each vector and step of its leap: the unnormalised measure before that step."""
        basis = self.basis
        if measure.kind == "survival":
            return basis.masses[: self.size]
        if measure.kind == "residual":
            return self._residuals(measure.order, measure.shift)
        lost = basis.lost[: self.size]
        if measure.kind == "hazard":
            return lost * basis.generator.rate
        return np.concatenate([np.zeros((self.size, 1)), lost.cumsum(axis=1)], axis=1)

    def _residuals(self, order: int, shift: float) -> Array:
        """Back from the end of the leap, by the recurrence of `Series.residuals`."""
        basis, size = self.basis, self.size
        generator, table = basis.generator, basis.masses[:size]
        for lower in range(order):
            column = Measure("residual", lower + 1, shift).column(generator)
            products = np.einsum("ij,j->i", basis.vectors[: size + 1], column)
            value, table = products @ basis.matrix[: size + 1, :size], table.copy()
            for step in reversed(range(basis.length)):
                value = (table[:, step] + generator.rate * value) / (generator.rate + shift)
                table[:, step] = value
        return table

    def combine(self, coordinates: Array) -> Array:
        return np.einsum("i,ij->j", coordinates, self.basis.vectors[: self.size])


def _norm(vector: Array) -> float:
    return math.sqrt(np.einsum("i,i", vector, vector))
