"""The rates of a Marshall–Olkin chain as a short sum of Kronecker products.

A state is the bitmask of failed components, split into a block (high bits) and a place in it (low
bits). A shock acts on each half separately, so N = Σ blocks ⊗ places over a few small sparse
matrices, one pair for each pattern of low bits that straddles the split.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._frozen import Cached
from ..._types import Array
from ...linalg.primitives import LANES, aligned, entry_rows, from_entries, row_sums, select_entries

#: A block of 2^11 floats and its accumulator fit in the first-level cache.
PLACE_BITS = 11
# Sets of weights lie a little more than a power of two apart, to spread over the cache.
_STRIDE = LANES * (LANES + 1)


class Term(NamedTuple):
    blocks: sp.csr_array
    #: None is the identity.
    places: sp.csr_array | None


class Program(NamedTuple):
    """One direction of the product, as the arrays that the kernels read."""

    #: In CSR form by block: the other blocks that are added place by place, and their rates.
    streams: tuple[Array, Array, Array]
    #: In CSR form by block: a source block, a factor, and the table to apply to it.
    visits: tuple[Array, Array, Array, Array]
    #: Where the three kinds of rows of each table and group start, the rows, and their weights.
    #: Then the same rows as a flat list of (row, target, source), in two parts for each table:
    #: those that only add, and the others.
    tables: tuple[Array, ...]


class LatticePlan(Cached):
    def __init__(self, n: int, masks: Sequence[int], rates: Array) -> None:
        self.n, self.bits = n, min(n, PLACE_BITS)
        self.shape = blocks, places = 1 << (n - self.bits), 1 << self.bits
        #: The rate of the shock that hits everything, which only ever absorbs.
        self.fatal = 0.0
        by_low: dict[int, dict[int, float]] = defaultdict(dict)
        local: dict[int, float] = {}
        for mask, rate in zip(masks, rates.tolist(), strict=True):
            high, low = divmod(mask, places)
            if mask == (1 << n) - 1:
                self.fatal = rate
            elif rate and high:
                by_low[low][high] = rate
            elif rate:
                local[low] = rate
        identity = sp.eye_array(blocks, format="csr")
        self.terms = [Term(identity, _moving(_unions(local, places)))]
        for low, highs in by_low.items():
            across, within = _unions(highs, blocks), _unions({low: 1.0}, places)
            self.terms.append(Term(_moving(across), within if low else None))
            if low:
                staying = select_entries(across, entry_rows(across) == across.indices)
                self.terms.append(Term(staying, _moving(within)))

    @property
    def outflow(self) -> Array:
        def compute() -> Array:
            ones = np.ones(self.shape[1])
            by_block = [row_sums(term.blocks) for term in self.terms]
            by_place = [ones if t.places is None else row_sums(t.places) for t in self.terms]
            by_block.append(np.full(self.shape[0], self.fatal))
            outflow = np.einsum("tb,tp->bp", by_block, [*by_place, ones]).ravel()
            outflow[-1] = 0.0
            return outflow

        return self._cached("outflow", compute)

    @property
    def entries_per_state(self) -> float:
        counts = (
            t.blocks.nnz * (self.shape[1] if t.places is None else t.places.nnz) for t in self.terms
        )
        return sum(counts) / 2**self.n

    def multiply(self, x: Array, forward: bool) -> Array:
        """x N or N x without the shock that hits everything, in numpy."""
        grid, total = x.reshape(self.shape), np.zeros(self.shape)
        for blocks, places in self.terms:
            part = (blocks.T if forward else blocks) @ grid
            if places is None:
                total += part
                continue
            for start in range(0, len(part), 32):  # Transposing is fast while it stays in cache.
                rows = slice(start, start + 32)
                total[rows] += ((places.T if forward else places) @ part[rows].T).T
        return total.ravel()

    def program(self, forward: bool) -> Program:
        return self._cached(forward, lambda: self._compile(forward))

    def _compile(self, forward: bool) -> Program:
        def oriented(matrix: sp.csr_array) -> sp.csr_array:
            return sp.csr_array(matrix.T) if forward else matrix

        count = self.shape[0]
        plain = [term.blocks for term in self.terms if term.places is None]
        streams = oriented(plain[0]) if plain else sp.csr_array((count, count))
        mixed = [term for term in self.terms if term.places is not None]
        visits = sp.hstack([oriented(term.blocks) for term in mixed], format="csr")
        table, source = np.divmod(visits.indices.astype(np.int64), count)
        targets = entry_rows(visits)
        order = np.lexsort((source == targets, targets))
        places = sp.vstack([oriented(term.places) for term in mixed], format="csr")
        return Program(
            (streams.indptr.astype(np.int64), streams.indices.astype(np.int64), streams.data),
            (visits.indptr.astype(np.int64), source[order], visits.data[order], table[order]),
            _tables(places),
        )


def _unions(rates: dict[int, float], size: int) -> sp.csr_array:
    """The rate from each bitmask to its union with each shock, itself included."""
    states = np.arange(size)
    targets = (np.array(list(rates), dtype=np.int64)[:, None] | states).ravel()
    return from_entries(
        np.tile(states, len(rates)), targets, np.repeat(list(rates.values()), size), size
    )


def _moving(matrix: sp.csr_array) -> sp.csr_array:
    return select_entries(matrix, entry_rows(matrix) != matrix.indices)


def _tables(matrix: sp.csr_array) -> tuple[Array, ...]:
    """Stacked place matrices, with one row for each pair of a target and a source group.

    A row packs the offset of its weights, its source and its flips (see `add_flips`) into 32, 16
    and 16 bits. The rows of a target come in three kinds: those with one weight that flip no
    lane, other rows from another group, and the row from the group itself.
    """
    size = matrix.shape[1]
    targets, count = entry_rows(matrix).astype(np.int64), size // LANES
    pair, flip = (
        targets // LANES * count + matrix.indices // LANES,
        (targets ^ matrix.indices) % LANES,
    )
    pairs, row = _ranks(pair, matrix.shape[0] // LANES * count)
    groups, sources = np.divmod(pairs, count)
    weights = np.zeros((len(pairs), LANES, LANES))
    weights[row, flip, targets % LANES] = matrix.data
    used = np.zeros((len(pairs), LANES), dtype=np.int64)
    used[row, flip] = 1
    flips = used @ (1 << np.arange(LANES))
    plain = (flips == 1) & (weights[:, 0] == weights[:, 0, :1]).all(axis=1)
    kinds = 3 * groups + np.where(plain, 0, 1 + (sources == groups % count))
    # Few rows differ in their weights, and sharing those keeps them in the cache.
    distinct: dict[bytes, int] = {}
    which = np.array(
        [distinct.setdefault(each.tobytes(), len(distinct)) for each in weights], dtype=np.int64
    )
    stored = aligned(len(distinct) * _STRIDE).reshape(-1, _STRIDE)
    stored[:, : LANES**2] = np.frombuffer(b"".join(distinct)).reshape(-1, LANES**2)
    order = np.argsort(kinds, kind="stable")
    rows = (which * _STRIDE << 32 | sources * LANES << 16 | flips)[order]
    bounds = np.append(0, np.cumsum(np.bincount(kinds, minlength=3 * matrix.shape[0] // LANES)))
    table, places = np.divmod(groups[order] * LANES, size)
    sources, parts = sources[order] * LANES, 2 * table + ~(plain & (weights[:, 0, 0] == 1))[order]
    work = np.arange(len(rows)) << 32 | places << 16 | sources
    # Updates in a row go to different targets, so that none waits for the one before.
    work = work[np.lexsort((places ^ sources, parts))]
    starts = np.append(0, np.cumsum(np.bincount(parts, minlength=2 * matrix.shape[0] // size)))
    return bounds, rows, stored.ravel(), starts, work


def _ranks(keys: Array, limit: int) -> tuple[Array, Array]:
    """The distinct keys, all below `limit`, and the position of each key among them."""
    present = np.bincount(keys, minlength=limit) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
