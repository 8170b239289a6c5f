"""Several dependent risks: the calls that every multivariate family answers."""

from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from .._checks import as_integer, as_number, as_rate, check_method
from .._errors import ModelError
from .._types import Seed
from ._allocation import allocate
from ._capital import Allocation
from ._dependence import Dependence
from ._model_hooks import UnknownNameError as UnknownNameError  # Old pickles look for it here.
from ._risk import Risk
from ._sampling import entropy_of
from ._weights import Weights, read_weights, rounded

if TYPE_CHECKING:
    from .simulation import SimulatedModel


class Model(Dependence):
    """The joint law of named, non-negative risks. Arrays follow the order of `names`.

    Models are immutable and can be pickled. Where a family has no exact answer, the error says
    so and `simulate` gives an estimate.
    """

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The names of the components."""
        return self._names

    def __getitem__(self, name: Hashable) -> Risk:
        """The component with this name.

        Parameters
        ----------
        name : hashable
            One of `names`.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If there is none. It is also a `KeyError`.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> model["a"].mean()
        0.5
        """
        return self._named(name)

    # Without this, ``list(model)`` would call ``model[0]``, ``model[1]``, ...
    __iter__ = None

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def _ipython_key_completions_(self) -> list[Hashable]:
        """What a notebook offers after ``model["``."""
        return list(self._names)

    def sum(self, weights: Weights | None = None) -> Risk:
        """The total S = Σ w_i X_i of the components.

        Parameters
        ----------
        weights : mapping, series, array or str, optional
            A non-negative weight for every name, such as its exposure: by name, in the order of
            `names`, or as a column of the model's table. By default each is 1.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If a weight is negative, missing, not finite, or for an unknown name.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0})
        >>> model.sum(weights={"a": 10, "b": 4}).mean()
        12.0
        """
        return self._total(read_weights(self, weights))

    def min(self) -> Risk:
        """The smallest component: the first failure.

        Returns
        -------
        Risk

        Raises
        ------
        PhgraphError
            If the family has no exact answer; `simulate` gives an estimate.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> round(model.min().mean(), 6)
        0.25
        """
        return self.order_statistic(1)

    def max(self) -> Risk:
        """The largest component: the last failure.

        Returns
        -------
        Risk

        Raises
        ------
        PhgraphError
            If the family has no exact answer; `simulate` gives an estimate.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> round(model.max().mean(), 6)
        0.583333
        """
        return self.order_statistic(len(self._names))

    def order_statistic(self, k: int) -> Risk:
        """The k-th smallest component: the k-th failure.

        Parameters
        ----------
        k : int
            From 1 to the number of components.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If k is out of that range.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> round(model.order_statistic(2).mean(), 6)
        0.583333
        """
        return self._ranked(self._order_statistic, k)

    def largest_claims(self, k: int) -> Risk:
        """The total of the k largest components.

        Parameters
        ----------
        k : int
            From 1 to the number of components.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If k is out of that range.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> round(model.largest_claims(2).mean(), 6)
        0.833333
        """
        return self._ranked(self._largest_claims, k)

    def ecomor(self, k: int) -> Risk:
        """The total of the amounts by which components exceed the k-th largest.

        Parameters
        ----------
        k : int
            From 1 to the number of components.

        Returns
        -------
        Risk

        Raises
        ------
        ModelError
            If k is out of that range.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> round(model.ecomor(2).mean(), 6)
        0.333333
        """
        return self._ranked(self._ecomor, k)

    def marginal(self, names: Iterable[Hashable]) -> "Model":
        """The model of some components alone.

        Parameters
        ----------
        names : iterable
            The components, in their new order. A set keeps the model's order.

        Returns
        -------
        Model

        Raises
        ------
        ModelError
            If a name is unknown or repeated.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> model.marginal(["b"]).names
        ('b',)
        """
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise ModelError(f"marginal takes a list of names; write marginal([{names!r}]).")
        indices = [self._index(name) for name in names]
        if not indices or len(set(indices)) < len(indices):
            raise ModelError("A marginal model needs at least one name, and each name once.")
        return self._marginal(sorted(indices) if isinstance(names, set | frozenset) else indices)

    def at(self, t: float, weights: Weights | None = None, unit: float | None = None) -> "Model":
        """The losses by a horizon: component i is its weight if it has failed by t, and else 0.

        Parameters
        ----------
        t : float
            The horizon.
        weights : mapping, series, array or str, optional
            As for `sum`. By default each is 1, so that the sum counts the failures.
        unit : float, optional
            Rounds the weights to its multiples.

        Returns
        -------
        Model
            Its `weights` are those used.

        Raises
        ------
        ModelError
            If the horizon is negative, or a weight or the unit is wrong.
        PhgraphError
            If the family has no exact answer; `simulate` gives an estimate.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> loss = model.at(1.0, weights={"a": 10, "b": 4})
        >>> loss.sum().value_at_risk(0.5), round(loss.sum().pmf(0), 6)
        (14.0, 0.018316)
        """
        horizon = as_rate(as_number(t, "The horizon"), "The horizon")
        amounts = read_weights(self, weights)
        return self._at(horizon, amounts if unit is None else rounded(self, amounts, unit))

    def allocate(
        self,
        level: float | None = None,
        *,
        threshold: float | None = None,
        rule: str = "tce",
        beta: float | None = None,
        weights: Weights | None = None,
        method: str = "auto",
    ) -> Allocation:
        """Split the capital for the tail {S > t} of the sum S among the components.

        Parameters
        ----------
        level, threshold : float
            Give one: t is the VaR of the sum at `level`, or `threshold` itself. The rule "tvar"
            needs a level.
        rule : {"tce", "tvar", "covariance", "tcov", "tcpa"}
            "tce" gives E[X_i | S > t]. "tvar" adds the share of an atom at the VaR, so that the
            parts add up to the TVaR for any law. "covariance" gives E[X_i], and the share
            Cov(X_i, S) / Var(S) of E[S | S > t] − E[S]. "tcov" adds β Cov(X_i, S | S > t) to "tce",
            and "tcpa" adds that divided by the tail standard deviation of S.
        beta : float
            The loading of "tcov" and "tcpa", by default 1. The other rules have none.
        weights : mapping, series, array or str, optional
            As for `sum`. X_i then stands for the weighted component w_i X_i.
        method : str, optional
            How matrix exponentials are computed; see `Risk`.

        Returns
        -------
        Allocation
            The capital of each name, with the `total` and the `threshold`.

        Raises
        ------
        ModelError
            If the tail is impossible, or the rule needs a variance that is infinite.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 0.5})
        >>> capital = model.allocate(0.99)
        >>> round(capital.total / model.sum().tvar(0.99), 12)
        1.0
        """
        checked = read_weights(self, weights)
        return allocate(self, checked, level, threshold, rule, beta, check_method(method))

    def simulate(
        self, size: int, random_state: Seed = None, executor: Executor | None = None
    ) -> "SimulatedModel":
        """A model of estimates, for the questions that have no exact answer or are too large.

        Samples of up to 256 MiB are kept. Larger ones are drawn again for each question, in chunks
        of 32 MiB, and at most 250 bytes stay for each sample.

        Parameters
        ----------
        size : int
            The number of samples. Errors fall with its square root.
        random_state : int or numpy.random.Generator, optional
            The seed.
        executor : concurrent.futures.Executor, optional
            Draws the samples. The digits are the same on any executor, and without one.

        Returns
        -------
        SimulatedModel
            It takes the calls of a model. Its numbers have a `standard_error`, and its arrays and
            allocations have `standard_errors`.

        Raises
        ------
        ModelError
            If the size is not a positive whole number.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0, ("a", "b"): 1.0})
        >>> tvar = model.simulate(100_000, random_state=0).sum().tvar(0.99)
        >>> abs(tvar - model.sum().tvar(0.99)) < 3 * tvar.standard_error
        True
        """
        from .simulation import Samples, SimulatedModel

        count = as_integer(size, "The size of the simulation", 1)
        samples = Samples(self, count, entropy_of(random_state), executor)
        samples.kept()  # While the executor is surely open.
        return SimulatedModel(samples)

    def __repr__(self) -> str:
        shown = ", ".join(map(repr, self._names[:6])) + (", ..." if len(self._names) > 6 else "")
        return f"<{type(self).__name__} of {len(self._names)}: {shown}>"
