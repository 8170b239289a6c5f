"""The choice of method, by the cost and the error that each states for itself.

These depend on the operator and on one call's questions, never on the machine or on earlier calls.
So a repeated call takes the same methods, and gives the same digits.
"""

import logging
import math

import numpy as np

from ..._errors import AccuracyError, PhgraphError, TooLargeError
from ..._options import settings
from ..._types import Array, Notes
from ..operators import Generator
from ._brief_krylov import BriefKrylov
from ._dense import Dense
from ._faber import FABER_METHODS
from ._krylov import Krylov
from ._ledger import Ledger
from ._method import ExpmMethod, GivenUpError, InitialVector, Method, MethodCost, ticks
from ._questions import Measure, Question
from ._scipy import Scipy
from ._uniformization import Uniformization, steps_for

logger = logging.getLogger("phgraph")

#: Every method. ``method=`` names one of these, if `check_method` allows its name.
EXPM_METHODS: list[type[ExpmMethod]] = [
    Uniformization,
    Dense,
    Krylov,
    BriefKrylov,
    Scipy,
    *FABER_METHODS,
]
#: The relative error that a method must be expected to keep.
TOLERANCE = 5e-10
#: No method starts in less time, so a series that takes less is not compared with the others.
_LEAST_SECONDS = 4e-4
#: If another method takes less, trying uniformization first could save nothing.
_WORTH_PROBING = 5e-3
#: A method that has failed gets further tries while its rivals cost this many times what was lost.
_PATIENCE = 7
#: What was lost and the whole of the next try may be this share of their cost.
_STAKE = 0.45
#: The seconds that are added for a method that has failed on an earlier question of the call.
_LAST_RESORT = 1e9
#: From this rate · t on, it pays to look for a better order of the states.
_REORDERED_FROM = 500


def is_short(generator: Generator, times: Array) -> bool:
    """Whether a `Choice` would take uniformization for a measure, and have nothing to say."""
    if not len(times) or times.min() <= 0 or logger.isEnabledFor(logging.INFO):
        return False
    seconds = steps_for(generator.rate * float(times.max())) * generator.step_seconds
    return seconds < min(_LEAST_SECONDS, settings().max_seconds)


