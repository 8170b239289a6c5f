"""The weighted sum of a shock model's lifetimes, as a risk, from its Laplace transform."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._checks import log_quotient
from ..._errors import AccuracyError
from ..._types import Array
from ...chain import DirectLaw, NeedsChainError, Plan, Reward
from ...linalg.primitives import log
from ...risk import invert_tail
from ..tables import ShockTable
from ._cost import require_time, sweep_seconds
from ._fatal import fatal_shocks
from ._mesh import ORDER, MeshShape
from ._moments import HIGHEST_ORDER
from ._rare_shocks import RareShocks
from ._tails import TOLERANCE, Scaled, Tails
from ._transform import Quantity, at_tilt, state_count
from ._tree import ShockTree
from ._unions import MOST_UNIONS, TangledError

#: Names the derivatives in the rates that a table was given.
ByShock = Callable[[Array], dict[Hashable, float]]

# A typical question takes this many sweeps, over this many points and times.
_SWEEPS, _POINTS, _TIMES = 5, 64, 300
# Seconds to place the line of the inversion.
LEAST_SECONDS = 0.02
# The logarithm of a number that is zero as a float.
_LOG_UNDERFLOW = -760.0
# Near zero, the first term of the distribution function serves if the second is this small.
_SECOND_ORDER = 1e-13
# A shock of rate zero gets this share of the least failure rate, so that it has a derivative.
_IDLE_SHARE = 1e-25
# The transform at a real point is accepted when two meshes agree to this, in its logarithm.
_LAPLACE_TOLERANCE = 1e-11


class TransformLaw(DirectLaw):
    """`indices` are the components of the table that the tree numbers 0, 1, ..."""

    _label = "the sum"

    def __init__(
        self, table: ShockTable, weights: Array, indices: Array, by_shock: ByShock
    ) -> None:
        """Raises NeedsChainError if the shocks cannot be arranged in a tree."""
        self._table, self._weights, self._indices = table, weights, indices
        self._by_shock = by_shock
        shocks = fatal_shocks(table, indices)
        if shocks is None:
            raise NeedsChainError
        self._shocks = shocks
        self._tree = ShockTree(shocks.without_idle(), weights[indices])

    @property
    def _tails(self) -> Tails:
        def build() -> Tails:
            require_time(self._tree, self.seconds / _SWEEPS)
            return Tails(self._tree)

        return self._cached("tails", build)

    @property
    def seconds(self) -> float:
        """A rough cost of a VaR, a TVaR and an allocation."""
        try:
            return LEAST_SECONDS + _SWEEPS * sweep_seconds(self._tree, _POINTS, _TIMES)
        except TangledError:
            return math.inf

    @property
    def is_small(self) -> bool:
        """Whether `seconds` is known without listing the unions of any block."""
        return all(2 ** min(block.hits.shape) <= MOST_UNIONS for block in self._tree.blocks)

    @property
    def fewest_chain_states(self) -> float:
        """A chain has to count the failures among each kind of component that fails alone."""
        tree = self._tree
        kinds = (tree.own_rates + 1j * tree.weights)[tree.own_rates > 0]
        return math.exp(min(np.log1p(np.unique(kinds, return_counts=True)[1]).sum(), 200.0))

    def plan(self) -> Plan:
        tree = self._tree
        common = sum(len(block.shocks) for block in tree.blocks)
        overlapping = max((len(block.shocks) for block in tree.blocks), default=0)
        kind = f"transform over {common:,} common shock{'' if common == 1 else 's'}"
        if overlapping > 1:
            kind += f", up to {overlapping} overlapping"
        per_time = 64.0 * len(tree.nested_leaves) + 250.0 * state_count(tree)
        memory = _TIMES * per_time + 100.0 * _POINTS * len(tree.weights)
        return Plan(kind, 0, len(self._indices), memory)

    # The distribution.

    def _logsf(self, t: Array, method: str) -> Array:
        return np.array([self._tails.above("value", x).log for x in t.tolist()])

    def _logcdf(self, t: Array, method: str) -> Array:
        return np.array([self._log_probability(x) for x in t.tolist()])

    def _logpdf(self, t: Array, method: str) -> Array:
        return np.array([self._log_density(x) for x in t.tolist()])

    def _sf(self, t: Array, method: str) -> Array:
        return self._unless_underflow(self._logsf, t, t > self._tree.mean)

    def _cdf(self, t: Array, method: str) -> Array:
        return self._unless_underflow(self._logcdf, t, (t > 0) & (t < self._tree.mean))

    def _pdf(self, t: Array, method: str) -> Array:
        log_hazard = max(math.log(self._fastest), 0.0)
        return self._unless_underflow(self._logpdf, t, t > self._tree.mean, log_hazard)

    def _unless_underflow(
        self, log_curve: Callable[[Array, str], Array], t: Array, in_tail: Array, slack: float = 0.0
    ) -> Array:
        is_negligible, log_size = self._tails.tilts.is_negligible, _LOG_UNDERFLOW - slack
        pairs = zip(t.tolist(), in_tail, strict=True)
        shows = np.array([not (far and is_negligible(x, log_size)) for x, far in pairs])
        values = np.zeros(len(t))
        values[shows] = np.exp(log_curve(t[shows], "auto"))
        return values

    def _log_probability(self, t: float) -> float:
        if self._is_first_order(t):
            return log(self._first_density) + log(t)
        return self._below("value", t).log

    def _log_density(self, t: float) -> float:
        if self._is_first_order(t):
            return log(self._first_density)
        return self._on_the_floor(lambda tails: tails.density(t), t).log

    @cached_property
    def _first_density(self) -> float:
        """At zero: the sum can stop at once only if one shock kills everything that counts."""
        tree = self._tree
        counted = tree.weights > 0
        rate = tree.shocks.rates[tree.shocks.victims @ counted == counted.sum()].sum()
        return float(rate / tree.weights.sum())

    @cached_property
    def _fastest(self) -> float:
        """No shocks come faster than this, in each unit of the sum."""
        tree = self._tree
        return float(tree.shocks.rates.sum() / tree.weights[tree.weights > 0].min())

    def _is_first_order(self, t: float) -> bool:
        """Whether two shocks before the sum reaches t are too rare to show."""
        return not t or t * self._fastest < _SECOND_ORDER * self._first_density / self._fastest

    def _invert(self, target: Array, method: str, *, upper: bool) -> Array:
        tail, density = self._log_tails(method, upper=upper)
        order = np.argsort(target)
        found = np.empty(len(target))
        # Each line serves a stretch of quantiles, so those that lie close share one search.
        for group in np.split(order, np.flatnonzero(np.diff(np.floor(target[order]))) + 1):
            start = self._tails.tilts.quantile(float(target[group].mean()), upper)
            found[group] = invert_tail(tail, density, target[group], start, rising=not upper)
        return found

    def _laplace(self, s: Array, method: str) -> Array:
        return np.array([self._laplace_at(point) for point in s.tolist()])

    def _laplace_at(self, s: float) -> float:
        tree = self._tree
        if -s >= tree.decay_rate * (1 - 1e-14):
            return math.inf
        shape, previous = MeshShape(tree, s), math.nan
        for refinement in range(8):
            if shape.panel_count(refinement) * ORDER > 1e5 or -s > tree.decay_rate * (1 - 1e-4):
                break
            value = at_tilt(tree, s, shape, refinement).log_value
            if abs(value - previous) <= _LAPLACE_TOLERANCE:
                return math.exp(value) if value < 709 else math.inf
            previous = value
        raise AccuracyError(
            f"The transform of the sum has no reliable value at s = {s:.12g}; it diverges at "
            f"−{tree.decay_rate:.12g}, so move s toward 0."
        )

    # Moments.

    def _excess_moment(self, t: Array, order: int, method: str) -> Array:
        if order > HIGHEST_ORDER:
            raise AccuracyError(f"The transform gives moments up to the order {HIGHEST_ORDER}.")
        moments = [self._given_above("value", x, order)[0] for x in t.tolist()]
        return math.factorial(order) * np.array(moments)

    def _var(self, method: str) -> float:
        half, error = self._tails.moments.of_sum()[2, :, 0]
        if not error <= TOLERANCE * half:
            raise AccuracyError("The variance of the sum loses its digits in the transform.")
        return 2 * half

    def covariances(self) -> Array:
        """Cov(X_i, S) for the components on which the sum depends."""
        values, errors = self._tails.moments.with_lifetimes()[1]
        deviations = math.sqrt(self._var("auto")) / self._tree.total_rates
        if not (errors <= TOLERANCE * deviations).all():
            raise AccuracyError("The covariances with the sum lose their digits in the transform.")
        return self._for_all(-values)

    # Components on the tail.

    def component_means(self, t: float, above: bool) -> Array:
        if above:
            return self._for_all(self._given_above("lifetimes", t, 0))
        return self._for_all(_ratio(self._below("lifetimes", t), self._below("value", t)))

    def excess_products(self, t: float) -> Array:
        return self._for_all(self._given_above("lifetimes", t, 1))

    def mean_of(self, reward: Reward, t: float, above: bool) -> float:
        if not reward.is_linear:
            raise NeedsChainError
        if above and np.array_equal(reward.weights, self._weights):
            return t + self._excess_moment(np.array([t]), 1, "auto")[0]
        return float(reward.weights @ self._knowing(reward.weights > 0).component_means(t, above))

    def tvar_gradient(self, t: float, level: float) -> dict[Hashable, float]:
        """TVaR is the least of t + E(S − t)+ / (1 − level), so t may be held at the VaR."""
        shocks, tails = self._shocks, self._tails
        if not shocks.rates.all():
            idle = _IDLE_SHARE * self._tree.total_rates.min()
            shocks = replace(shocks, rates=np.where(shocks.rates > 0, shocks.rates, idle))
            tails = self._cached("idle", lambda: Tails(ShockTree(shocks, self._tree.weights)))
        slopes = tails.above("rates", t, 1)
        gradient = slopes.values * math.exp(slopes.log_scale) / (1 - level)
        return self._by_shock(gradient @ shocks.origins)

    def _below(self, quantity: Quantity, t: float) -> Scaled:
        return self._on_the_floor(lambda tails: tails.below(quantity, t), t)

    def _on_the_floor(self, integral: Callable[[Tails], Scaled], t: float) -> Scaled:
        """An integral at a threshold that may lie where only very rare shocks lead."""
        try:
            return integral(self._tails)
        except AccuracyError:
            rare = self._cached("rare shocks", lambda: RareShocks(self._tree))
            if t >= self._tree.mean or not rare.exist:
                raise
        return rare.interpolated(integral, t)

    def _given_above(self, quantity: Quantity, t: float, order: int) -> Array:
        tails = self._tails
        return _ratio(tails.above(quantity, t, order), tails.above("value", t))

    def _knowing(self, wanted: Array) -> "TransformLaw":
        """The same law, on a tree that also has these components."""
        if not np.delete(wanted, self._indices).any():
            return self

        def law_on(indices: Array) -> TransformLaw:
            return TransformLaw(self._table, self._weights, indices, self._by_shock)

        # One tree of everyone serves all further components, if it costs little more.
        try:
            whole = self._cached("everyone", lambda: law_on(np.arange(len(wanted))))
            if whole.seconds <= 10 * self.seconds:
                return whole
        except NeedsChainError:
            pass
        return law_on(np.union1d(self._indices, np.flatnonzero(wanted)))

    def _for_all(self, values: Array) -> Array:
        whole = np.zeros(len(self._weights))
        whole[self._indices] = values
        return whole


def _ratio(top: Scaled, probability: Scaled) -> Array:
    log_ratio = log_quotient(top.log_scale, probability.log_scale)
    return top.values / probability.values[0] * math.exp(log_ratio)
