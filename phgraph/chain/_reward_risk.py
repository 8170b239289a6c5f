"""A risk of a Markov model: a reward per unit time, earned until absorption."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import as_levels, as_number, as_rate, check_method
from .._errors import ModelError, TooLargeError
from .._limits import WAYS_TO_A_DERIVATIVE, require_states, ways_out
from .._pickling import Recipe
from .._types import Array
from ..gates import FaultTree
from ..linalg.expm import leaving_checkpoints
from ..risk import Event, Risk, Sensitivity
from ._conditional import GivenComplement, RewardGivenTail, StagedLifetime, is_lifetime
from ._direct import DirectLaw, Plan
from ._law import Law, Rewards
from ._reward import ByState, CutSets, Reward
from ._routed import RoutedRisk
from ._timeline import Timeline

if TYPE_CHECKING:
    from ._markov_model import MarkovModel

# E[Z; Y ≤ t] is taken as E[Z] − E[Z; Y > t] only where that keeps its digits: Y > t is not too
# likely, and the difference is at least a share of E[Z], which is larger after a long series.
_LIKELIEST_TAIL = 0.99
_SHORT_SERIES = 1e4
_LEAST_SHARE_SHORT = 1e-2
_LEAST_SHARE_LONG = 0.3

# Where a direct law answers, a larger chain is not built only to make its excess a `PhaseType`.
_MOST_STATES_TO_SHOW = 2**21


class RewardRisk(RoutedRisk):
    """What ``model[name]``, ``model.sum()`` and the like return for chains and shock models.

    Risks of one model can be added, and multiplied by non-negative numbers.

    Examples
    --------
    >>> import phgraph as ph
    >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0})
    >>> (model["a"] + 4 * model["b"]).mean()
    3.0
    """

    _model: "MarkovModel"
    _reward: Reward

    def __init__(self, model: "MarkovModel", reward: Reward, label: str) -> None:
        # Risks are made by the hundred, and the guard on each assignment is most of their cost.
        self.__dict__.update(_model=model, _reward=reward, _label=label)

    @property
    def _law(self) -> Law:
        return self._model._space([self._reward]).law(self._reward)

    @property
    def _stored_law(self) -> Law:
        return self._model._space([self._reward], stored=True).law(self._reward)

    @property
    def _direct(self) -> DirectLaw | None:
        return self._cached("direct", lambda: self._model._direct_law(self._reward))

    @property
    def _second(self) -> DirectLaw | None:
        return self._cached(
            "second", lambda: self._model._direct_law(self._reward, second_try=True)
        )

    @property
    def _chain_fits(self) -> bool:
        try:
            plan = self._model._plan(self._reward)
            if plan.states > _MOST_STATES_TO_SHOW:
                return False
            require_states(plan.states, "The chain", plan.memory / max(min(plan.states, 1e100), 1))
        except TooLargeError:
            return False
        return True

    def plan(self) -> Plan:
        """How ``method="auto"`` computes this risk, and how large that is, without doing it.

        Returns
        -------
        Plan
            With `kind`, `states`, `components`, and `memory` in bytes. It prints as one line.

        Examples
        --------
        >>> import phgraph as ph
        >>> print(ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0}).sum().plan())
        sparse chain: 3 states for 2 components, about 1 MiB
        """
        law = self._direct
        return self._model._plan(self._reward) if law is None else law.plan()

    def sensitivity(self, level: float, *, method: str = "auto") -> Sensitivity:
        """The derivative of ``tvar(level)`` in the rate of each edge or shock.

        Parameters
        ----------
        level : float
            A probability, such as 0.99.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        Sensitivity
            A dict, with `elasticities` and `to_frame`. Its keys are (source, target) pairs for a
            chain, and the shocks as they were given otherwise.

        Raises
        ------
        AccuracyError
            If the chain is so stiff that many derivatives cancel.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 2.0})
        >>> round(model["a"].sensitivity(0.99)[("a",)] / model["a"].tvar(0.99), 9)
        -0.5
        """
        level = float(as_levels(as_number(level, "The level")))
        with ways_out(WAYS_TO_A_DERIVATIVE), leaving_checkpoints():
            t = self.value_at_risk(level, method=check_method(method))
            derivatives = self._by_best_route(
                method,
                lambda law: law.tvar_gradient(t, level),
                lambda: self._model._sensitivity(self._reward, t, level, method),
            )
        tvar = self.tvar(level, method=method)
        return Sensitivity(derivatives, self._model._rates_by_key(), tvar)

    def __add__(self, other: Any) -> "RewardRisk":
        if isinstance(other, int) and other == 0:  # The start of Python's sum().
            return self
        if not isinstance(other, RewardRisk) or other._model is not self._model:
            raise ModelError(
                f"{self._label} can be added only to a risk of the same model, not {other!r:.80}. "
                "Join independent chains with Chain.product first."
            )
        label = f"{self._label} + {other._label}"
        label = label if len(label) <= 60 else label[:56] + " ..."
        return RewardRisk(self._model, self._reward + other._reward, label)

    def __mul__(self, factor: float) -> "RewardRisk":
        factor = as_rate(factor, f"The factor of {self._label}")
        label = f"({self._label})" if " + " in self._label else self._label
        return RewardRisk(self._model, self._reward * factor, f"{factor:g} * {label}")

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float) -> "RewardRisk":
        if not as_rate(divisor, f"The divisor of {self._label}"):
            raise ModelError(f"The divisor of {self._label} is zero; give a positive number.")
        return self * (1 / divisor)

    def __sub__(self, other: Any) -> "RewardRisk":
        raise ModelError(
            "A difference of risks could be negative, so it is not phase-type. Subtract their "
            "means, or give the non-negative difference in each state to reward()."
        )

    def _recipe(self) -> Recipe:
        if self._origin is not None:
            return self._origin
        reward = self._reward
        terms = [(weight, *_term_parameter(term)) for weight, term in reward.terms]
        parts = reward.weights, reward.by_count, terms
        return Recipe("chain:reward_risk", self._model, *parts, self._label)

    def _moment(self, order: float, method: str) -> float:
        known = self._model._closed_moment(self._reward, order)
        return super()._moment(order, method) if known is None else known

    def _var(self, method: str) -> float:
        known = self._model._closed_variance(self._reward)
        return super()._var(method) if known is None else known

    def _rvs(self, count: int, rng: np.random.Generator) -> Array:
        samples = self._model._reward_rvs(self._reward, count, rng)
        return super()._rvs(count, rng) if samples is None else samples

    def _mean_given(self, event: Event, method: str) -> float:
        assert isinstance(event.risk, RewardRisk)
        return event.risk._by_best_route(
            method,
            lambda law: law.mean_of(self._reward, event.threshold, event.above),
            lambda: self._mean_on_chain(event, method),
        )

    def _mean_on_chain(self, event: Event, method: str) -> float:
        assert isinstance(event.risk, RewardRisk)
        y = event.risk._reward
        z = self._reward
        t = event.threshold
        if event.above:
            return self._mean_above(y, t, method)
        above = event.risk.sf(t, method=method)
        whole = self.mean(method=method)
        if above < _LIKELIEST_TAIL:
            rest = whole - above * self._mean_above(y, t, method) if above else whole
            # The difference magnifies the error of a series, which grows with its length.
            is_short = event.risk._law.generator.rate * t < _SHORT_SERIES
            least_share = _LEAST_SHARE_SHORT if is_short else _LEAST_SHARE_LONG
            if rest > least_share * whole:
                return rest / event.probability(method=method)
        space = self._model._space([y], [z], complete=True)
        return float(space.law(y).means_below(t, Rewards.of(space.values(z)), method)[0])

    def _mean_above(self, y: Reward, t: float, method: str) -> float:
        z = self._reward
        space = self._model._space([y], [z])
        if y.key == z.key:
            return t + space.law(y).residual(np.array([t]), 1, method)[0]
        remaining = None if space.is_complete else partial(space.remaining, reward=z)
        return float(space.law(y).means_above(t, Rewards.of(space.values(z)), method, remaining)[0])

    def _given(self, event: Event, method: str) -> Risk:
        assert isinstance(event.risk, RewardRisk)
        if event.risk._reward.key == self._reward.key:
            return super()._given(Event(self, event.threshold, event.above), method)

        def build() -> Risk:
            if event.above:
                return self._given_above(event, method)
            opposite = event.risk > event.threshold
            chances = opposite.probability(method=method), event.probability(method=method)
            above = self._given_above(opposite, method)
            return GivenComplement(self, above, chances, f"{self._label} given {event!r}")

        with self._lock:
            kept: dict[Event, Risk] = self._cached("given", dict)
            if event not in kept:
                kept.clear()
                kept[event] = build()
            return kept[event]

    def _given_above(self, event: Event, method: str) -> Risk:
        assert isinstance(event.risk, RewardRisk)
        y = event.risk._reward
        z = self._reward
        t = event.threshold
        space = self._model._space([y, z], stored=True)
        own = space.law(z)
        other = space.law(y)
        label = f"{self._label} given {event!r}"
        if not own.mass:
            return self
        if is_lifetime(own) and is_lifetime(other):
            timeline = Timeline.surviving(space, [(t, space.values(y))])
            return StagedLifetime(timeline, space.values(z), 0.0, label)
        return RewardGivenTail(self, space, own, other, t, label)


def _term_parameter(term: object) -> tuple[str, Any]:
    """The kind of a term of a reward, and what a pickle holds of it."""
    if isinstance(term, CutSets):
        return "cuts", term.cuts
    if isinstance(term, FaultTree):
        if any(term.titles):
            return "named gates", (term.gates, term.titles)
        return "gates", term.gates
    if isinstance(term, ByState):
        return "states", term.values
    return "itself", term
