"""Reachability, operations on long vectors, and the threads that run compiled kernels."""

from ._graph import (
    column_blocks,
    entry_rows,
    exact_row_sums,
    from_entries,
    only_ascends,
    reachable,
    row_groups,
    row_sums,
    select_entries,
    strong_components,
)
from ._long_rows import RUN, ProductInRuns
from ._payback import CompileAccount
from ._threads import (
    BAND,
    CHUNK,
    LANES,
    aligned,
    falls_back,
    is_numba_installed,
    one_ahead,
    run_on_threads,
    run_threaded,
    use_kernels,
)
from ._vectors import add_multiple, add_product, add_rows, dot, in_sequence, log, pieces, quotient

__all__ = [
    "BAND",
    "CHUNK",
    "LANES",
    "RUN",
    "CompileAccount",
    "ProductInRuns",
    "add_multiple",
    "add_product",
    "add_rows",
    "aligned",
    "column_blocks",
    "dot",
    "entry_rows",
    "exact_row_sums",
    "falls_back",
    "from_entries",
    "in_sequence",
    "is_numba_installed",
    "log",
    "one_ahead",
    "only_ascends",
    "pieces",
    "quotient",
    "reachable",
    "row_groups",
    "row_sums",
    "run_on_threads",
    "run_threaded",
    "select_entries",
    "strong_components",
    "use_kernels",
]
