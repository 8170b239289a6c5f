"""The dense method for small stiff chains: a vector times the squarings that make up its time."""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..._errors import AccuracyError
from ..._limits import require_memory
from ..._types import Array
from ..operators import Generator
from ._method import ROUNDING, ExpmMethod, InitialVector, MethodCost, Trial, ticks
from ._questions import Convolution, Measure, Pairs, Question, Snapshot
from ._small import binary_digits
from ._squaring import (
    HEADROOM,
    UNIT,
    Level,
    integral_of_terms,
    normalised,
    power_of_two,
    product_with,
    series_terms,
    squared_level,
    squarings,
    within_tick,
)

#: "auto" never makes a larger matrix dense.
DENSE_UP_TO = 2000

_LOG_2 = math.log(2)
#: An absorbed probability with a smaller logarithm may have lost terms to underflow.
_LOG_RANGE = -990.0
#: The same for a hazard rate, as a share of the uniformization rate.
_LOG_HAZARD_RANGE = -700.0
#: A product of two scaled factors that is smaller than this may rest on lost entries.
_LEAST_PRODUCT = 1e-100
#: The terms of the first level: without long paths, and once the longest have left the floats.
_FEWEST_TERMS, _USUAL_MOST_TERMS = 24, 240
#: With fewer states, finding the depth of the graph would cost more than knowing it saves.
_SHORT_PATHS = 64


