"""The action of the matrix exponential on a user's own matrix."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..._checks import as_floats, check_method
from ..._errors import AccuracyError, ModelError, TooLargeError, warn
from ..._options import settings
from ..._types import Array
from ..operators import Rates, SparseGenerator
from ..primitives import entry_rows, exact_row_sums, select_entries
from ._choice import duration
from ._dense import DENSE_UP_TO
from ._dispatch import answer
from ._method import InitialVector
from ._questions import Entrywise, Snapshot
from ._scipy_call import one_norm, scipy_expm_multiply
from ._small import scaled_expm

#: A row sum below this, times the root of the row's length and the diagonal, is its rounding.
_ROW_ROUNDING = 2.3e-16
#: Up to this size, "auto" takes the dense exponential of a matrix that is no generator.
_SMALL = 200
#: Beyond this ‖tA‖, the rounding of such a matrix could pass 1e-9.
_LARGEST_NORM = 4e6


def expm_multiply(
    A: ArrayLike | sp.sparray | sp.spmatrix | LinearOperator,
    v: ArrayLike,
    t: ArrayLike = 1.0,
    *,
    method: str = "auto",
) -> Array:
    """Compute exp(tA) v without forming exp(tA) for a large A.

    It uses the methods that answer the transient queries of a chain.

    Parameters
    ----------
    A : sparse array, ndarray or LinearOperator
        A square matrix. Every method works on a generator, a sub-generator, or the transpose of
        one. Any other matrix is left to "dense" or to scipy, whose errors are small only against
        the norm of the result.
    v : array_like
        A vector, or a matrix of column vectors.
    t : float or array_like
        Times that are zero or more, in any order. Their axes come first in the result.
    method : {"auto", "uniformization", "dense", "krylov", "expm_multiply"}
        The last is scipy's routine. "auto" takes the cheapest that is accurate, and says why on
        the ``phgraph`` logger at level INFO. With "krylov" or scipy's routine, entries far below
        the largest may have few right digits, or none.

    Returns
    -------
    ndarray
        exp(tA) v for each time, with the shape ``t.shape + v.shape``.

    Raises
    ------
    AccuracyError
        If no method can vouch for the result.
    TooLargeError
        If the method would pass the limit of time or memory.

    Examples
    --------
    >>> from phgraph.linalg import expm_multiply
    >>> expm_multiply([[-2.0, 2.0], [0.0, -2.0]], [1.0, 1.0], 1.5).round(6)
    array([0.199148, 0.049787])
    """
    check_method(method)
    times, vectors = as_floats(t, "The time t"), as_floats(v, "The vector v")
    if not isinstance(A, LinearOperator):
        A = sp.csr_array(A if sp.issparse(A) else np.atleast_2d(as_floats(A, "A")), dtype=float)
    if vectors.ndim not in (1, 2) or A.shape != (len(vectors), len(vectors)):
        raise ModelError(f"A has shape {A.shape} and v {vectors.shape}; give n × n and n rows.")
    if not (np.isfinite(vectors).all() and np.isfinite(getattr(A, "data", 0.0)).all()):
        raise ModelError("A or v has an entry that is infinite or NaN; give finite numbers.")
    if not (np.isfinite(times) & (times >= 0)).all():
        raise ModelError(f"The time is {t!r:.80}; give finite times that are zero or more.")
    columns = vectors.reshape(len(vectors), -1)
    if (chain := _as_generator(A)) is None:
        result = _general(A, columns, times.ravel(), method)
    else:
        result = _on_generator(*chain, columns, times.ravel(), method)
    return result.reshape(times.shape + vectors.shape)


def split_subgenerator(matrix: sp.csr_array) -> tuple[sp.csr_array, Array]:
    """The off-diagonal entries, and minus the row sums with mere rounding set to zero."""
    matrix = matrix.copy()
    matrix.sum_duplicates()
    rates = select_entries(matrix, entry_rows(matrix) != matrix.indices)
    diagonal = matrix.diagonal()
    exits = -exact_row_sums(matrix)
    rounding = _ROW_ROUNDING * np.sqrt(np.diff(rates.indptr)) * np.abs(diagonal)
    return rates, np.where(np.abs(exits) <= rounding, 0.0, exits)


def _as_generator(matrix: Any) -> tuple[SparseGenerator, bool] | None:
    if isinstance(matrix, LinearOperator):
        return None
    for forward in (False, True):
        rates, exits = split_subgenerator(sp.csr_array(matrix.T) if forward else matrix)
        if (rates.data >= 0).all() and (exits >= 0).all():
            return SparseGenerator(Rates(rates, exits)), forward
    return None


def _on_generator(
    generator: SparseGenerator, forward: bool, columns: Array, times: Array, method: str
) -> Array:
    result = np.zeros((len(times), *columns.shape))
    for j, column in enumerate(columns.T):
        for sign in (1.0, -1.0):
            if (part := np.maximum(sign * column, 0.0)).any():
                start = InitialVector(part, forward)
                for i in np.argsort(times):
                    snapshot = _snapshot(generator, start, times[i], method)
                    result[i, :, j] += sign * np.exp(snapshot.log_scale) * snapshot.vector
    return result


def _snapshot(generator: SparseGenerator, start: InitialVector, t: float, method: str) -> Snapshot:
    """Under "auto", accurate entry by entry wherever a method can do that."""
    if method != "auto":
        return answer(generator, start, t, Snapshot, method)
    try:
        return answer(generator, start, t, Entrywise, method)
    except AccuracyError:
        snapshot = answer(generator, start, t, Snapshot, method)
    warn(
        f"At t = {t:g}, entries far below the largest may have few right digits. If they matter, "
        "reach that time in several shorter calls."
    )
    return snapshot


def _general(matrix: Any, columns: Array, times: Array, method: str) -> Array:
    stored = sp.issparse(matrix)
    small = stored and matrix.shape[0] <= (DENSE_UP_TO if method == "dense" else _SMALL)
    if method not in ("auto", "expm_multiply") and not (method == "dense" and small):
        raise ModelError(
            f"method={method!r} needs a stored sub-generator or its transpose, and A is neither; "
            "use method='auto' or 'expm_multiply'."
        )
    steps = one_norm(matrix) * times.max(initial=0.0) if stored else 0.0
    if steps > _LARGEST_NORM:
        raise AccuracyError(
            f"‖tA‖ is {steps:.3g}, and A is not a sub-generator, so rounding could pass 1e-9; "
            "use a shorter time."
        )
    if small and method != "expm_multiply":
        dense = matrix.toarray()
        powers = (scaled_expm(dense, t) for t in times.tolist())
        return np.array([np.exp(scale) * (power @ columns) for power, scale in powers])
    if stored and (seconds := steps * (5e-5 + 6e-9 * matrix.nnz)) > settings().max_seconds:
        raise TooLargeError(f"scipy would run for about {duration(seconds)}; use a shorter time.")
    return _by_scipy(matrix, columns, times)


def _by_scipy(matrix: Any, columns: Array, times: Array) -> Array:
    centre = 0.0
    if sp.issparse(matrix):  # Taking out the mean of the diagonal usually lowers the norm.
        centre = matrix.trace() / matrix.shape[0]
        matrix = sp.csr_array(matrix - centre * sp.eye_array(matrix.shape[0]))
    norm = one_norm(matrix)
    result = np.empty((len(times), *columns.shape))
    for i, t in enumerate(times.tolist()):
        # The mean is put back in parts, since on its own it could overflow.
        parts = max(math.ceil(t * max(norm, abs(centre)) / 50), 1)
        part, growth = matrix * (t / parts), math.exp(centre * t / parts)
        for j, vector in enumerate(columns.T):
            for _ in range(parts):
                vector = growth * scipy_expm_multiply(part, vector, norm * t / parts)
            result[i, :, j] = vector
    return result
