"""What every method offers: exp(tT) applied to one vector, with the work kept for the next t."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..._errors import AccuracyError
from ..._frozen import Cached
from ..._types import Array, Notes
from ..operators import Generator
from ._questions import Convolution, Measure, Question, Reading, Readout, Snapshot

#: The logarithm of a number that is zero as a float.
LOG_UNDERFLOW = -760.0
#: The relative error of one operation on floats.
ROUNDING = 1.2e-16
#: The error that a method's own check may show, which leaves room for others within 1e-9.
CHECKED_ERROR = 3e-10
#: The same where a few digits will do.
ROUGH_ERROR = 1e-4
#: A method with noise vouches for no entry below this share of the largest.
SMALLEST_ENTRY = 1e-100
#: If a call ends with a `Convolution` at the time of its measures, the key in its notes for one
#: that costs the same.
INTEGRAL_FOLLOWS = "integral follows"
#: The key in the notes once a method has converged, though further checks may reject its result.
HAS_CONVERGED = "has converged"
#: Enough for an entry that has decayed to that share to fall by under e⁻⁴ in each stage.
_MOST_STAGES = 128


class GivenUpError(AccuracyError):
    """A method has failed after about these `seconds`, as its cost would count them."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


class OutpacedError(AccuracyError):
    """A method has paused, since it expects to need these further `seconds`."""

    def __init__(self, seconds: float) -> None:
        super().__init__("another method promised to be faster")
        self.seconds = seconds


class MethodCost(NamedTuple):
    """For each time: rough seconds that do not vary by machine, and the relative error."""

    seconds: Array
    error: Array


class Motion(NamedTuple):
    """Of the survivors' law after a warm start; see `_motion`. It guides costs, and no digit."""

    #: The Fisher information about log t, for each tick so far.
    information_rate: float
    is_wave: bool
    #: Whether no path leads back from its front.
    is_one_way: bool
    #: The `steepest_growth`, per unit of log t.
    growth: float


class Advice(NamedTuple):
    """What the choice tells a method for one question."""

    #: What the next best method would take. One that expects to need longer may pause.
    rival_seconds: Callable[[], float]
    notes: Notes
    is_forced: bool

    @classmethod
    def none(cls) -> "Advice":
        return cls(lambda: math.inf, {}, True)


class Trial(NamedTuple):
    """One approximation to the result of a `Convolution`, with the evidence of its error."""

    result: Any
    #: The logarithm of the probability of the paths that it leaves out.
    log_neglected: float = -math.inf
    #: Other approximations, which differ from it by as much as it may be wrong.
    rivals: tuple[Any, ...] = ()


class InitialVector(Cached):
    """A non-negative vector at time zero, with the work that each method has done on it."""

    def __init__(self, vector: Array, forward: bool = True) -> None:
        self.vector, self.forward = vector, forward

    def method(self, generator: Generator, kind: "type[Method]") -> "Method":
        return self._cached((generator, kind), lambda: kind(generator, self))


