"""The phase-type law of one reward on one chain, and where the chain is on its tail."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import log_quotient
from .._errors import AccuracyError
from .._frozen import Cached
from .._types import Array, Notes
from ..linalg.expm import (
    INTEGRAL_FOLLOWS,
    Convolution,
    Entrywise,
    InitialVector,
    Measure,
    Question,
    Readout,
    Snapshot,
    answer,
    occupancy,
)
from ..linalg.operators import Generator
from ..linalg.primitives import dot, log, pieces, quotient

# Survival at least halves in every stretch of twice the longest mean, so it is zero after these.
_MEANS_TO_UNDERFLOW = 2600
#: Beyond this rate · t every method needs solves or squarings, so one more solve is cheap.
_LONG_SERIES = 1e6
#: Within this share of the decay rate, an argument of the transform is taken to be that pole.
_AT_THE_POLE = 1e-14
#: Within this share, the rounding of the rates would reach the ninth digit of the transform.
_NEAR_THE_POLE = 1e-6
#: Far in the tail, the logarithm of a state vector's mass must match the survival this closely.
_MASS_TOLERANCE = 1e-11
#: The error of a survival probability of at most 1/2, if only its complement is wanted.
_COMPLEMENT_SLACK = 1e-11
#: Up to a time with this survival, the absorbed probability is no harder to find than it.
_LATE_SURVIVAL = 0.01
#: Below this logarithm, a state that underflowed on the way could have mattered.
_LOG_FAR_TAIL = -600.0
#: Expected times given a rarer event would overflow.
_LOG_RAREST_EVENT = -640.0
#: A difference of probabilities that is smaller than this has lost too many digits.
_CANCELS = 1e-4
#: The error that one part of a sum may have, against the parts that are known.
_PART_SLACK = 1e-11
#: The logarithm of the smallest positive float.
_LOG_UNDERFLOW = -745
#: Bounds stop here, so that they stay finite.
_LARGEST_BOUND = 1e305


class Rewards(NamedTuple):
    """Some rewards, as the map from the time spent in each state to the total of each."""

    totals: Callable[[Array], Array]
    #: A bound on what any of them earns per unit of time.
    largest: float = 1.0

    @classmethod
    def of(cls, *values: Array) -> "Rewards":
        """From what each reward earns in each state."""
        largest = max(float(each.max(initial=0.0)) for each in values)
        return cls(lambda times: np.array([dot(times, each) for each in values]), largest)


class Law(Cached):
    """Y = ∫ clock(state) dt until absorption. Vectors that come and go live on `base`."""

    #: See `with_notes`.
    notes: Notes | None = None

    def __init__(self, base: Generator, alpha: Array, atom: float, clock: Array) -> None:
        self.base = base
        self.alpha = alpha
        self.size = base.size
        self.generator, self.kept = base.under(clock)
        vector, self.waiting, at_once = self.generator.begin(alpha[self.kept])
        self.start = InitialVector(vector)
        self._held = np.flatnonzero(vector)
        self._weights = vector[self._held] * self.generator.clock[self._held]
        #: P(Y > 0) and P(Y = 0).
        self.mass = float(self._weights.sum())
        dropped = 0.0 if isinstance(self.kept, slice) else np.delete(alpha, self.kept).sum()
        self.atom = atom + at_once + float(dropped)

    def with_notes(self, notes: Notes) -> "Law":
        """The same law, for questions of one call that share these `notes` on their work."""
        view = copy(self)
        view.notes = notes
        return view

    def _with_integral(self, with_state: bool) -> "Law":
        """The same law, for a `Convolution` and the measures at its time that come before it."""
        integral = Convolution(None, list, with_state, diagonal_unit=0.0)
        return self.with_notes({INTEGRAL_FOLLOWS: integral})

    def ask(
        self, t: Any, question: Question, method: str, start: InitialVector | None = None
    ) -> Any:
        if start is not None:
            return answer(self.generator, start, t, question, method)
        return answer(self.generator, self.start, t, question, method, self.notes)

    def log_survival(self, t: Array, method: str, deep: bool = True, slack: float = 0.0) -> Array:
        """Unless `deep`, values that underflow as probabilities are merely very negative."""
        result = np.full(len(t), -np.inf)
        result[t == 0] = log(self.mass)
        live = t > 0
        if self.mass and live.any() and not deep:
            live &= t < self._horizon(float(t.max()))
        if self.mass and live.any():
            result[live] = self.ask(t[live], Measure("survival", deep=deep, slack=slack), method)
        return np.minimum(result, 0.0)

    def log_absorbed(self, t: Array, method: str, deep: bool = True) -> Array:
        slack = 0.0 if deep else _COMPLEMENT_SLACK
        survival = np.exp(self.log_survival(t, method, deep=False, slack=slack))
        result = np.log1p(-np.minimum(survival, 0.5))
        result[t == 0] = log(self.atom)
        small = (survival > 0.5) & (t > 0)
        if small.any():
            # With a late time among them, they take the series that the survival has run.
            latest = t[survival > _LATE_SURVIVAL].max()
            times = np.append(t[small], latest) if latest > t[small].max() else t[small]
            measure = Measure("absorbed", deep=deep, least=self.mass - survival[small].max())
            absorbed = self.ask(times, measure, method)
            result[small] = np.logaddexp(absorbed[: np.count_nonzero(small)], log(self.atom))
        return result

    def log_density(
        self, t: Array, log_survival: Array, method: str, deep: bool = True, is_rough: bool = False
    ) -> Array:
        result = np.full(len(t), -np.inf)
        # The hazard is at most the rate, so below this the density underflows.
        least = -np.inf if deep else _LOG_UNDERFLOW - log(self.generator.rate)
        if is_rough:  # A search uses its logarithm, in whatever unit of time.
            least = min(least, _LOG_UNDERFLOW)
        live = log_survival > least
        if live.any():
            hazard = self.ask(t[live], Measure("hazard", deep=deep, is_rough=is_rough), method)
            result[live] = log_survival[live] + hazard
        return result

    def _horizon(self, t: float) -> float:
        """A time from which survival underflows; infinite unless finding one could pay at t."""
        generator = self.generator
        steps = generator.rate * t
        if steps < _MEANS_TO_UNDERFLOW or (steps < _LONG_SERIES and not generator.is_acyclic):
            return math.inf
        # The longest mean is at least the longest stay in one state, and 1 / the largest hazard.
        longest_stay = max(
            quotient(generator.clock[part], generator.outflow[part]).max()
            for part in pieces(generator.size)
        )
        if t < _MEANS_TO_UNDERFLOW * max(longest_stay, 1 / generator.largest_hazard):
            return math.inf
        return _MEANS_TO_UNDERFLOW * generator.longest_mean

    def residual(
        self, t: Array, order: int, method: str, shift: float = 0.0, slack: float = 0.0
    ) -> Array:
        """∫ u^(order−1) / (order−1)! · exp(−shift · u) · P(Y > t + u | Y > t) du."""
        result = np.empty(len(t))
        at_zero = t == 0
        if at_zero.any():
            result[at_zero] = self._cached(
                ("residual", order, shift),
                lambda: self.expect(self.generator.residual(order, shift)) / self.mass,
            )
        if not at_zero.all():
            result[~at_zero] = np.exp(
                self.ask(t[~at_zero], Measure("residual", order, shift, slack=slack), method)
            )
        return result

    def expect(self, values: Array) -> float:
        """The mean of a backward vector when the clock starts."""
        return float(self._weights @ values[self._held])

    @property
    def decay_rate(self) -> float:
        """The limit of the hazard rate; E[exp(sY)] is finite exactly for s below it."""
        if not self.mass:
            return math.inf
        return self._cached("decay", lambda: self.generator.decay_rate(self.start.vector))

    def laplace(self, s: float) -> float:
        if s == 0 or not self.mass:
            return 1.0
        if s < 0 and -s >= self.decay_rate * (1 - _AT_THE_POLE):
            return math.inf
        if s < 0 and -s > self.decay_rate * (1 - _NEAR_THE_POLE):
            raise AccuracyError(
                f"s = {s:.12g} is within rounding of −{self.decay_rate:.12g}, where the transform "
                "diverges; move s away from there."
            )
        return self.atom + self.expect(self.generator.solver(s).solve(self.generator.exits))

    def embed(self, vector: Array) -> Array:
        if isinstance(self.kept, slice):
            return vector
        whole = np.zeros(self.size)
        whole[self.kept] = vector
        return whole

    def survivors(self, t: float, method: str) -> tuple[Array, float]:
        """The law of the state when the clock shows t, given Y > t; and log P(Y > t).

        Every entry is accurate, since later questions may hang on the least of them.
        """
        snapshot: Snapshot = self.ask(t, Entrywise, method)
        log_mass = snapshot.log_scale + log(self.generator.mass(snapshot.vector))
        if log_mass < _LOG_FAR_TAIL:
            exact = self.log_survival(np.array([t]), method)[0]
            if not math.isclose(log_mass, exact, rel_tol=_MASS_TOLERANCE):
                raise AccuracyError(
                    f"The state at t = {t:g} is too far in the tail; lower the threshold."
                )
        return self.state(snapshot), log_mass

    def state(self, snapshot: Snapshot) -> Array:
        """The probabilities of the states among the survivors of a snapshot."""
        probabilities = snapshot.vector * self.generator.clock
        probabilities /= probabilities.sum()
        return self.embed(probabilities)

    def backward(self, values: Array, t: float, method: str) -> tuple[Array, float]:
        """exp(tT) · values, on the law's own states, with its log scale."""
        snapshot = self.ask(t, Entrywise, method, InitialVector(values, forward=False))
        return snapshot.vector, snapshot.log_scale

    def log_longest_time(self, t: float) -> float:
        """A bound on the expected real time of any path that reaches the clock time t, to its end.

        This is what turns a neglected probability into a neglected reward.
        """
        generator = self.generator
        clocks = (generator.clock[part].astype(float) for part in pieces(generator.size))
        slowest = min(clock.min(where=clock > 0, initial=np.inf) for clock in clocks)
        # Where the clock pauses, each of the steps may be followed by a long stay.
        stays = 1.0 if self.waiting is None else 2 * generator.rate * t + 1000
        log_stay = log(min(self.base.longest_mean, _LARGEST_BOUND))
        return float(np.logaddexp(log(t) - log(slowest), log(stays) + log_stay))

    def times_above(self, t: float, method: str) -> tuple[Array, Array]:
        """Given Y > t: the expected time in each state until the clock shows t, and the law of
        the state then. They are accurate only against their totals; see `means_above`."""
        ones, law = self.generator.ones(), self._with_integral(with_state=True)
        log_mass = law.log_survival(np.array([t]), method)[0]
        question = replace(occupancy(self.generator, t, ones, log_mass, 1.0), with_state=True)
        times, snapshot = law.ask(t, question, method)
        waited = self._waited(t, ones, log_mass, 1.0, method)
        return self.embed(times + waited), self.state(snapshot)

    def means_above(
        self,
        t: float,
        rewards: Rewards,
        method: str,
        remaining: Callable[[Array], float] | None = None,
    ) -> Array:
        """The mean of each reward given Y > t. The pass is kept, so that many means cost one.

        A reward that outlasts the states needs `remaining`: its mean from a law of the state on,
        which must be largest at the start.
        """
        ones, law = self.generator.ones(), self._with_integral(with_state=True)
        log_mass = law.log_survival(np.array([t]), method)[0]
        waited = self._waited(t, ones, log_mass, 1.0, method)

        def read(result: tuple[Array, Snapshot]) -> Array:
            before, snapshot = result
            before = self.embed(before if self.waiting is None else before + waited)
            if remaining is not None:
                return rewards.totals(before) + remaining(self.state(snapshot))
            times = self.base.solver().solve(self.state(snapshot), forward=True)
            times += before
            return rewards.totals(times)

        log_worth = log(rewards.largest) + self.log_longest_time(t)
        if remaining is not None:
            log_worth = np.logaddexp(log_worth, log(remaining(self.alpha)))
        readout = Readout(read, log_worth - log_mass)
        question = occupancy(self.generator, t, ones, log_mass, 1.0)
        question = replace(question, with_state=True, readout=readout, key="above")
        return law.ask(t, question, method).values

    def excess_products(self, t: float, rewards: Rewards, method: str) -> Array:
        """E[each reward · (Y − t) | Y > t]."""
        generator, law = self.generator, self._with_integral(with_state=True)
        solver = self.base.solver()
        at = np.array([t])
        means = generator.residual(1)
        log_mass = law.log_survival(at, method)[0]
        mean_excess = law.residual(at, 1, method)[0]
        waited = self._waited(t, means, log_mass, mean_excess, method)

        def read(result: tuple[Array, Snapshot]) -> Array:
            before, snapshot = result
            after = solver.solve(self.state(snapshot), True)
            # After t, the product splits into Y earned later than the visit, and Y earned earlier.
            later = after * self.embed(means)
            earlier = solver.solve(after * self.embed(generator.clock), True)
            return rewards.totals(self.embed(before + waited) + later + earlier)

        log_worth = log(2 * rewards.largest) + log(means.max()) + self.log_longest_time(t)
        question = occupancy(generator, t, means, log_mass, mean_excess)
        question = replace(question, with_state=True, readout=Readout(read, log_worth - log_mass))
        return law.ask(t, question, method).values

    def earned_before(
        self,
        t: float,
        terminal: Array | None,
        log_unit: float,
        rewards: Rewards,
        method: str,
        *,
        expected: float | None = None,
        beside: Array | float = 0.0,
    ) -> Array:
        """E[each reward until the clock shows t · terminal(state then)] / exp(log_unit).

        With no terminal vector, the factor is whether Y ≤ t. `expected` is as in `occupancy`. The
        result is to be added to `beside`, so it needs no digits far below that.
        """
        if terminal is not None:
            waited = self._waited(t, terminal, log_unit, expected, method)
        elif self.waiting is not None:
            waited = self._waiting_below(t, method) * math.exp(-log_unit)
        else:
            waited = 0.0
        log_worth = log(rewards.largest) + self.log_longest_time(t) - log_unit
        if terminal is not None:
            log_worth += log(terminal.max())

        def read(times: Array) -> Array:
            return rewards.totals(self.embed(times + waited))

        question = occupancy(self.generator, t, terminal, log_unit, expected)
        readout = Readout(read, log_worth, _PART_SLACK * beside)
        return self.ask(t, replace(question, readout=readout), method).values

    def _waited(
        self, t: float, terminal: Array, log_unit: float, expected: float | None, method: str
    ) -> Array | float:
        """The part of `earned_before`'s times that passes before the clock starts."""
        if self.waiting is None or not self.waiting.any():
            return 0.0
        values, log_scale = self.backward(terminal, t, method)
        if expected is None:
            return self.waiting * values * math.exp(log_quotient(log_scale, log_unit))
        # Far in the tail, the difference of the two logarithms would be mostly rounding.
        at_start = self.expect(values)
        if not log(at_start) > _LOG_RAREST_EVENT:
            raise AccuracyError(f"The threshold {t:g} is too far in the tail; lower it.")
        return self.waiting * values * (expected / at_start)

    def means_below(self, t: float, rewards: Rewards, method: str) -> Array:
        """The mean of each reward given Y ≤ t, computed directly."""
        law = self._with_integral(with_state=False)
        # The complement is not wanted, so there is no need to ask for the survival first.
        absorbed = Measure("absorbed", deep=False)
        log_reached = law.ask(t, absorbed, method)[0] if self.mass else -math.inf
        log_mass = float(np.logaddexp(log_reached, log(self.atom)))
        if log_mass < _LOG_RAREST_EVENT:
            raise AccuracyError(f"The event Y <= {t:g} is too rare; raise the threshold.")
        base = self.base
        ones = self.generator.ones()
        stopped = self.embed(ones) == 0
        if not (stopped & (base.clock > 0)).any():
            return law.earned_before(t, None, log_mass, rewards, method)

        # A state where the clock has stopped for good is on the event if it is entered by t. The
        # flow into such states counts whatever else happens, on the event or off it.
        def afterwards(times: Array) -> Array:
            entering = np.empty(self.size)
            base.step(times, entering, True, base.rate)
            return rewards.totals(base.solver().solve(entering * stopped, True))

        largest = rewards.largest * min(base.rate * base.longest_mean + 1, _LARGEST_BOUND)
        at_once = base.solver().solve(self.alpha * stopped, True)
        total = rewards.totals(at_once) * math.exp(-log_mass)
        both = Rewards(lambda times: rewards.totals(times) + afterwards(times), largest)
        total += law.earned_before(t, None, log_mass, both, method, beside=total)
        later = Rewards(afterwards, largest)
        return total + law.earned_before(t, ones, log_mass, later, method, beside=total)

    def _waiting_below(self, t: float, method: str) -> Array:
        """Time before the clock starts, on the event Y ≤ t."""
        generator = self.generator
        at_once = generator.absorption()[1]
        assert self.waiting is not None and at_once is not None
        if not t or not self.waiting.any():
            return self.waiting * at_once
        survival, log_scale = self.backward(generator.ones(), t, method)
        chances = 1 - survival * math.exp(log_scale)
        # Where that difference cancels, take each state's probability directly.
        for state in np.flatnonzero((self.waiting > 0) & (chances < _CANCELS)).tolist():
            alone = Law(generator, np.eye(1, len(chances), state)[0], 0.0, generator.clock)
            chances[state] = math.exp(alone.log_absorbed(np.array([t]), method)[0])
        return self.waiting * chances
