"""Shift-and-invert Arnoldi, for chains that are both stiff and large.

With R = (I − γT)⁻¹, exp(tT) = f(R) for f(z) = exp((t/γ)(1 − 1/z)). R sends all fast modes to
nearly zero, so a few solves suffice (van den Eshof and Hochbruck, 2006). Each state is measured
against its own entry of R·vector, so that rare states count as much as common ones.

Far in the tail every mode is fast against 1/γ. There T is replaced by T + η, with η the slowest
rate of decay, and exp(−ηt) is put back afterwards.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from ..._options import settings
from ..._types import Array
from ..operators import Generator
from ..solve import Solver, Succession
from ._arnoldi import SIZES, Basis, Projection, right_side
from ._converged import DISTURBED, TOLERANCE, NotConvergedError, measure_on, snapshot_on
from ._krylov_cost import BasisCost, expected_seconds, factor_after, gammas_for, least_seconds
from ._method import ExpmMethod, InitialVector, MethodCost, Trial, rescaled
from ._pace import Pace
from ._projected import Scaled, coupled, difference
from ._questions import Convolution, Measure, Pairs, Question, Snapshot

#: The tail is deep once γ is this many times the longest mean.
_DEEP = 20
#: A larger γ η would be lost in the rounding of η.
_LARGEST_DAMPING = 1e9
_KEPT_BYTES = 2**29
#: Of an integral that has converged as a whole, this many larger bases are tried for its parts.
_MOST_TRIALS = 5
#: Rounding differs from one γ to the next, so what has failed may be tried at this multiple.
_SECOND_SHIFT = 0.5
#: The numbers of stages for a measure that one basis does not resolve.
_MEASURE_STAGES = (4, 8, 16, 32)
#: A chain drifts if its mean takes fewer steps than this for each level; it is then empty after
#: about so many means. That is long before t if a solve keeps less than this share.
_DRIFT, _PASSING, _MOSTLY_GONE = 8, 2, 0.7


class _Shift(NamedTuple):
    gamma: float
    eta: float


class Krylov(ExpmMethod):
    name = "krylov"
    caution = 1.25
    reading_seconds = 1.5e-3

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._bases: dict[_Shift, Basis] = {}
        self._shifts: dict[float, _Shift] = {}
        #: The solver and the first solve of a basis that has been begun for its cost.
        self._opened: dict[_Shift, tuple[Solver, Array | None]] = {}
        #: Of the bases that gave the latest vector.
        self._sizes: list[int] = []

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return least_seconds(generator)

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        """The error is checked as it runs."""
        return MethodCost(expected_seconds(generator, times, question), np.full(len(times), 1e-10))

    @classmethod
    def stores(cls, generator: Generator, times: Array, question: Question) -> Array:
        return gammas_for(generator, times)

    def cost_factor(self, t: float, question: Question) -> float:
        """By how much its `cost` at t is off, as the first solve of an iteration shows."""
        gamma = self._gamma(t)
        if not self.generator.solve_cost(1 / gamma).sweeps:
            return 1.0
        sweeps = self._cached(("sweeps", gamma), lambda: self._open(gamma))
        return factor_after(sweeps, self.generator, gamma, question)

    def _open(self, gamma: float) -> int | None:
        """Begin a basis with no method but iteration. Returns its sweeps, or None if it failed."""
        self._make_room()
        solver = self.generator.solver(1 / gamma)
        assert isinstance(solver, Succession)
        attempt = solver.attempt(right_side(self.generator, gamma, self.vector), self.forward)
        first, sweeps = attempt or (None, None)
        self._opened = {_Shift(gamma, 0.0): (solver, first)}
        return sweeps

    def steps_to_drift_out(self, t: float) -> float:
        """If the probability drifts straight out of the chain long before t: about the steps that
        uniformization takes to see it gone. Otherwise zero.

        No basis resolves what is left after such a wave. The first solve tells the mean time.
        """
        generator, shift = self.generator, self._shift(self._gamma(t), damped=False)
        kept = generator.mass(self._basis(shift).weights) / generator.mass(self.vector)
        if kept > _MOSTLY_GONE:
            return 0.0
        mean_steps = -math.log1p(-kept) * shift.gamma * generator.rate
        return _PASSING * mean_steps if mean_steps < _DRIFT * generator.depth else 0.0

    def measure(self, times: Array, measure: Measure) -> Array:
        gamma, notes = self._gamma(float(times.max())), self.advice.notes
        # The size that served the last question of the call will most likely serve this one.
        served = "basis size", gamma
        likely = notes.get(served, 0)
        values, size = self._measured(gamma, times, measure, likely)
        notes[served] = max(size, likely)
        if (again := np.isnan(values)).any() and self._pace(gamma).allows_another_basis():
            values[again] = self._measured(_SECOND_SHIFT * gamma, times[again], measure, 0)[0]
        if measure.kind != "absorbed" and (again := np.isnan(values)).any():
            values[again] = self._measured_in_stages(times[again], measure, size)
        return values

    def _measured(
        self, gamma: float, times: Array, measure: Measure, likely_size: int
    ) -> tuple[Array, int]:
        shift = self._shift(gamma, damped=measure.kind != "absorbed")
        return self._read(self._basis(shift), shift, times, measure, likely_size)

    def _read(
        self, basis: Basis, shift: _Shift, times: Array, measure: Measure, likely_size: int = 0
    ) -> tuple[Array, int]:
        damping = shift.eta if measure.kind == "survival" else 0.0
        asked = basis, times / shift.gamma, measure, damping * times
        pace = self._pace(shift.gamma, paid_size=likely_size)
        return measure_on(self.generator, *asked, pace, likely_size)

    def _measured_in_stages(self, times: Array, measure: Measure, size: int) -> Array:
        """What a wave leaves behind is lost in the rounding of one basis, but not in that of a
        fresh one. Two numbers of stages must agree."""
        values, previous = np.full((2, len(times)), np.nan)
        pace, pending = self._pace(self._gamma(float(times.max()))), np.isnan(values)
        for stages in _MEASURE_STAGES:
            if not pending.any() or not pace.allows_stages(stages, size):
                break
            found = self._read_stages(times, measure, float(times.max()) / stages)
            agrees = pending & (np.abs(found - previous) <= 3 * TOLERANCE)
            values[agrees], previous = found[agrees], found
            pending &= ~agrees
        return values

    def _read_stages(self, times: Array, measure: Measure, length: float) -> Array:
        """Each time is read from the basis that began one to two stages before it."""
        values = np.full(len(times), np.nan)
        shift, begun = self._shift(self._gamma(length), damped=True), np.floor(times / length) - 1
        with suppress(NotConvergedError):
            stages = islice(self._stages(shift, length), int(begun.max()) + 1)
            for stage, (basis, log_scale) in enumerate(stages):
                if (now := begun == stage).any():
                    values[now] = self._read(basis, shift, times[now] - stage * length, measure)[0]
                    values[now] += 0.0 if measure.is_ratio else log_scale
        return values

    def snapshot(self, t: float) -> Snapshot:
        return self.in_stages(t, 1)

    def in_stages(self, t: float, stages: int) -> Snapshot:
        if stages > 1:
            self._pace(self._gamma(t)).check_stages(stages, fmean(self._sizes))
        length = t / stages
        for gamma in self._gammas(length):
            with suppress(NotConvergedError):
                return self._staged(self._shift(gamma, damped=True), length, stages)
        raise NotConvergedError

    def _staged(self, shift: _Shift, length: float, stages: int) -> Snapshot:
        self._sizes = []
        basis, log_scale = next(islice(self._stages(shift, length), stages - 1, None))
        snapshot = self._advanced(basis, shift, length)
        return snapshot._replace(log_scale=log_scale + snapshot.log_scale)

    def _stages(self, shift: _Shift, length: float) -> Iterator[tuple[Basis, float]]:
        """A basis for the vector at each multiple of the length, and that vector's log scale."""
        basis, log_scale = self._basis(shift), 0.0
        while True:
            yield basis, log_scale
            snapshot = self._advanced(basis, shift, length)
            vector, log_size = rescaled(snapshot.vector)
            basis = Basis(self.generator, basis.solver, shift.gamma, vector, self.forward)
            log_scale += snapshot.log_scale + log_size

    def _advanced(self, basis: Basis, shift: _Shift, t: float) -> Snapshot:
        """The basis's own vector after the time t."""
        snapshot, size = snapshot_on(basis, t / shift.gamma, self._pace(shift.gamma))
        self._sizes.append(size)
        return snapshot._replace(log_scale=snapshot.log_scale - shift.eta * t)

    def _pace(self, gamma: float, bases: int = 1, paid_size: int = 0) -> Pace:
        cost = BasisCost.of(self.generator, self.generator.solve_cost(1 / gamma))
        return Pace(cost.times(bases), self.advice.rival_seconds, paid_size)

    def _gamma(self, t: float) -> float:
        return float(gammas_for(self.generator, np.array([t]))[0])

    def _gammas(self, t: float) -> Iterator[float]:
        gamma = self._gamma(t)
        yield gamma
        if self._pace(gamma).allows_another_basis():
            yield _SECOND_SHIFT * gamma

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        # The first may be known from an earlier question, so nothing is computed before it is due.
        cores = enumerate(
            parts
            for gamma in self._gammas(t)
            for parts in islice(self._cores(gamma, t, question.terminal), _MOST_TRIALS)
        )

        def compute(index: int) -> Trial:
            for found, parts in cores:
                if found == index:
                    return self._trial(t, question, *parts)
            raise NotConvergedError

        count = 1 if question.readout is None else 2 * _MOST_TRIALS
        return (partial(compute, index) for index in range(count))

    def _cores(
        self, gamma: float, t: float, terminal: Array | None
    ) -> Iterator[tuple[Any, list[Scaled]]]:
        """Between two bases, the integral is γ times the divided difference of f.

        For each size at which that has converged: a function that turns such a core into terms,
        and the core followed by its rivals.
        """
        gamma, eta = shift = self._shift(gamma, damped=terminal is not None)
        left = self._basis(shift)
        right = Basis(self.generator, left.solver, gamma, terminal, forward=False, has_partner=True)
        log_unit = math.log(gamma * left.norm * right.norm) - eta * t

        def terms(one: Projection, two: Projection, core: Scaled) -> Pairs:
            rows = core.values.reshape(SIZES[-1], -1)[: len(one.matrix), : len(two.matrix)]
            for i, row in enumerate(rows):
                h = left.combine(np.eye(1, i + 1, i)[0])
                yield h, right.combine(row), core.log_scale[0] + log_unit

        previous, pace = None, self._pace(gamma, bases=2)
        for one, two in zip(left.projections(), right.projections(), strict=True):
            core = coupled(one.matrix, two.matrix, t / gamma)
            previous = core if one.is_exact and two.is_exact else previous
            size = max(len(one.matrix), len(two.matrix))
            if previous is not None and pace.has_converged(
                size, difference(core, previous), TOLERANCE
            ):
                disturbed = coupled(one.disturbed, two.disturbed, t / gamma)
                if difference(core, disturbed) <= DISTURBED * TOLERANCE:
                    blurred = _blurred(disturbed, left.solver.error)
                    yield partial(terms, one, two), [core, previous, blurred]
            previous = core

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
            self._make_room()
            generator, (gamma, eta) = self.generator, shift
            solver, first = self._opened.pop(shift, (None, None))
            solver = solver or generator.solver(1 / gamma - eta)
            basis = Basis(generator, solver, gamma, self.vector, self.forward, first=first)
            self._bases[shift] = basis
        return self._bases[shift]

    def _make_room(self) -> None:
        while self._holds_too_much():
            del self._bases[next(iter(self._bases))]

    def _holds_too_much(self) -> bool:
        """Each basis also holds its solver, which on a large chain is the larger part."""
        if len(self._bases) > 1 and self.generator.size > 2**16:
            return True
        held = sum(basis.nbytes for basis in self._bases.values())
        return held > min(_KEPT_BYTES, settings().max_memory / 2)


def _blurred(core: Scaled, error: float) -> Scaled:
    """The core with errors that stand for the rounding in the bases themselves."""
    noise = np.random.default_rng(0).normal(size=core.values.shape)
    return core._replace(values=core.values + error * np.abs(core.values).max() * noise)
