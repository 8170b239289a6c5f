"""A caller's need for more digits in the tail probabilities behind its result.

The rounding of a long series adds up to 1e-10. That is within the promise, but a quantile on a flat
stretch magnifies it. The need passes through any family that stands between search and chain.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from ..._context import holding
from ._questions import Measure, Question


@dataclass
class Demand:
    #: The relative error that a tail probability may have.
    tolerance: float
    #: The largest that one may have had so far.
    error: float = 0.0


_demand: ContextVar[Demand | None] = ContextVar("phgraph demand", default=None)


@contextmanager
def demanding(tolerance: float = math.inf) -> Iterator[Demand]:
    """Inside, only a method that keeps this tolerance gives a tail probability."""
    demand = Demand(tolerance)
    with holding(_demand, demand):
        yield demand


def as_demanded(question: Question) -> Question:
    demand = _demand.get()
    if demand is None or math.isinf(demand.tolerance):
        return question
    if isinstance(question, Measure) and not question.is_ratio:
        return replace(question, tolerance=demand.tolerance)
    return question


def report_error(error: float) -> None:
    """Of a tail probability that has been given."""
    if (demand := _demand.get()) is not None:
        demand.error = max(demand.error, error)
