"""What each method would take for the times of one question, given what the call has done so far.

All is counted in the seconds of the methods' own estimates, so nothing depends on the machine.
"""

import math
from collections.abc import Hashable

import numpy as np

from ..._options import settings
from ..._types import Array, Notes
from ..operators import Generator
from ._method import ExpmMethod, MethodCost, Motion, ticks
from ._questions import Measure, Question

Kind = type[ExpmMethod]

#: The relative error that a method must be expected to keep.
TOLERANCE = 5e-10
#: A method that has failed gets further tries while its rivals cost this many times what was lost.
_PATIENCE = 7
#: What was lost and the whole of the next try may be this share of their cost.
_STAKE = 0.45
#: The seconds of a method that has failed on an earlier question, and so comes last.
LAST_RESORT = 1e9
#: About how many questions follow the first of a search.
_LATER_QUESTIONS = 8
#: The key in the notes that marks a search for a quantile, in the "left" or the "right" tail.
SEARCHING = "searching"


class Offers:
    """The `notes` hold what was paid and lost, and outlast the question."""

    def __init__(
        self, generator: Generator, times: Array, question: Question, notes: Notes, is_forced: bool
    ) -> None:
        self._generator, self._asked = generator, (generator, times, question)
        self._notes, self._is_forced, self._count = notes, is_forced, len(times)
        # The mean excess comes after the search, and no further question follows it.
        is_over = isinstance(question, Measure) and question.kind == "residual"
        self._searched_tail = None if is_over else notes.get(SEARCHING)
        self._tolerance = question.tolerance if isinstance(question, Measure) else math.inf
        self._costs: dict[Kind, MethodCost] = {}
        self._prices: dict[Kind, Array] = {}
        #: What `seconds` has given since the last entry in the notes.
        self._offers: dict[Kind, Array] = {}
        #: The times for which each method has been tried.
        self.tried: dict[Kind, Array] = {}

    def cost(self, kind: Kind) -> MethodCost:
        """From scratch."""
        if kind not in self._costs:
            motion, asked = self.motion, self._asked
            self._costs[kind] = kind.cost_given(motion, *asked) if motion else kind.cost(*asked)
        return self._costs[kind]

    @property
    def motion(self) -> Motion | None:
        """If the call has seen it."""
        return self._notes.get("motion")

    def heed(self, motion: Motion) -> None:
        self._notes["motion"] = motion
        self._costs, self._prices, self._offers = {}, {}, {}

    def tail_error(self, kind: Kind) -> Array:
        return kind.tail_error(self.cost(kind).error, self._tolerance)

    def is_accurate(self, kind: Kind) -> Array:
        is_accurate = self.cost(kind).error <= TOLERANCE
        if self._tolerance < math.inf:
            is_accurate &= self.tail_error(kind) <= self._tolerance
        return is_accurate

    def was_tried(self, kind: Kind, index: int) -> bool:
        return kind in self.tried and bool(self.tried[kind][index])

    def seconds(self, kind: Kind) -> Array:
        """With margins for the risk of failing; infinite where the method may not be taken."""
        if kind not in self._offers:
            self._offers[kind] = self._offer(kind)
        offer = self._offers[kind]
        return np.where(self.tried[kind], np.inf, offer) if kind in self.tried else offer

    def _offer(self, kind: Kind) -> Array:
        factor = self.factor(kind)
        price, lost = factor * self._price(kind), self._lost(kind)
        offer = kind.caution * price
        if self._searched_tail:
            if self._searched_tail == "left":
                offer = kind.left_search_factor * offer
            offer = kind.search_factor * offer + _LATER_QUESTIONS * kind.reading_seconds
        if lost:
            offer = np.maximum(offer, np.maximum((lost + price) / _STAKE, _PATIENCE * lost))
        if self._has_paid(kind):
            paid = factor * self.paid(kind)
            rest = np.where(self._is_served(kind), 0.0, np.maximum(price - paid, 0.0))
            rest += kind.reading_seconds
            if self._searched_tail:  # After a long move, the search has most of its way ahead.
                rest = np.where(rest > paid + kind.reading_seconds, offer - paid, rest)
            offer = np.where(paid > 0, rest, offer)
        if self.has_floor(kind):
            offer = np.maximum(offer, self.floor(kind))
        if ("doubted", kind) in self._notes:
            offer += LAST_RESORT
        return offer

    def cheapest(self, kinds: list[Kind], index: int) -> tuple[Kind | None, float]:
        best, least = None, math.inf
        # Work that is paid for sets a low mark, which spares the estimates of the others.
        for kind in sorted(kinds, key=self._has_paid, reverse=True):
            at_least = max(kind.least_seconds(self._generator), _PATIENCE * self._lost(kind))
            if at_least < least or self._has_paid(kind):
                seconds = float(self.seconds(kind)[index])
                if seconds < least:
                    best, least = kind, seconds
        return best, least

    def factor(self, kind: Kind) -> Array:
        """For each time, by how much the method's cost has proved to be off."""
        factors = self._by_store(kind, ("factor", kind))
        return np.where(factors > 0, factors, 1.0)

    def correct(self, kind: Kind, times: Array, factor: float) -> None:
        self._raise(kind, ("factor", kind), times, np.full(self._count, factor))

    def paid(self, kind: Kind) -> Array:
        """For each time, the work that the method has kept and can use for it."""
        return self._by_store(kind, ("paid", kind))

    def paid_in_all(self, kind: Kind) -> float:
        return sum(self._notes.get(("paid", kind), {}).values())

    def pay(self, kind: Kind, answered: Array) -> None:
        # It may have answered times on the side for which it would not have been taken.
        seconds = self.cost(kind).seconds
        self._raise(kind, ("paid", kind), answered & np.isfinite(seconds), seconds)

    def raise_floor(self, kind: Kind, times: Array, seconds: float) -> None:
        """At these times, the methods of its name have proved to take at least so long."""
        self._raise(kind, ("floor", kind.name), times, np.full(self._count, seconds))

    def floor(self, kind: Kind) -> Array:
        return self._by_store(kind, ("floor", kind.name))

    def has_floor(self, kind: Kind) -> bool:
        return ("floor", kind.name) in self._notes

    def lose(self, kind: Kind, seconds: float, doubted: list[Kind]) -> None:
        """The method has failed after these seconds, and the `doubted` would do no better."""
        self._notes["lost", kind.name] = self._lost(kind) + seconds
        self._notes.update({("doubted", other): True for other in doubted})
        self._offers = {}

    def _price(self, kind: Kind) -> Array:
        if kind not in self._prices:
            self._prices[kind] = np.full(self._count, np.inf)
            if self._generator.size <= kind.most_states or self._is_forced:
                seconds = self.cost(kind).seconds
                allowed = self.is_accurate(kind) & (seconds <= settings().max_seconds)
                self._prices[kind] = np.where(allowed, seconds, np.inf)
        return self._prices[kind]

    def _is_served(self, kind: Kind) -> Array:
        """The times that are too early to begin the method for, but not to read from its work."""
        generator, times, question = self._asked
        if not (kind.free_from and isinstance(question, Measure)):
            return np.zeros(self._count, dtype=bool)
        is_unfit = np.isinf(self.cost(kind).seconds)
        return is_unfit & self.is_accurate(kind) & (ticks(generator, times) >= kind.free_from)

    def _lost(self, kind: Kind) -> float:
        return self._notes.get(("lost", kind.name), 0.0)

    def _has_paid(self, kind: Kind) -> bool:
        return ("paid", kind) in self._notes

    def _by_store(self, kind: Kind, key: Hashable) -> Array:
        result = np.zeros(self._count)
        if key in self._notes:
            stores = kind.stores(*self._asked)
            for store, seconds in self._notes[key].items():
                result[stores == store] = seconds
        return result

    def _raise(self, kind: Kind, key: Hashable, times: Array, seconds: Array) -> None:
        # A copy, since the notes of a remembered search are read again by later calls.
        stores, entries = kind.stores(*self._asked), dict(self._notes.get(key, {}))
        for store in set(stores[times].tolist()):
            largest = float(seconds[times & (stores == store)].max())
            entries[store] = max(largest, entries.get(store, 0.0))
        if entries:
            self._notes[key] = entries
            self._offers = {}
