"""Iterative refinement, until a bound on the error of every entry is small.

M = D − L − U has an inverse with no negative entry. So if x̂ leaves the residual r, and some
*witness* v > 0 has an image Mv > 0, then

    |x − x̂| ≤ M⁻¹|r| ≤ max(|r| / Mv) · v.

Where b is well above zero, x̂ is its own witness. Otherwise v is a rough solution for D·|x̂|, which
follows x̂ through all its decades. The ratio v / x̂ is then about the number of jumps that the chain
makes, and r must be that much smaller than the error. Floats cannot hold an x̂ with so small a
residual, so x̂ and r are computed as pairs of floats.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._frozen import Cached
from ..._types import Array
from ._compensated import two_sum
from ._correctors import Corrector, SparseLU
from ._solver import UnsuitableError, beyond_floats
from ._system import Splitting, System

#: Four digits beyond those promised, for the variances and Krylov bases that are built on solves.
TOLERANCE = 1e-13
#: Factors gain many digits in each round, so they go on to the accuracy of elimination.
_FACTORED_TOLERANCE = 1e-15
#: A witness needs only a positive image, so its residual may be this share of its right-hand side.
_WITNESS_TOLERANCE = 0.5
#: b is scaled so that no vector passes 2^this, which leaves 50 decades for the jumps of the chain.
_TOP_EXPONENT = 830
#: Entries are resolved down to here, 500 decades below; the low parts of their pairs still fit.
_FLOOR = 1e-250
#: x̂ is its own witness if b is at least this share of the flow through each state.
_LEAST_SHARE = 1e-14
#: A witness is sought once the residual is this share of the flow, so that x̂ has its final shape.
_SHAPED = 1e-6
#: The rounding of one operation on pairs.
_PAIR_ROUNDING = 2.0**-104
#: A round aims this much lower than needed, since a near miss costs a whole new one.
_MARGIN = 2.0
_MOST_ROUNDS = 24
#: The refinement gives up after this many rounds in a row that do not halve the residual.
_MOST_IDLE_ROUNDS = 3


class Certified(Cached):
    """Solves ``diag(rates·1 + exits) − rates``, with the states in `removed` as further exits.

    Raises `UnsuitableError` where the corrector does not converge.
    """

    def __init__(
        self,
        splitting: Splitting,
        exits: Array,
        corrector: Callable[[System], Corrector],
        removed: Sequence[int] = (),
    ) -> None:
        self.error = _FACTORED_TOLERANCE if corrector is SparseLU else TOLERANCE
        self._splitting, self._exits = splitting, exits
        self._corrector, self._removed = corrector, removed
        self._systems: list[System] = []

    @property
    def sweeps(self) -> int:
        """The triangular sweeps of all its solves so far."""
        return sum(system.sweeps for system in self._systems)

    def solve(self, b: Array, forward: bool = False) -> Array:
        # What overflows or divides by zero on the way cannot pass the certificate.
        with np.errstate(all="ignore"):
            refinement = self._cached(forward, lambda: self._prepare(forward))
            x = refinement.solve(np.asarray(b, dtype=float)[self._splitting.order], self.error)
        if np.isinf(x).any():
            raise beyond_floats()
        return x[self._splitting.rank]

    def _prepare(self, forward: bool) -> "_Refinement":
        system = System(self._splitting, self._exits, forward, self._removed)
        self._systems.append(system)
        return _Refinement(system, self._corrector(system))


class _Witness(NamedTuple):
    vector: Array
    #: A lower bound on M · vector.
    image: Array


class _Refinement:
    def __init__(self, system: System, corrector: Corrector) -> None:
        self._system, self._corrector = system, corrector
        outflow = system.outflow
        if not (outflow > 0).all():
            raise UnsuitableError
        # Both a value x and its flow D·x have to stay between the floor and the top.
        fastest, longest = max(outflow.max(), 1.0), max(1 / outflow.min(), 1.0)
        self._spread = math.frexp(fastest)[1] + math.frexp(longest)[1]
        self._floor = _FLOOR * (fastest / outflow if system.forward else longest)
        terms = np.diff(system.lower.indptr) + np.diff(system.upper.indptr) + 4.0
        #: The error of a residual, as a share of the flow through its state.
        self._noise = _PAIR_ROUNDING * terms**2

    def solve(self, b: Array, tolerance: float) -> Array:
        b[self._system.removed] = 0.0
        largest = np.abs(b).max()
        if not largest:
            return b
        exponent = _TOP_EXPONENT - self._spread - math.frexp(largest)[1]
        b = np.ldexp(b, exponent)
        x = self._refine(b, tolerance, may_seek_witness=True)
        if (b >= 0).all():
            x[x <= self._floor] = 0.0
        return np.ldexp(x, -exponent)

    def _refine(self, b: Array, tolerance: float, may_seek_witness: bool) -> Array:
        system = self._system
        # With both signs in b, errors are measured against the solution for |b|.
        least_scale = np.maximum(self._corrector.estimate(np.abs(b)), self._floor)
        high = least_scale * (b >= 0).all() * (least_scale > self._floor)
        low = np.zeros(len(b))
        witness, witnessed_scale = None, least_scale
        least_share, idle = math.inf, 0
        for _ in range(_MOST_ROUNDS):
            residual = system.residual(b, (high, low))
            scale = np.maximum(np.abs(high), least_scale)
            flow = system.outflow * scale
            doubt = np.abs(residual) + self._noise * flow
            share = self._largest(doubt / flow)
            least_input = -self._largest(-b / flow)

            if least_input >= _LEAST_SHARE or not may_seek_witness:
                # |x − x̂| ≤ max(|r| / b) · x, provided that M is an M-matrix, as x̂ > 0 then shows.
                if self._largest(doubt / b) <= tolerance and (high >= 0).all():
                    return high
                goal = tolerance * least_input
            elif share > _SHAPED:
                goal = 0.0
            else:
                if witness is None or not _is_alike(scale, witnessed_scale):
                    witness, witnessed_scale = self._witness(flow), scale
                jumps = self._largest(witness.vector / scale)
                if self._largest(doubt / witness.image) * jumps <= tolerance:
                    return high
                goal = tolerance / jumps / self._largest(flow / witness.image)

            idle = 0 if share < least_share / 2 else idle + 1
            least_share = min(share, least_share)
            if idle == _MOST_IDLE_ROUNDS or not math.isfinite(share):
                break
            correction = self._corrector.correction(residual, scale, goal / _MARGIN)
            high, lost = two_sum(high, correction)
            high, low = two_sum(high, low + lost)
        raise UnsuitableError

    def _witness(self, flow: Array) -> _Witness:
        vector = self._refine(flow, _WITNESS_TOLERANCE, may_seek_witness=False)
        return _Witness(vector, (1 - _WITNESS_TOLERANCE) * flow)

    def _largest(self, values: Array) -> float:
        """The largest entry among the states that remain. Overwrites the others."""
        values[self._system.removed] = -math.inf
        return float(values.max())


def _is_alike(one: Array, other: Array) -> bool:
    """Whether a witness for one scale is still a sharp one for the other."""
    return bool(((one <= 2 * other) & (other <= 2 * one)).all())
