"""The states on which one question is computed, and rewards as vectors on them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._frozen import Cached, Recent
from .._types import Array
from ..linalg.operators import Generator, Rates, SparseGenerator
from ..linalg.primitives import dot, from_entries, pieces
from ._law import Law
from ._reward import ByState, Reward, tree_of


class Parameters(ABC):
    """The rates that a generator is linear in."""

    values: Array

    @abstractmethod
    def flows(self, h: Array, g: Array) -> Array:
        """For each parameter at unit rate, Σ h(source) g(target) and Σ h(source) g(source) over
        its transitions; or any arrays from which `collect` gets those."""

    def collect(self, flows: Array) -> Array:
        return flows

    def generator(self, values: Array) -> Generator | None:
        """The generator at other values, where it is cheap to build."""
        return None


@dataclass
class Transitions(Parameters):
    """Transition i has the rate ``weights[i] · values[tags[i]]``; target `size` is absorption."""

    size: int
    sources: Array
    targets: Array
    weights: Array
    tags: Array
    values: Array

    def flows(self, h: Array, g: Array) -> Array:
        return h[self.sources] * np.array([np.append(g, 0.0)[self.targets], g[self.sources]])

    def collect(self, flows: Array) -> Array:
        count = len(self.values)
        return np.array([np.bincount(self.tags, self.weights * row, count) for row in flows])

    def generator(self, values: Array) -> SparseGenerator:
        rates = self.weights * values[self.tags]
        ends = self.targets == self.size
        moves = ~ends & (rates > 0)
        matrix = from_entries(self.sources[moves], self.targets[moves], rates[moves], self.size)
        return SparseGenerator(
            Rates(matrix, np.bincount(self.sources[ends], rates[ends], self.size))
        )


class Space(Cached, ABC):
    """Transient states with their generator in real time, and who is alive in each."""

    generator: Generator
    alpha: Array
    #: The initial probability that is not on these states.
    atom: float = 0.0
    #: Whether the states go on until every component that they know has failed.
    is_complete: bool = True

    @abstractmethod
    def alive(self, index: int) -> Array:
        """Whether a component is alive; among interchangeable ones, the share that is."""

    @abstractmethod
    def count(self) -> Array:
        """k(e)."""

    @abstractmethod
    def linear(self, weights: Array) -> Array:
        """Σ_i weights[i] · alive(i)."""

    @abstractmethod
    def alive_times(self, times: Array) -> Array:
        """times · alive(i) for every component i."""

    @property
    def size(self) -> int:
        return self.generator.size

    def values(self, reward: Reward) -> Array:
        parts = self._parts(reward)
        if (total := next(parts, None)) is None:
            return np.zeros(self.size)
        for part in parts:
            total = np.add(total, part, dtype=float)
        return total

    def law(self, reward: Reward) -> Law:
        def build() -> Law:
            return Law(self.generator, self.alpha, self.atom, self.values(reward))

        return self._cached("laws", Recent).get(reward.key, build)

    def expected_times(self) -> Array:
        """The expected time in each state."""
        return self._cached("times", lambda: self.generator.solver().solve(self.alpha, True))

    def remaining(self, probabilities: Array, reward: Reward) -> float:
        """The expected reward from now on, from these probabilities of the states."""
        return dot(self.generator.solver().solve(probabilities, True), self.values(reward))

    def _parts(self, reward: Reward) -> Iterator[Array]:
        if reward.weights.any():
            yield self.linear(reward.weights)
        if reward.by_count.any():
            count, table = self.count(), compact(reward.by_count)
            values = np.empty(self.size, dtype=table.dtype)
            for part in pieces(self.size):
                values[part] = table[count[part]]
            yield values
        for weight, term in reward.terms:
            if isinstance(term, ByState):
                yield weight * term.values
            else:
                yield weight * ~tree_of(term).holds(lambda i: self.alive(i) == 0)


def compact(values: Array, largest_sum: float = 0.0) -> Array:
    """Small whole numbers as bytes, which matters on a vector of 2^28 states."""
    small = max(values.max(initial=0.0), largest_sum) < 256 and (values % 1 == 0).all()
    return values.astype(np.uint8) if small else values


class ChainSpace(Space):
    """The transient states of a declared chain."""

    def __init__(self, rates: Rates, members: Array, initial: Array) -> None:
        size = len(rates.exits)
        self.generator = SparseGenerator(rates)
        self.alpha, self.atom = initial[:size], float(initial[size:].sum())
        self._members = members[:, :size]

    def alive(self, index: int) -> Array:
        return (~self._members[index]).astype(float)

    def count(self) -> Array:
        def compute() -> Array:
            # Narrow integers add several times as fast.
            failed = self._members.sum(axis=0, dtype=np.min_scalar_type(len(self._members)))
            return len(self._members) - failed.astype(np.int64)

        return self._cached("count", compute)

    def linear(self, weights: Array) -> Array:
        if (weights == weights[0]).all():
            return weights[0] * self.count()
        total = np.zeros(self.size)
        for index in np.flatnonzero(weights).tolist():
            total += weights[index] * self.alive(index)
        return total

    def alive_times(self, times: Array) -> Array:
        return np.array([times[~inside].sum() for inside in self._members])
