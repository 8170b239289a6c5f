"""When compiling a group of kernels pays: never before numpy would have taken as long.

Each group keeps an account of the seconds that its numpy twin has cost this process, or would have.
The kernels are tried once that account, with the work that is certain to follow, reaches the price
of loading them from numba's cache. If numba does not find one there, its compiler is stopped at the
start, and the twin serves until the account reaches the much higher price of compiling.
"""

import threading
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from . import _threads

#: Importing numba and loading a kernel that an earlier process compiled.
_LOAD_SECONDS = 0.7
#: The same once another group has started numba.
_FURTHER_LOAD_SECONDS = 0.03
#: The account takes the place of the limit on the size, unless that forbids kernels altogether.
_ANY_SIZE = 2**40
_started = threading.Event()


@dataclass
class CompileAccount:
    """For kernels that take about `compile_seconds` to compile, each time that they do."""

    compile_seconds: float
    _spent: float = 0.0
    #: The most that has been spent and certain to follow.
    _due: float = 0.0
    _compilations: int = 0
    #: The kernels that were not in the cache.
    _waiting: set[str] = field(default_factory=set)

    def pays(self, seconds: float, ahead: float = 0.0, kernel: str = "") -> bool:
        """Whether to use the kernels for work that would take numpy these `seconds`.

        `ahead` is numpy's time for further work that is certain to follow. `kernel` tells apart
        those that compile separately. The caller must be one that `falls_back`.
        """
        if not _threads.COMPILED_FROM:  # Kernels are wanted at any size.
            return _threads.use_kernels(0)
        self._spent += seconds
        self._due = max(self._due, self._spent + ahead)
        loading = _FURTHER_LOAD_SECONDS if _started.is_set() else _LOAD_SECONDS
        may_compile = self._due >= (self._compilations + 1) * self.compile_seconds
        if not may_compile and (self._due < loading or kernel in self._waiting):
            return False
        if not _threads.use_kernels(_ANY_SIZE):
            return False
        self._waiting.discard(kernel)
        _listen_to_numba()
        _started.set()
        _threads.before_compiling.set(
            partial(self._charge, kernel, may_compile, self._compilations)
        )
        return True

    def _charge(self, kernel: str, may_compile: bool, earlier: int) -> None:
        """All kernels that one piece of work compiles count as one compilation."""
        if not may_compile:
            self._waiting.add(kernel)
            raise _threads.NotCompiledError
        self._compilations = earlier + 1


@cache
def _listen_to_numba() -> None:
    """numba announces a compilation only after it has looked in its cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, announcement: Any) -> None:
            charge = _threads.before_compiling.get()
            module = announcement.data["dispatcher"].py_func.__module__
            if charge is not None and str(module).startswith("phgraph."):
                charge()

        def on_end(self, announcement: Any) -> None:
            return

    event.register("numba:compile", Listener())
