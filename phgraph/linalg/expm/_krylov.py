"""Shift-and-invert Arnoldi, for chains that are both stiff and large.

With R = (I − γT)⁻¹, exp(tT) = f(R) for f(z) = exp((t/γ)(1 − 1/z)). R sends all fast modes to
nearly zero, so a few solves suffice (van den Eshof and Hochbruck, 2006). Each state is measured
against its own entry of R·vector, so that rare states count as much as common ones.

Far in the tail every mode is fast against 1/γ. There T is replaced by T + η, with η the slowest
rate of decay, and exp(−ηt) is put back afterwards.

A result is accepted when it agrees with that of the previous basis, and with that of a projection
disturbed by as much as the solves can be wrong.
"""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._types import Array
from ..operators import Generator
from ._arnoldi import SIZES, Basis, Projection
from ._krylov_cost import PROJECTION_SECONDS, SMALL_BASIS, BasisCost, expected_solves, gammas_for
from ._method import ExpmMethod, InitialVector, MethodCost, Trial, rescaled, ticks
from ._projected import LARGE_LOGARITHM, Scaled, agree, coupled, decayed, distance, measured
from ._questions import Convolution, Measure, Pairs, Question, Snapshot

#: The change between two bases at which a result is accepted.
_TOLERANCE = 3e-11
#: The same where a few digits will do.
_ROUGH_TOLERANCE = 1e-6
#: A vector is held to more, since its entries are then used one by one.
_VECTOR_TOLERANCE = 3e-12
#: A disturbance overstates the error of the solves, so it may show this many times more.
_DISTURBED = 10
#: Two values could agree by chance; the coordinates behind them must be this close too.
_COORDINATE_TOLERANCE = 1e-5
#: The tail is deep once γ is this many times the longest mean.
_DEEP = 10
#: A larger γ η would be lost in the rounding of η.
_LARGEST_DAMPING = 1e9
_KEPT_BYTES = 2**29
#: Of an integral that has converged as a whole, this many larger bases are tried for its parts.
_MOST_TRIALS = 5
#: If more solves are expected, even the largest basis often fails, and so it is priced as five.
_DOUBTFUL_SOLVES, _DOUBTFUL_BASES = 60, 5
#: A whole vector takes these solves more than a measure, and this many times those.
_VECTOR_SOLVES, _VECTOR_FACTOR = 6, 1.5
#: It all but never converges on a fixed delay.
_HOPELESS_BASES = 100
#: No basis costs less than this many steps. Merely finding its cost takes a third as long.
_LEAST_STEPS = 300
#: A chain drifts if its mean takes fewer steps than this for each level; it is then empty after
#: about so many means. That is long before t if a solve keeps less than this share.
_DRIFT, _PASSING, _MOSTLY_GONE = 8, 2, 0.9
_FAILURE = "it did not converge to the promised accuracy"


class _Shift(NamedTuple):
    gamma: float
    eta: float


