"""Whether the compiled kernels are used, and the threads that run them.

The kernels release the GIL and run on a plain thread pool. numba's own threading layers are
avoided: OpenMP does not survive a fork, and the work queue aborts when two threads enter it.

Every kernel has a numpy twin, which rounds in the same way. After any trouble with numba, the twins
serve for the rest of the process.
"""

import importlib.util
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from ..._errors import warn
from ..._machine import available_cores
from ..._options import settings
from ..._types import Array

#: Below this many states numpy is about as fast, and nobody waits for a compiler.
COMPILED_FROM = 2**14
_THREADED_FROM = 2**16
#: Kernels work on this many states at a time. Each thread gets two such vectors as scratch.
CHUNK = 2048
#: Vector instructions work on this many neighbouring states at once.
LANES = 16
#: Four such vectors side by side hide each other's latency.
BAND = 4 * LANES

P = ParamSpec("P")
T = TypeVar("T")

# Taken, and never released, by the first thread that meets trouble with numba.
_given_up = threading.Lock()
#: Called when numba is about to compile, within a function that `falls_back`.
before_compiling: ContextVar[Callable[[], None] | None] = ContextVar("compiling", default=None)


class NotCompiledError(Exception):
    """A kernel is not in numba's cache, and compiling it does not pay yet."""


def aligned(size: int) -> Array:
    """An empty vector that starts a cache line, so that no vector load straddles two."""
    space = np.empty(size + 8)
    skip = -space.ctypes.data % 64 // 8
    return space[skip : skip + size]


class _Scratch(threading.local):
    """Room for a kernel's own use, which each thread makes once."""

    def __init__(self) -> None:
        self.floats = aligned(2 * CHUNK)


_scratch = _Scratch()


def use_kernels(size: int) -> bool:
    return size >= COMPILED_FROM and not _given_up.locked() and _has_numba()


def falls_back(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that may use kernels: if numba fails or is stopped in it, it is called again.

    numba loads or compiles a kernel at its first call, before any of it runs. So the function is
    safe to repeat if it changes nothing before its last kernel starts.
    """

    @wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        outer = before_compiling.set(None)
        try:
            # Each failure turns an account, or all of them, to numpy.
            while True:
                is_last_try = _given_up.locked()
                try:
                    return function(*arguments, **keywords)
                except NotCompiledError:
                    continue
                except Exception as error:
                    if is_last_try or not _is_from_numba(error):
                        raise
                    mend = "delete its cache files (*.nbi, *.nbc)"
                    _give_up(f"numba failed ({_brief(error)})", mend)
        finally:
            before_compiling.reset(outer)

    return guarded


@cache
def is_numba_installed() -> bool:
    """Without importing it, which takes longer than many an answer."""
    return importlib.util.find_spec("numba") is not None


@cache
def _has_numba() -> bool:
    try:
        numba = importlib.import_module("numba")
    except Exception as error:
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "numba"
        if not is_absent:
            mend = "reinstall numba and llvmlite, or restart Python if Ctrl-C cut its import short"
            _give_up(f"numba does not load ({_brief(error)})", mend)
        return False
    if numba.config.DISABLE_JIT:
        _give_up("numba's compiler is switched off", "unset NUMBA_DISABLE_JIT")
        return False
    return True


def _give_up(cause: str, mend: str) -> None:
    if _given_up.acquire(blocking=False):
        message = f"{cause}, so phgraph uses numpy. The results are the same; for speed, {mend}."
        warn(message, UserWarning)


def _brief(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0][:200]


def _is_from_numba(error: BaseException) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    packages = {frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames}
    return isinstance(error, Exception) and bool(packages & {"numba", "llvmlite"})


@cache
def _default_threads() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdigit() and int(asked) > 0 else available_cores()


def _allowed_threads() -> int:
    return settings().threads or _default_threads()


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), thread_name_prefix="phgraph")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, but each is made on a second thread while the one before is in use."""
    if _allowed_threads() < 2:
        yield from items
        return
    item = next(items, None)
    while item is not None:
        following = _pool().submit(copy_context().run, lambda: next(items, None))
        yield item
        item = following.result()


def run_threaded(kernel: Callable[..., None], size: int, *arguments: Any) -> None:
    """`run_on_threads` for one pass over `size` states, on all threads unless it is short."""
    run_on_threads(kernel, sys.maxsize if size >= _THREADED_FROM else 1, *arguments)


def run_on_threads(kernel: Callable[..., None], useful: int, *arguments: Any) -> None:
    """Call ``kernel(thread, threads, scratch, *arguments)`` on each of up to `useful` threads."""
    threads = min(_allowed_threads(), useful) if useful > 1 else 1

    def share(thread: int) -> Exception | None:
        try:
            kernel(thread, threads, _scratch.floats, *arguments)
        except Exception as error:
            if not _is_from_numba(error):
                raise
            return error
        return None

    others = [_pool().submit(copy_context().run, share, thread) for thread in range(1, threads)]
    try:
        errors = [share(0), *(other.result() for other in others)]
    except BaseException:
        # After Ctrl-C no thread may still be writing to a buffer that is used again.
        wait(others)
        raise
    failed = {thread: error for thread, error in enumerate(errors) if error is not None}
    if len(failed) == threads:
        raise failed[0]
    # One thread compiled the kernel and could not save it, while the others went on to run it.
    # Their work cannot be undone, so the rest is done too.
    for thread in failed:
        kernel(thread, threads, _scratch.floats, *arguments)
