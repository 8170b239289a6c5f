"""What the graph of a chain says about its solves: the order of a sweep, and the fill."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from ..._types import Array
from ..primitives import entry_rows

#: A grid in the plane has fewer edges for each state than this, even with its diagonals.
_PLANAR_DEGREE = 10
#: ... and a squared bandwidth below this multiple of its size, even with a few layers.
_PLANAR_BANDWIDTH = 16


def sweep_order(rates: sp.csr_array, exits: Array, components: Array) -> Array:
    """The states, each after the components that it leads to and after its likeliest successor.

    One sweep in this order follows every likeliest path to its end. In the order of discovery a
    repair, which often takes a step away before it steps back, would need a sweep for each unit.
    """
    states = np.arange(len(exits))
    successors = _likeliest_successors(rates, exits)
    # Those paths end in cycles. Each is cut at its first state, found by pointer doubling.
    ahead, first_on_path = successors, states
    for _ in range(len(states).bit_length()):
        first_on_path = np.minimum(first_on_path, first_on_path[ahead])
        ahead = ahead[ahead]
    roots = first_on_path[ahead]
    ahead = np.where(roots == states, states, successors)
    distances = (ahead != states).astype(np.int64)
    while not np.array_equal(ahead, roots):
        distances += distances[ahead]
        ahead = ahead[ahead]
    return np.argsort(components * (distances.max() + 1) + distances, kind="stable")


def _likeliest_successors(rates: sp.csr_array, exits: Array) -> Array:
    """A state whose largest rate is its exit counts as its own successor."""
    rows = entry_rows(rates)
    largest = exits.copy()
    np.maximum.at(largest, rows, rates.data)
    entries = np.flatnonzero(rates.data == largest[rows])
    entries = entries[np.diff(rows[entries], prepend=-1) > 0]
    successors = np.arange(len(exits))
    successors[rows[entries]] = rates.indices[entries]
    return successors


class SearchShape(NamedTuple):
    """The levels of a breadth-first search. Each separates the graph, so they tell its fill."""

    #: Those in the component, counted up to a limit.
    levels: int
    #: About the number of all levels.
    depth: float
    #: About how many of the component's states share a level with a typical one.
    breadth: float


def search_shape(rates: sp.csr_array, members: Array, most_levels: int) -> SearchShape:
    """Of a search from the first state of the component with these `members`."""
    root = int(members.argmax())
    visited, predecessors = csgraph.breadth_first_order(rates, root)
    is_member = members[visited]
    state, levels = visited[is_member][-1], 1
    while state != root and levels < most_levels:
        state = predecessors[state]
        levels += 1
    depth = (1 / _level_sizes(visited, predecessors)).sum()
    breadth = _level_sizes(visited[is_member], predecessors).mean()
    return SearchShape(levels, float(depth), float(breadth))


def _level_sizes(visited: Array, predecessors: Array) -> Array:
    """A state is found about one level's size after its predecessor."""
    turns = np.empty(len(predecessors), dtype=np.int64)
    turns[visited] = np.arange(len(visited))
    return np.append(1, np.arange(1, len(visited)) - turns[predecessors[visited[1:]]])


def is_thin(rates: sp.csr_array) -> bool:
    """Whether the bandwidth is about the square root of the size, or less."""
    size = rates.shape[0]
    if rates.nnz > _PLANAR_DEGREE * size:
        return False
    return bandwidth(rates) ** 2 <= _PLANAR_BANDWIDTH * size


def bandwidth(rates: sp.csr_array) -> int:
    """The longest edge once the states are put in a good order (reverse Cuthill–McKee)."""
    rank = np.argsort(csgraph.reverse_cuthill_mckee(rates))
    return int(np.abs(rank[entry_rows(rates)] - rank[rates.indices]).max())
