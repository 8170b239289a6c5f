"""Whether probability flows around a cycle, which a chain needs in order to oscillate."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..._types import Array
from ..primitives import entry_rows, quotient, select_entries

#: The logarithms of the rates around a cycle may differ by this much between its two directions.
_IMBALANCE = 1e-8
#: The flows are found for about this many rates at a time, to bound their memory.
_BLOCK_ENTRIES = 2**18


def has_reversible_components(matrix: sp.csr_array, components: Array) -> bool:
    """Whether each strong component is in detailed balance. Then every eigenvalue is real."""
    onward = select_entries(matrix, components[entry_rows(matrix)] == components[matrix.indices])
    onward.sort_indices()
    back = onward.T.tocsr()
    if not (np.array_equal(onward.indptr, back.indptr) and (onward.indices == back.indices).all()):
        return False
    log_ratios = np.log(onward.data) - np.log(back.data)
    sources, targets = entry_rows(onward), onward.indices
    parents = _spanning_forest(onward, components)
    rises = np.zeros(len(parents))
    is_branch = parents[targets] == sources
    rises[targets[is_branch]] = log_ratios[is_branch]
    log_weights = _sums_from_roots(rises, parents)
    imbalances = log_weights[targets] - log_weights[sources] - log_ratios
    return bool((np.abs(imbalances) <= _IMBALANCE).all())


def one_way_flows(matrix: sp.csr_array, transpose: sp.csr_array, weights: Array) -> Array:
    """For each state, half the sum over its neighbours of (out − in)² / (out + in)."""
    flows = np.empty(len(weights))
    block = max(_BLOCK_ENTRIES * len(weights) // max(matrix.nnz, 1), 1)
    for first in range(0, len(weights), block):
        states = slice(first, first + block)
        # One complex entry for each pair of neighbours holds both of their rates.
        pairs = matrix[states] + 1j * transpose[states]
        rows = entry_rows(pairs)
        out = pairs.data.real * weights[states][rows]
        back = pairs.data.imag * weights[pairs.indices]
        shares = quotient(out - back, out + back)
        flows[states] = np.bincount(rows, (out - back) * shares, pairs.shape[0]) / 2
    return flows


def _spanning_forest(edges: sp.csr_array, components: Array) -> Array:
    """The parent of each state. One state of each component is its own."""
    roots = np.unique(components, return_index=True)[1]
    parents = csgraph.dijkstra(
        edges, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )[1]
    parents[roots] = roots
    return parents


def _sums_from_roots(rises: Array, parents: Array) -> Array:
    """Each round doubles the length of the paths that have been summed."""
    while ((grandparents := parents[parents]) != parents).any():
        rises, parents = rises + rises[parents], grandparents
    return rises