class Choice:
    """The methods that are still in the running, for each time of one question."""

    def __init__(
        self,
        generator: Generator,
        start: InitialVector,
        times: Array,
        question: Question,
        method: str,
        notes: Notes | None = None,
    ) -> None:
        self._generator, self._start = generator, start
        self._times, self._question = times, question
        self._is_forced = method != "auto"
        self._costs: dict[type[ExpmMethod], MethodCost] = {}
        self._offers: dict[type[ExpmMethod], Array] = {}
        #: The times for which each method has been tried, and what went wrong.
        self._tried: dict[type[ExpmMethod], Array] = {}
        self._failures: dict[str, PhgraphError] = {}
        self._has_company, self._notes = notes is not None, {} if notes is None else notes
        self._ledger = Ledger(self._notes, generator, times, question)
        #: After a trial, the methods of a name count as taking at least these seconds.
        self._floors: dict[str, float] = {}
        #: What the next best method would take, where the chosen one has to race it.
        self._rival_seconds = math.inf
        self._kinds = [kind for kind in EXPM_METHODS if method in ("auto", kind.name)]
        if self._is_forced:
            self._refuse_hopeless(min(self._kinds, key=lambda k: self._cost(k).seconds.max()))

    def next(self, pending: Array) -> tuple[type[ExpmMethod], Array]:
        """The method for the latest pending time, and the times that it should take.

        Raises AccuracyError or TooLargeError, with each method's reason, if none is left.
        """
        latest = int(np.where(pending, self._times, 0.0).argmax())
        kind = self._best(latest)
        if kind is None:
            raise self._refusal(latest)
        chosen = pending & ~self._tried[kind] if kind in self._tried else pending.copy()
        if kind.free_from and not self._is_forced and len(chosen) > 1:
            wanted = ticks(self._generator, self._times) >= kind.free_from
            wanted |= self._seconds(kind) <= np.min([self._seconds(k) for k in self._kinds], axis=0)
            wanted[latest] = True
            chosen &= wanted
        self._explain(kind, latest)
        return kind, chosen

    def method(self, kind: type[Method]) -> Method:
        """That method on this question's vector, with whatever work it has kept."""
        generator, start = self._generator, self._start
        is_long = generator.rate * float(self._times.max()) >= _REORDERED_FROM
        may_gain = kind.only_steps and is_long and isinstance(self._question, Measure)
        if may_gain and (found := generator.reordered()) is not None:
            generator, order = found
            start = start._cached(generator, lambda: InitialVector(self._start.vector[order]))
        return start.method(generator, kind)

    def advised(self, kind: type[ExpmMethod]) -> ExpmMethod:
        """The method that `next` has named, knowing its rival and the earlier questions."""
        return self.method(kind).advised(self._rival_seconds, self._notes)

    def settle(self, kind: type[ExpmMethod], answered: Array) -> None:
        """Enter the work for these times, which later questions of the call need not repeat."""
        if self._has_company:
            self._ledger.pay(kind, answered, self._cost(kind).seconds)

    def rule_out(self, kind: type[ExpmMethod], times: Array, error: PhgraphError | None) -> None:
        """The method failed at these times. Without an error, so would its namesakes."""
        for other in self._kinds:
            if other is kind or (error is None and kind.is_final and other.name == kind.name):
                self._tried[other] = self._tried.get(other, False) | times
        if isinstance(error, GivenUpError):
            self._ledger.lose(kind.name, error.seconds)
            for other in self._kinds:
                if other.fails_with(kind):
                    self._ledger.doubt(other)
        self._failures[kind.name] = error or AccuracyError("it cannot vouch for the digits there")

    def _cost(self, kind: type[ExpmMethod]) -> MethodCost:
        if kind not in self._costs:
            self._costs[kind] = kind.cost(self._generator, self._times, self._question)
        return self._costs[kind]

    def _seconds(self, kind: type[ExpmMethod]) -> Array:
        """Infinite where the method may not be taken."""
        if kind not in self._offers:
            self._offers[kind] = np.full(len(self._times), np.inf)
            if self._generator.size <= kind.most_states or self._is_forced:
                seconds, error = self._cost(kind)
                allowed = (error <= TOLERANCE) & (seconds <= settings().max_seconds)
                self._offers[kind] = np.where(allowed, seconds, np.inf)
        offer, paid = self._offers[kind], self._ledger.paid(kind)
        rest = np.maximum(offer - paid, 0.0) + kind.reading_seconds
        lost = self._ledger.lost(kind.name)
        offer = (lost + offer) / _STAKE if lost else kind.caution * offer
        offer = np.where(paid > 0, rest, np.maximum(offer, self._floor(kind)))
        if self._ledger.is_doubted(kind):
            offer += _LAST_RESORT
        return np.where(self._tried[kind], np.inf, offer) if kind in self._tried else offer

    def _floor(self, kind: type[ExpmMethod]) -> float:
        """What a fresh start counts as at least, after a setback of the methods of its name."""
        return max(self._floors.get(kind.name, 0.0), _PATIENCE * self._ledger.lost(kind.name))

    def _best(self, index: int) -> type[ExpmMethod] | None:
        self._rival_seconds = math.inf
        if not self._is_forced and self._seconds(Uniformization)[index] < _LEAST_SECONDS:
            return Uniformization
        best, least = self._cheapest(index, self._kinds)
        # The margins in an offer are no time that the method would take.
        seconds = least if best is None else min(least, self._cost(best).seconds[index])
        if best is not Uniformization and self._series_ends(index, seconds):
            return Uniformization
        is_new = best is not None and not self._is_forced and not np.any(self._ledger.paid(best))
        if best is not None and is_new and issubclass(best, Krylov):
            return self._instead_of_krylov(best, index, least) or best
        return best

    def _instead_of_krylov(
        self, kind: type[Krylov], index: int, seconds: float
    ) -> type[ExpmMethod] | None:
        """Its first solve may show that another method is faster after all."""
        rival, theirs = self._cheapest(index, [k for k in self._kinds if k.name != kind.name])
        if rival is None:
            return None
        t, margin = float(self._times[index]), theirs - seconds
        try:
            krylov = self.method(kind)
            with krylov.lock:
                is_dearer = krylov.surcharge(t, margin) > margin
                is_sought = isinstance(self._question, Measure) and not is_dearer
                steps = krylov.steps_to_drift_out(t) if is_sought else 0.0
        except (AccuracyError, TooLargeError):
            is_dearer = True
        if is_dearer:
            self._floors[kind.name] = 2 * theirs
            return rival
        self._rival_seconds = theirs
        return Uniformization if steps and self._series_ends(index, seconds, steps) else None

    def _cheapest(
        self, index: int, kinds: list[type[ExpmMethod]]
    ) -> tuple[type[ExpmMethod] | None, float]:
        best, least = None, math.inf
        # Work that is paid for sets a low mark, which spares the estimates of the others.
        for kind in sorted(kinds, key=self._ledger.has_paid, reverse=True):
            at_least = max(kind.least_seconds(self._generator), self._floor(kind))
            if at_least < least or self._ledger.has_paid(kind):
                seconds = float(self._seconds(kind)[index])
                if seconds < least:
                    best, least = kind, seconds
        return best, least

    def _series_ends(self, index: int, seconds: float, sure_steps: float = 0.0) -> bool:
        """The estimate of uniformization cannot know that it will end early, so give it a try."""
        question = self._question
        if self._is_forced or not isinstance(question, Measure) or seconds < _WORTH_PROBING:
            return False
        if Uniformization in self._tried and self._tried[Uniformization][index]:
            return False
        if self._cost(Uniformization).error[index] > TOLERANCE:
            return False
        if self._generator.is_acyclic and not sure_steps:
            return False
        try:
            series = self.method(Uniformization)
            with series.lock:
                allowed = min(seconds, settings().max_seconds)
                paid = float(np.max(self._ledger.paid(Uniformization)))
                return series.undercuts(self._times[index], question, allowed, sure_steps, paid)
        except (AccuracyError, TooLargeError):
            return False

    def _refuse_hopeless(self, kind: type[ExpmMethod]) -> None:
        generator, cost = self._generator, self._cost(kind)
        steps = generator.rate * float(self._times.max())
        where = f"{generator.size:,} states with rate·t = {steps:.3g}"
        if cost.seconds.max() > settings().max_seconds:
            raise TooLargeError(
                f"method={kind.name!r} would run for about {duration(cost.seconds.max())} on "
                f"{where}. Use method='auto', or allow it with phgraph.options(max_seconds=...)."
            )
        if cost.error.max() > TOLERANCE:
            raise AccuracyError(
                f"method={kind.name!r} could be wrong by {cost.error.max():.0e} relative on "
                f"{where}. Use method='auto'."
            )

    def _refusal(self, index: int) -> PhgraphError:
        reasons: dict[str, PhgraphError] = {}
        for kind in self._kinds:
            if kind in self._tried and self._tried[kind][index]:
                reasons[kind.name] = self._failures[kind.name]
            elif (reason := self._why_not(kind, index)) is not None:
                reasons.setdefault(kind.name, reason)
        told = "; ".join(f"{name}: {str(why).rstrip('.')}" for name, why in reasons.items())
        inaccurate = any(isinstance(why, AccuracyError) for why in self._failures.values())
        other = "method='auto'" if self._is_forced else "a larger phgraph.options(max_seconds=...)"
        return (AccuracyError if inaccurate else TooLargeError)(
            f"No reliable answer at t = {self._times[index]:g} on {self._generator.size:,} states. "
            f"{told}. Try a less extreme threshold, {other}, or an estimate by the same call on "
            "model.simulate(100_000), or from rvs()."
        )

    def _why_not(self, kind: type[ExpmMethod], index: int) -> PhgraphError | None:
        """Why a method was not tried; None if it is not meant for such a question."""
        if self._generator.size > kind.most_states:
            limit = f'"auto" takes it for at most {kind.most_states:,} states'
            return TooLargeError(f"{limit}, and method={kind.name!r} asks for it on more")
        seconds, error = (column[index] for column in self._cost(kind))
        if np.isinf(seconds):
            return None
        if error > TOLERANCE:
            return AccuracyError(f"its rounding could reach {min(error, 1):.0e}")
        return TooLargeError(f"it would take {duration(seconds)}")

    def _explain(self, kind: type[ExpmMethod], index: int) -> None:
        if not logger.isEnabledFor(logging.INFO):
            return
        reason = "as asked" if self._is_forced else "the cheapest that is accurate"
        if self._failures:
            reason += f", after {len(self._failures)} failed"
        logger.info(
            "method %s on %d states up to rate*t = %.3g: %s, estimated at %s",
            kind.name,
            self._generator.size,
            self._generator.rate * float(self._times[index]),
            reason,
            duration(self._cost(kind).seconds[index]),
        )


def duration(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.2g} s"
