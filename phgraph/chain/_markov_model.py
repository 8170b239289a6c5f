"""What chains and shock models share: every risk is a reward on an absorbing chain."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import AbstractContextManager
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from .._checks import as_integer
from .._errors import ModelError
from .._limits import require_memory
from .._types import Array
from ..gates import FaultTree, Gate, read_cuts
from ..linalg.expm import leaving_checkpoints
from ..linalg.primitives import dot
from ..risk import Model, Weights
from ._direct import DirectLaw, Plan
from ._excess_model import ExcessModel, rejection_sample
from ._first_passage import warn_of_idle_reward
from ._law import Rewards
from ._listed_states import ListedStates
from ._reward import ByState, CutSets, Reward, Term
from ._reward_input import StateRates, declared_rewards
from ._reward_risk import RewardRisk
from ._space import Space
from ._system_risk import SystemRisk
from ._timeline import Earning, Timeline, out_of
from .horizon import Failures, LossModel, StateFailures

if TYPE_CHECKING:
    import graphviz


class MarkovModel(ListedStates):
    """Component i lives until the chain enters the closed subset ``names[i]``."""

    #: The shocks that the model was built from, if they were listed, each with the user's key.
    _shocks: list[tuple[Hashable, Any]] | None = None

    if TYPE_CHECKING:

        def __getitem__(self, name: Hashable) -> RewardRisk: ...
        def sum(self, weights: Weights | None = None) -> RewardRisk: ...
        def _total(self, weights: Array) -> RewardRisk: ...
        def min(self) -> SystemRisk: ...
        def max(self) -> SystemRisk: ...
        def order_statistic(self, k: int) -> SystemRisk: ...
        def largest_claims(self, k: int) -> RewardRisk: ...
        def ecomor(self, k: int) -> RewardRisk: ...
        def at(
            self, t: float, weights: Weights | None = None, unit: float | None = None
        ) -> LossModel: ...

    @abstractmethod
    def _space(
        self,
        laws: Sequence[Reward],
        means: Sequence[Reward] = (),
        *,
        complete: bool = False,
        stored: bool = False,
    ) -> Space:
        """The states that give the joint law of `laws`, and with it the means of `means`.

        A `complete` space goes on after those rewards have stopped; a `stored` one has a matrix.
        """

    @abstractmethod
    def _plan(self, reward: Reward) -> Plan: ...

    @abstractmethod
    def _sensitivity(
        self, reward: Reward, t: float, level: float, method: str
    ) -> dict[Hashable, float]: ...

    @abstractmethod
    def _rates_by_key(self) -> dict[Hashable, float]:
        """The rates, under the keys of a sensitivity."""

    @abstractmethod
    def _restarted(self, t: float, method: str) -> Model:
        """The excess over a threshold that is the same for every component."""

    def _direct_law(self, reward: Reward, second_try: bool = False) -> DirectLaw | None:
        """The reward's law by a route that lists no states, if "auto" should try that first.

        With `second_try`, the chain has refused, and any such law that is quick will do.
        """
        return None

    def _failures_at(self, t: float, method: str) -> Failures:
        """The joint law of which components have failed by t."""
        return StateFailures(self, t, method)

    def _closed_moment(self, reward: Reward, order: float) -> float | None:
        return None

    def _closed_variance(self, reward: Reward) -> float | None:
        return None

    def _reward_rvs(self, reward: Reward, count: int, rng: np.random.Generator) -> Array | None:
        return None

    def draw(self, view: str = "auto", **options: object) -> "graphviz.Digraph":
        """The diagram of the states or of the shocks.

        Parameters
        ----------
        view : str
        **options
            As for `phgraph.viz.draw`.

        Returns
        -------
        graphviz.Digraph

        Examples
        --------
        >>> import phgraph as ph
        >>> chain = ph.Chain.from_edges([("up", "down", 2.0)], {"pump": ["down"]}, "up")
        >>> "pump" in chain.draw().source
        True
        """
        from .. import viz

        return viz.draw(self, view, **options)  # type: ignore[arg-type]

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        from ..viz.diagrams import mimebundle

        return mimebundle(self)

    # Further risks.

    def reward(self, rates: StateRates) -> RewardRisk:
        """The total earned until absorption, at a non-negative rate that depends on the state.

        Parameters
        ----------
        rates : mapping, series, array_like or callable
            By state, in the order of `states`, or as a function of the state. States that are
            left out earn nothing, and nor do the absorbing states. A reward that only they would
            earn gives a `ModelWarning`; `Process` counts time in any state.

        Returns
        -------
        RewardRisk

        Raises
        ------
        ModelError
            If a state is unknown, or a rate is negative or not finite.

        Examples
        --------
        >>> import phgraph as ph
        >>> chain = ph.Chain.from_edges([(0, 1, 1.0), (1, 2, 0.5)], {"end": [2]}, 0)
        >>> chain.reward({1: 10.0}).mean()
        20.0
        """
        values = declared_rewards(self.to_chain(), rates)
        # A function is asked only about the states that count, so its zeros are all that shows.
        return self._reward_by_state(values, is_meant_to_pay=callable(rates))

    def _reward_by_state(self, values: Array, is_meant_to_pay: bool = False) -> RewardRisk:
        """`values` has an entry for each declared state."""
        chain = self.to_chain()
        earned = values[chain._own[: chain._size]]
        if not earned.any():
            warn_of_idle_reward(chain, values, is_meant_to_pay)
        return RewardRisk(self, Reward.of_term(ByState(earned), len(self.names)), "reward")

    def system(
        self, failure: Gate | Iterable[Iterable[Hashable]] | Callable[[frozenset[Any]], bool]
    ) -> SystemRisk:
        """The lifetime of a coherent system of the components.

        Parameters
        ----------
        failure : gate, list of cut sets, or function
            A gate from `any_of`, `all_of` or `at_least`: the system has failed when it holds. Or
            the cut sets, each a set of names whose failure stops the system. Or a function that
            takes the frozenset of failed names and says whether the system is down; of the
            three, only this needs the states of a shock model to be listed.

        Returns
        -------
        Risk
            With `importance` and `mean_unavailability`.

        Raises
        ------
        ModelError
            If a name is unknown, or the function does not describe a coherent system.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("pump",): 1.0, ("spare",): 1.0, ("valve",): 0.5})
        >>> round(model.system(ph.any_of("valve", ph.all_of("pump", "spare"))).mean(), 6)
        0.933333
        >>> round(model.system([{"pump", "spare"}, {"valve"}]).mean(), 6)
        0.933333
        """
        term: Term
        if isinstance(failure, Gate):
            term = FaultTree.of(failure, self._index)
        elif callable(failure):
            term = ByState(self.to_chain()._working(failure))
        else:
            term = CutSets(read_cuts(failure, self._index))
        return SystemRisk(self, Reward.of_term(term, len(self.names)), "system")

    def _at(self, t: float, weights: Array) -> LossModel:
        return LossModel(self, t, weights)

    def _of_count(self, earned: Callable[[Array], Array], label: str) -> RewardRisk:
        return RewardRisk(self, Reward.of_count(earned(np.arange(len(self.names) + 1))), label)

    def _lifetime(self, index: int) -> Reward:
        return Reward.component(index, len(self.names))

    def _component(self, index: int) -> RewardRisk:
        return RewardRisk(self, self._lifetime(index), str(self.names[index]))

    def _sum(self) -> RewardRisk:
        return RewardRisk(self, Reward.linear(np.ones(len(self.names))), "sum")

    def _weighted_sum(self, weights: Array) -> RewardRisk:
        return RewardRisk(self, Reward.linear(weights), "weighted sum")

    def _order_statistic(self, k: int) -> SystemRisk:
        n = len(self.names)
        label = {1: "min", n: "max"}.get(k, f"order statistic {k}")
        return SystemRisk(self, Reward.of_rank(k, n), label)

    def _largest_claims(self, k: int) -> RewardRisk:
        return self._of_count(lambda alive: np.minimum(alive, k), f"largest {k} claims")

    def _ecomor(self, k: int) -> RewardRisk:
        return self._of_count(lambda alive: alive * (alive < k), f"ECOMOR({k})")

    # The joint law.

    def _timeline(self, z: Array, indices: Sequence[int]) -> Timeline:
        """The chain given X > z, on states that tell whether each of `indices` is alive."""
        space = self.to_chain()._full
        return Timeline.surviving(space, [(t, space.alive(i)) for i, t in enumerate(z) if t >= 0])

    def _joint_logsf(self, x: Array, method: str) -> float:
        return self._timeline(x, []).log_probability([], method)

    def _joint_sf(self, x: Array, method: str) -> float:
        return math.exp(self._joint_logsf(x, method))

    def _joint_cdf(self, x: Array, method: str) -> float:
        blocks = {t: Reward.linear(x == t) for t in np.unique(x[x < np.inf]).tolist()}
        if not blocks:
            return 1.0
        space = self._space(list(blocks.values()), complete=True)
        cuts = [out_of(space.values(reward), t) for t, reward in blocks.items()]
        return math.exp(Timeline.surviving(space, []).log_probability(cuts, method))

    def _joint_laplace(self, s: Array, method: str) -> float:
        return RewardRisk(self, Reward.linear(s), "transform").laplace(1.0, method=method)

    def _cross_moment(self, orders: Array, method: str) -> float:
        """m_r = (−A)⁻¹ Σ_i r_i alive_i · m_{r − e_i}, over the orders r up to those asked."""
        whole = [as_integer(order, "The order of a cross moment") for order in orders.tolist()]
        indices = np.flatnonzero(whole).tolist()
        if not indices:
            return 1.0
        space = self._space([self._lifetime(i) for i in indices])
        count = math.prod(whole[i] + 1 for i in indices)
        require_memory(count * (8.0 * space.size + 1e4), "That cross moment")
        alive = [space.alive(i) for i in indices]
        solver = space.generator.solver()
        # m_r holds the moment from each starting state. In this order, lower ones come first.
        moments: dict[tuple[int, ...], Array] = {}
        for r in product(*(range(whole[i] + 1) for i in indices)):
            terms = []
            for axis, order in enumerate(r):
                if order:
                    lower = (*r[:axis], order - 1, *r[axis + 1 :])
                    terms.append(order * moments[lower] * alive[axis])
            moments[r] = solver.solve(np.sum(terms, axis=0)) if terms else np.ones(space.size)
        return dot(space.alpha, moments[r])

    def _excess(self, z: Array, method: str) -> Model:
        if self._joint_logsf(z, method) == -math.inf:
            raise ModelError(
                "The components are never all above those thresholds, so nothing can be "
                "conditioned on it; take the marginal model of those that can be."
            )
        if (z == z[0]).all():
            return self._restarted(float(z[0]), method)
        return ExcessModel(self, z.copy(), list(range(len(z))))

    def _excess_earnings(self, z: Array) -> tuple[Timeline, list[Earning]]:
        timeline = self._timeline(z, range(len(z)))
        return timeline, [Earning(timeline.space.alive(i), t) for i, t in enumerate(z.tolist())]

    def _excess_means(self, z: Array, method: str) -> Array:
        timeline, earnings = self._excess_earnings(z)
        return timeline.moments([], earnings, method)

    def _excess_cov(self, z: Array, method: str) -> Array:
        timeline, earnings = self._excess_earnings(z)
        ordered = np.array([timeline.moments([first], earnings, method) for first in earnings])
        means = self._excess_means(z, method)
        return ordered + ordered.T - np.outer(means, means)

    def _rvs_beyond(self, z: Array, count: int, rng: np.random.Generator) -> Array:
        return rejection_sample(self, z, count, rng)

    # Allocation.

    def _before_tail_means(self) -> AbstractContextManager[None]:
        return leaving_checkpoints()

    def _tail_means(self, weights: Array, t: float, method: str) -> Array:
        total = self._total(weights)

        def on_chain() -> Array:
            space = self._space([total._reward])
            return space.law(total._reward).means_above(t, Rewards(space.alive_times), method)

        return total._by_best_route(method, lambda law: law.component_means(t, True), on_chain)

    def _tail_excess_products(self, weights: Array, t: float, method: str) -> Array:
        total = self._total(weights)

        def on_chain() -> Array:
            space = self._space([total._reward])
            return space.law(total._reward).excess_products(t, Rewards(space.alive_times), method)

        return total._by_best_route(method, lambda law: law.excess_products(t), on_chain)
