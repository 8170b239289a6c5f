"""Risks with a phase-type law."""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._checks import as_floats, as_rate
from .._errors import ModelError, TooLargeError
from .._frozen import read_only
from .._limits import WAYS_WITHOUT_STATES, require_memory, ways_out
from .._pickling import Recipe, packed
from .._types import Array, Matrix
from ..linalg.expm import SEARCHING, Measure
from ..linalg.operators import Generator, Rates, SparseGenerator
from ..linalg.primitives import entry_rows, reachable, row_sums, select_entries
from ..risk import Event, Risk, notes_on
from ._law import Law, Rewards
from ._rounding import LAST_BITS, SUM_TOLERANCE, sums_to_one_as_printed, without_noise
from ._simulation import Simulator
from ._subgenerator import checked_rates, in_one_order, warn_of_small_atom

if TYPE_CHECKING:
    import graphviz

# With more jumps than this in a path, inverting the distribution function is cheaper.
_MOST_JUMPS = 3000
# The factorial of the next order overflows a float.
_HIGHEST_ORDER = 170
# A smaller lack to 1 is taken for rounding, not for an atom at zero.
_LEAST_ATOM = 1e-12
_TVAR_SLACK = 2e-10


class LawRisk(Risk):
    """The hooks of `Risk`, from a `Law`."""

    @property
    @abstractmethod
    def _law(self) -> Law: ...

    @property
    def _inquired_law(self) -> Law:
        """The law, for a question that may be part of a search for a quantile or of a TVaR."""
        notes = notes_on(self)
        return self._law if notes is None else self._law.with_notes(notes)

    @property
    def _stored_law(self) -> Law:
        """The same law on a generator that is stored as a sparse matrix, where there is one."""
        return self._law

    def to_phase_type(self) -> "PhaseType":
        """The risk on its own: the states in which it grows, with rates divided by its reward.

        States in which it does not grow are removed, and paths through them become edges.

        Returns
        -------
        PhaseType
            With the same law.

        Raises
        ------
        TooLargeError
            If the chain is too large to be stored as a matrix.

        Examples
        --------
        >>> import phgraph as ph
        >>> model = ph.MarshallOlkin({("a",): 1.0, ("b",): 2.0})
        >>> (4 * model["b"]).to_phase_type().subgenerator().toarray()
        array([[-0.5]])
        """
        with ways_out(WAYS_WITHOUT_STATES):
            law = self._stored_law
        generator = law.generator
        if not isinstance(generator, SparseGenerator):
            raise TooLargeError(
                f"{self._label} has {law.size:,} states and no matrix. {WAYS_WITHOUT_STATES}"
            )
        running = generator.clock > 0
        rates = _censored(generator.rates, running)
        speed = generator.clock[running]
        matrix = sp.csr_array(sp.diags_array(1 / speed) @ rates.matrix)
        alpha = law.start.vector[running] * speed
        return PhaseType._of(Rates(matrix, rates.exits / speed), alpha, law.atom, self._label)

    def draw(self, view: str = "auto", **options: object) -> "graphviz.Digraph":
        """The diagram of the reduced chain.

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
        >>> "digraph" in ph.PhaseType([1, 0], [[-2, 2], [0, -2]]).draw().source
        True
        """
        from .. import viz

        return viz.draw(self, view, **options)  # type: ignore[arg-type]

    def _logsf(self, t: Array, method: str) -> Array:
        return self._law.log_survival(t, method)

    def _logcdf(self, t: Array, method: str) -> Array:
        return self._law.with_notes({}).log_absorbed(t, method)

    def _logpdf(self, t: Array, method: str) -> Array:
        law = self._law.with_notes({})
        return law.log_density(t, law.log_survival(t, method), method)

    def _sf(self, t: Array, method: str) -> Array:
        return np.exp(self._inquired_law.log_survival(t, method, deep=False))

    def _cdf(self, t: Array, method: str) -> Array:
        return np.exp(self._law.with_notes({}).log_absorbed(t, method, deep=False))

    def _pdf(self, t: Array, method: str) -> Array:
        law = self._law.with_notes({})
        return np.exp(law.log_density(t, law.log_survival(t, method, False), method, False))

    def _hazard(self, t: Array, method: str) -> Array:
        self._condition(self > 0, method)
        return np.exp(self._law.ask(t, Measure("hazard"), method))

    def _log_tails(self, method: str, *, upper: bool) -> tuple[Any, Any]:
        law, latest = self._inquired_law, {}
        if law.notes is not None:
            law.notes[SEARCHING] = "right" if upper else "left"

        def tail(t: Array) -> Array:
            latest["tail"] = (law.log_survival if upper else law.log_absorbed)(t, method, False)
            return latest["tail"]

        def density(t: Array) -> Array:
            with np.errstate(divide="ignore"):
                survival = latest["tail"] if upper else np.log(-np.expm1(latest["tail"]))
            return law.log_density(t, survival, method, deep=False, is_rough=True)

        return tail, density

    def _excess_moment(self, t: Array, order: int, method: str) -> Array:
        if order > _HIGHEST_ORDER:
            raise ModelError(
                f"The order is {order}; give at most {_HIGHEST_ORDER}, beyond which k! overflows."
            )
        law = self._inquired_law
        # A TVaR adds the mean excess to t, and needs no digits far below that.
        slack = 0.0 if law.notes is None or order > 1 else _TVAR_SLACK * float(t.min())
        with np.errstate(over="ignore"):
            return float(math.factorial(order)) * law.residual(t, order, method, slack=slack)

    def _mean_given(self, event: Event, method: str) -> float:
        if event.above:
            return self.cte(event.threshold, method=method)
        law = self._law
        rewards = Rewards.of(law.embed(law.generator.clock))
        return float(law.means_below(event.threshold, rewards, method)[0])

    def _laplace(self, s: Array, method: str) -> Array:
        return np.array([self._law.laplace(point) for point in s.tolist()])

    def _excess(self, t: float, method: str) -> Risk:
        if t < 0:
            return super()._excess(t, method)
        law = self._law
        alpha = law.survivors(t, method)[0][law.kept]
        label = f"excess of {self._label} over {t:g}"
        excess = PhaseType._clocked(law.generator, alpha, law.generator.clock, label)
        if not isinstance(law.generator, SparseGenerator):
            # With no matrix to store, it is pickled as this call.
            excess._origin = Recipe(self.excess, t, method=method)
        return excess

    def _rvs(self, count: int, rng: np.random.Generator) -> Array:
        law = self._law
        generator = law.generator
        if isinstance(generator, SparseGenerator):
            simulator = law._cached(
                "paths", lambda: Simulator(generator.rates, law.alpha[law.kept])
            )
            if simulator.expected_jumps <= _MOST_JUMPS:
                return simulator.run(lambda e: generator.clock[e, None], count, rng)[:, 0]
        return self.isf(1 - rng.random(count))


