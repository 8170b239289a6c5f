"""Substitution in a triangular system with a positive diagonal and non-positive other entries.

With those signs, substitution only adds, so every entry of the solution is accurate.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtrtrs
from scipy.sparse.linalg import SuperLU, splu

from ..._errors import AccuracyError
from ..._types import Array
from ..primitives import CompileAccount, falls_back

#: Up to this size a dense solve takes less time than a call of SuperLU.
_DENSE_UP_TO = 100
_ACCOUNT = CompileAccount(compile_seconds=0.8)


class Triangular:
    """Solves ``diag(diagonal) − rates``, whose rows refer only to rows earlier in `order`."""

    error = 4e-16

    def __init__(self, diagonal: Array, rates: sp.csr_array, order: Array) -> None:
        if not diagonal.all():
            raise AccuracyError("An expected time is infinite, since some state is never left.")
        self._diagonal, self._rates = diagonal, rates
        self._order = np.ascontiguousarray(order, dtype=np.int64)

    @falls_back
    def solve(self, b: Array, forward: bool = False) -> Array:
        x, order = np.array(b, dtype=float), self._order
        if len(x) > _DENSE_UP_TO:
            self._substitute(x, forward)
        elif len(x):
            x[order] = dtrtrs(self._dense, x[order], lower=True, trans=int(forward))[0]
            if not np.isfinite(x).all():  # An overflow has spread through the zeros of the matrix.
                x[:] = b
                self._substitute(x, forward)
        return x

    def _substitute(self, x: Array, forward: bool) -> None:
        rates, order = self._canonical_rates, self._order
        if _ACCOUNT.pays(superlu_seconds(rates, is_factored="_factors" in vars(self))):
            from . import _kernels

            arrays = rates.indptr, rates.indices, rates.data
            _kernels.substitute(*arrays, self._diagonal, order, x, forward)
        else:
            x[order] = self._factors.solve(x[order], trans="N" if forward else "T")

    @cached_property
    def _dense(self) -> Array:
        lower = np.diag(self._diagonal) - self._rates.toarray()
        return np.asfortranarray(lower[self._order][:, self._order])

    @cached_property
    def _canonical_rates(self) -> sp.csr_array:
        return canonical(self._rates)

    @cached_property
    def _factors(self) -> SuperLU:
        return triangular_factors(self._diagonal, self._canonical_rates, self._order)


def canonical(rates: sp.csr_array) -> sp.csr_array:
    """The matrix with each entry stored once."""
    if not rates.has_canonical_format:
        rates = rates.copy()
        rates.sum_duplicates()
    return rates


def triangular_factors(diagonal: Array, rates: sp.csr_array, order: Array) -> SuperLU:
    """The twin of the compiled substitutions: factors of the transposed system, in `order`.

    That transpose is upper triangular, so SuperLU has nothing to eliminate. It adds up each row
    from its last stored entry to its first. The kernels do the same, so that an answer keeps its
    digits when they take over.
    """
    rank = np.empty(len(order), dtype=rates.indices.dtype)
    rank[order] = np.arange(len(order))
    rows = rates[order]
    row_ends = rows.indptr[1:]
    values = np.insert(-rows.data, row_ends, diagonal[order])
    columns = np.insert(rank[rows.indices], row_ends, np.arange(len(order)))
    starts = rows.indptr + np.arange(len(order) + 1, dtype=rows.indptr.dtype)
    transpose = sp.csc_array((values, columns, starts), shape=rates.shape)
    transpose.has_canonical_format = True  # It is free of duplicates, and must not be sorted.
    return splu(transpose, permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)


def superlu_seconds(rates: sp.csr_array, is_factored: bool) -> float:
    """About what one substitution by `triangular_factors` costs."""
    each = 1e-9 * rates.nnz + 8e-9 * rates.shape[0]
    return each if is_factored else 40 * each