class Krylov(ExpmMethod):
    name = "krylov"
    free_from = math.inf
    reading_seconds = 1.5e-3

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        # `BriefKrylov` builds the same bases.
        self.lock = start._cached((generator, "basis lock"), threading.RLock)
        self._bases: dict[_Shift, Basis] = start._cached((generator, "bases"), dict)
        self._shifts: dict[float, _Shift] = start._cached((generator, "shifts"), dict)

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return SMALL_BASIS * PROJECTION_SECONDS + _LEAST_STEPS * generator.step_seconds

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        """The error is checked as it runs."""
        gammas = gammas_for(generator, times)
        seconds = np.empty(len(times))
        bases = 0
        for gamma in np.unique(gammas).tolist():
            chosen = gammas == gamma
            one = cls._seconds(generator, gamma, question)
            # Earlier times need bases of their own, unless a series would serve them.
            series = ticks(generator, times[chosen]).max() * generator.step_seconds
            seconds[chosen] = one * (bases + 1)
            bases += series > one
        return MethodCost(seconds, np.full(len(times), 1e-10))

    @classmethod
    def stores(cls, generator: Generator, times: Array, question: Question) -> Array:
        return gammas_for(generator, times)

    @classmethod
    def _seconds(cls, generator: Generator, gamma: float, question: Question) -> float:
        cost = BasisCost.of(generator, gamma)
        solves = _VECTOR_SOLVES + _VECTOR_FACTOR * expected_solves(generator, gamma)
        if generator.most_steps < math.inf:
            return _HOPELESS_BASES * cost.seconds(SIZES[-1])
        # A measure comes here only if `BriefKrylov` would not do.
        if solves > _DOUBTFUL_SOLVES or isinstance(question, Measure):
            return _DOUBTFUL_BASES * cost.seconds(SIZES[-1])
        return cost.seconds(2 * solves if isinstance(question, Convolution) else solves)

    def _check_pace(self, gamma: float, size: int, least_change: float) -> None:
        """May stop a basis at this size, if no step so far has changed the values by less."""
        return

    def _likely_size(self, gamma: float) -> int:
        """Smaller projections than the one before this need not be read."""
        return 0

    def _note_size(self, gamma: float, size: int) -> None:
        return

    def surcharge(self, t: float, margin: float) -> float:
        """Seconds beyond the cost that a trial solve reveals; sought only if above `margin`.

        A chain with many speeds can defeat the iterative solves, and has to be eliminated.
        """
        generator = self.generator
        shift = 1 / float(gammas_for(generator, np.array([t]))[0])
        fallback = generator.solve_cost(shift).fallback
        if fallback <= margin:
            return 0.0
        trial = partial(generator.iteration_converges, shift, self.vector, self.forward)
        return 0.0 if self._cached(("converges", shift), trial) else fallback

    def steps_to_drift_out(self, t: float) -> float:
        """If the probability drifts straight out of the chain long before t: about the steps that
        uniformization takes to see it gone. Otherwise zero.

        No basis resolves what is left after such a wave. The first solve tells the mean time.
        """
        generator, shift = self.generator, self._shift_at(t, damped=False)
        kept = generator.mass(self._basis(shift).weights) / generator.mass(self.vector)
        if kept > _MOSTLY_GONE:
            return 0.0
        mean_steps = -math.log1p(-kept) * shift.gamma * generator.rate
        return _PASSING * mean_steps if mean_steps < _DRIFT * generator.depth else 0.0

    def measure(self, times: Array, measure: Measure) -> Array:
        result = np.full(len(times), np.nan)
        gammas = gammas_for(self.generator, times)
        for gamma in np.unique(gammas).tolist():
            chosen = gammas == gamma
            shift = self._shift(gamma, damped=measure.kind != "absorbed")
            damping = shift.eta if measure.kind == "survival" else 0.0
            ratios = times[chosen] / shift.gamma
            decay = damping * times[chosen]
            result[chosen] = self._measure(self._basis(shift), ratios, measure, decay)
        return result

    def snapshot(self, t: float) -> Snapshot:
        shift = self._shift_at(t, damped=True)
        return _advanced(self._basis(shift), shift, t)

    def in_stages(self, t: float, stages: int) -> Snapshot:
        length = t / stages
        shift = self._shift_at(length, damped=True)
        basis = self._basis(shift)
        vector, log_scale, noise = _advanced(basis, shift, length)
        for _ in range(stages - 1):
            vector, log_size = rescaled(vector)
            basis = Basis(self.generator, basis.solver, shift.gamma, vector, self.forward)
            vector, log_growth, noise = _advanced(basis, shift, length)
            log_scale += log_size + log_growth
        return Snapshot(vector, log_scale, noise)

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        if question.readout is None:
            yield lambda: self._trial(t, question, *next(self._cores(t, question.terminal)))
            return
        # The first may be known from an earlier question, so nothing is computed before it is due.
        cores = enumerate(self._cores(t, question.terminal))

        def compute(index: int) -> Trial:
            for found, parts in cores:
                if found == index:
                    return self._trial(t, question, *parts)
            raise AccuracyError(_FAILURE)

        yield from (partial(compute, index) for index in range(_MOST_TRIALS))

    def _cores(self, t: float, terminal: Array | None) -> Iterator[tuple[Any, list[Scaled]]]:
        """Between two bases, the integral is γ times the divided difference of f.

        For each size at which that has converged: a function that turns such a core into terms,
        and the core followed by its rivals.
        """
        gamma, eta = shift = self._shift_at(t, damped=terminal is not None)
        left = self._basis(shift)
        right = Basis(self.generator, left.solver, gamma, terminal, forward=False)
        log_unit = math.log(gamma * left.norm * right.norm) - eta * t

        def terms(one: Projection, two: Projection, core: Scaled) -> Pairs:
            rows = core.values.reshape(SIZES[-1], -1)[: len(one.matrix), : len(two.matrix)]
            for i, row in enumerate(rows):
                h = left.combine(np.eye(1, i + 1, i)[0])
                yield h, right.combine(row), core.log_scale[0] + log_unit

        previous = None
        for one, two in zip(left.projections(), right.projections(), strict=True):
            core = coupled(one.matrix, two.matrix, t / gamma)
            previous = core if one.is_exact and two.is_exact else previous
            if previous is not None and agree(core, previous, _TOLERANCE):
                disturbed = coupled(one.disturbed, two.disturbed, t / gamma)
                if agree(core, disturbed, _DISTURBED * _TOLERANCE):
                    blurred = _blurred(disturbed, left.solver.error)
                    yield partial(terms, one, two), [core, previous, blurred]
            previous = core
        raise AccuracyError(_FAILURE)

    def _trial(
        self, t: float, question: Convolution, terms: Callable[[Scaled], Pairs], cores: list[Scaled]
    ) -> Trial:
        wanted = 1 if question.readout is None else len(cores)
        results = [question.reduce(terms(core)) for core in islice(cores, wanted)]
        if question.with_state:
            state = self.snapshot(t)
            noisy = state._replace(vector=state.vector + state.noise)
            results = list(zip(results, [state, state, noisy], strict=False))
        return Trial(results[0], rivals=tuple(results[1:]))

    def _shift_at(self, t: float, damped: bool) -> _Shift:
        return self._shift(float(gammas_for(self.generator, np.array([t]))[0]), damped)

    def _shift(self, gamma: float, damped: bool) -> _Shift:
        plain, generator = _Shift(gamma, 0.0), self.generator
        if not damped:
            return plain
        if gamma not in self._shifts:
            self._shifts[gamma] = plain
            if self._may_be_deep(plain) and gamma > _DEEP * generator.longest_mean:
                eta = generator._cached("slowest", lambda: generator.decay_rate(generator.ones()))
                self._shifts[gamma] = _Shift(min(gamma, _LARGEST_DAMPING / eta), eta)
        return self._shifts[gamma]

    def _may_be_deep(self, shift: _Shift) -> bool:
        """R keeps at most the share longest mean / γ, which usually spares the solve for that."""
        kept = self._basis(shift).weights
        if self.forward:
            return _DEEP * self.generator.mass(kept) < self.generator.mass(self.vector)
        return bool(_DEEP * kept.max() < self.vector.max())

    def _basis(self, shift: _Shift) -> Basis:
        if shift not in self._bases:
            while self._holds_too_much():
                del self._bases[next(iter(self._bases))]
            solver = self.generator.solver(1 / shift.gamma - shift.eta)
            basis = Basis(self.generator, solver, shift.gamma, self.vector, self.forward)
            self._bases[shift] = basis
        return self._bases[shift]

    def _holds_too_much(self) -> bool:
        """Each basis also holds its solver, which on a large chain is the larger part."""
        if len(self._bases) > 1 and self.generator.size > 2**16:
            return True
        return sum(basis.nbytes for basis in self._bases.values()) > _KEPT_BYTES

    def _measure(self, basis: Basis, ratios: Array, measure: Measure, decay: Array) -> Array:
        generator, gamma = self.generator, basis.gamma
        columns = np.array([measure.column(generator), generator.clock]) * basis.weights
        # Rounding in the basis itself matters where a column's states have all but died out.
        blur = basis.solver.error * basis.norm * np.abs(columns).max(axis=1, keepdims=True)
        result, pending = np.full(len(ratios), np.nan), np.arange(len(ratios))
        previous, least_change = None, math.inf
        for matrix, disturbed, is_exact in basis.projections(self._likely_size(gamma)):
            seen = columns @ basis.vectors[: len(matrix)].T * basis.norm
            coordinates, values = measured(
                matrix, seen, gamma, ratios[pending], measure, basis.modes(len(matrix), False)
            )
            previous = (coordinates, values) if is_exact else previous
            if previous is not None:
                room = np.full(len(values), _ROUGH_TOLERANCE if measure.is_rough else _TOLERANCE)
                if not measure.is_ratio:
                    room *= np.maximum(1, np.abs(values - decay[pending]) / LARGE_LOGARITHM)
                changes = np.abs(values - previous[1])
                steady = changes <= room
                steady &= distance(coordinates, previous[0]) < _COORDINATE_TOLERANCE
                if steady.any():
                    # Where rounding stands in the way, a larger basis cannot help.
                    done = pending[steady]
                    blurred = seen + blur * np.random.default_rng(0).normal(size=seen.shape)
                    other = measured(
                        disturbed,
                        blurred,
                        gamma,
                        ratios[done],
                        measure,
                        basis.modes(len(matrix), True),
                    )[1]
                    robust = np.abs(values[steady] - other) <= 3 * room[steady]
                    result[done] = np.where(robust, values[steady], np.nan)
                    self._note_size(gamma, len(matrix))
                pending, coordinates, values = (x[~steady] for x in (pending, coordinates, values))
                least_change = np.fmin.reduce(changes[~steady], initial=least_change)
                if len(pending) and not is_exact:
                    self._check_pace(gamma, len(matrix), max(least_change, 1e-16))
            if is_exact or not len(pending):
                break
            previous = coordinates, values
        return result - decay