class PhaseType(LawRisk):
    """The time until a Markov chain is absorbed: sf(t) = alpha · exp(tT) · 1.

    Parameters
    ----------
    alpha : array_like
        The initial probabilities. What they lack to 1 is an atom at zero.
    T : array_like or sparse array
        The sub-generator.
    exit_rates : array_like, optional
        The rates of absorption, by default minus the row sums of `T`. Give them when they are
        tiny against the other rates, since a row sum would then lose their digits.

    Raises
    ------
    ModelError
        If `T` is not a sub-generator, or absorption is not certain.

    Warns
    -----
    ModelWarning
        If `alpha` or a row of `T` misses its sum by no more than rounding to the digits given.

    Notes
    -----
    A frame `T` and series `alpha` and `exit_rates` are matched by their labels.

    Examples
    --------
    >>> import phgraph as ph
    >>> erlang = ph.PhaseType([1, 0], [[-2, 2], [0, -2]])
    >>> erlang.mean(), round(erlang.cte(1.0), 6)
    (1.0, 1.666667)
    """

    _label = "phase-type risk"
    _own_law: Law
    _declared: tuple[Rates, Array] | None = None

    def __init__(self, alpha: ArrayLike, T: Matrix, *, exit_rates: ArrayLike | None = None) -> None:
        alpha, T, exit_rates = in_one_order(alpha, T, exit_rates)
        start = without_noise(np.array(as_floats(alpha, "alpha")).ravel(), "alpha")
        rates = checked_rates(T, exit_rates, len(start))
        wrong = ~((start >= 0) & np.isfinite(start))
        if wrong.any():
            as_rate(start[wrong][0], f"Entry {wrong.argmax()} of alpha")
        total = math.fsum(start)
        if not (0 < total <= 1 + SUM_TOLERANCE or sums_to_one_as_printed(start, "alpha")):
            raise ModelError(
                f"The initial probabilities sum to {total:.12g}; they must sum to 1, or to less "
                "if the rest is an atom at zero."
            )
        warn_of_small_atom(start)
        atom = 1 - total if total < 1 - _LEAST_ATOM else 0.0
        if not atom and abs(total - 1) >= LAST_BITS:
            start = start / total
        self._set(rates, start, atom)

    @classmethod
    def _of(cls, rates: Rates, alpha: Array, atom: float, label: str = _label) -> "PhaseType":
        risk = object.__new__(cls)
        risk._set(rates, alpha, atom)
        risk._label = label
        return risk

    @classmethod
    def _clocked(cls, generator: Generator, alpha: Array, clock: Array, label: str) -> "PhaseType":
        """The total earned at the rate `clock`. Its own matrix is built only if asked for."""
        risk = object.__new__(cls)
        risk._own_law = Law(generator, alpha, 0.0, clock)
        risk._label = label
        return risk

    def _recipe(self) -> Recipe | None:
        law, label = self._law, self._label
        if self._declared is not None:
            rates, alpha = self._declared
            matrix = packed(rates.matrix)
            return Recipe("chain:phase_type", alpha, matrix, rates.exits, law.atom, label)
        if not isinstance(law.generator, SparseGenerator):
            return self._origin
        rates, clock = law.generator.rates, law.generator.clock
        parts = law.alpha[law.kept], packed(rates.matrix), rates.exits, clock
        return Recipe("chain:clocked_phase_type", *parts, label)

    def _set(self, rates: Rates, alpha: Array, atom: float) -> None:
        self._declared = rates, alpha
        seen = reachable(rates.matrix, alpha > 0)
        trapped = seen & ~reachable(rates.oriented(forward=True), rates.exits > 0)
        if trapped.any():
            raise ModelError(
                f"Absorption is not certain: phase {trapped.argmax()} can be reached and never "
                "leads out. Give it, or a phase that it leads to, an exit rate."
            )
        generator = SparseGenerator(rates if seen.all() else rates.restricted(seen))
        self._own_law = Law(generator, alpha[seen], atom, generator.clock)

    @property
    def _law(self) -> Law:
        return self._own_law

    @property
    def _parts(self) -> tuple[Rates, Array]:
        """The rates and the initial probabilities, with any phases that cannot be reached."""
        return self._declared or self._cached("parts", lambda: self.to_phase_type()._parts)

    @property
    def alpha(self) -> Array:
        """The initial probabilities."""
        return read_only(self._parts[1])

    @property
    def exit_rates(self) -> Array:
        """The rate of absorption from each phase."""
        return read_only(self._parts[0].exits)

    def subgenerator(self) -> sp.csr_array:
        """The matrix T.

        Returns
        -------
        scipy.sparse.csr_array

        Examples
        --------
        >>> import phgraph as ph
        >>> ph.PhaseType([1, 0], [[-2, 2], [0, -2]]).subgenerator().toarray().tolist()
        [[-2.0, 2.0], [0.0, -2.0]]
        """
        return with_diagonal(self._parts[0])

    def _scaled(self, factor: float) -> Risk:
        if not factor or self._declared is None:
            return super()._scaled(factor)
        rates, alpha = self._declared
        slower = Rates(rates.matrix / factor, rates.exits / factor)
        return PhaseType._of(slower, alpha, self._law.atom, f"{factor:g} * {self._label}")

    def __repr__(self) -> str:
        return f"<PhaseType with {self._law.size:,} phases>"


