"""Settings that apply to every query: limits, threads and the progress display."""

import math
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, TypedDict, Unpack

from ._context import holding
from ._errors import ModelError, near_match


@dataclass(frozen=True)
class Settings:
    max_states: float = math.inf
    max_seconds: float = 3600.0
    threads: int | None = None
    progress: bool = True
    max_memory: float = math.inf


class Changes(TypedDict, total=False):
    """The arguments of `options`, for type checkers."""

    max_states: float | None
    max_seconds: float | None
    threads: int | None
    progress: bool
    max_memory: float | None


_settings = Settings()
_override: ContextVar[Settings | None] = ContextVar("phgraph settings", default=None)


def settings() -> Settings:
    return _override.get() or _settings


def overridden(values: Settings) -> AbstractContextManager[None]:
    """Settings for this thread alone, as a worker gets them."""
    return holding(_override, values)


def _update(changes: dict[str, Any]) -> None:
    global _settings
    if _override.get() is None:
        _settings = replace(_settings, **changes)
    else:
        _override.set(replace(settings(), **changes))


class options:
    """Change settings of this process, for good or inside a ``with`` block.

    Parameters
    ----------
    max_states : int or None
        Refuse chains with more states. ``None``, the default, leaves memory as the only limit.
    max_memory : float or None
        Refuse any step that is estimated to need more bytes. The memory that is free on the
        machine, in the container or on the Dask worker is a limit in any case.
    max_seconds : float or None
        Refuse an exponential action that is estimated to take longer. The default is an hour.
    threads : int or None
        Threads of the compiled kernels. ``None``, the default, takes ``OMP_NUM_THREADS`` or
        else the cores that this process may use.
    progress : bool
        Whether long work shows its progress on a terminal or in a notebook.

    Raises
    ------
    ModelError
        If an option is unknown, or a limit is not a positive number.

    Examples
    --------
    >>> import phgraph as ph
    >>> with ph.options(max_states=10_000, progress=False):
    ...     ph.MarshallOlkin({(0,): 2.0})[0].mean()
    0.5
    """

    def __init__(self, **changes: "Unpack[Changes]") -> None:
        checked = {name: _checked(name, value) for name, value in changes.items()}
        self._previous = {name: getattr(settings(), name) for name in checked}
        _update(checked)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        _update(self._previous)


def _checked(name: str, value: Any) -> Any:
    known = [field.name for field in fields(Settings)]
    if name not in known:
        raise ModelError(f"There is no option {name!r}. {near_match(name, known)}")
    if name == "progress":
        return bool(value)
    if value is None:
        return None if name == "threads" else math.inf
    kind, noun = (Integral, "integer") if name == "threads" else (Real, "number")
    if not (isinstance(value, kind) and float(value) > 0):
        raise ModelError(f"The option {name} is {value!r}; give a positive {noun} or None.")
    return value
