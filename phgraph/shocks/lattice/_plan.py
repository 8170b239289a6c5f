"""The rates of a Marshall–Olkin chain as a short sum of Kronecker products.

A state is the bitmask of failed components, split into a block (high bits) and a place in it (low
bits). A shock acts on each half separately, so N = Σ blocks ⊗ places over a few small sparse
matrices: one pair, or two, for each pattern of low bits that straddles the split.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._frozen import Cached
from ..._types import Array
from ...linalg.primitives import entry_rows, from_entries, row_sums, select_entries

#: A block of 2^11 floats and its accumulator fit in the first-level cache.
PLACE_BITS = 11


class Term(NamedTuple):
    blocks: sp.csr_array
    places: sp.csr_array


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
        #: The jumps between blocks that keep the place.
        self.streams = _moving(_unions(by_low.pop(0, {}), blocks))
        #: The other jumps between blocks.
        self.leaving: list[Term] = []
        #: The jumps within a block. The last term has the shocks that are the same in every block.
        self.staying: list[Term] = []
        for low, highs in by_low.items():
            across, within = _unions(highs, blocks), _unions({low: 1.0}, places)
            self.leaving.append(Term(_moving(across), within))
            diagonal = select_entries(across, entry_rows(across) == across.indices)
            self.staying.append(Term(diagonal, _moving(within)))
        identity = sp.eye_array(blocks, format="csr")
        self.staying.append(Term(identity, _moving(_unions(local, places))))

    @property
    def terms(self) -> list[Term]:
        """All but the streams, in the order in which they are added."""
        return self.leaving + self.staying

    @property
    def outflow(self) -> Array:
        def compute() -> Array:
            by_block = [row_sums(term.blocks) for term in self.terms]
            by_block.append(row_sums(self.streams) + self.fatal)
            by_place = [row_sums(term.places) for term in self.terms]
            by_place.append(np.ones(self.shape[1]))
            outflow = np.einsum("tb,tp->bp", by_block, by_place).ravel()
            outflow[-1] = 0.0
            return outflow

        return self._cached("outflow", compute)

    @property
    def entries_per_state(self) -> float:
        entries = sum(term.blocks.nnz * term.places.nnz for term in self.terms)
        return (entries + self.streams.nnz * self.shape[1]) / 2**self.n


def _unions(rates: dict[int, float], size: int) -> sp.csr_array:
    """The rate from each bitmask to its union with each shock, itself included."""
    states = np.arange(size)
    targets = (np.array(list(rates), dtype=np.int64)[:, None] | states).ravel()
    return from_entries(
        np.tile(states, len(rates)), targets, np.repeat(list(rates.values()), size), size
    )


def _moving(matrix: sp.csr_array) -> sp.csr_array:
    return select_entries(matrix, entry_rows(matrix) != matrix.indices)
