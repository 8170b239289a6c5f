"""Quantiles, by safeguarded Newton steps on the logarithm of the smaller tail.

The search comes from below where it can, since a chain pays for the largest time asked.

A relative error in the tail moves the quantile by that error over the *slope*, the derivative of
the log tail in log x. Where the distribution function is nearly flat, as between the two parts of a
stiff mixture, rounding alone can cost the promised digits. Such a quantile is refused. A long
series has a larger error, so where that would show, the search ends with a method that has not.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.special import ndtri_exp

from .._context import holding
from .._errors import AccuracyError, TooLargeError
from .._types import Array
from ..linalg.expm import demanding

Curve = Callable[[Array], Array]

_MAX_ITERATIONS = 300
_SMALLEST, _LARGEST = 1e-320, 1e308
#: The search ends with a relative step this small, if the log tail is within `_NEAR` of its target.
_LAST_STEP, _NEAR = 1e-12, 1e-6
#: Newton's error is about the square of its step, times a curvature. So a step up to this size
#: needs no further evaluation, if that product is below `_NEWTON_ERROR`.
_LAST_NEWTON_STEP, _NEWTON_ERROR = 1e-7, 1e-14
#: A bracket this narrow holds only a few floats.
_CLOSED = 2e-15
#: A step that is not this much shorter than the one before gives way to bisection.
_PROGRESS = 0.7
#: While the bracket is open, the log of the first move upward: blind, and at most when it is
#: aimed from below. Both grow by half in each step. Downward costs nothing, so it goes further.
_BLIND_REACH, _AIMED_REACH, _DOWNWARD_REACH, _GROWTH = 0.2, 1.5, 0.8, 1.5
#: A left tail is taken for lognormal while it is this far above its target, in the logarithm, and
#: its slope grows by this factor from one point to the next.
_FAR_ABOVE, _STEEPENING = 0.5, 1.2
#: No move is longer than this, so that its factor is a float.
_LONGEST_MOVE = 200.0

_PROMISED = 1e-9
#: The error of a log tail: that of the tail, and the logarithm's own for each unit of its size.
_TAIL_ERROR, _LOG_ERROR = 2e-14, 1e-15
#: The same just past an atom, where the tail is the atom but for a part too small to add error.
_ATOM_ERROR, _ATOM_LOG_ERROR = 1e-15, 2e-16
#: That is so if the log tail has moved by less than this since a point this many times nearer to 0.
_PAST_ATOM, _NEARER = 1e-3, 1e30
#: With this slope, that error is far from breaking the promise.
_STEEP = 1e-2
#: A secant gives the local slope only over a relative move shorter than this.
_LOCAL = 1e-3
#: Below this, floats themselves run out of digits.
_FULL_PRECISION = 1e-300

# Inside `rough_quantiles`, the quantiles that would have been refused.
_doubts: ContextVar[list[float] | None] = ContextVar("phgraph rough quantiles", default=None)


@contextmanager
def rough_quantiles() -> Iterator[None]:
    """For work that needs only the right probability, such as sampling, plotting and the TVaR."""
    with holding(_doubts, []):
        yield


def quantiles_in_doubt() -> bool:
    """Whether `rough_quantiles` has let one pass, which then must not be kept for later."""
    return bool(_doubts.get())


def invert_tail(
    log_tail: Curve,
    log_slope: Curve | None,
    target: Array,
    start: float,
    *,
    rising: bool,
    offset: float = 0.0,
) -> Array:
    """Solve ``log_tail(x) = target`` for x > 0, to the promised accuracy in ``offset + x``.

    `log_slope` is the logarithm of the density; without it the search takes secant steps.
    """
    with demanding() as demand:
        found, slopes = _solve(log_tail, log_slope, target, np.full(target.shape, start), rising)
    is_inner = (found > _FULL_PRECISION) & (found < _LARGEST)
    tolerances = np.fmax(_PROMISED * slopes, _TAIL_ERROR)
    is_blurred = is_inner & (tolerances < demand.error)
    # Each is sought alone, since the flattest would leave few methods for the others.
    for place in np.flatnonzero(is_blurred):
        if _doubts.get() is None:
            one = slice(place, place + 1)
            asked = log_tail, log_slope, target[one], found[one], rising, offset
            found[one] = _sharpened(*asked, float(tolerances[place]))
        else:
            _doubt(float(offset + found[place]))
    is_flat = is_inner & ~is_blurred & ~(slopes >= _STEEP)
    if is_flat.any():
        _require_enclosed(log_tail, found[is_flat], target[is_flat], rising, offset)
    return found


def _solve(
    log_tail: Curve, log_slope: Curve | None, target: Array, start: Array, rising: bool
) -> tuple[Array, Array]:
    """The quantiles, and the slope at each."""
    found, slopes = np.empty(target.shape), np.empty(target.shape)
    search = _Search(target, start, rising, has_density=log_slope is not None)
    for _ in range(_MAX_ITERATIONS):
        value = log_tail(search.x)
        density = None if log_slope is None or search.is_ending(value) else log_slope(search.x)
        with np.errstate(all="ignore"):
            is_done, slope = search.advance(value, density)
        if is_done.any():
            finished = search.places[is_done]
            found[finished], slopes[finished] = search.x[is_done], slope[is_done]
            if is_done.all():
                return found, slopes
            search.keep(~is_done)
    raise AccuracyError("The search for a quantile did not converge; try another method=.")


def _sharpened(
    log_tail: Curve,
    log_slope: Curve | None,
    target: Array,
    near: Array,
    rising: bool,
    offset: float,
    tolerance: float,
) -> Array:
    """One quantile again, from tails that keep the tolerance."""
    with demanding(tolerance):
        try:
            found, slopes = _solve(log_tail, log_slope, target, near, rising)
            if not slopes[0] >= _STEEP:
                _require_enclosed(log_tail, found, target, rising, offset)
        except (AccuracyError, TooLargeError):
            mend = " On a chain of a few thousand states, method='dense' may have the digits."
            raise _too_flat(float(offset + near[0]), mend) from None
    return found


class _Search:
    """The quantiles that are still sought, each with its bracket. Moves are in log x."""

    def __init__(self, target: Array, start: Array, rising: bool, has_density: bool) -> None:
        self.places = np.arange(target.size)
        self.x = start.copy()
        self._target, self._rising, self._has_density = target, rising, has_density
        self._low, self._high = np.zeros(target.shape), np.full(target.shape, np.inf)
        self._last_move = self._last_gap = self._last_slope = np.full(target.shape, np.nan)
        self._steps = 0
        self._slope_is_exact = False

    def is_ending(self, value: Array) -> bool:
        """Whether only a last short step is left, for which the density is not needed again."""
        if not self._slope_is_exact or not np.abs(self._last_move).max() < _LOCAL:
            return False
        return bool((np.abs(value - self._target) < _LAST_NEWTON_STEP * self._last_slope).all())

    def advance(self, value: Array, density: Array | None) -> tuple[Array, Array]:
        """Move on from the log tail and log density at `x`. Returns what is done, and the slope."""
        x, last_length = self.x, np.abs(self._last_move)
        # The gap rises with x in either tail.
        gap = value - self._target if self._rising else self._target - value
        slope = self._slope(gap, value, density)
        step = -gap / slope
        length = np.abs(step)
        has_converged = length < _LAST_STEP
        if self._has_density and length.min() < _LAST_NEWTON_STEP:
            curvature = 1 + np.abs(np.log(slope / self._last_slope)) / last_length
            has_converged |= (length < _LAST_NEWTON_STEP) & (curvature * step**2 < _NEWTON_ERROR)
        has_converged &= np.abs(gap) < _NEAR
        local_slope = slope if self._has_density else np.where(last_length < _LOCAL, slope, np.nan)

        # Left tails are near powers of x, and right tails near exponentials.
        is_aimed = self._has_density and not self._rising
        factor = np.fmin(1 + step, self._weibull_factor(value, slope)) if is_aimed else np.exp(step)
        if self._has_density and self._rising and gap.max() > _FAR_ABOVE:
            is_bent = (gap > _FAR_ABOVE) & ~(slope < _STEEPENING * self._last_slope)
            length = np.where(is_bent, np.fmin(length, self._lognormal_fall(value, slope)), length)
            factor = np.where(is_bent, np.exp(-length), factor)
        guess = x * factor
        if has_converged.all():
            self.x = guess
            return has_converged, local_slope

        np.copyto(self._low, x, where=gap <= 0)
        np.copyto(self._high, x, where=gap >= 0)
        self.x = self._safeguard(guess, length > _PROGRESS * last_length, is_aimed)
        is_done = has_converged | (self._high - self._low <= _CLOSED * self._low)
        is_below, is_above = self._high <= _SMALLEST, self._low >= _LARGEST
        for holds, end in (
            (has_converged, guess),
            (is_below, 0),
            (is_above, np.inf),
            (gap == 0, x),
        ):
            np.copyto(self.x, end, where=holds)
            is_done |= holds
        self._last_move, self._last_gap, self._last_slope = np.log(self.x / x), gap, slope
        self._slope_is_exact = density is not None
        self._steps += 1
        return is_done, local_slope

    def keep(self, chosen: Array) -> None:
        for name, values in list(vars(self).items()):
            if isinstance(values, np.ndarray):
                setattr(self, name, values[chosen])

    def _slope(self, gap: Array, value: Array, density: Array | None) -> Array:
        if density is not None:
            return np.exp(density - value + np.log(self.x))
        secant = (gap - self._last_gap) / self._last_move
        # Along a parabola, a secant is the mean of the slopes at its ends.
        return 2 * secant - self._last_slope if self._slope_is_exact else secant

    def _weibull_factor(self, value: Array, slope: Array) -> Array:
        """The move that is exact if the cumulative hazard, −value, is a power of x.

        Where the hazard rises, Newton's step overshoots and this is the shorter one upward. Where
        it falls, Newton's step is shorter, and stays below the quantile.
        """
        factor = (self._target / value) ** (-value / slope)
        return np.where(factor > 1, factor, np.inf)

    def _lognormal_fall(self, value: Array, slope: Array) -> Array:
        """The length of the move down the left tail that is exact for a lognormal law.

        On a narrow law, Newton's step would land far down the tail, which few methods resolve.
        """
        score = ndtri_exp(value)
        score_slope = slope * np.exp(value + score**2 / 2) * math.sqrt(2 * math.pi)
        return (score - ndtri_exp(self._target)) / score_slope

    def _safeguard(self, guess: Array, is_stalled: Array, is_aimed: bool) -> Array:
        """Keep a guess inside its bracket, and limit the growth of a bracket that is still open."""
        x, low, high = self.x, self._low, self._high
        is_inside = (guess > low) & (guess < high)
        is_good = is_inside & ~is_stalled
        if is_aimed and (is_good & (low > 0) & (guess < x * self._reach(_AIMED_REACH))).all():
            return guess
        blind = x * self._reach(_BLIND_REACH)
        if is_aimed:
            upward = np.where(is_good, guess, np.maximum(np.where(is_inside, guess, x), blind))
            upward = np.minimum(upward, x * self._reach(_AIMED_REACH))
        else:
            upward = np.minimum(np.where(is_good, guess, np.inf), blind)
        downward = np.maximum(np.where(is_good, guess, 0.0), x / self._reach(_DOWNWARD_REACH))
        result = np.where(is_good, guess, np.sqrt(low) * np.sqrt(high))
        result = np.where(low == 0, np.maximum(downward, _SMALLEST), result)
        return np.where(high == np.inf, np.minimum(upward, _LARGEST), result)

    def _reach(self, first: float) -> float:
        return math.exp(min(first * _GROWTH**self._steps, _LONGEST_MOVE))


def _require_enclosed(
    log_tail: Curve, found: Array, target: Array, rising: bool, offset: float
) -> None:
    """Within the promised distance on each side, the tail must be clearly off its target."""
    distance = _PROMISED * (offset + found)
    has_room = found > distance
    ends = np.append(np.where(has_room, found - distance, found), found + distance)
    points = np.append(ends, np.maximum(found / _NEARER, _SMALLEST))
    before, after, at_start = (log_tail(points).reshape(3, -1) - target) * (1 if rising else -1)
    noise = np.where(
        np.abs(at_start) < _PAST_ATOM,
        _ATOM_ERROR + _ATOM_LOG_ERROR * np.abs(target),
        _TAIL_ERROR + _LOG_ERROR * np.abs(target),
    )
    is_enclosed = ((before < -noise) | ~has_room) & (after > noise)
    if not is_enclosed.all():
        _doubt(float(offset + found[is_enclosed.argmin()]))


def _doubt(near: float) -> None:
    if (doubts := _doubts.get()) is None:
        raise _too_flat(near)
    doubts.append(near)


def _too_flat(near: float, mend: str = "") -> AccuracyError:
    return AccuracyError(
        f"The distribution function is so flat near {near:.3g} that rounding would move the "
        "quantile there by more than 1e-9 of itself. Choose a slightly different level, or "
        f"ask for the cdf or the TVaR, which are not affected.{mend}"
    )
