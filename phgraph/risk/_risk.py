"""One risk: its tail measures and events, written once for every family."""

import math
from typing import TYPE_CHECKING, Any, Self, cast, overload

import numpy as np

from .._checks import (
    as_floats,
    as_levels,
    as_number,
    as_rate,
    check_method,
)
from .._errors import ModelError, no_exact_answer
from .._types import Array, FloatArray, Numbers, Scalar
from ._events import Event
from ._inquiry import inquiry
from ._premiums import Premiums
from ._quantile import rough_quantiles
from ._risk_hooks import unwrap
from ._weights import weights_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Risk(Premiums):
    """A non-negative loss or lifetime, with the methods of a frozen scipy distribution.

    Arguments may be arrays in any order. ``method=`` chooses how the action of the matrix
    exponential is computed: "auto", "uniformization", "dense", "krylov" or "expm_multiply".
    ``risk > t`` and ``risk <= t`` are events, to be passed as ``given=``. A risk can be
    multiplied by a number that is zero or more.

    Examples
    --------
    >>> import phgraph as ph
    >>> lifetime = ph.PhaseType([1, 0], [[-2, 2], [0, -2]])
    >>> round(lifetime.value_at_risk(0.99), 6), round(lifetime.tvar(0.99), 6)
    (3.319176, 3.884635)
    """

    def mean(self, *, given: Event | None = None, method: str = "auto") -> float:
        """E[Y], or E[Y | given].

        Parameters
        ----------
        given : Event, optional
            ``other > t`` or ``other <= t``, for any risk of the same model.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float
            Infinite if the mean diverges.

        Raises
        ------
        ModelError
            If the event is impossible, or belongs to another model.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> risk.mean(), round(risk.mean(given=risk > 1), 6)
        (0.5, 1.5)
        """
        event = self._condition(given, check_method(method))
        return float(self._moment(1, method) if event is None else self._mean_given(event, method))

    @overload
    def value_at_risk(
        self, level: Scalar, *, given: Event | None = None, method: str = "auto"
    ) -> float: ...
    @overload
    def value_at_risk(
        self, level: Numbers, *, given: Event | None = None, method: str = "auto"
    ) -> FloatArray: ...
    def value_at_risk(
        self, level: Scalar | Numbers, *, given: Event | None = None, method: str = "auto"
    ) -> float | FloatArray:
        """The quantile at `level`; with `given`, the CoVaR.

        Parameters
        ----------
        level : float or array_like
            A probability, such as 0.99.
        given : Event, optional
            ``other > t`` or ``other <= t``, for any risk of the same model.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `level`.

        Raises
        ------
        ModelError
            If a level is no probability, or the event is impossible.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.value_at_risk(0.99), 6)
        2.302585
        """
        levels = as_levels(level, allow_one=True)
        return self._conditional(given, method).ppf(levels, method=method)

    @overload
    def tvar(self, level: Scalar, *, given: Event | None = None, method: str = "auto") -> float: ...
    @overload
    def tvar(
        self, level: Numbers, *, given: Event | None = None, method: str = "auto"
    ) -> FloatArray: ...
    def tvar(
        self, level: Scalar | Numbers, *, given: Event | None = None, method: str = "auto"
    ) -> float | FloatArray:
        """The tail value at risk, VaR + E[(Y − VaR)+] / (1 − level); with `given`, the CoES.

        This is ``cte(value_at_risk(level))`` unless the level falls inside an atom.

        Parameters
        ----------
        level : float or array_like
            A probability, such as 0.99.
        given : Event, optional
            ``other > t`` or ``other <= t``, for any risk of the same model.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `level`.

        Raises
        ------
        ModelError
            If a level is no probability, or the event is impossible.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.tvar(0.99), 6)
        2.802585
        """
        levels = as_levels(level)
        law = self._conditional(given, method)
        with inquiry(law):
            with rough_quantiles():  # The TVaR is flat in its threshold wherever the cdf is.
                threshold = law.ppf(levels, method=method)
            excess = law.stop_loss(threshold, method=method)
        return unwrap(np.asarray(threshold + excess / (1 - levels)))

    @overload
    def cte(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def cte(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def cte(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The conditional tail expectation E[Y | Y > t].

        Parameters
        ----------
        t : float or array_like
            Thresholds.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        ModelError
            If the risk cannot pass the threshold.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.cte(3), 6)
        3.5
        """
        thresholds = as_floats(t, "The threshold")

        def tail_mean(at: Array, method: str) -> Array:
            self._condition(self > self._lower, method)
            return at + self._excess_moment(at, 1, method)

        whole = self.mean(method=method) if (thresholds < self._lower).any() else np.nan
        return self._curve(tail_mean, thresholds, method, below=whole, at_infinity=np.inf)

    def excess(self, t: float, *, method: str = "auto") -> "Risk":
        """The residual risk Y − t given Y > t.

        Parameters
        ----------
        t : float
            The threshold.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If the risk cannot pass the threshold.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.excess(3).mean(), 6)
        0.5
        """
        event = self > t
        self._condition(event, check_method(method))
        if math.isinf(event.threshold):
            raise ModelError("The threshold of an excess is infinite; give a finite number.")
        return self._excess(event.threshold, method)

    def plot(self, kind: str = "pdf", **options: object) -> "Axes":
        """Plot a curve of the risk.

        Parameters
        ----------
        kind : {"pdf", "cdf", "sf", "hazard", "histogram"}
            The curve.
        **options
            Those of `phgraph.viz.plot_risk`.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        PhgraphError
            If the extra ``plot`` is not installed.

        Examples
        --------
        >>> import phgraph as ph
        >>> axes = ph.PhaseType([1], [[-2]]).plot("sf")
        """
        from .. import viz

        return viz.plot_risk(self, kind, **cast(Any, options))

    def __add__(self, other: Self | int) -> "Risk":
        if isinstance(other, int) and other == 0:  # The start of Python's sum().
            return self
        is_beside = isinstance(other, Risk) and self._model is other._model
        weights = [weights_of(risk) for risk in (self, other) if isinstance(risk, Risk)]
        if not is_beside or any(each is None for each in weights):
            raise ModelError(
                f"{self._label} cannot be added to {other!r:.80}. Add multiples of the components "
                "of one model, as model.sum(weights=) does, or risks of model.simulate(100_000); "
                "for independent risks there is families.convolution."
            )
        return self._model.sum(np.sum(cast(Any, weights), axis=0))

    def __radd__(self, other: Self | int) -> "Risk":
        return self + other

    def __mul__(self, factor: float) -> "Risk":
        factor = as_rate(factor, f"The factor of {self._label}")
        multiple = self._scaled(factor)
        if self._model is None and factor:
            original, own = self._as_multiple
            multiple._cache_multiple = original, own * factor
        return multiple

    def __rmul__(self, factor: float) -> "Risk":
        return self * factor

    def __truediv__(self, divisor: float) -> "Risk":
        if not as_rate(divisor, f"The divisor of {self._label}"):
            raise ModelError(f"The divisor of {self._label} is zero; give a positive number.")
        return self * (1 / divisor)

    def __gt__(self, threshold: float) -> Event:
        return Event(self, as_number(threshold, "The threshold of an event"), above=True)

    def __le__(self, threshold: float) -> Event:
        return Event(self, as_number(threshold, "The threshold of an event"), above=False)

    def __lt__(self, threshold: float) -> Event:
        raise ModelError("Events are written risk > t or risk <= t; use one of these two.")

    __ge__ = __lt__

    def __repr__(self) -> str:
        return f"<Risk {self._label}>"

    # Hooks that concern other risks.

    def _excess(self, t: float, method: str) -> "Risk":
        from ._excess import ExcessRisk

        return ExcessRisk(self, t)

    def _given(self, event: Event, method: str) -> "Risk":
        """The conditional law. `event` concerns this model and is neither sure nor impossible."""
        from ._excess import ExcessRisk, TruncatedRisk

        if event.risk is not self:
            raise no_exact_answer(f"The law of {self._label} given {event!r}")
        t = event.threshold
        return ExcessRisk(self, t, shift=t) if event.above else TruncatedRisk(self, t)

    def _mean_given(self, event: Event, method: str) -> float:
        return self._given(event, method)._moment(1, method)

    def _scaled(self, factor: float) -> "Risk":
        """The risk times a finite number that is zero or more."""
        from ._scaled import ScaledRisk, ZeroRisk

        return ScaledRisk(self, factor) if factor else ZeroRisk(self._model, f"0 * {self._label}")

    def _unscaled(self, event: Event) -> Event:
        """An event of this risk, as one of the risk that this is a multiple of."""
        return event

    @property
    def _as_multiple(self) -> tuple["Risk", float]:
        """For a risk without a model: the one that it was made from by `*`, and the factor."""
        return vars(self).get("_cache_multiple", (self, 1.0))

    def _is_beside(self, other: "Risk") -> bool:
        """Whether the joint law of the two is known."""
        return other is self or (self._model is not None and other._model is self._model)

    # The shared work.

    def _condition(self, given: Event | None, method: str) -> Event | None:
        """Check an event; None stands for one that is sure."""
        if given is None:
            return None
        if not isinstance(given, Event):
            raise ModelError(f"given= takes an event such as risk > 2.0, not {given!r:.80}.")
        given = given.risk._unscaled(given)
        other = given.risk
        if not self._is_beside(other):
            (original, own), (other_original, factor) = self._as_multiple, other._as_multiple
            if original is other_original:
                restated = Event(self, given.threshold * own / factor, given.above)
                return self._condition(restated, method)
            raise ModelError(
                f"{self._label} and {other._label} belong to different models, so their joint "
                "law is unknown; take both risks from one model object."
            )
        certain = other._is_certain(given, method)
        if certain is False:
            raise ModelError(
                f"The event {given!r} is impossible, so nothing can be conditioned on it; "
                "choose a threshold inside the range of the risk."
            )
        return None if certain else given

    def _is_certain(self, event: Event, method: str) -> bool | None:
        """For an event of this risk: True if it is sure, False if impossible, and else None."""
        t, edge = event.threshold, np.array([self._lower])
        if t >= self._upper or (t >= self._lower and self._logsf(edge, method)[0] == -np.inf):
            return not event.above
        if t < self._lower or (t == self._lower and self._logcdf(edge, method)[0] == -np.inf):
            return event.above
        return None

    def _conditional(self, given: Event | None, method: str) -> "Risk":
        event = self._condition(given, check_method(method))
        return self if event is None else self._given(event, method)
