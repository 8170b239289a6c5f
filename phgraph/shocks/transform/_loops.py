"""Running an inner loop of the transform: in numpy until compiling pays, and then as a kernel."""

from typing import Any

from ...linalg.primitives import CompileAccount, falls_back
from . import _twins

#: The price is that of one kernel.
_ACCOUNT = CompileAccount(compile_seconds=0.8)
#: About the least that a twin takes for each call, and for each entry of its arrays.
_CALL_SECONDS = 1e-5
_ENTRY_SECONDS = {
    "multiply_leaves": 5e-9,
    "sum_leaves": 1.5e-8,
    "add_products": 1e-9,
    "add_complex_products": 5e-9,
    "integrate": 1e-8,
    "integrate_backward": 1e-8,
}


@falls_back
def run_loop(name: str, entries: int, *arguments: Any) -> None:
    """Call the function of this name in `_twins` or in `_kernels`; the digits are the same."""
    if _ACCOUNT.pays(_CALL_SECONDS + _ENTRY_SECONDS[name] * entries):
        from . import _kernels

        getattr(_kernels, name)(*arguments)
    else:
        getattr(_twins, name)(*arguments)
