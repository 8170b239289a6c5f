"""A matrix by its diagonals, for chains whose jumps move a state's number by few distinct amounts.

Queues, grids, and systems of components numbered like the digits of a counter are such chains.
A band of 64 rows meets a diagonal in a *segment*, whose product takes a few vector instructions on
neighbouring entries of x. Its rates, with zeros for the jumps that do not exist, are a *pattern*.
Patterns repeat, so a segment is 32 bits: its diagonal, and above it its pattern.

Each row's terms still come in the order of their columns, and in runs as in `ProductInRuns`.
"""

import numpy as np
import scipy.sparse as sp

from ..._limits import require_memory
from ..primitives import BAND, CHUNK, RUN, aligned
from ._layout import Layout, plain

#: A segment has eight bits for its diagonal, and the rest for its pattern.
_MOST_DIAGONALS, _MOST_PATTERNS = 2**8, 2**24
#: A segment costs about as much as this many entries of the sliced form.
_ENTRIES_OF_SEGMENT = 16
#: The patterns may take as much memory as an entry with a rate of its own does when sliced.
_BYTES_OF_ENTRY = 12
#: A smaller chain's step is mostly overhead in either form.
_DIAGONALS_FROM = 2**11
#: Of so many bands, a typical diagonal must cross so many. Else the other bands have yet others.
_SAMPLES, _RECURRENCES = 16, 4
_HASH_SLOTS = 2**14


def seems_diagonal(matrix: sp.csr_array) -> bool:
    """Whether some samples of the rows lie on few diagonals, and fill their segments."""
    size = matrix.shape[0]
    if size < _DIAGONALS_FROM:
        return False
    firsts = np.arange(_SAMPLES) * (size - BAND) // _SAMPLES
    rows = (firsts[:, None] + np.arange(BAND)).ravel()
    lengths = matrix.indptr[rows + 1] - matrix.indptr[rows]
    owners = np.repeat(np.arange(len(rows)), lengths)
    places = np.arange(len(owners)) + (matrix.indptr[rows + 1] - lengths.cumsum())[owners]
    offsets = matrix.indices[places] - rows[owners]
    segments = np.unique(offsets * _SAMPLES + owners // BAND)
    is_full = len(offsets) > _ENTRIES_OF_SEGMENT * len(segments)
    diagonals = len(np.unique(segments // _SAMPLES))
    return is_full and diagonals <= min(_MOST_DIAGONALS, len(segments) / _RECURRENCES)


def by_diagonals(matrix: sp.csr_array, transpose: bool) -> Layout | None:
    """None if the matrix has too many diagonals or patterns.

    The arrays are the first segment of each run of each band, the segments, the offset of
    each diagonal (column less row), and the patterns.
    """
    from .. import kernels

    size, bands = matrix.shape[0], -(-matrix.shape[0] // BAND)
    # Entry `size + offset` marks a diagonal, and later holds its number.
    numbers = np.zeros(2 * size, dtype=np.uint8)
    if not kernels.mark_diagonals(matrix.indptr, matrix.indices, transpose, numbers):
        return None
    offsets = np.flatnonzero(numbers) - size
    runs = -(-len(offsets) // RUN)
    slots = bands * runs * len(offsets)
    if len(offsets) > _MOST_DIAGONALS or not 0 < slots <= matrix.nnz:
        return None
    numbers[offsets + size] = np.arange(len(offsets))
    room = min(_BYTES_OF_ENTRY * matrix.nnz // (8 * BAND), _MOST_PATTERNS)
    require_memory(5.0 * slots + 8.0 * BAND * room, f"A step on {size:,} states")
    table = np.zeros((bands, runs * len(offsets)), dtype=np.uint32)
    patterns = aligned(BAND * room)
    csr = (matrix.indptr, matrix.indices, plain(matrix.data).view(np.uint64))
    scratch = (
        np.zeros(size if runs > 1 else 0, dtype=np.uint8),
        np.full(table.shape[1], -1),
        np.zeros((table.shape[1], BAND), dtype=np.uint64),
        np.zeros(_HASH_SLOTS, dtype=np.uint32),
    )
    bits = patterns.view(np.uint64)
    count = kernels.pack_diagonals(csr, transpose, numbers, len(offsets), table, bits, scratch)
    if not count:
        return None
    is_present = table != 0
    lengths = is_present.reshape(bands * runs, -1).sum(axis=1, dtype=np.uint16)
    starts = np.append(0, lengths.cumsum(dtype=np.int64))
    work_before = [*starts[: -1 : runs * CHUNK // BAND].tolist(), int(starts[-1])]
    used = aligned(BAND * count)
    used[:] = patterns[: len(used)]
    return Layout(work_before, diagonals=(starts, table[is_present], offsets, used))
