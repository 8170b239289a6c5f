"""The curves and quantiles of a risk, under the names that scipy gives them."""

from typing import overload

import numpy as np

from .._checks import as_floats, check_method
from .._types import Array, FloatArray, Numbers, Scalar
from ._risk_hooks import Hook, RiskHooks


class Distribution(RiskHooks):
    """The part of `Risk` that reads its distribution function."""

    @overload
    def sf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def sf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def sf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The survival function P(Y > t).

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.sf(1), 6)
        0.135335
        """
        return self._curve(self._sf, t, method, below=1.0, at_infinity=0.0, most=1.0)

    @overload
    def cdf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def cdf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def cdf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The distribution function P(Y ≤ t).

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> risk.cdf([0, 1]).round(6)
        array([0.      , 0.864665])
        """
        return self._curve(self._cdf, t, method, below=0.0, at_infinity=1.0, most=1.0)

    @overload
    def pdf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def pdf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def pdf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The density. An atom at the lower end is not part of it: read that from `cdf`.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.pdf(1), 6)
        0.270671
        """
        return self._curve(self._pdf, t, method, below=0.0, at_infinity=0.0)

    @overload
    def pmf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def pmf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def pmf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The probability P(Y = t), which is zero except at an atom.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Examples
        --------
        >>> import phgraph as ph
        >>> ph.PhaseType([0.75], [[-2]]).pmf([0, 1]).round(6)
        array([0.25, 0.  ])
        """
        return self._curve(self._pmf, t, method, below=0.0, at_infinity=0.0, most=1.0)

    @overload
    def logsf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def logsf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def logsf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """log P(Y > t), also where `sf` underflows.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.logsf(1000), 6)
        -2000.0
        """
        hook = _accurate_near_zero(self._logsf, self._cdf)
        return self._curve(hook, t, method, below=0.0, at_infinity=-np.inf, most=0.0)

    @overload
    def logcdf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def logcdf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def logcdf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """log P(Y ≤ t), also where `cdf` underflows.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.logcdf(1), 6)
        -0.145413
        """
        hook = _accurate_near_zero(self._logcdf, self._sf)
        return self._curve(hook, t, method, below=-np.inf, at_infinity=0.0, most=0.0)

    @overload
    def logpdf(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def logpdf(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def logpdf(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The logarithm of the density.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.logpdf(1), 6)
        -1.306853
        """
        return self._curve(self._logpdf, t, method, below=-np.inf, at_infinity=-np.inf)

    @overload
    def hazard(self, t: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def hazard(self, t: Numbers, *, method: str = "auto") -> FloatArray: ...
    def hazard(self, t: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The failure rate pdf(t) / sf(t); NaN at infinity.

        Parameters
        ----------
        t : float or array_like
            Values of the risk, in any order.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `t`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.hazard(3), 6)
        2.0
        """
        return self._curve(self._hazard, t, method, below=0.0, at_infinity=np.nan)

    @overload
    def ppf(self, q: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def ppf(self, q: Numbers, *, method: str = "auto") -> FloatArray: ...
    def ppf(self, q: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The quantile: the smallest t with cdf(t) ≥ q.

        Parameters
        ----------
        q : float or array_like
            Probabilities. Outside [0, 1] the result is NaN, as in scipy.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `q`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.ppf(0.5), 6)
        0.346574
        """
        below = as_floats(q, "The probability")
        return self._quantile(below, 1 - below, check_method(method))

    @overload
    def isf(self, q: Scalar, *, method: str = "auto") -> float: ...
    @overload
    def isf(self, q: Numbers, *, method: str = "auto") -> FloatArray: ...
    def isf(self, q: Scalar | Numbers, *, method: str = "auto") -> float | FloatArray:
        """The smallest t with sf(t) ≤ q, which keeps its digits for a tiny q.

        Parameters
        ----------
        q : float or array_like
            Probabilities. Outside [0, 1] the result is NaN, as in scipy.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        float or ndarray
            Of the shape of `q`.

        Raises
        ------
        AccuracyError
            If a value cannot be had to nine digits.

        Examples
        --------
        >>> import phgraph as ph
        >>> risk = ph.PhaseType([1], [[-2]])
        >>> round(risk.isf(1e-30), 6)
        34.538776
        """
        above = as_floats(q, "The probability")
        return self._quantile(1 - above, above, check_method(method))


def _accurate_near_zero(log_tail: Hook, other_tail: Hook) -> Hook:
    """The logarithm of a probability above a half takes its digits from the opposite tail."""

    def hook(t: Array, method: str) -> Array:
        result = np.array(log_tail(t, method))
        if (near := result > np.log(0.5)).any():
            result[near] = np.log1p(-other_tail(t[near], method))
        return result

    return hook