def _advanced(basis: Basis, shift: _Shift, t: float) -> Snapshot:
    """The basis's own vector after the time t."""
    ratio = np.array([t / shift.gamma])
    previous = None
    for projection in basis.projections():
        now = decayed(projection.matrix, ratio)
        previous = now if projection.is_exact else previous
        if previous is not None and agree(now, previous, _VECTOR_TOLERANCE):
            disturbed = decayed(projection.disturbed, ratio)
            if agree(now, disturbed, _DISTURBED * _VECTOR_TOLERANCE):
                vector = basis.combine(now.values[0] * basis.norm)
                # Every entry is uncertain against its weight, and some by more than the others.
                floor = _DISTURBED * basis.solver.error * np.linalg.norm(now.values)
                noise = floor * basis.weights
                for rival in (previous, disturbed):
                    factor = basis.norm * math.exp(rival.log_scale[0] - now.log_scale[0])
                    noise += np.abs(basis.combine(rival.values[0] * factor) - vector)
                # An entry lost in its noise is not set to zero, which would pass for exact.
                vector = np.maximum(vector, np.where(basis.is_reached, noise, 0.0))
                return Snapshot(vector, now.log_scale[0] - shift.eta * t, noise)
        previous = now
    raise AccuracyError(_FAILURE)


def _blurred(core: Scaled, error: float) -> Scaled:
    """The core with errors that stand for the rounding in the bases themselves."""
    noise = np.random.default_rng(0).normal(size=core.values.shape)
    return core._replace(values=core.values + error * np.abs(core.values).max() * noise)
