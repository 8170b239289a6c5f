"""Running an inner loop of the transform: in numpy until compiling pays, and then as a kernel."""

from typing import Any

from ...linalg.primitives import CompileAccount, falls_back, is_numba_installed
from . import _twins

#: The price is that of one kernel, with its share of starting numba.
_ACCOUNT = CompileAccount(compile_seconds=1.0)
#: About the least that a twin takes for each call, and for each entry of its arrays.
_CALL_SECONDS = 1e-5
_ENTRY_SECONDS = {
    "multiply_leaves": 1.6e-8,
    "sum_leaves": 3.5e-8,
    "add_products": 3e-9,
    "add_complex_products": 8e-9,
    "integrate": 2e-8,
    "integrate_backward": 2e-8,
}
#: From this many leaves times nodes, the leaves' kernels save more than they cost to call.
_LEAF_LOOPS_FROM = 2**14


def uses_leaf_loops(leaves: int, times: int) -> bool:
    """Whether the leaves go through `run_loop`. This must not change while a process runs.

    Their twins take twice as long as numpy's own complex arithmetic, which therefore serves for
    small trees, and wherever no kernel could ever take over.
    """
    return leaves * times >= _LEAF_LOOPS_FROM and is_numba_installed()


@falls_back
def run_loop(name: str, entries: int, *arguments: Any) -> None:
    """Call the function of this name in `_twins` or in `_kernels`; the digits are the same."""
    if _ACCOUNT.pays(_CALL_SECONDS + _ENTRY_SECONDS[name] * entries, kernel=name):
        from . import _kernels

        getattr(_kernels, name)(*arguments)
    else:
        getattr(_twins, name)(*arguments)
