"""The questions that one call puts to one risk, which may build on each other's work.

A search for a quantile asks for the tail at many points, and the TVaR for one more moment. Their
methods are chosen by what is left to pay. Earlier calls do not count, so digits stay repeatable.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Seconds of work by what they were spent on, in terms that only the risk's methods read.
Spending = dict[Hashable, float]

_open: ContextVar[tuple[object, Spending] | None] = ContextVar("phgraph inquiry", default=None)


@contextmanager
def inquiry(risk: object) -> Iterator[Spending]:
    """Begins with nothing spent, even inside another."""
    spent: Spending = {}
    token = _open.set((risk, spent))
    try:
        yield spent
    finally:
        _open.reset(token)


def spending(risk: object) -> Spending | None:
    """That of the innermost inquiry, if it is about this risk."""
    current = _open.get()
    return current[1] if current is not None and current[0] is risk else None


def carry_over(risk: object, spent: Spending) -> None:
    """Count the work of a finished inquiry in the one that is open."""
    if (current := spending(risk)) is not None:
        current.update({item: max(spent[item], current.get(item, 0.0)) for item in spent})
