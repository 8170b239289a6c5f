"""Compiled products with a matrix in sliced form; `operators/_sliced.py` describes the arrays."""

import numpy as np

from ..._types import Array
from ..primitives import CHUNK, RUN
from ._loops import compiled
from ._prefetch import prefetch_line

_index = np.uint64  # Unsigned indices spare numba its check for negative ones.
#: Entries are fetched this many places before they are needed.
_AHEAD = 512
#: The hash table of rates, whose slot is the top 14 bits of a product (Fibonacci hashing).
_SLOTS = 2**14
_HASH = _index(0x9E3779B97F4A7C15)


@compiled
def count_targets(columns: Array, counts: Array) -> None:
    for entry in range(len(columns)):
        counts[_index(columns[entry])] += 1


@compiled
def pack_slices(
    matrix: tuple[Array, Array, Array],
    transpose: bool,
    cursors: Array,
    entries: Array,
    values: Array,
    shift: int,
    hashed: Array,
) -> bool:
    """Deal the entries of a CSR matrix to their slices, or say that `values` is too short.

    `cursors` holds each row's first place. With a `shift`, an entry is its column plus the code of
    its rate shifted up, and `values` lists the distinct rates. Without, each has its own value.
    The rates come, and `values` is filled, as the bits of floats. `hashed` is zeroed scratch.
    """
    starts, columns, rates = matrix
    codes = 1  # Code 0 is the zero of the padding.
    for row in range(len(starts) - 1):
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            column, rate = _index(columns[entry]), rates[entry]
            target = column if transpose else _index(row)
            source = _index(row) if transpose else column
            place = _index(cursors[target])
            cursors[target] += 8
            if not shift:
                entries[place] = source
                values[place] = rate
                continue
            slot = (rate * _HASH) >> _index(50)
            while hashed[slot] and values[hashed[slot]] != rate:
                slot = (slot + _index(1)) & _index(_SLOTS - 1)
            if not hashed[slot]:
                if codes == len(values):
                    return False
                hashed[slot] = codes
                values[codes] = rate
                codes += 1
            entries[place] = source | _index(hashed[slot]) << _index(shift)
    return True


@compiled
def _term(entries: Array, values: Array, shift: int | None, x: Array, place: int) -> float:
    word = _index(entries[_index(place)])
    if shift is None:
        return values[_index(place)] * x[word]
    column = word & ((_index(1) << _index(shift)) - _index(1))
    return values[word >> _index(shift)] * x[column]


@compiled
def _sums_in_runs(
    entries: Array, values: Array, shift: int | None, x: Array, begin: int, end: int, lanes: Array
) -> int:
    """The products of a slice of long rows, rounded as by `ProductInRuns`; returns their place.

    `lanes` holds eight sums for each level of runs. A full run is carried to the next level.
    """
    for lane in range(len(lanes)):
        lanes[lane] = 0.0
    level = 0
    for place in range(begin, end, 8):
        prefetch_line(entries, place + _AHEAD)
        for lane in range(8):
            lanes[lane] += _term(entries, values, shift, x, place + lane)
        terms, level = (place - begin) // 8 + 1, 0
        # After the last term, the runs that are not full are carried too.
        while terms % RUN == 0 or (place + 8 == end and terms > 1):
            for lane in range(level, level + 8):
                lanes[lane + 8] += lanes[lane]
                lanes[lane] = 0.0
            terms, level = -(-terms // RUN), level + 8
    return level


@compiled
def sliced_products(
    moved: Array,
    sliced: tuple[Array, Array, Array, Array],
    shift: int | None,
    x: Array,
    low: int,
    stay: Array,
    out: Array,
    lanes: Array,
) -> None:
    """The products of the rows from `low` on. Eight sums at once hide each other's latency.

    Meanwhile memory is asked for what the rest of the step reads, a line for each slice.
    """
    starts, rows, entries, values = sliced
    for part in range(low // 8, min((low + CHUNK) // 8, len(starts) - 1)):
        begin, end = starts[_index(part)], starts[_index(part + 1)]
        first = 8 * part
        if end - begin > 8 * RUN:
            sums = _sums_in_runs(entries, values, shift, x, begin, end, lanes)
            for lane in range(8):
                moved[rows[_index(first + lane)]] = lanes[_index(sums + lane)]
            continue
        a = b = c = d = e = f = g = h = 0.0
        for place in range(begin, end, 8):
            prefetch_line(entries, place + _AHEAD)
            a += _term(entries, values, shift, x, place)
            b += _term(entries, values, shift, x, place + 1)
            c += _term(entries, values, shift, x, place + 2)
            d += _term(entries, values, shift, x, place + 3)
            e += _term(entries, values, shift, x, place + 4)
            f += _term(entries, values, shift, x, place + 5)
            g += _term(entries, values, shift, x, place + 6)
            h += _term(entries, values, shift, x, place + 7)
        prefetch_line(stay, first)
        prefetch_line(out, first)
        moved[rows[_index(first)]] = a
        moved[rows[_index(first + 1)]] = b
        moved[rows[_index(first + 2)]] = c
        moved[rows[_index(first + 3)]] = d
        moved[rows[_index(first + 4)]] = e
        moved[rows[_index(first + 5)]] = f
        moved[rows[_index(first + 6)]] = g
        moved[rows[_index(first + 7)]] = h
