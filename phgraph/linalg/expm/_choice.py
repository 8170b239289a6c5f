"""The choice of method, by the cost and the error that each states for itself.

These depend on the operator and on one call's questions, never on the machine or on earlier calls.
So a repeated call takes the same methods, and gives the same digits.
"""

import logging
import math
from contextlib import suppress
from functools import cache

import numpy as np

from ..._errors import AccuracyError, PhgraphError, TooLargeError
from ..._options import settings
from ..._types import Array, Notes
from ..operators import Generator
from ._demand import report_error
from ._dense import Dense
from ._faber import FABER_METHODS
from ._krylov import Krylov
from ._krylov_cost import long_shot_seconds
from ._krylov_size import has_long_settled
from ._leaps import Leaps
from ._method import (
    HAS_CONVERGED,
    Advice,
    GivenUpError,
    InitialVector,
    Method,
    MethodCost,
    OutpacedError,
    ticks,
)
from ._motion import motion_of
from ._offers import LAST_RESORT, SEARCHING, Kind, Offers
from ._poisson_sums import weighing_seconds
from ._questions import Convolution, Measure, Question
from ._refusal import duration, no_answer, refuse_hopeless, too_many_states, why_not
from ._scipy import Scipy
from ._uniformization import Uniformization, steps_for
from ._vector_sum import LONGEST_COAST

logger = logging.getLogger("phgraph")