class ExpmMethod(Cached, ABC):
    """One method's exp(tT) on one non-negative vector. Times are positive.

    A method that cannot vouch for a result raises AccuracyError, or gives NaN for a measure.
    """

    #: As in ``method=`` and in messages.
    name: ClassVar[str]
    #: "auto" never takes the method for more states.
    most_states: ClassVar[float] = math.inf
    #: Once it has answered a time, every earlier one above this rate · t is nearly free.
    free_from: ClassVar[float] = 0.0
    #: Whether its work on a measure is all steps, which gain from a good order of the states.
    only_steps: ClassVar[bool] = False
    #: Whether it cannot take a backward vector.
    only_forward: ClassVar[bool] = False
    #: It is taken only if it promises to beat the others by this factor.
    caution: ClassVar[float] = 1.0
    #: What a search for a quantile takes against its first question, apart from the readings.
    search_factor: ClassVar[float] = 1.0
    #: A further factor in the left tail, where a search goes on to earlier times.
    left_search_factor: ClassVar[float] = 1.0
    #: What a measure takes once the work for it has been done.
    reading_seconds: ClassVar[float] = 1e-3

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        self.generator, self.vector, self.forward = generator, start.vector, start.forward
        self.lock = threading.RLock()
        #: For the question that is being answered, under the lock.
        self.advice = Advice.none()
        self._trials_of: Hashable = None
        self._trials: dict[int, Trial] = {}

    @classmethod
    def least_seconds(cls, generator: Generator) -> float:
        """A bound below `cost` that takes no look at the chain's structure."""
        return 0.0

    @classmethod
    @abstractmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        """What each time would take from scratch; infinite seconds where the method is unfit."""

    @classmethod
    def cost_given(
        cls, motion: Motion, generator: Generator, times: Array, question: Question
    ) -> MethodCost:
        """The `cost`, once the choice has seen how the probability moves."""
        return cls.cost(generator, times, question)

    @classmethod
    def tail_error(cls, stated: Array, tolerance: float) -> Array:
        """What a tail probability may be off by, given the error of its `cost` and a `Demand`."""
        return stated

    @classmethod
    def stores(cls, generator: Generator, times: Array, question: Question) -> Array:
        """A number for each time. Work for one time serves the others with the same number."""
        return np.zeros(len(times))

    @classmethod
    def fails_with(cls, other: "type[ExpmMethod]") -> bool:
        """Whether this method is no use on a chain on which the other has been given up."""
        return cls is other

    @abstractmethod
    def measure(self, times: Array, measure: Measure) -> Array:
        """The logarithm of the measure at each time. The times have one number in `stores`."""

    @abstractmethod
    def snapshot(self, t: float) -> Snapshot:
        """The vector at t, with its noise if it has any."""

    @abstractmethod
    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        """Functions that compute ever better approximations to the integral."""

    def in_stages(self, t: float, stages: int) -> Snapshot:
        """The vector at t, started afresh after each of some equal stages; for noisy methods."""
        raise NotImplementedError

    def entrywise(self, t: float) -> Snapshot:
        """The vector at t with every entry accurate, but for the very least if it has noise.

        Noise is relative to what a state held at the start, so it swamps states that have since
        emptied. Each fresh start measures them anew. Two numbers of stages must agree.
        """
        # A method that was outpaced goes on where it paused.
        notes, paused = self.advice.notes, (self, t)
        snapshot, stages = notes.get(paused) or (self.snapshot(t), 1)
        while not is_entrywise(snapshot):
            notes[paused], notes[HAS_CONVERGED] = (snapshot, stages), True
            stages *= 2
            if stages > _MOST_STAGES:
                raise AccuracyError("it cannot resolve the least likely states")
            finer = self.in_stages(t, stages)
            coarser = snapshot.vector * math.exp(min(snapshot.log_scale - finer.log_scale, 700.0))
            noise = np.abs(finer.vector - coarser)
            # An entry that is all noise may agree by chance.
            if finer.noise is not None:
                noise += np.where(finer.vector <= finer.noise, finer.noise, 0.0)
            snapshot = finer._replace(noise=noise)
        return snapshot

    def convolve(self, t: float, question: Convolution) -> Any:
        """The answer from the first trial that is accurate in the quantities asked for."""
        subject = (t, question.key, question.readout is None, self.advice.is_forced)
        if question.key is not None and subject != self._trials_of:
            self._trials_of, self._trials = subject, {}
        known = {} if question.key is None else self._trials
        failure = AccuracyError("it cannot resolve the unlikely paths that carry this reward")
        for index, compute in enumerate(self.trials(t, question)):
            try:
                trial = known[index] if index in known else compute()
            except OutpacedError:
                raise
            except AccuracyError as error:
                # The caller's own check may have missed the very paths that the next one adds.
                failure = error
                continue
            known[index] = trial
            if question.readout is None:
                return trial.result
            reading = _read(trial, question.readout)
            allowed = CHECKED_ERROR * np.abs(reading.values) + question.readout.slack
            if np.all(reading.errors <= allowed):
                return reading
            self.advice.notes[HAS_CONVERGED] = True
        raise failure


Method = TypeVar("Method", bound=ExpmMethod)


def is_entrywise(snapshot: Snapshot) -> bool:
    """Whether its noise is small against every entry, but for the very least."""
    if snapshot.noise is None:
        return True
    allowed = CHECKED_ERROR * snapshot.vector + SMALLEST_ENTRY * snapshot.vector.max()
    return bool((snapshot.noise <= allowed).all())


def _read(trial: Trial, readout: Readout) -> Reading:
    values = readout.read(trial.result)
    log_bound = np.minimum(trial.log_neglected + readout.log_worth, 700.0)
    errors = np.exp(log_bound) + np.zeros_like(values)
    for rival in trial.rivals:
        errors = np.maximum(errors, np.abs(readout.read(rival) - values))
    return Reading(values, errors)


def ticks(generator: Generator, times: Array) -> Array:
    """rate · t, the mean number of steps of the uniformized chain, kept finite."""
    return generator.rate * np.minimum(times, 1e300 / generator.rate)


def rescaled(vector: Array) -> tuple[Array, float]:
    """The vector over a power of two that brings it near 1, and the logarithm of that power."""
    exponent = math.frexp(np.abs(vector).max())[1]
    return np.ldexp(vector, -exponent), exponent * math.log(2)