class Dense(ExpmMethod):
    name = "dense"
    most_states = DENSE_UP_TO
    reading_seconds = 8e-4

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._running = np.flatnonzero(generator.clock)
        self._clock = generator.clock[self._running].astype(float)
        size = len(self._running)
        require_memory(48.0 * size**2, f"The dense method on {size:,} states")
        # P among the states whose clock runs, with the absorbing state last.
        self._step = np.zeros((size + 1, size + 1))
        self._step[:size, :size] = self._transitions()
        self._step[:size, size] = generator.absorption()[0][self._running]
        self._step[size, size] = 1.0
        self._start = self.vector[self._running] * (self._clock if self.forward else 1.0)
        #: Level j is the exponential over 2^j ticks, or None where floats cannot hold it.
        self._levels: list[Level | None] = []

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        return _FEWEST_TERMS * 1e-9 * float(generator.size) ** 2

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        size = float(generator.size)
        levels = np.log2(ticks(generator, times) + 2)
        product = 2.5e-5 + 1e-8 * size**2 + 2.5e-11 * size**3
        # The series of the first level needs more terms where paths are long.
        longest_path = size if size < _SHORT_PATHS else generator.depth
        terms = min(_FEWEST_TERMS + longest_path, _USUAL_MOST_TERMS)
        first = 6e-4 + terms * (1e-5 + 1e-9 * size**2)
        if not generator.is_stored:
            first += size * generator.step_seconds
        seconds = first + levels * product
        if isinstance(question, Convolution):  # Its own squarings, and two products with each.
            seconds = 2.4 * first + 3.5 * levels * product
            if question.diagonal_unit is None or not generator.is_stored:
                seconds += size * 5e-5
        elif len(times) > 1:  # Each time takes its own products with the levels.
            earlier = np.searchsorted(np.sort(times), times)
            seconds += earlier * (1e-6 + levels * (4e-9 * size + 3e-11 * size**2))
        return MethodCost(seconds, (levels + 40) * size * ROUNDING)

    @classmethod
    def tail_error(cls, stated: Array, tolerance: float) -> Array:
        """Its rounding is no leak, and stays far below its bound. No method does better."""
        return np.zeros(len(stated))

    def snapshot(self, t: float) -> Snapshot:
        rows, log_scales = self.snapshots(np.array([t]))
        return Snapshot(rows[0], log_scales[0])

    def snapshots(self, times: Array) -> tuple[Array, Array]:
        """The vector at each time in a row, and the logarithms of the rows' scales."""
        rows, log_scales, _ = self._advance(times)
        if np.isnan(log_scales).any():
            raise AccuracyError("its entries span more than floats can hold")
        if len(self._running) < self.generator.size:
            return np.array([self._expand(row, self.forward) for row in rows]), log_scales
        return rows / self._clock if self.forward else rows, log_scales

    def measure(self, times: Array, measure: Measure) -> Array:
        generator = self.generator
        rows, log_scale, log_absorbed = self._advance(times)
        mass = rows.sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            if measure.kind == "survival":
                return np.log(mass) + log_scale
            if measure.kind == "absorbed":
                values = log_absorbed
                doubtful = values < _LOG_RANGE + np.log1p(ticks(generator, times))
            elif measure.kind == "hazard":
                log_share = np.log(rows @ self._step[:-1, -1] / mass)
                values = log_share + math.log(generator.rate)
                doubtful = log_share < _LOG_HAZARD_RANGE
            else:
                column = generator.residual(measure.order, measure.shift)[self._running]
                values = np.log(rows @ column / mass)
                doubtful = np.zeros(len(times), dtype=bool)
        if measure.deep and doubtful.any() and generator.leads_out(self.vector):
            values[doubtful] = np.nan
        # Where the scale is lost, so is the direction of the vector.
        return np.where(np.isnan(log_scale), np.nan, values)

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        """One is enough, since every entry of the integral is accurate."""

        def compute() -> Trial:
            result = question.reduce(self._pairs(t, question))
            return Trial((result, self.snapshot(t)) if question.with_state else result)

        yield compute

    def _pairs(self, t: float, question: Convolution) -> Pairs:
        size, terminal = len(self._start), question.terminal
        integral, exponent = self._integral(t, terminal)
        at_once = self.generator.absorption()[1] if terminal is None else None
        log_weight = (exponent + HEADROOM) * _LOG_2 - math.log(self.generator.rate)
        if question.diagonal_unit is not None and size == self.generator.size:
            yield 1 / self._clock, integral.diagonal()[:size] / UNIT, log_weight
            return
        for i, column in enumerate(integral.T[:size] / UNIT):
            g = self._expand(column[:size], forward=False)
            if at_once is not None:
                g += column[size] * at_once
            yield self._expand(np.eye(1, size, i)[0], forward=True), g, log_weight

    def _integral(self, t: float, terminal: Array | None) -> tuple[Array, float]:
        """G(s) = ∫₀ˢ g(s − u) ⊗ h(u) du, which doubles as G(2s) = exp(sT) G(s) + G(s) exp(sT).

        Returns G(t) in ticks, as a matrix and a power of two.
        """
        size, steps = len(self._start), self.generator.rate * t
        if math.isinf(steps):
            raise AccuracyError("rate·t is beyond the range of floats")
        doublings = max(math.frexp(steps)[1], 0)
        span = math.ldexp(steps, -doublings)
        # The chance of absorption is the backward vector of the absorbing state.
        width = size + 1 if terminal is None else size
        step = self._step[:width, :width]
        ending = np.eye(1, width, size)[0] if terminal is None else terminal[self._running]
        ending_power = math.frexp(ending.max())[1]
        start = np.append(self._start, 0.0)[:width]
        start_power = math.frexp(start.max())[1]
        backward = series_terms(np.ldexp(ending, HEADROOM - ending_power), product_with(step), span)
        forward = series_terms(np.ldexp(start, HEADROOM - start_power), product_with(step.T), span)
        first = integral_of_terms(backward, forward, span)
        integral, exponent = normalised(first, ending_power + start_power - 2 * HEADROOM)
        for level in islice(squarings(self._step, span), doublings):
            matrix, power = level.matrix, level.exponent
            if terminal is None:
                matrix, power = np.zeros_like(step), -HEADROOM
                matrix[:size, :size] = level.matrix * power_of_two(level.exponent + HEADROOM)
                matrix[:, size] = np.append(level.absorbed, UNIT)
            doubled = matrix @ integral + integral @ matrix
            integral, exponent = normalised(doubled, exponent + power)
        return integral, exponent

    def _transitions(self) -> Array:
        if (matrix := self.generator.transition_matrix()) is not None:
            return matrix.toarray()
        size, out = len(self._running), np.empty(self.generator.size)
        columns = np.empty((size, size))
        for i in range(size):
            self.generator.step(self._expand(np.eye(1, size, i)[0], forward=False), out, False)
            columns[i] = out[self._running]
        return columns.T

    def _expand(self, entries: Array, forward: bool) -> Array:
        vector = np.zeros(self.generator.size)
        vector[self._running] = entries / self._clock if forward else entries
        return self.generator.complete(vector, forward)

    def _levels_up_to(self, count: int) -> list[Level | None]:
        levels = self._levels
        missing = count - len(levels)
        require_memory(8.0 * missing * self._step.size, f"The dense method with {count} squarings")
        if count and not levels:
            levels.append(next(squarings(self._step)))
        while len(levels) < count:
            last = levels[-1]
            levels.append(None if last is None else squared_level(last))
        return levels[:count]

    def _terms(self, top: int) -> Array:
        """The `series_terms` of the start, whose largest entry is near 2^top."""
        start = np.append(np.ldexp(self._start, HEADROOM - top), 0.0)
        return series_terms(start, product_with(self._step.T if self.forward else self._step))

    def _advance(self, times: Array) -> tuple[Array, Array, Array]:
        """For each time: the vector near 1, its log scale or NaN, and the log absorbed mass."""
        with np.errstate(over="ignore"):
            steps = self.generator.rate * times
        usable = np.isfinite(steps)
        steps = np.where(usable, steps, 0.0)
        whole = np.floor(steps)
        top = math.frexp(self._start.max())[1]
        # First the fraction of a tick, and then a level for each binary digit of the whole ticks.
        rows = within_tick(self._cached("terms", lambda: self._terms(top)), steps - whole)
        absorbed, rows = rows[:, -1].copy(), rows[:, :-1].copy()
        exponents = np.where(usable, -float(HEADROOM), np.nan)
        digits = binary_digits(whole)
        levels = self._levels_up_to(len(digits))
        for j in np.flatnonzero(digits.any(axis=1)).tolist():
            chosen, level = np.flatnonzero(digits[j]), levels[j]
            if level is None:
                exponents[chosen] = np.nan
                continue
            part = rows[chosen]
            absorbed[chosen] += part @ level.absorbed * power_of_two(exponents[chosen])
            part = part @ (level.matrix if self.forward else level.matrix.T)
            largest = part.max(axis=1)
            shift = np.frexp(largest)[1] - HEADROOM
            rows[chosen] = np.ldexp(part, -shift[:, None])
            exponents[chosen] += np.where(largest > _LEAST_PRODUCT, level.exponent + shift, np.nan)
        mantissa, power = np.frexp(absorbed)
        with np.errstate(divide="ignore"):
            log_absorbed = np.log(mantissa) + (power - HEADROOM + top) * _LOG_2
        return rows / UNIT, (exponents + HEADROOM + top) * _LOG_2, log_absorbed
