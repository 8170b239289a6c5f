"""What the questions of one call have spent on each method, in the seconds of its own estimates."""

from collections.abc import Hashable

import numpy as np

from ..._types import Array
from ..operators import Generator
from ._method import ExpmMethod
from ._questions import Question


class Ledger:
    """A view of the `entries`, for one question. Nothing in them depends on the machine."""

    def __init__(
        self, entries: dict[Hashable, float], generator: Generator, times: Array, question: Question
    ) -> None:
        self._entries, self._asked = entries, (generator, times, question)

    def paid(self, kind: type[ExpmMethod]) -> Array | float:
        """For each time, the work that the method has kept and can use for it."""
        if not self.has_paid(kind):
            return 0.0
        stores, places = np.unique(kind.stores(*self._asked), return_inverse=True)
        return np.array([self._entries.get((kind.name, s), 0.0) for s in stores.tolist()])[places]

    def has_paid(self, kind: type[ExpmMethod]) -> bool:
        return ("paid", kind.name) in self._entries

    def pay(self, kind: type[ExpmMethod], answered: Array, seconds: Array) -> None:
        """The method has answered these times, at that cost from scratch."""
        stores = kind.stores(*self._asked)
        for store in np.unique(stores[answered]).tolist():
            cost = float(seconds[answered & (stores == store)].max())
            self._entries[kind.name, store] = max(cost, self._entries.get((kind.name, store), 0.0))
            self._entries["paid", kind.name] = 0.0

    def lost(self, name: str) -> float:
        """The seconds that methods of this name have taken to fail."""
        return self._entries.get(("lost", name), 0.0)

    def lose(self, name: str, seconds: float) -> None:
        self._entries["lost", name] = self.lost(name) + seconds

    def is_doubted(self, kind: type[ExpmMethod]) -> bool:
        return kind in self._entries

    def doubt(self, kind: type[ExpmMethod]) -> None:
        """The method would most likely fail again."""
        self._entries[kind] = 0.0
