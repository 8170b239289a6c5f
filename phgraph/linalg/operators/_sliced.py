"""A matrix in *sliced* form (sliced ELLPACK), which suits any pattern of entries.

Within windows of neighbouring states, the rows are sorted by length and laid side by side in slices
of eight, so that the kernel's inner loop has a predictable end. Models have few distinct rates, so
an entry is usually 32 bits: the column, and above it a code for the rate.
"""

import numpy as np
import scipy.sparse as sp

from ..._limits import require_memory
from ..primitives import CHUNK
from ._layout import Layout, plain

_SLICE = 8
#: Rows are sorted within this many states. More would save little padding and scatter the reads.
_WINDOW = 256
#: A quarter of the slots of the kernel's hash table; the rates then stay in the first cache.
_MOST_CODES = 2**12


def in_slices(matrix: sp.csr_array, transpose: bool) -> Layout:
    """The arrays are the first place of each slice, each lane's row within its chunk, the entries
    and the rates."""
    from .. import kernels

    size = matrix.shape[0]
    lengths = np.zeros(-(-size // _WINDOW) * _WINDOW, dtype=np.int32)
    if transpose:
        kernels.count_targets(matrix.indices, lengths)
    else:
        lengths[:size] = np.diff(matrix.indptr)
    # Any order is right. Lengths cut to bytes sort in linear time.
    keys = np.minimum(lengths, 255).astype(np.uint8).reshape(-1, _WINDOW)
    order = np.argsort(keys, axis=1, kind="stable")
    order += np.arange(0, len(lengths), _WINDOW)[:, None]
    order = order.reshape(-1, _SLICE)
    starts = np.append(0, np.cumsum(_SLICE * lengths[order].max(axis=1), dtype=np.int64))
    first_places = np.empty(len(lengths), dtype=np.int64)
    first_places[order] = starts[:-1, None] + np.arange(_SLICE)
    rows = (order.ravel() % CHUNK).astype(np.uint16)
    entries_before = [*starts[: -1 : CHUNK // _SLICE].tolist(), int(starts[-1])]
    csr = (matrix.indptr, matrix.indices, plain(matrix.data).view(np.uint64))

    def packed(shift: int, room: int) -> Layout | None:
        require_memory(4.0 * starts[-1] + 8.0 * room, f"A step on {size:,} states")
        entries, values = np.zeros(starts[-1], dtype=np.uint32), np.zeros(room)
        hashed = np.zeros(4 * _MOST_CODES, dtype=np.uint16)
        bits = values.view(np.uint64)
        fits = kernels.pack_slices(
            csr, transpose, first_places.copy(), entries, bits, shift, hashed
        )
        arrays = (starts, rows, entries, values)
        return Layout(entries_before, sliced=arrays, shift=shift or None) if fits else None

    column_bits = size.bit_length()
    sliced = packed(column_bits, min(2 ** (32 - column_bits), _MOST_CODES))
    sliced = sliced or packed(0, int(starts[-1]))
    assert sliced is not None
    return sliced
