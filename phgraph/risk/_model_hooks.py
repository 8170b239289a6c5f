"""What a family supplies for a model, and the reading of arguments that follow its names."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .._checks import as_floats, as_integer, as_levels
from .._errors import ModelError, near_match, no_exact_answer
from .._frozen import Frozen
from .._labelled import by_label
from .._pickling import Recipe
from .._types import Array, Values
from ._risk import Risk
from ._risk_hooks import unwrap

if TYPE_CHECKING:
    from ._model import Model

#: One value for each name: in the order of `names`, as a mapping, or one number for all.
PerName = ArrayLike | Mapping[Any, ArrayLike]
#: Such values that are surely one point, and not several.
Point = float | Sequence[float] | Mapping[Any, float]
# A search over weights must not keep the work of every portfolio that it tried.
_KEPT_SUMS = 8


class UnknownNameError(ModelError, KeyError):
    """Also a KeyError, since ``model[name]`` reads like a mapping."""

    __str__ = Exception.__str__


class ModelHooks(Frozen, ABC):
    """The private half of `Model`."""

    _names: tuple[Hashable, ...]
    #: The columns of the table that the model was built from, each in the order of the names.
    _columns: Mapping[str, Array] = MappingProxyType({})
    #: If each component is either zero or one amount, as at a horizon: those amounts.
    _amounts: Array | None = None

    # Hooks. Components are given by their position in `names`.

    @abstractmethod
    def _component(self, index: int) -> Risk: ...

    @abstractmethod
    def _rvs(self, count: int, rng: np.random.Generator) -> Array:
        """Samples of shape (count, n)."""

    def _sum(self) -> Risk:
        raise no_exact_answer("The law of the sum", "sum()")

    def _weighted_sum(self, weights: Array) -> Risk:
        """Σ weights[i] X_i, for finite weights ≥ 0 that are not all 1."""
        raise no_exact_answer("The law of a weighted sum", "sum(weights)")

    def _order_statistic(self, k: int) -> Risk:
        raise no_exact_answer("The law of an order statistic", "order_statistic(k)")

    def _largest_claims(self, k: int) -> Risk:
        raise no_exact_answer("The law of the largest claims", "largest_claims(k)")

    def _ecomor(self, k: int) -> Risk:
        raise no_exact_answer("The law of the ECOMOR cover", "ecomor(k)")

    def _marginal(self, indices: list[int]) -> "Model":
        raise no_exact_answer("A marginal model", "marginal(names)")

    def _joint_sf(self, x: Array, method: str) -> float:
        """At one point, whose entries are finite or −inf."""
        raise no_exact_answer("The joint survival function", "sf(x)")

    def _joint_cdf(self, x: Array, method: str) -> float:
        """At one point, whose entries are non-negative and may be inf."""
        raise no_exact_answer("The joint distribution function", "cdf(x)")

    def _joint_laplace(self, s: Array, method: str) -> float:
        raise no_exact_answer("The joint Laplace transform", "laplace(s)")

    def _cross_moment(self, orders: Array, method: str) -> float:
        raise no_exact_answer("A cross moment", "moment(orders)")

    def _means(self, method: str) -> Array:
        return np.array([self._named(name).mean(method=method) for name in self._names])

    def _cov(self, method: str) -> Array:
        raise no_exact_answer("The covariance matrix", "cov()")

    def _covariances_with_sum(self, weights: Array, method: str) -> Array:
        """Cov(X_i, S) for every i with a positive weight, where S is the weighted sum."""
        used = weights > 0
        return self._cov(method)[:, used] @ weights[used]

    def _kendall_tau(self, i: int, j: int, method: str) -> float:
        raise no_exact_answer("Kendall's tau", "kendall_tau(a, b)")

    def _spearman_rho(self, i: int, j: int, method: str) -> float:
        raise no_exact_answer("Spearman's rho", "spearman_rho(a, b)")

    def _tie_probability(self, i: int, j: int, method: str) -> float:
        """For i ≠ j. Zero unless a family has a singular part."""
        return 0.0

    def _excess(self, z: Array, method: str) -> "Model":
        """The law of X − z given X > z, for finite z ≥ 0."""
        raise no_exact_answer("The joint excess", "excess(z)")

    def _at(self, t: float, weights: Array) -> "Model":
        """The model of weights[i] · 1{X_i ≤ t}."""
        raise no_exact_answer("The loss at a horizon", f"at({t:g})")

    def _lower_ends(self) -> Array:
        """The smallest value of each component."""
        return np.zeros(len(self._names))

    def _tail_indices(self) -> Array:
        """For each component, the order from which its moments are infinite."""
        return np.full(len(self._names), np.inf)

    def _require_room_to_allocate(self, weights: Array, method: str) -> None:
        """Refuse at once what would otherwise run out of memory after the search for the VaR."""

    def _before_tail_means(self) -> AbstractContextManager[None]:
        """A context in which the search for the VaR keeps what `_tail_means` will need."""
        return nullcontext()

    # In the next four, S is the weighted sum, and only entries with a positive weight are read.

    def _tail_means(self, weights: Array, t: float, method: str) -> Array:
        """E[X_i | S > t] for every i, where S > t is neither sure nor impossible."""
        raise no_exact_answer("The allocation", "allocate(level)")

    def _tail_excess_products(self, weights: Array, t: float, method: str) -> Array:
        """E[X_i (S − t) | S > t] for every i."""
        raise no_exact_answer("The tail covariance", "allocate(level, rule=...)")

    def _tail_covariances(self, weights: Array, t: float, method: str) -> Array | None:
        """Cov(X_i, S | S > t), if a family has a form that cancels less than those two give."""
        return None

    def _atom_means(self, weights: Array, t: float, method: str) -> Array:
        """E[X_i | S = t] at an atom of S, which for most families can only be at its lower end."""
        return self._lower_ends()

    # The shared work.

    def _index(self, name: Hashable) -> int:
        positions = self._cached("positions", lambda: {n: i for i, n in enumerate(self._names)})
        try:
            return positions[name]
        except (KeyError, TypeError):
            raise UnknownNameError(
                f"The model has no component {name!r}. {near_match(name, self._names)}"
            ) from None

    def _named(self, name: Hashable) -> Risk:
        index = self._index(name)
        risk = self._cached(("component", index), lambda: self._component(index))
        return self._handed_out(risk, cast("Model", self).__getitem__, self._names[index])

    def _total(self, weights: Array) -> Risk:
        """The sum under checked weights. Equal weights give the same object, with its caches."""
        if (weights == 1).all():
            return self._handed_out(self._cached("sum", self._sum), cast("Model", self).sum)
        with self._lock:
            kept: dict[bytes, Risk] = self._cached("weighted sums", dict)
            key = weights.tobytes()
            kept[key] = kept.pop(key) if key in kept else self._weighted_sum(weights)
            if len(kept) > _KEPT_SUMS:
                del kept[next(iter(kept))]
            return self._handed_out(kept[key], cast("Model", self).sum, weights)

    def _ranked(self, build: Callable[[int], Risk], k: int) -> Risk:
        k = as_integer(k, "k", 1, len(self._names))
        risk = self._cached((build.__name__, k), lambda: build(k))
        return self._handed_out(risk, getattr(self, build.__name__.lstrip("_")), k)

    def _handed_out(self, risk: Risk, call: Callable[..., Risk], *arguments: Any) -> Risk:
        """Notes the public call that gave a risk of this model, which is how it is pickled."""
        if risk._model is self and risk._origin is None:
            risk._origin = Recipe(call, *arguments)
        return risk

    def _per_name(self, values: PerName, what: str, missing: float) -> Array:
        n = len(self._names)
        values = by_label(values, self._names, what)
        if isinstance(values, Mapping):
            by_index = {self._index(name): as_floats(v, what) for name, v in values.items()}
            return np.stack(np.broadcast_arrays(*(by_index.get(i, missing) for i in range(n))), -1)
        array = as_floats(values, what)
        if array.ndim and array.shape[-1] != n:
            raise ModelError(
                f"{what}: {array.shape[-1]} values were given for {n} components; give one for "
                "each name, in the order of names."
            )
        return array if array.ndim else np.full(n, array)

    def _one_point(self, values: PerName, what: str, missing: float) -> Array:
        point = self._per_name(values, what, missing)
        if point.ndim != 1 or not np.isfinite(point).all():
            raise ModelError(f"{what} must be one finite number for each name, not {values!r:.80}.")
        return point

    def _at_points(self, at: Callable[[Array], float], x: PerName, missing: float) -> Values:
        points = self._per_name(x, "The point", missing)
        rows = points.reshape(-1, len(self._names))
        values = [np.nan if np.isnan(row).any() else at(row) for row in rows]
        return self._gathered(values, points.shape[:-1])

    def _gathered(self, values: list[float], shape: tuple[int, ...]) -> Values:
        return unwrap(np.array(values, dtype=float).reshape(shape))

    def _levels(self, level: PerName) -> Array:
        return as_levels(self._one_point(level, "The level", missing=0.0))

    def _marginal_quantiles(self, levels: Array, method: str) -> Array:
        pairs = zip(self._names, levels, strict=True)
        return np.array([self._named(name).value_at_risk(p, method=method) for name, p in pairs])


def checked_names(names: Iterable[Hashable] | None, count: int) -> tuple[Hashable, ...]:
    """The `names=` argument of a family; 0..count−1 by default."""
    given = tuple(range(count) if names is None else names)
    if len(given) != count or len(set(given)) != count:
        raise ModelError(f"names is {given!r:.80}; give {count} names that all differ.")
    return given