def with_diagonal(rates: Rates) -> sp.csr_array:
    return sp.csr_array(rates.matrix - sp.diags_array(rates.outflow))


def _censored(rates: Rates, running: Array) -> Rates:
    """The chain watched only while it is in the `running` states.

    With R for those states and P for the paused ones, its rates are A_RR + A_RP (−A_PP)⁻¹ A_PR:
    a jump into P, times the probability of coming back at each state.
    """
    if running.all():
        return rates
    passage = rates.restricted(~running).repeated_solver()
    own = rates.matrix[running]
    into = own[:, ~running]
    back = sp.csc_array(rates.matrix[~running][:, running])
    # Only the states at which the chain can come back need a solve.
    returns = np.flatnonzero(np.diff(back.indptr))
    require_memory(24.0 * len(returns) * np.count_nonzero(row_sums(into)), "The reduced chain")
    columns = []
    for state in returns:
        chances = passage.solve(back[:, [state]].toarray()[:, 0])
        columns.append(sp.csc_array((into @ chances)[:, None]))
    placement = sp.eye_array(own.shape[0], format="csr")[returns]
    matrix = sp.csr_array(own[:, running] + sp.hstack(columns) @ placement)
    exits = rates.exits[running] + into @ passage.solve(rates.exits[~running])
    # A return to the same state is no jump. Dropping it spares a subtraction on the diagonal.
    return Rates(select_entries(matrix, entry_rows(matrix) != matrix.indices), exits)
