"""An orthonormal basis of the vectors R v, R² v, ..., for the resolvent R = (I − γT)⁻¹."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._frozen import Cached
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator
from ..solve import Solver

#: The sizes at which a result is read and compared with the one before.
SIZES = (3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32, 38, 44, 50, 58, 66, 76, 88, 100, 112, 124)
#: So few states can hold no ripple.
FEW_STATES = 8
#: The weight of a state that is never reached, against the largest.
_LEAST_WEIGHT = 1e-280
#: Most bases stay within this many vectors.
_USUAL_SIZE = 17


def size_below(size: float) -> int:
    """The largest of the `SIZES` that is smaller, or else the first."""
    return SIZES[max(bisect_left(SIZES, size) - 1, 0)]


class Shift(NamedTuple):
    """R = (I − γ(T + η))⁻¹."""

    gamma: float
    eta: float = 0.0


class Projection(NamedTuple):
    """R on the first vectors of a basis."""

    matrix: Array
    #: The same with errors as large as the solves may have.
    disturbed: Array
    #: Whether those vectors span all that R can reach.
    is_exact: bool


class Basis(Cached):
    """Arnoldi vectors of R, starting from R·vector, in units of `weights`.

    With None for a vector it starts from the absorbing state, whose value R leaves alone and a
    last entry holds. If it `has_partner`, another basis of its size counts against the memory.
    R·vector may be given as `first`.
    """

    def __init__(
        self,
        generator: Generator,
        solver: Solver,
        shift: Shift,
        vector: Array | None,
        forward: bool,
        has_partner: bool = False,
        first: Array | None = None,
    ) -> None:
        self._bases = 1 + has_partner
        self.generator, self.solver, self.forward = generator, solver, forward
        self.shift, self.gamma = shift, shift.gamma
        self._absorbing = vector is None
        if vector is None:
            vector = np.eye(1, generator.size + 1, generator.size)[0]
        #: Whether the probability starts in few states; a later stage takes that from the first.
        self.is_from_few = forward and np.count_nonzero(vector) <= FEW_STATES
        if first is None:
            first = self._apply(vector)
        if not (np.isfinite(first).all() and first.any()):
            raise AccuracyError("its entries span more than floats can hold")
        self.weights = np.maximum(first, max(_LEAST_WEIGHT * first.max(), 5e-324))
        self.is_reached = first[: generator.size] > 0
        first /= self.weights
        self.norm = float(np.linalg.norm(first))
        self.vectors = np.empty((SIZES[0] + 1, len(first)))
        self.vectors[0] = first / self.norm
        self._hessenberg = np.zeros((SIZES[-1] + 1, SIZES[-1]))
        self._size, self._is_complete = 0, False

    def projections(self, second: int = 0) -> Iterator[Projection]:
        """Ever larger ones, from just below the size `second`. The basis grows as they need."""
        for wanted in SIZES[SIZES.index(size_below(second)) :]:
            self._extend_to(wanted)
            size = min(wanted, self._size)
            matrix = self.matrix(size)
            noise = np.triu(np.random.default_rng(size).normal(size=(size, size)), -1)
            noise *= self.solver.error * np.abs(matrix).max(axis=0)
            yield Projection(matrix, matrix + noise, self.is_exact(size))

    def matrix(self, size: int) -> Array:
        """Of a `Projection` that has been given."""
        return self._hessenberg[:size, :size]

    def polynomials(self, size: int, points: Array) -> Array:
        """At these points, those of R that turn the first vector into the vectors 0 to `size`."""
        flat = points.ravel()
        values = np.ones((size + 1, len(flat)), dtype=complex)
        parts = values.view(float)
        for j in range(size):
            column, rest = self._hessenberg[: j + 1, j], self._hessenberg[j + 1, j]
            values[j + 1] = (flat * values[j] - (column @ parts[: j + 1]).view(complex)) / rest
        return values.reshape(size + 1, *points.shape)

    def is_exact(self, size: int) -> bool:
        return self._is_complete and size == self._size

    def modes(self, size: int, is_disturbed: bool) -> dict[bool, Any]:
        """A place to keep what has been worked out of one projection."""
        return self._cached((size, is_disturbed, self.solver.error), dict)

    def _extend_to(self, size: int) -> None:
        if self._size >= size or self._is_complete:
            return
        self._make_room(size + 1)
        with Progress("Krylov solves", size - self._size) as progress:
            while self._size < size and not self._is_complete:
                self._extend()
                progress.advance()

    def vector(self, index: int) -> Array:
        """One vector of the basis, on the chain's states."""
        return (self.vectors[index] * self.weights)[: self.generator.size]

    def combine(self, coefficients: Array) -> Array:
        """The vector on the chain's states that has these coordinates."""
        weighted = coefficients @ self.vectors[: len(coefficients)] * self.weights
        return weighted[: self.generator.size]

    @property
    def nbytes(self) -> int:
        return (self._size + 1) * self.weights.nbytes

    def _make_room(self, count: int) -> None:
        """Rows that are never written take no memory, so the basis is copied at most twice."""
        each = self._bases * self.weights.nbytes
        require_memory(count * each, "The Krylov basis", held=self._size * each)
        if len(self.vectors) < count:
            rows = _USUAL_SIZE if count <= _USUAL_SIZE else SIZES[-1] + 1
            grown = np.empty((rows, len(self.weights)))
            grown[: len(self.vectors)] = self.vectors
            self.vectors = grown

    def _apply(self, x: Array) -> Array:
        generator = self.generator
        b = right_side(generator, self.gamma, x[: generator.size])
        if self._absorbing:
            return np.append(self.solver.solve(b + generator.exits * x[-1]), x[-1])
        return self.solver.solve(b, self.forward)

    def _extend(self) -> None:
        j = self._size
        known = self.vectors[: j + 1]
        image = self._apply(known[j] * self.weights) / self.weights
        before = np.linalg.norm(image)
        column = np.zeros(j + 1)
        for _ in range(2):  # Gram–Schmidt twice is orthogonal to rounding.
            parts = known @ image
            image -= parts @ known
            column += parts
        rest = np.linalg.norm(image)
        complete = bool(rest <= 2 * self.solver.error * before) or j + 1 == len(image)
        self._hessenberg[: j + 2, j] = *column, rest
        self.vectors[j + 1] = 0.0 if complete else image / rest
        self._size, self._is_complete = j + 1, complete


def right_side(generator: Generator, gamma: float, vector: Array) -> Array:
    """What a solver with the shift 1/γ turns into R·vector."""
    return vector * generator.clock / gamma
