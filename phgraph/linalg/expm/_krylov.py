"""Shift-and-invert Arnoldi, for chains that are both stiff and large.

With R = (I − γT)⁻¹, exp(tT) = f(R) for f(z) = exp((t/γ)(1 − 1/z)). R sends all fast modes to
nearly zero, so a few solves suffice (van den Eshof and Hochbruck, 2006). Each state is measured
against its own entry of R·vector, so that rare states count as much as common ones.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..operators import Generator
from ._arnoldi import SIZES, Basis, Shift
from ._converged import LEEWAY, TOLERANCE, NotConvergedError, measure_on, snapshot_on
from ._krylov_bases import Bases
from ._krylov_cost import (
    BasisCost,
    expected_seconds,
    factor_after,
    gammas_for,
    least_seconds,
    other_gammas,
)
from ._krylov_integral import Cores, converged_cores
from ._method import (
    INTEGRAL_FOLLOWS,
    ExpmMethod,
    InitialVector,
    MethodCost,
    Motion,
    Trial,
    is_entrywise,
    rescaled,
)
from ._motion import STILL
from ._pace import Pace
from ._questions import Convolution, Measure, Question, Snapshot

#: Of an integral that has converged as a whole, this many larger bases are tried for its parts.
_MOST_TRIALS = 5
#: With the `other_gammas`.
_MOST_SHIFTS = 5
#: The numbers of stages for a measure that one basis does not resolve.
_MEASURE_STAGES = (4, 8, 16, 32)
#: From this probability on, absorption is found as the complement of survival.
_LEAST_COMPLEMENT = 0.03
#: With a γ, the key in the notes for the largest basis that a measure of the call has taken.
_SERVED = "basis size"
#: A chain drifts if its mean takes fewer steps than this for each level; it is then empty after
#: about so many means. That is long before t if the mean is below this share of it.
_DRIFT, _PASSING, _MOSTLY_GONE = 8, 2, 0.15


class _Stage(NamedTuple):
    """A basis that starts from the vector at a multiple of some length."""

    basis: Basis
    log_scale: float = 0.0
    #: Of the bases before it.
    solves: int = 0


class Krylov(ExpmMethod):
    name = "krylov"
    caution = 1.15
    # Other times need a larger basis, and much earlier ones another.
    search_factor, left_search_factor = 1.25, 1.6
    reading_seconds = 1.1e-3

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._bases = Bases(generator, self.vector, self.forward)

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return least_seconds(generator)

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        return cls.cost_given(STILL, generator, times, question)

    @classmethod
    def cost_given(
        cls, motion: Motion, generator: Generator, times: Array, question: Question
    ) -> MethodCost:
        """The error is checked as it runs."""
        seconds = expected_seconds(generator, times, question, motion)
        return MethodCost(seconds, np.full(len(times), 1e-10))

    @classmethod
    def tail_error(cls, stated: Array, tolerance: float) -> Array:
        """The basis grows until it keeps the tolerance."""
        return np.full(len(stated), min(TOLERANCE, tolerance))

    @classmethod
    def stores(cls, generator: Generator, times: Array, question: Question) -> Array:
        return gammas_for(generator, times)

    def cost_factor(self, t: float, question: Question) -> float:
        """By how much its `cost` at t is off, as the first solve of an iteration shows."""
        gamma = self._gamma(t)
        if not self.generator.solve_cost(1 / gamma).sweeps:
            return 1.0
        sweeps = self._cached(("sweeps", gamma), lambda: self._bases.open(gamma))
        return factor_after(sweeps, self.generator, gamma, t, question)

    def steps_to_drift_out(self, t: float) -> float:
        """If the probability drifts straight out of the chain long before t: about the steps that
        uniformization takes to see it gone. Otherwise zero.

        No basis resolves what is left after such a wave. The first solve tells the mean time.
        """
        generator, gamma = self.generator, self._gamma(t)
        kept = self._bases.kept_share(gamma)
        mean = -math.log1p(-kept) * gamma if kept < 1 else math.inf
        if mean > _MOSTLY_GONE * t:
            return 0.0
        mean_steps = mean * generator.rate
        return _PASSING * mean_steps if mean_steps < _DRIFT * generator.depth else 0.0

    def measure(self, times: Array, measure: Measure) -> Array:
        gamma, notes = self._gamma(float(times.max())), self.advice.notes
        # The size that served the last question of the call will most likely serve this one.
        served = _SERVED, gamma
        likely = notes.get(served, 0)
        if measure.least >= _LEAST_COMPLEMENT:
            values = self._complements(gamma, times, measure, likely)
            if not np.isnan(values).any():
                return values
        values, size = self._measured(gamma, times, measure, likely)
        notes[served] = max(size, likely)
        if (again := np.isnan(values)).any():
            for other in self._other_gammas(gamma, float(times[again].max()), size):
                values[again] = self._measured(other, times[again], measure, 0)[0]
                if not (again := np.isnan(values)).any():
                    break
        if measure.kind != "absorbed" and (again := np.isnan(values)).any():
            values[again] = self._measured_in_stages(times[again], measure, size)
        return values

    def _measured(
        self, gamma: float, times: Array, measure: Measure, likely_size: int
    ) -> tuple[Array, int]:
        shift = self._bases.shift(gamma, damped=measure.kind != "absorbed")
        return self._read(self._bases.at(shift), times, measure, likely_size)

    def _complements(self, gamma: float, times: Array, measure: Measure, likely_size: int) -> Array:
        """What is absorbed, from a survival with as many more digits as the difference loses.

        That takes no new projections, and their rounding spoils it less often.
        """
        tolerance = min(LEEWAY * TOLERANCE, measure.tolerance) * measure.least
        survival = Measure("survival", tolerance=tolerance)
        log_survival = self._measured(gamma, times, survival, likely_size)[0]
        return np.log(self.generator.mass(self.vector) - np.exp(log_survival))

    def _read(
        self, basis: Basis, times: Array, measure: Measure, likely_size: int = 0
    ) -> tuple[Array, int]:
        damping = basis.shift.eta if measure.kind == "survival" else 0.0
        pace = self._pace(basis.gamma, likely_size)
        # What leaves the range of floats ends as NaN, and so is declined.
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = times / basis.gamma
            return measure_on(basis, ratios, measure, damping * times, pace, likely_size)

    def _measured_in_stages(self, times: Array, measure: Measure, size: int) -> Array:
        """What a wave leaves behind is lost in the rounding of one basis, but not in that of a
        fresh one. Two numbers of stages must agree."""
        values, previous = np.full((2, len(times)), np.nan)
        pace, pending = self._pace(self._gamma(float(times.max()))), np.isnan(values)
        for stages in _MEASURE_STAGES:
            if not pending.any() or not pace.allows_stages(stages, size):
                break
            found = self._read_stages(times, measure, float(times.max()) / stages)
            agrees = pending & (np.abs(found - previous) <= min(3 * TOLERANCE, measure.tolerance))
            values[agrees], previous = found[agrees], found
            pending &= ~agrees
        return values

    def _read_stages(self, times: Array, measure: Measure, length: float) -> Array:
        """Each time is read from the basis that began one to two stages before it."""
        values = np.full(len(times), np.nan)
        shift = self._bases.shift(self._gamma(1.5 * length), damped=True)
        begun = np.floor(times / length) - 1
        with suppress(NotConvergedError):
            stages = islice(self._stages(shift, length), int(begun.max()) + 1)
            for index, stage in enumerate(stages):
                if (now := begun == index).any():
                    since = times[now] - index * length
                    values[now] = self._read(stage.basis, since, measure)[0]
                    values[now] += 0.0 if measure.is_ratio else stage.log_scale
        return values

    def snapshot(self, t: float) -> Snapshot:
        return self.in_stages(t, 1)

    def in_stages(self, t: float, stages: int) -> Snapshot:
        # The bases of the try before tell how large these will be.
        notes, tried = self.advice.notes, ("stage size", t)
        if stages > 1:
            self._pace(self._gamma(t)).check_stages(stages, *notes[tried])
        length = t / stages
        for gamma in self._gammas(length):
            with suppress(NotConvergedError):
                shift = self._bases.shift(gamma, damped=True)
                last = next(islice(self._stages(shift, length), stages - 1, None))
                snapshot, solves = self._end_of(last, length)
                notes[tried] = solves / stages, is_entrywise(snapshot)
                return snapshot
        raise NotConvergedError

    def _stages(self, shift: Shift, length: float) -> Iterator[_Stage]:
        stage = _Stage(self._bases.at(shift))
        while True:
            yield stage
            snapshot, solves = self._end_of(stage, length)
            vector, log_size = rescaled(snapshot.vector)
            basis = Basis(self.generator, stage.basis.solver, shift, vector, self.forward)
            basis.is_from_few = stage.basis.is_from_few
            stage = _Stage(basis, snapshot.log_scale + log_size, solves)

    def _end_of(self, stage: _Stage, length: float) -> tuple[Snapshot, int]:
        """The vector, and the solves of all stages so far."""
        shift = stage.basis.shift
        likely = 0 if stage.solves else self.advice.notes.get((_SERVED, shift.gamma), 0)
        pace = self._pace(shift.gamma, likely)
        snapshot, size = snapshot_on(stage.basis, length / shift.gamma, pace, likely)
        log_scale = stage.log_scale + (snapshot.log_scale - shift.eta * length)
        return snapshot._replace(log_scale=log_scale), stage.solves + size

    def _pace(self, gamma: float, paid_size: int = 0, has_integral: bool = False) -> Pace:
        cost = BasisCost.of(self.generator, self.generator.solve_cost(1 / gamma))
        if has_integral or INTEGRAL_FOLLOWS in self.advice.notes:
            cost = cost.of_integral()
        return Pace(cost, self.advice, paid_size)

    def _gamma(self, t: float) -> float:
        return float(gammas_for(self.generator, np.array([t]))[0])

    def _gammas(self, t: float, has_integral: bool = False) -> Iterator[float]:
        gamma = self._gamma(t)
        yield gamma
        yield from self._other_gammas(gamma, t, SIZES[-1], has_integral)

    def _other_gammas(
        self, gamma: float, t: float, size: int, has_integral: bool = False
    ) -> Iterator[float]:
        """As many as are worth a try, after a basis has failed at this size."""
        pace = self._pace(gamma, 0, has_integral)
        for tries, other in enumerate(other_gammas(gamma, t), 1):
            if pace.allows_other_bases(tries, size):
                yield other

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        # The first may be known from an earlier question, so nothing is computed before it is due.
        cores = enumerate(
            parts
            for gamma in self._gammas(t, has_integral=True)
            for parts in islice(self._cores(gamma, t, question.terminal), _MOST_TRIALS)
        )

        # The state fails more often than the integral, and sooner.
        state_at = cache(self._state_or_none)

        def compute(index: int) -> Trial:
            state = state_at(t) if question.with_state else None
            if state is not None or not question.with_state:
                for found, parts in cores:
                    if found == index:
                        return _trial(question, parts, state)
            raise NotConvergedError

        count = 1 if question.readout is None else _MOST_SHIFTS * _MOST_TRIALS
        return (partial(compute, index) for index in range(count))

    def _cores(self, gamma: float, t: float, terminal: Array | None) -> Iterator[Cores]:
        likely = self.advice.notes.get((_SERVED, gamma), 0)
        shift = self._bases.shift(gamma, damped=terminal is not None)
        left = self._bases.at(shift)
        right = Basis(self.generator, left.solver, shift, terminal, forward=False, has_partner=True)
        pace = self._pace(shift.gamma, likely, has_integral=True)
        return converged_cores(left, right, t, pace, likely)

    def _state_or_none(self, t: float) -> Snapshot | None:
        with suppress(NotConvergedError):
            return self.snapshot(t)
        return None


def _trial(question: Convolution, found: Cores, state: Snapshot | None) -> Trial:
    wanted = found.cores[:1] if question.readout is None else found.cores
    results = [question.reduce(found.terms(core)) for core in wanted]
    if state is not None:
        noisy = state._replace(vector=state.vector + state.noise)
        results = list(zip(results, [state, state, noisy], strict=False))
    return Trial(results[0], rivals=tuple(results[1:]))
