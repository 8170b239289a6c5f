"""The questions that one call puts to one risk, which may build on each other's work.

A search for a quantile asks for the tail at many points, and the TVaR for one more moment. Their
methods are chosen by what is left to pay. Earlier calls do not count, so digits stay repeatable.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .._context import holding
from .._types import Notes

_open: ContextVar[tuple[object, Notes] | None] = ContextVar("phgraph inquiry", default=None)


@contextmanager
def inquiry(risk: object) -> Iterator[Notes]:
    """Begins without notes, even inside another."""
    notes: Notes = {}
    with holding(_open, (risk, notes)):
        yield notes


def notes_on(risk: object) -> Notes | None:
    """Those of the innermost inquiry, if it is about this risk."""
    current = _open.get()
    return current[1] if current is not None and current[0] is risk else None


def carry_over(risk: object, notes: Notes) -> None:
    """Count the work of a finished inquiry in the one that is open."""
    if (current := notes_on(risk)) is not None:
        current.update(notes)
