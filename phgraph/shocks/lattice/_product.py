"""The product of a vector with a lattice's rates: the arrays for the kernels, and the numpy twin.

Both add the same terms in the same order, and so give the same bits. For each state, that is the
streams, and then each term of the plan in turn: its blocks are summed first, and that sum is passed
through its places, which are a *table*. Within a table, the order is that of `_Rows`.
"""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._types import Array
from ...linalg.primitives import LANES, aligned, entry_rows
from ._plan import LatticePlan

# Sets of weights lie a little more than a power of two apart, to spread over the cache.
_STRIDE = LANES * (LANES + 1)
#: numpy transposes about this many floats at a time, which is fast while they stay in the cache.
_SLAB_FLOATS = 2**17
#: The kinds of rows: one weight that flips no lane; from another group; from the group itself.
_PLAIN, _OTHER_GROUP, _OWN_GROUP = range(3)


class Program(NamedTuple):
    """The arrays that the kernels read."""

    #: In CSR form by block: the other blocks that are added place by place, and their rates.
    streams: tuple[Array, Array, Array]
    #: In CSR form by block: a source block, a factor, and the table to apply to it.
    visits: tuple[Array, Array, Array, Array]
    #: Where the three kinds of rows of each table and group start, the rows, and their weights.
    #: Then the same rows as a flat list of (row, target, source), in two parts for each table:
    #: the plain ones, and the others.
    tables: tuple[Array, ...]


class _Rows(NamedTuple):
    """Places come in groups of `LANES`. A row has a table's rates from one group into another."""

    #: For each row: its table and target group as one number, its source group, and its kind.
    targets: Array
    sources: Array
    kinds: Array
    #: For each entry of the tables: its row, and the bits in which its two lanes differ.
    of_entries: Array
    flips: Array


