"""Timing, peak memory and the rows of the benchmark table."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from models import book, epidemic, many_speeds, ring, tandem

from phgraph.linalg.primitives import _payback, _threads


@dataclass
class Row:
    """`met` is None where there is no target, or where the peer is not installed."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def timed(function, repeats=1):
    """The shortest of `repeats` runs in seconds, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def load_kernels():
    """Compile or load every kernel, and use them from now on, as a long-running process does."""
    usual, _threads.COMPILED_FROM = _threads.COMPILED_FROM, 0
    model, weights = book(120, 30, 3)
    model.allocate(0.99, weights=weights)
    ring(16).allocate(0.99)
    for risk in (tandem(100), epidemic(100), many_speeds(3, 12, 1)):
        risk.tvar(0.5)
    _threads.COMPILED_FROM = usual
    _payback._LOAD_SECONDS = _payback._FURTHER_LOAD_SECONDS = 0.0


def speedup(work, ours, peer, peer_name, at_least, note=""):
    measured = f"{ours:.3g} s; {peer_name} {peer:.3g} s: {peer / ours:.3g}×{note and '; ' + note}"
    return Row(work, measured, f"≥ {at_least}×", peer / ours >= at_least)


def in_fresh_process(function, *arguments):
    """Seconds, peak resident GiB and result of a module-level function in a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def _measured(function, arguments):
    seconds, result = timed(lambda: function(*arguments))
    try:
        # Unlike ru_maxrss, this does not start from the size of the parent.
        with open("/proc/self/status") as status:
            peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024
    except OSError:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / 2**30, result
