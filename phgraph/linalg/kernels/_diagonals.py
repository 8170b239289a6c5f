"""Compiled products with a matrix by diagonals; `operators/_diagonals.py` describes the arrays."""

from typing import Any

import numpy as np

from ..._types import Array
from ..primitives import BAND, CHUNK, LANES, RUN
from ._loops import compiled
from ._simd import load_band, prefetch, splat_band, store

_index = np.uint64  # Unsigned indices spare numba its check for negative ones.
#: An odd multiplier that mixes the bits of a pattern (Fibonacci hashing).
_HASH = _index(0x9E3779B97F4A7C15)


@compiled
def mark_diagonals(starts: Array, columns: Array, transpose: bool, marks: Array) -> bool:
    """Mark each offset that occurs, or say that some row's columns do not ascend."""
    size = len(starts) - 1
    sign = -1 if transpose else 1
    ascends = True
    for row in range(size):
        previous = -1
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            column = columns[entry]
            ascends &= previous < column
            previous = column
            marks[_index(size + sign * (column - row))] = 1
    return ascends


@compiled
def _slot_of(pattern: Array, patterns: Array, hashed: Array) -> np.uint64:
    """The slot of the hash table that holds the pattern's number, or the free one that would."""
    mixed = _index(0)
    for lane in range(len(pattern)):
        mixed += (pattern[lane] >> _index(lane % 32)) + (pattern[lane] >> _index(32 + lane // 32))
    slot = (mixed * _HASH >> _index(32)) & _index(len(hashed) - 1)
    while hashed[slot]:
        first, differences = _index(hashed[slot]) * _index(BAND), _index(0)
        for lane in range(len(pattern)):
            differences |= patterns[first + _index(lane)] ^ pattern[lane]
        if not differences:
            break
        slot = (slot + _index(1)) & _index(len(hashed) - 1)
    return slot


@compiled
def pack_diagonals(
    matrix: tuple[Array, Array, Array],
    transpose: bool,
    numbers: Array,
    diagonals: int,
    table: Array,
    patterns: Array,
    scratch: tuple[Array, Array, Array, Array],
) -> int:
    """Enter a CSR matrix's segments in `table`; return the count of patterns, or 0 if too many.

    The table has a row for each band, and a column for each run and diagonal. Each column
    has one segment under way, for the band in `bands` and with its rates in `pending`. The rates
    come, and `patterns` is filled, as the bits of floats.
    """
    starts, columns, rates = matrix
    terms, bands, pending, _ = scratch
    size = len(starts) - 1
    # No pattern has the number 0, which leaves that for an absent segment.
    count: Any = np.int64(1)
    for row in range(size):
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            column = np.int64(columns[entry])
            target, source = (column, row) if transpose else (row, column)
            key: Any = np.int64(numbers[_index(size + source - target)])
            if len(terms):
                key += diagonals * (terms[_index(target)] // RUN)
                terms[_index(target)] += 1
            band = target // BAND
            if bands[_index(key)] != band:
                count = _enter(key, diagonals, table, patterns, count, scratch)
                if not count:
                    return 0
                bands[_index(key)] = band
            pending[_index(key), _index(target % BAND)] = rates[entry]
    for last in range(len(bands)):
        count = count and _enter(last, diagonals, table, patterns, count, scratch)
    return count


@compiled
def _enter(
    key: int,
    diagonals: int,
    table: Array,
    patterns: Array,
    count: int,
    scratch: tuple[Array, Array, Array, Array],
) -> int:
    """Finish the segment under way in a column; return the new count of patterns, or 0."""
    _, bands, pending, hashed = scratch
    if bands[key] < 0:
        return count
    pattern = pending[key]
    slot = _slot_of(pattern, patterns, hashed)
    number = int(hashed[slot])
    if not number:
        if count * BAND >= len(patterns):
            return 0
        number, count = count, count + 1
        for lane in range(len(pattern)):
            patterns[_index(number * BAND + lane)] = pattern[lane]
        # Later patterns are not looked for again, so that searches stay short.
        if count < len(hashed) // 4:
            hashed[slot] = number
    for lane in range(len(pattern)):
        pattern[lane] = 0
    table[bands[key], key] = number << 8 | key % diagonals
    return count


@compiled
def diagonal_products(
    moved: Array,
    diagonals: tuple[Array, Array, Array, Array],
    x: Array,
    low: int,
    stay: Array,
    out: Array,
    lanes: Array,
) -> None:
    """The products of the rows from `low` on. Meanwhile the rest of the step is fetched."""
    starts, segments, offsets, patterns = diagonals
    runs = -(-len(offsets) // RUN)
    for first in range(low, min(low + CHUNK, len(x)), BAND):
        total = splat_band(0.0)
        for run in range(first // BAND * runs, (first // BAND + 1) * runs):
            part = splat_band(0.0)
            for place in range(_index(starts[_index(run)]), _index(starts[_index(run + 1)])):
                segment = np.int64(segments[place])
                source = first + offsets[_index(segment & 255)]
                if 0 <= source <= len(x) - BAND:
                    values = load_band(x, source)
                else:
                    # The lanes beyond an end of x have no rate, but must not be read.
                    for lane in range(len(lanes)):
                        lanes[lane] = x[_index(min(max(source + lane, 0), len(x) - 1))]
                    values = load_band(lanes, 0)
                part += load_band(patterns, (segment >> 8) * BAND) * values
            total += part
        store(moved, first - low, total)
        for ahead in range(first, first + BAND, LANES):
            prefetch(stay, ahead)
            prefetch(out, ahead)