class LatticeProduct:
    """x N if `forward`, and otherwise N x, without the shock that hits everything."""

    def __init__(self, plan: LatticePlan, forward: bool) -> None:
        self._shape, self._leaving = plan.shape, len(plan.leaving)
        blocks, places = zip(*plan.terms, strict=True)
        # The terms' blocks lie side by side, and their tables one below the other.
        if forward:
            self._streams = plan.streams.T.tocsr()
            self._visits = sp.vstack(blocks, format="csr").T.tocsr()
            self._tables = sp.hstack(places, format="csr").T.tocsr()
        else:
            self._streams = plan.streams
            self._visits = sp.hstack(blocks, format="csr")
            self._tables = sp.vstack(places, format="csr")
        self._rows = _rows_of(self._tables)
        self._stacked_places: dict[bool, sp.csr_array] = {}

    @cached_property
    def program(self) -> Program:
        streams, visits = self._streams, self._visits
        table, source = np.divmod(visits.indices.astype(np.int64), self._shape[0])
        return Program(
            (streams.indptr.astype(np.int64), streams.indices.astype(np.int64), streams.data),
            (visits.indptr.astype(np.int64), source, visits.data, table),
            _packed(self._tables, self._rows),
        )

    def times(self, x: Array, b: Array | None = None) -> Array:
        """The product in numpy; or `b` plus the product, in the order of the compiled solve."""
        is_solve = b is not None
        if is_solve not in self._stacked_places:
            self._stacked_places[is_solve] = self._stack_places(is_solve)
        grid, total = x.reshape(self._shape), np.empty(self._shape)
        for slab, blocks in self._slabs:
            sums = (blocks @ grid).reshape(len(total[slab]), -1)
            if b is not None:
                sums[:, : self._shape[1]] += b.reshape(self._shape)[slab]
            total[slab] = (self._stacked_places[is_solve] @ sums.T).T
        return total.ravel()

    @cached_property
    def _slabs(self) -> list[tuple[slice, sp.csr_array]]:
        """Runs of blocks, each with a matrix that has rows for every block's streams and terms."""
        count = self._shape[0]
        entries = sp.hstack([self._streams, self._visits], format="coo")
        depth = entries.shape[1] // count
        term, source = np.divmod(entries.col, count)
        coordinates = entries.row.astype(np.int64) * depth + term, source
        stacked = sp.csr_array((entries.data, coordinates), shape=(count * depth, count))
        length = max(_SLAB_FLOATS // (depth * self._shape[1]), 8)
        return [
            (slice(first, first + length), stacked[first * depth : (first + length) * depth])
            for first in range(0, count, length)
        ]

    def _stack_places(self, is_solve: bool) -> sp.csr_array:
        """The identity and the tables side by side. scipy adds up each row in its stored order."""
        tables, rows, size = self._tables, self._rows, self._shape[1]
        table, targets = np.divmod(entry_rows(tables).astype(np.int64), size)
        # The order in which `add_flips` takes the sixteen flips.
        turns = rows.of_entries * LANES + rows.flips % 4 * 4 + rows.flips // 4
        span = LANES * len(rows.kinds) + 1
        if is_solve:
            # The solve repeats the jumps within a group, so they come last.
            is_inner = (rows.kinds[rows.of_entries] == _OWN_GROUP) & (table >= self._leaving)
            turns += span * is_inner
        places = np.arange(size)
        order = np.argsort(np.append(2 * span * places, 2 * span * targets + 1 + turns))
        values = np.append(np.ones(size), tables.data)[order]
        columns = np.append(places, (table + 1) * size + tables.indices)[order]
        starts = np.append(0, np.cumsum(1 + np.bincount(targets, minlength=size)))
        return sp.csr_array((values, columns, starts), shape=(size, size + tables.shape[0]))


def _rows_of(tables: sp.csr_array) -> _Rows:
    """The rows of a target come by kind, and then by falling `target ^ source`."""
    places, groups = entry_rows(tables).astype(np.int64), tables.shape[1] // LANES
    flips = (places ^ tables.indices) % LANES
    keys = places // LANES * groups + tables.indices // LANES
    pairs, of_entries = _ranks(keys, tables.shape[0] // LANES * groups)
    targets, sources = np.divmod(pairs, groups)
    weight = np.empty(len(pairs))
    weight[of_entries] = tables.data
    is_like = (flips == 0) & (tables.data == weight[of_entries])
    is_plain = (np.bincount(of_entries) == LANES) & (np.bincount(of_entries, is_like) == LANES)
    distances = targets % groups ^ sources
    kinds = np.where(is_plain, _PLAIN, np.where(distances, _OTHER_GROUP, _OWN_GROUP))
    order = np.lexsort((-distances, kinds, targets))
    ranks = np.argsort(order)
    return _Rows(targets[order], sources[order], kinds[order], ranks[of_entries], flips)


def _packed(tables: sp.csr_array, rows: _Rows) -> tuple[Array, ...]:
    """A row packs the offset of its weights, its source and its flips into 32, 16 and 16 bits."""
    size, count = tables.shape[1], len(rows.kinds)
    slots = rows.flips * LANES + entry_rows(tables) % LANES
    which, distinct = _distinct_rows(rows.of_entries, slots, tables.data)
    # Few rows differ in their weights, and sharing those keeps them in the cache.
    weights = aligned(distinct * _STRIDE)
    weights[:] = 0.0
    weights[which[rows.of_entries] * _STRIDE + slots] = tables.data
    used = np.zeros((count, LANES), dtype=np.int64)
    used[rows.of_entries, rows.flips] = 1
    flips = used @ (1 << np.arange(LANES))
    table, targets = np.divmod(rows.targets * LANES, size)
    sources = rows.sources * LANES
    packed = which * _STRIDE << 32 | sources << 16 | flips
    bounds = _starts(3 * rows.targets + rows.kinds, 3 * tables.shape[0] // LANES)
    parts = 2 * table + (rows.kinds != _PLAIN)
    work = np.arange(count) << 32 | targets << 16 | sources
    # Updates in a row go to different targets, so that none waits for the one before.
    work = work[np.lexsort((-(targets ^ sources), parts))]
    return bounds, packed, weights, _starts(parts, 2 * tables.shape[0] // size), work


def _distinct_rows(rows: Array, slots: Array, values: Array) -> tuple[Array, int]:
    """From entries: a number for each row that equal rows share, and the count of such numbers."""
    entries = np.column_stack([slots, values]).take(np.argsort(rows, kind="stable"), axis=0)
    text, ends = entries.tobytes(), 2 * entries.itemsize * _starts(rows, 0)
    numbers: dict[bytes, int] = {}
    which = [numbers.setdefault(text[a:b], len(numbers)) for a, b in pairwise(ends.tolist())]
    return np.array(which, dtype=np.int64), len(numbers)


def _starts(keys: Array, limit: int) -> Array:
    """Where each key below `limit` starts once they are sorted, and the end."""
    return np.append(0, np.cumsum(np.bincount(keys, minlength=limit)))


def _ranks(keys: Array, limit: int) -> tuple[Array, Array]:
    """The distinct keys, all below `limit`, and the position of each key among them."""
    is_present = np.zeros(limit, dtype=bool)
    is_present[keys] = True
    distinct, positions = np.flatnonzero(is_present), np.empty(limit, dtype=np.int64)
    positions[distinct] = np.arange(len(distinct))
    return distinct, positions[keys]
