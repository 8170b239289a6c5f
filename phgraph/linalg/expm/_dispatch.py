"""Running a question on the chosen method, and on the next when that one cannot vouch for it."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..._errors import AccuracyError, PhgraphError, TooLargeError
from ..._types import Array, Notes
from ..operators import Generator
from ._checkpoints import drop_checkpoints
from ._choice import Choice, is_short
from ._demand import as_demanded
from ._method import INTEGRAL_FOLLOWS, Advice, ExpmMethod, InitialVector, OutpacedError
from ._offers import Kind
from ._questions import Convolution, Entrywise, Measure, NoisyEntrywise, Question, Snapshot
from ._uniformization import Uniformization


def answer(
    generator: Generator,
    start: InitialVector,
    t: Any,
    question: Question,
    method: str,
    notes: Notes | None = None,
) -> Any:
    """Answer a question about exp(tT) applied to `start`, which keeps the work for the next.

    A `Measure` takes an array of times, and any other question one time. The `notes` are shared by
    the questions of one call, so that each can build on those before.
    """
    times, question = np.atleast_1d(np.asarray(t, dtype=float)), as_demanded(question)
    if method == "auto" and isinstance(question, Measure) and is_short(generator, times):
        # Small models ask this often, and a full choice would cost as much as the answer.
        with suppress(AccuracyError):
            values = _run(start.method(generator, Uniformization), times, question, Advice.none())
            if not np.isnan(values).any():
                return values
    values = np.full(len(times), np.nan)
    pending = times > 0
    if not pending.all():
        if not isinstance(question, Measure):
            return _at_time_zero(generator, start, question)
        values[~pending] = _at_time_zero(generator, start, question)
    integral = (notes or {}).get(INTEGRAL_FOLLOWS)
    if method == "auto" and integral and isinstance(question, Measure) and pending.any():
        choice = Choice(generator, start, times[pending], integral, method, notes)
        values[pending] = _on_the_way_to_an_integral(choice, times[pending], question)
        pending = np.isnan(values)
    if not pending.any():
        return values
    choice = Choice(generator, start, times[pending], question, method, notes)
    result = _at_later_times(choice, times[pending], question)
    if not isinstance(question, Measure):
        return result
    values[pending] = result
    return values


def _on_the_way_to_an_integral(choice: Choice, times: Array, measure: Question) -> Any:
    """By the method that the integral will take, which does that work anyway; NaN if it fails.

    If the measure shows that method to be too slow for the integral, both go to the next.
    """
    every = np.ones(len(times), dtype=bool)
    with suppress(AccuracyError, TooLargeError):
        while True:
            kind = choice.next(every)[0]
            try:
                values = _attempt(choice, kind, times, every, measure)
            except OutpacedError as error:
                choice.rule_out(kind, every, error)
            else:
                choice.distrust(kind, np.isnan(values))
                return values
    return np.nan


def _at_later_times(choice: Choice, times: Array, question: Question) -> Any:
    values = np.full(len(times), np.nan)
    pending = np.ones(len(times), dtype=bool)
    while pending.any():
        kind, chosen = choice.next(pending)
        failure: PhgraphError | None = None
        try:
            result = _attempt(choice, kind, times, chosen, question)
        except (AccuracyError, TooLargeError) as error:
            failure = error
        else:
            if not isinstance(question, Measure):
                return result
            values[chosen] = result
            pending &= np.isnan(values)
            choice.settle(kind, chosen & ~pending)
        if (failed := pending & chosen).any():
            if failure is not None:
                # An error speaks of the latest time. The method may yet serve the others.
                failed &= times >= times[chosen].max() / 2
            choice.rule_out(kind, failed, failure)
    return values


def _attempt(choice: Choice, kind: Kind, times: Array, chosen: Array, question: Question) -> Any:
    if kind is not Uniformization:  # It may need their memory.
        drop_checkpoints()
    try:
        return _run(choice.method(kind), times[chosen], question, choice.advice(kind, chosen))
    except MemoryError:
        raise TooLargeError("it ran out of memory") from None


def _at_time_zero(generator: Generator, start: InitialVector, question: Question) -> Any:
    if isinstance(question, Convolution):
        return question.at_time_zero(start.vector)
    snapshot = Snapshot(start.vector, 0.0)
    if not isinstance(question, Measure):
        return snapshot
    return -np.inf if question.kind == "absorbed" else question.of(generator, snapshot)


def _run(method: ExpmMethod, times: Array, question: Question, advice: Advice) -> Any:
    with method.lock:
        # A question's own functions may ask another.
        outer, method.advice = method.advice, advice
        try:
            return _ask(method, times, question)
        finally:
            method.advice = outer


def _ask(method: ExpmMethod, times: Array, question: Question) -> Any:
    if isinstance(question, Measure):
        return method.measure(times, question)
    t = float(times[0])
    if isinstance(question, Convolution):
        return method.convolve(t, question)
    if question is Entrywise:
        return method.entrywise(t)._replace(noise=None)
    return method.entrywise(t) if question is NoisyEntrywise else method.snapshot(t)
