"""α exp(xT) v for a matrix T of any sign, at many points x, with an estimate of the error.

The row α exp(xT) is carried to the last multiple of a step below x, and Taylor's series covers
the rest. This is done with two different steps, and the gap between the results is the error.
"""

import math

import numpy as np
import scipy.sparse as sp

from ..._errors import TooLargeError
from ..._frozen import Cached
from ..._types import Array
from ...linalg.expm import Powers, scaled_expm
from ..common import ROUNDING, SignedSum

_ORDER = 22
_TRUNCATION = 2 / math.factorial(_ORDER + 1)
_DENSE_UP_TO = 400
_MOST_DOUBLINGS = 48
_MOST_KEPT_VALUES = 2**26
_NEGLIGIBLE = -1000.0


class Propagator(Cached):
    def __init__(self, alpha: Array, matrix: sp.csr_array) -> None:
        step = 1 / abs(matrix).sum(axis=1).max()
        self._grids = [_Grid(alpha, matrix, step * share) for share in (1.0, 0.8317)]

    def at(self, x: Array, vector: Array) -> SignedSum:
        with self._lock:
            both = SignedSum.stack([grid.at(x, vector) for grid in self._grids])
        (first, second), noise, log_scale = both.aligned()
        return SignedSum(first, noise[0] + 2 * np.abs(first - second), log_scale)

    def row(self, x: float) -> Array:
        """A multiple of α exp(xT)."""
        grid = self._grids[0]
        count, rest = divmod(x / grid.step, 1.0)
        with self._lock:
            return grid.advance(grid.rows(np.array([count]))[0][0], rest)


class _Grid:
    def __init__(self, alpha: Array, matrix: sp.csr_array, step: float) -> None:
        self.step, self._matrix = step, matrix * step
        self._transpose = sp.csr_array(self._matrix.T)
        self._alpha = alpha
        #: A small matrix keeps the powers of a step; a large one, every row so far.
        self._powers: Powers | None = None
        self._kept: list[tuple[Array, float]] = []

    def advance(self, row: Array, share: float = 1.0) -> Array:
        result = row
        for order in range(_ORDER, 0, -1):
            result = row + self._transpose @ result * (share / order)
        return result

    def rows(self, counts: Array) -> tuple[Array, Array, float]:
        """The rows after so many steps, their log scales, and the most steps that were taken."""
        if len(self._alpha) <= _DENSE_UP_TO:
            return self._by_doubling(counts)
        kept = self._kept
        if not kept:
            kept.append((self._alpha, 0.0))
        while len(kept) <= counts.max() and kept[-1][1] > _NEGLIGIBLE:
            if len(kept) * len(self._alpha) > _MOST_KEPT_VALUES:
                raise TooLargeError(
                    f"A matrix-exponential law of order {len(self._alpha):,} needs more than "
                    f"{len(kept):,} steps to get that far; use phase-type components, or an "
                    "estimate from model.simulate(100_000) or rvs()."
                )
            row = self.advance(kept[-1][0])
            size = np.abs(row).max()
            kept.append((row / size, kept[-1][1] + math.log(size)))
        rows, scales = zip(*(kept[int(min(c, len(kept) - 1))] for c in counts), strict=True)
        return np.array(rows), np.array(scales), len(kept) - 1

    def _by_doubling(self, counts: Array) -> tuple[Array, Array, float]:
        if self._powers is None:
            power, log_scale = scaled_expm(self._matrix.toarray(), 1.0)
            self._powers = Powers(power * math.exp(log_scale))
        most, starts = 2**_MOST_DOUBLINGS - 1, np.tile(self._alpha, (len(counts), 1))
        return *self._powers.after(starts, np.minimum(counts, most)), most

    def at(self, x: Array, vector: Array) -> SignedSum:
        terms = [vector]
        for order in range(1, _ORDER + 1):
            terms.append(self._matrix @ terms[-1] / order)
        series = np.array(terms)
        counts, rest = np.divmod(np.minimum(x, 1e18 * self.step) / self.step, 1.0)
        distinct, where = np.unique(counts, return_inverse=True)
        rows, scales, most = self.rows(distinct)
        coefficients, sizes = series @ rows.T, np.abs(series) @ np.abs(rows).T
        value, size = np.zeros(len(x)), np.zeros(len(x))
        for order in range(_ORDER, -1, -1):
            value = value * rest + coefficients[order, where]
            size = size * rest + sizes[order, where]
        bound = (np.abs(rows).sum(axis=1) * np.abs(vector).max())[where]
        noise = ROUNDING * size + _TRUNCATION * bound * (counts + rest ** (_ORDER + 1))
        # Past the last step, all that is known is that the value is smaller than there.
        beyond = counts > most
        return SignedSum(
            np.where(beyond, 0.0, value), np.where(beyond, bound, noise), scales[where]
        )
