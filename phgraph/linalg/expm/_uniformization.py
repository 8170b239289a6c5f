"""Uniformization: exp(tT) = Σ_k Poisson(k; rate · t) Pᵏ, a sum of non-negative terms."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, SparseGenerator
from ..primitives import log
from ._forecast import CHECK_SECONDS, ends_within, steps_in
from ._method import (
    LOG_UNDERFLOW,
    ROUNDING,
    ExpmMethod,
    InitialVector,
    MethodCost,
    Trial,
    ticks,
)
from ._pairs import SeriesPairs, fits_in_blocks
from ._poisson_sums import LOG_TOLERANCE, PoissonSums, weighing_seconds
from ._questions import Convolution, Measure, Question, Snapshot
from ._series import (
    Series,
    WideSeries,
    checks_within,
)
from ._vector_sum import VectorSum, summing_seconds

#: The shares of an event's probability that successive trials of an integral leave out. What the
#: last leaves out could not be held beside the rest in a float.
_NEGLECTED = (1e-16, 1e-40, 1e-100, 1e-300)
#: Entering a step in the series, without its product.
_SCALAR_SECONDS = 6e-8
#: Python's part in a step of an integral, whose terms are handed out one by one.
_TERM_SECONDS = 4e-5
#: Its steps are taken singly, so up to this many states each pays for numpy's product.
_SINGLE_SECONDS, _SINGLE_STATES = 9e-9, 12_000
#: Storing a state of a step in a block, and reading it again.
_ROW_SECONDS = 2.5e-9


class Uniformization(ExpmMethod):
    name = "uniformization"
    only_steps = True
    # A search in the right tail goes well past its first time, and every step there is paid for.
    search_factor, left_search_factor = 1.6, 0.78
    reading_seconds = 3e-4

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        self._series = Series(generator, self.vector)

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        steps = steps_for(ticks(generator, times))
        products = np.minimum(steps, generator.most_steps) if steps.max() > 1000 else steps
        each: Any = generator.step_seconds
        beside = checks_within(products) * CHECK_SECONDS
        if isinstance(question, Convolution):  # Three passes forward, and one back.
            singly = _TERM_SECONDS + _SINGLE_SECONDS * min(generator.size, _SINGLE_STATES)
            in_blocks = _ROW_SECONDS * min(generator.size, _SINGLE_STATES)
            has_blocks = fits_in_blocks(generator, question, products)
            each = 4 * each + np.where(has_blocks, in_blocks, singly)
        elif not isinstance(question, Measure):
            each = summing_seconds(generator)
        else:
            beside += weighing_seconds(products, question)
        # Each step may repeat the same rounding, so the error grows in line with their number.
        return MethodCost(products * each + beside, steps * ROUNDING)

    def undercuts(
        self, t: float, measure: Measure, seconds: float, sure_steps: float, paid: float
    ) -> bool:
        """Whether the series ends so soon that a measure at t takes less than these seconds.

        It is given `sure_steps` to show that, or a small share of the seconds if that is more.
        Steps for the `paid` seconds have been taken already.
        """
        generator = self.generator
        steps = steps_for(generator.rate * t)
        scalars = 0.0 if sure_steps else steps * _SCALAR_SECONDS
        most = max(steps_in(seconds - scalars, generator.step_seconds), 2 * sure_steps)
        floor = -math.inf if measure.deep else max(LOG_UNDERFLOW, log(measure.slack))
        return ends_within(
            self._series, steps, most, sure_steps, paid / generator.step_seconds, floor
        )

    def measure(self, times: Array, measure: Measure) -> Array:
        if measure.kind in ("absorbed", "hazard") and not self._cached("out", self._leads_out):
            return np.full(len(times), -np.inf)
        series = self._series
        # A lattice has no path long enough for an entry to underflow on it.
        may_underflow = isinstance(self.generator, SparseGenerator)
        if measure.deep:
            floor = series.log_range + LOG_TOLERANCE if may_underflow else -math.inf
        else:
            floor = max(LOG_UNDERFLOW, log(measure.slack))
        values, sizes = PoissonSums(series, measure, floor).at(times)
        if measure.deep and may_underflow and (doubtful := sizes < series.log_range).any():
            values[doubtful] = np.nan
            if (wide := self._cached("wide", self._wide)) is not None:
                values[doubtful] = PoissonSums(wide, measure, -math.inf).at(times[doubtful])[0]
        return values

    def _leads_out(self) -> bool:
        """The graph decides this. A series that has absorbed nothing may just have underflowed."""
        with Progress("uniformization steps") as progress:
            self._series.extend_to(1, progress)
        return self._series.log_absorbed[-1] > -math.inf or self.generator.leads_out(self.vector)

    def _wide(self) -> Series | None:
        matrix = self.generator.transition_matrix()
        return None if matrix is None else WideSeries(self.generator, self.vector, matrix)

    def snapshot(self, t: float) -> Snapshot:
        return VectorSum(self.generator, self.vector, self.forward, t).run(
            self.advice.rival_seconds
        )

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        return (partial(self._trial, t, question, share) for share in _NEGLECTED)

    def _trial(self, t: float, question: Convolution, share: float) -> Trial:
        event = Measure("absorbed" if question.terminal is None else "survival")
        # No caller conditions on an absorption that is too rare for a float.
        floor = LOG_UNDERFLOW + math.log(share) if question.terminal is None else -math.inf
        with Progress("uniformization steps", self.generator.rate * t) as progress:
            sums = PoissonSums(self._series, event, floor, math.log(share))
            cut = sums.nearby(np.array([t]), progress)
        pairs = SeriesPairs(self._series, self.vector, t, cut.steps, question)
        state = pairs.with_state(cut.values[0], share / cut.steps) if question.with_state else None
        result = question.reduced(pairs.terms())
        # The state leaves out as much again, in the steps that have next to no weight.
        neglected = np.logaddexp(cut.neglected[0], cut.values[0] + math.log(share))
        if share == _NEGLECTED[-1]:
            neglected = -math.inf
        return Trial((result, state) if question.with_state else result, float(neglected))


def steps_for(mean: Any) -> Any:
    """About how many steps a series takes."""
    return mean + 8 * mean**0.5 + 20
