"""f(z) = exp(ratio · (1 − 1/z)) of the small matrices onto which Krylov projects the resolvent."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, block_diag
from scipy.linalg.lapack import dgees, dtrsen, dtrsyl

from ..._types import Array
from ._arnoldi import SIZES
from ._questions import Measure
from ._small import Flow, scaled_expm

#: An eigenvalue below this share of the largest is mere rounding.
_NEGLIGIBLE_EIGENVALUE = 1e-10
#: The mode of an eigenvalue z decays at (1/z − 1)/γ, so a true one has Re 1/z ≥ 1, but for noise.
_SLOWEST_SPEED = 0.9
#: A mode that is faster than the slowest by this much has fallen e⁻¹⁰⁰ behind it at t/γ = 1/4.
#: The modes of a wave start out huge and cancel, so slower ones may still count.
_DEAD_SPEED = 400.0
#: Beyond this size, the error of a logarithm is measured against the logarithm itself.
LARGE_LOGARITHM = 50.0


class Scaled(NamedTuple):
    """Row i of the true values is ``values[i] · exp(log_scale[i])``."""

    values: Array
    log_scale: Array


class Modes(NamedTuple):
    """What f(matrix) · right needs of the matrix: f = axes · exp(ratio · exponent) · start."""

    axes: Array
    exponent: Array
    start: Array
    #: The rate at which the slowest mode grows, which is left out of the exponent.
    growth: float


class Coordinates:
    """f(matrix) · right for one column, at any ratios t/γ."""

    def __init__(self, modes: Modes) -> None:
        self._axes, self._growth = modes.axes, modes.growth
        self._flow = Flow(modes.exponent, modes.start[:, 0])

    def at(self, ratios: Array) -> Scaled:
        rows, log_scale = self._flow.at(ratios)
        return Scaled(rows @ self._axes.T, log_scale + self._growth * ratios)


class Schur(NamedTuple):
    """A matrix as axes · form · axesᵀ, where the form is triangular but for 2 × 2 blocks."""

    form: Array
    axes: Array
    #: NaN if the matrix has no such form.
    eigenvalues: Array

    @classmethod
    def of(cls, matrix: Array) -> "Schur":
        if np.isfinite(matrix).all():
            form, _, real, imaginary, axes, _, failed = dgees(lambda *_: None, matrix)
            if not failed:
                return cls(form, axes, real + 1j * imaginary)
        return cls(matrix, matrix, np.full(len(matrix), np.nan))

    def above(self, other: "Schur", corner: float) -> "Schur":
        """Of [[this matrix, corner · e₁e₁ᵀ], [0, the other]], in a quarter of the time."""
        size, form = len(self.form), block_diag(self.form, other.form)
        form[:size, size:] = corner * np.outer(self.axes[0], other.axes[0])
        axes = block_diag(self.axes, other.axes)
        return Schur(form, axes, np.append(self.eigenvalues, other.eigenvalues))


def _speeds_of(eigenvalues: Array) -> Array:
    """Re 1/z for each eigenvalue z, or infinity if it is mere rounding."""
    sizes = np.abs(eigenvalues)
    with np.errstate(all="ignore"):
        speeds = (1 / eigenvalues).real
    is_true = (sizes > _NEGLIGIBLE_EIGENVALUE * sizes.max()) & (speeds > _SLOWEST_SPEED)
    return np.where(is_true, speeds, np.inf)


def _modes(matrix: Schur, right: Array, divide: bool) -> Modes:
    """They give NaN if there are none; with `divide`, they give f(z)/z.

    Modes that have long died are split off first: their eigenvalues are tiny, or mere rounding.
    """
    none = Modes(np.full((len(right), 1), np.nan), np.zeros((1, 1)), right[:1], 0.0)
    speeds = _speeds_of(matrix.eigenvalues)
    slowest = float(speeds.min())
    if slowest == math.inf:
        return none
    is_alive = speeds < slowest + _DEAD_SPEED
    form, axes, _, _, count, _, _, failed = dtrsen(is_alive, matrix.form, matrix.axes, job="N")
    if failed:
        return none
    slow = form[:count, :count]
    start = axes[:, :count].T @ right
    if count < len(form):
        # The Schur form is only triangular; this projects along the dead modes.
        coupling, scale, _ = dtrsyl(slow, form[count:, count:], form[:count, count:], isgn=-1)
        start = start + coupling / scale @ (axes[:, count:].T @ right)
    try:
        inverse = np.linalg.inv(slow)
    except LinAlgError:
        return none
    exponent = slowest * np.eye(count) - inverse
    return Modes(axes[:, :count], exponent, inverse @ start if divide else start, 1 - slowest)


def decayed(matrix: Array, ratios: Array) -> Scaled:
    """The coordinates of exp(tT)·vector."""
    return surviving(matrix, {}).at(ratios)


def surviving(matrix: Array, kept: dict[bool, Coordinates]) -> Coordinates:
    """The basis begins at R·vector, hence f(z)/z. They are `kept` as in `measured`."""
    if False not in kept:
        kept[False] = Coordinates(_modes(Schur.of(matrix), np.eye(len(matrix), 1), divide=True))
    return kept[False]


def measured(
    matrix: Array,
    seen: Array,
    gamma: float,
    ratios: Array,
    measure: Measure,
    kept: dict[bool, Coordinates],
) -> tuple[Array, Array]:
    """The coordinates up to a factor, and the measure.

    `seen` holds the products of the basis with the measure's column, and with the clock. The modes
    of this matrix are `kept` for other times.
    """
    is_absorbed = measure.kind == "absorbed"
    unit = np.abs(seen[0]).max() or 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        if is_absorbed and True not in kept:
            kept[True] = _absorbing(matrix, seen[0] / unit)
        coordinates, log_scale = (kept[True] if is_absorbed else surviving(matrix, kept)).at(ratios)
        if is_absorbed:
            value = np.log(coordinates[:, -1]) + log_scale + math.log(unit) + math.log(gamma)
            # That coordinate goes first, so that it lines up between bases of different sizes.
            coordinates = np.roll(coordinates, 1, axis=1)
        else:
            top, mass = seen @ coordinates.T
            value = np.log(top / mass) if measure.is_ratio else np.log(top) + log_scale
    return coordinates, np.where(np.isinf(value), np.nan, value)


def cancellation(coordinates: Array, seen: Array, measure: Measure) -> Array:
    """For what `measured` has given: how many times the measure magnifies their rounding."""
    lengths = np.linalg.norm(coordinates, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if measure.kind == "absorbed":
            return lengths / np.abs(coordinates[:, 0])
        # The length of a row must not underflow.
        rows = seen / np.abs(seen).max(axis=1, keepdims=True)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        return lengths / np.abs(rows @ coordinates.T).min(axis=0)


def _absorbing(matrix: Array, exits: Array) -> Coordinates:
    """With one more coordinate, which R keeps and adds the newly absorbed probability to."""
    size = len(matrix)
    wider = np.eye(size + 1)
    wider[:size, :size] = matrix
    wider[size, :size] = exits @ matrix
    start = np.append(np.eye(1, size), exits[0])[:, None]
    return Coordinates(_modes(Schur.of(wider), start, divide=True))


def coupled(left: Array, right: Array, ratio: float) -> Scaled:
    """The divided difference of f between two projections, flattened at the largest size.

    It is the upper right block of f on the block matrix [[left, e₁e₁ᵀ], [0, rightᵀ]].
    """
    size = len(left)
    unit = np.abs(left).max()
    block = Schur.of(left).above(Schur.of(right.T), unit)
    modes = _modes(block, np.eye(size + len(right))[:, size:], divide=False)
    power, log_scale = scaled_expm(modes.exponent, ratio)
    core = np.zeros((SIZES[-1], SIZES[-1]))
    core[:size, : len(right)] = modes.axes[:size] @ (power @ modes.start)
    return Scaled(
        core.reshape(1, -1), np.array([log_scale + modes.growth * ratio - math.log(unit)])
    )


def distance(a: Array, b: Array) -> Array:
    """Between the directions of rows, where `b` may be shorter."""
    with np.errstate(invalid="ignore", divide="ignore"):
        difference = a / np.linalg.norm(a, axis=1, keepdims=True)
        difference[:, : b.shape[1]] -= b / np.linalg.norm(b, axis=1, keepdims=True)
    return np.linalg.norm(difference, axis=1)


def difference(one: Scaled, other: Scaled) -> float:
    """By how much two scaled rows differ in direction or in length; NaN if either has no value."""
    with np.errstate(invalid="ignore", divide="ignore"):
        lengths = np.linalg.norm(one.values) / np.linalg.norm(other.values)
        growth = abs(np.log(lengths) + one.log_scale[0] - other.log_scale[0])
        growth /= max(1.0, abs(one.log_scale[0]) / LARGE_LOGARITHM)
    return float(np.maximum(distance(one.values, other.values)[0], growth))
