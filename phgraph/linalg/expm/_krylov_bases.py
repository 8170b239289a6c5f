"""The Krylov bases of one vector, with the shift that each needs. The oldest give way to the new.

Far in the tail every mode is fast against 1/γ. There T is replaced by T + η, with η the slowest
rate of decay, and exp(−ηt) is put back afterwards.
"""

from ..._options import settings
from ..._types import Array
from ..operators import Generator
from ..solve import Solver, Succession
from ._arnoldi import Basis, Shift, right_side

#: The tail is deep once γ is this many times the longest mean.
_DEEP = 20
#: A larger γ η would be lost in the rounding of η.
_LARGEST_DAMPING = 1e9
_KEPT_BYTES = 2**29


class Bases:
    def __init__(self, generator: Generator, vector: Array, forward: bool) -> None:
        self._generator, self._vector, self._forward = generator, vector, forward
        self._kept: dict[Shift, Basis] = {}
        self._damped: dict[float, Shift] = {}
        #: The solver and the first solve of a basis that has been begun for its cost.
        self._opened: dict[Shift, tuple[Solver, Array | None]] = {}

    def at(self, shift: Shift) -> Basis:
        if shift not in self._kept:
            self._make_room()
            generator, (gamma, eta) = self._generator, shift
            solver, first = self._opened.pop(shift, (None, None))
            solver = solver or generator.solver(1 / gamma - eta)
            basis = Basis(generator, solver, shift, self._vector, self._forward, first=first)
            self._kept[shift] = basis
        return self._kept[shift]

    def open(self, gamma: float) -> int | None:
        """Begin a basis with no method but iteration. Returns its sweeps, or None if it failed."""
        self._make_room()
        solver = self._generator.solver(1 / gamma)
        assert isinstance(solver, Succession)
        attempt = solver.attempt(right_side(self._generator, gamma, self._vector), self._forward)
        first, sweeps = attempt or (None, None)
        self._opened = {Shift(gamma): (solver, first)}
        return sweeps

    def shift(self, gamma: float, damped: bool) -> Shift:
        """Only what decays with the survivors may be `damped`."""
        if not damped:
            return Shift(gamma)
        if gamma not in self._damped:
            self._damped[gamma] = self._find_damping(gamma)
        return self._damped[gamma]

    def kept_share(self, gamma: float) -> float:
        """Of the vector, after R has been applied once."""
        kept = self.at(Shift(gamma)).weights
        if self._forward:
            return self._generator.mass(kept) / self._generator.mass(self._vector)
        return float(kept.max() / self._vector.max())

    def _find_damping(self, gamma: float) -> Shift:
        generator = self._generator
        # R keeps at most the share longest mean / γ, which usually spares the solve for that.
        if _DEEP * self.kept_share(gamma) >= 1 or gamma <= _DEEP * generator.longest_mean:
            return Shift(gamma)
        eta = generator._cached("slowest", lambda: generator.decay_rate(generator.ones()))
        return Shift(min(gamma, _LARGEST_DAMPING / eta), eta)

    def _make_room(self) -> None:
        while self._holds_too_much():
            del self._kept[next(iter(self._kept))]

    def _holds_too_much(self) -> bool:
        """Each basis also holds its solver, which on a large chain is the larger part."""
        if len(self._kept) > 1 and self._generator.size > 2**16:
            return True
        held = sum(basis.nbytes for basis in self._kept.values())
        return held > min(_KEPT_BYTES, settings().max_memory / 2)