#: Every method. ``method=`` names one of these, if `check_method` allows its name.
EXPM_METHODS: list[Kind] = [
    Uniformization,
    Dense,
    Krylov,
    Scipy,
    Leaps,
    *FABER_METHODS,
]
#: No method starts in less time, so a series that takes less is not compared with the others.
_LEAST_SECONDS = 4e-4
#: If another method takes less, trying uniformization first could save nothing.
_WORTH_PROBING = 4e-3
#: With this lead over the next method, Krylov wins even on a wave.
_SAFE_LEAD = 12
#: A method that is likely to fail needs this lead. Failing takes several times its cost.
_DISTRUST = 15
#: With a steeper growth after the warm start, a series will not settle within a short try.
_FAR_FROM_SETTLED = 20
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
        self._notes = {} if notes is None else notes
        self._offers = Offers(generator, times, question, self._notes, self._is_forced)
        self._failures: dict[str, PhgraphError] = {}
        self._kinds = [
            kind
            for kind in EXPM_METHODS
            if method in ("auto", kind.name) and (start.forward or not kind.only_forward)
        ]
        if self._is_forced:
            kind, steps = self._kinds[0], generator.rate * float(times.max())
            refuse_hopeless(kind, self._cost(kind), generator.size, steps)

    def next(self, pending: Array) -> tuple[Kind, Array]:
        """The method for the latest pending time, and the times that it should take.

        Raises AccuracyError or TooLargeError, with each method's reason, if none is left.
        """
        offers, latest = self._offers, self._latest(pending)
        kind = self._best(latest)
        if kind is None:
            raise self._refusal(latest)
        chosen = pending & ~offers.tried[kind] if kind in offers.tried else pending.copy()
        if len(chosen) > 1:  # Other times need other work, for which the choice is made afresh.
            stores = kind.stores(self._generator, self._times, self._question)
            chosen &= stores == stores[latest]
        if kind.free_from and not self._is_forced and len(chosen) > 1:
            least = np.min([offers.seconds(other) for other in self._kinds], axis=0)
            wanted = ticks(self._generator, self._times) >= kind.free_from
            wanted |= offers.seconds(kind) <= least
            wanted[latest] = True
            chosen &= wanted
        if kind is Krylov and not isinstance(self._question, Measure):
            # If it needs stages, states have emptied, and leaps would not resolve them either.
            offers.raise_floor(Leaps, chosen, LAST_RESORT)
        self._explain(kind, latest)
        return kind, chosen

    def method(self, kind: type[Method]) -> Method:
        """That method on this question's vector, with whatever work it has kept."""
        generator, start = self._ordered() if kind.only_steps else (self._generator, self._start)
        return start.method(generator, kind)

    def advice(self, kind: Kind, times: Array) -> Advice:
        """For the method that `next` has named."""

        @cache
        def rival_seconds() -> float:
            """As the method itself counts seconds."""
            index = self._latest(times)
            return float(self._rival(kind, index)[1] / self._offers.factor(kind)[index])

        return Advice(rival_seconds, self._notes, self._is_forced)

    def settle(self, kind: Kind, answered: Array) -> None:
        """Enter the work for these times, which later questions of the call need not repeat."""
        self._offers.pay(kind, answered)
        if isinstance(self._question, Measure) and not self._question.is_ratio:
            report_error(float(self._offers.tail_error(kind)[answered].max(initial=0.0)))

    def rule_out(self, kind: Kind, times: Array, error: PhgraphError | None) -> None:
        """The method failed at these times. Without an error, so would its namesakes."""
        offers = self._offers
        if isinstance(error, OutpacedError):  # It may go on, should its rival fail.
            factor = offers.factor(kind)[self._latest(times)]
            offers.raise_floor(kind, times, factor * error.seconds)
            return
        for other in self._kinds:
            if other is kind or (error is None and other.name == kind.name):
                offers.tried[other] = offers.tried.get(other, False) | times
        if isinstance(error, GivenUpError):
            offers.lose(kind, error.seconds, [k for k in self._kinds if k.fails_with(kind)])
        elif issubclass(kind, Krylov):  # Reading a basis that has failed takes long.
            offers.raise_floor(kind, times, LAST_RESORT)
        elif kind in FABER_METHODS and offers.motion and offers.motion.is_wave:
            # Values that are too small for it lie far off the wave, where a basis does no better.
            # One that has been paused has made its own forecast.
            t = float(self._times[self._latest(times)])
            untried = times & (offers.floor(Krylov) == 0)
            offers.raise_floor(Krylov, untried, long_shot_seconds(self._generator, t))
        self._failures[kind.name] = error or AccuracyError("it cannot vouch for the digits there")
        if self._is_forced and HAS_CONVERGED in self._notes:
            self._admit_stand_ins()

    def distrust(self, kind: Kind, times: Array) -> None:
        """At these times the method has declined an easier question than this one."""
        if times.any():
            seconds = self._seconds(kind, self._latest(times))
            self._offers.raise_floor(kind, times, _DISTRUST * seconds)

    def _admit_stand_ins(self) -> None:
        """Release 0.1.0 gave such results with fewer checks, and those calls must keep working."""
        for kind in (Uniformization, Dense):
            if kind not in self._kinds and self._generator.size <= kind.most_states:
                self._kinds.append(kind)

    def _ordered(self) -> tuple[Generator, InitialVector]:
        """With the states in the order that steps fastest, where that is worth finding."""
        generator, start = self._generator, self._start
        is_long = generator.rate * float(self._times.max()) >= _REORDERED_FROM
        if is_long and isinstance(self._question, Measure) and (found := generator.reordered()):
            generator, order = found
            start = start._cached(generator, lambda: InitialVector(self._start.vector[order]))
        return generator, start

    def _latest(self, times: Array) -> int:
        return int(np.where(times, self._times, 0.0).argmax())

    def _cost(self, kind: Kind) -> MethodCost:
        return self._offers.cost(kind)

    def _rival(self, kind: Kind, index: int) -> tuple[Kind | None, float]:
        return self._offers.cheapest([k for k in self._kinds if k.name != kind.name], index)

    def _best(self, index: int) -> Kind | None:
        offers = self._offers
        if self._is_forced:
            return offers.cheapest(self._kinds, index)[0]
        if offers.seconds(Uniformization)[index] < _LEAST_SECONDS:
            return Uniformization
        best = self._cheapest(index)
        if self._hangs_on_motion(best, index):
            with suppress(TooLargeError):
                offers.heed(motion_of(*self._ordered()))
                best = self._cheapest(index)
        # Krylov's first solve may show that another method is faster after all.
        try:
            if (krylov := self._contested_krylov(best, index)) and self._reprice(krylov, index):
                best = self._cheapest(index)
            if (krylov := self._contested_krylov(best, index)) and self._drifts_out(krylov, index):
                return Uniformization
        except (AccuracyError, TooLargeError):
            offers.raise_floor(Krylov, self._times == self._times[index], LAST_RESORT)
            return self._cheapest(index)
        return best

    def _hangs_on_motion(self, kind: Kind | None, index: int) -> bool:
        """Whether a wave, which a few hundred steps would show, could undo this choice."""
        if self._offers.motion or not (self._generator.is_stored and self._start.forward):
            return False
        if kind is Krylov and not self._offers.paid(Krylov)[index]:
            if has_long_settled(self._generator, float(self._times[index])):
                return False
            return self._rival(Krylov, index)[1] < _SAFE_LEAD * self._seconds(Krylov, index)
        return kind is Leaps or kind in FABER_METHODS

    def _cheapest(self, index: int) -> Kind | None:
        best = self._offers.cheapest(self._kinds, index)[0]
        if best is Uniformization or self._series_ends(index, best):
            return Uniformization
        return best

    def _seconds(self, kind: Kind | None, index: int) -> float:
        """Without the margins in its offer, which are no time that the method would take."""
        if kind is None:
            return math.inf
        offers = self._offers
        seconds = offers.factor(kind)[index] * self._cost(kind).seconds[index]
        return float(min(offers.seconds(kind)[index], seconds))

    def _contested_krylov(self, kind: Kind | None, index: int) -> Krylov | None:
        """The method, if it is Krylov, has yet to build its basis and has a rival."""
        if kind is not Krylov or self._offers.paid(Krylov)[index]:
            return None
        return None if self._rival(Krylov, index)[0] is None else self.method(Krylov)

    def _reprice(self, krylov: Krylov, index: int) -> bool:
        """Whether it has proved dearer."""
        t = float(self._times[index])
        with krylov.lock:
            factor = krylov.cost_factor(t, self._question)
        self._offers.correct(Krylov, self._times == t, factor)
        return factor > 1

    def _drifts_out(self, krylov: Krylov, index: int) -> bool:
        if not isinstance(self._question, Measure):
            return False
        with krylov.lock:
            steps = krylov.steps_to_drift_out(float(self._times[index]))
        return steps > 0 and self._series_ends(index, Krylov, steps)

    def _series_ends(self, index: int, rival: Kind | None, sure_steps: float = 0.0) -> bool:
        """The estimate of uniformization cannot know that it will end early, so give it a try."""
        question, offers, seconds = self._question, self._offers, self._seconds(rival, index)
        if isinstance(question, Convolution):
            return False
        if offers.was_tried(Uniformization, index) or offers.has_floor(Uniformization):
            return False
        if seconds < _WORTH_PROBING:
            return False
        if not offers.is_accurate(Uniformization)[index]:
            return False
        if self._generator.is_acyclic and not sure_steps:
            return False
        is_far = offers.motion is not None and offers.motion.growth > _FAR_FROM_SETTLED
        if is_far and not sure_steps and not self._has_searched:
            return False
        if not isinstance(question, Measure):  # The vector's own walk is the try.
            is_allowed = np.isfinite(offers.seconds(Uniformization)[index])
            return bool(is_allowed and ticks(self._generator, self._times)[index] <= LONGEST_COAST)
        if self._has_searched and not (rival and rival.only_steps):
            # A series that ends serves all later points, so it may cost what the earlier ones did.
            seconds += sum(offers.paid_in_all(k) for k in self._kinds if k is not Uniformization)
        if not sure_steps:
            seconds -= weighing_seconds(ticks(self._generator, self._times), question)[index]
        allowed, paid = min(seconds, settings().max_seconds), offers.paid_in_all(Uniformization)
        try:
            series = self.method(Uniformization)
            with series.lock:
                return series.undercuts(self._times[index], question, allowed, sure_steps, paid)
        except (AccuracyError, TooLargeError):
            return False

    @property
    def _has_searched(self) -> bool:
        """Whether this is a later point of a search."""
        return SEARCHING in self._notes and any(map(self._offers.paid_in_all, self._kinds))

    def _refusal(self, index: int) -> PhgraphError:
        reasons: dict[str, PhgraphError] = {}
        size = self._generator.size
        for kind in self._kinds:
            if self._offers.was_tried(kind, index):
                reasons[kind.name] = self._failures[kind.name]
            elif size > kind.most_states:
                reasons[kind.name] = too_many_states(kind)
            elif reason := why_not(*(column[index] for column in self._cost(kind))):
                reasons.setdefault(kind.name, reason)
        message = no_answer(reasons, self._times[index], size, self._is_forced)
        inaccurate = any(isinstance(why, AccuracyError) for why in self._failures.values())
        return (AccuracyError if inaccurate else TooLargeError)(message)

    def _explain(self, kind: Kind, index: int) -> None:
        if not logger.isEnabledFor(logging.INFO):
            return
        is_asked_for = self._is_forced and kind is self._kinds[0]
        reason = "as asked" if is_asked_for else "the cheapest that is accurate"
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
