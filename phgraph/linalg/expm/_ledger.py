"""What the questions of one call have spent on each method, in the seconds of its own estimates."""

from ..._types import Array, Notes
from ..operators import Generator
from ._method import ExpmMethod
from ._questions import Question


class Ledger:
    """A view of the `notes`, for one question. Nothing in them depends on the machine."""

    def __init__(
        self, notes: Notes, generator: Generator, times: Array, question: Question
    ) -> None:
        self._notes, self._asked = notes, (generator, times, question)

    def paid(self, kind: type[ExpmMethod]) -> Array | float:
        """For each time, the work that the method has kept and can use for it."""
        if not self.has_paid(kind):
            return 0.0
        stores, paid = kind.stores(*self._asked), self._notes["paid", kind]
        return sum(seconds * (stores == store) for store, seconds in paid.items())

    def has_paid(self, kind: type[ExpmMethod]) -> bool:
        return ("paid", kind) in self._notes

    def pay(self, kind: type[ExpmMethod], answered: Array, seconds: Array) -> None:
        """The method has answered these times, at that cost from scratch."""
        stores, paid = kind.stores(*self._asked), dict(self._notes.get(("paid", kind), {}))
        for store in set(stores[answered].tolist()):
            cost = float(seconds[answered & (stores == store)].max())
            paid[store] = max(cost, paid.get(store, 0.0))
        if paid:
            self._notes["paid", kind] = paid

    def lost(self, name: str) -> float:
        """The seconds that methods of this name have taken to fail."""
        return self._notes.get(("lost", name), 0.0)

    def lose(self, name: str, seconds: float) -> None:
        self._notes["lost", name] = self.lost(name) + seconds

    def is_doubted(self, kind: type[ExpmMethod]) -> bool:
        return ("doubted", kind) in self._notes

    def doubt(self, kind: type[ExpmMethod]) -> None:
        """The method would most likely fail again."""
        self._notes["doubted", kind] = True
