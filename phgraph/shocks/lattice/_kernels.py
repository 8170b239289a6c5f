"""Compiled steps and solves on the lattice, block by block; `_product.py` describes the arrays.

Nothing here may be reordered or fused, since the numpy twins give the same bits.
"""

from typing import Any

import numpy as np

from ..._types import Array
from ...linalg.kernels import (
    add_flips,
    add_to_counter,
    compiled,
    end_streaming,
    inlined,
    load,
    prefetch,
    splat,
    store,
    stream,
    sum_of_lanes,
    where_less,
)
from ...linalg.primitives import LANES

Streams = tuple[Array, Array, Array]
Visits = tuple[Array, Array, Array, Array]
Tables = tuple[Array, Array, Array, Array, Array]
Vectors = tuple[Array, Array, float, float, Array, bool]
# A thread takes the next run of this many blocks, which share most of their sources.
_RUN = 8


@compiled
def _sum_blocks(total: Array, x: Array, sources: Array, rates: Array, begin: int, end: int) -> None:
    """Four source blocks at a time: more would evict each other from the cache."""
    width, last = len(total), end - 1
    for i in range(0, width, LANES):
        store(total, i, splat(0.0))
    for first in range(begin, end, 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, rate_a = sources[first] * width, splat(rates[first])
        b, rate_b = sources[second] * width, splat(rates[second] * (second > first))
        c, rate_c = sources[third] * width, splat(rates[third] * (third > second))
        d, rate_d = sources[fourth] * width, splat(rates[fourth] * (fourth > third))
        for i in range(0, width, LANES):
            lanes = load(total, i) + rate_a * load(x, a + i)
            lanes += rate_b * load(x, b + i)
            lanes += rate_c * load(x, c + i)
            store(total, i, lanes + rate_d * load(x, d + i))


@compiled
def _add_table(
    moved: Array, x: Array, base: int, factor: float, tables: Tables, table: int
) -> None:
    """Any table but the last. Its rates are in the factor, so its plain rows have the weight 1."""
    _, rows, weights, starts, work = tables
    scale = splat(factor)
    for i in range(np.uint64(starts[2 * table]), np.uint64(starts[2 * table + 1])):
        target, source = np.int64(work[i] >> 16 & 0xFFFF), np.int64(work[i] & 0xFFFF)
        store(moved, target, load(moved, target) + scale * load(x, base + source))
    for i in range(np.uint64(starts[2 * table + 1]), np.uint64(starts[2 * table + 2])):
        target, row = np.int64(work[i] >> 16 & 0xFFFF), rows[np.uint64(work[i] >> 32)]
        lanes = scale * load(x, base + (row >> 16 & 0xFFFF))
        store(moved, target, add_flips(load(moved, target), lanes, weights, row >> 32, row))


@compiled
def _add_visits(
    moved: Array, spare: Array, x: Array, visits: Visits, tables: Tables, begin: int, end: int
) -> None:
    """The sources that share a table are summed before it is applied."""
    _, sources, factors, which = visits
    while begin < end:
        stop = begin + 1
        while stop < end and which[stop] == which[begin]:
            stop += 1
        vector, base, factor = x, sources[begin] * len(moved), factors[begin]
        if stop > begin + 1:
            _sum_blocks(spare, x, sources, factors, begin, stop)
            vector, base, factor = spare, 0, 1.0
        _add_table(moved, vector, base, factor, tables, which[begin])
        begin = stop


@inlined
def _add_rows(
    total: Any, x: Array, base: int, factor: float, tables: Tables, rows: tuple[int, int, int]
) -> Any:
    """The rows from the first to the last of the three numbers; plain ones before the middle."""
    packed, weights, scale = tables[1], tables[2], splat(factor)
    for row in range(np.uint64(rows[0]), np.uint64(rows[1])):
        lanes = scale * load(x, base + (packed[row] >> 16 & 0xFFFF))
        total += weights[np.uint64(packed[row] >> 32)] * lanes
    for row in range(np.uint64(rows[1]), np.uint64(rows[2])):
        lanes = scale * load(x, base + (packed[row] >> 16 & 0xFFFF))
        total = add_flips(total, lanes, weights, packed[row] >> 32, packed[row])
    return total


@inlined
def _farthest(streams: Streams, block: int) -> tuple[int, int]:
    """The two sources of a block that are least likely to be in the cache."""
    starts, sources, _ = streams
    first, last = starts[block], starts[block + 1] - 1
    if last <= first:
        return block, block
    if sources[first] < block:
        return sources[first + 1], sources[first]
    return sources[last - 1], sources[last]


@compiled
def _add_own_table(
    moved: Array,
    x: Array,
    base: int,
    tables: Tables,
    soon: tuple[Array, Array, Array],
    ahead: tuple[int, int, int],
) -> None:
    """The last table, of the shocks inside the block. Idle memory meanwhile fetches ahead."""
    bounds, (following, far, farther) = tables[0], ahead
    first = len(bounds) - 1 - 3 * (len(moved) // LANES)
    for place in range(0, len(moved), LANES):
        prefetch(soon[0], base + place)
        prefetch(soon[1], base + place)
        prefetch(soon[2], base + place)
        prefetch(x, following + place)
        prefetch(x, far + place)
        prefetch(x, farther + place)
        at = np.uint64(first + 3 * (place // LANES))
        rows = bounds[at], bounds[at + np.uint64(1)], bounds[at + np.uint64(3)]
        store(moved, place, _add_rows(load(moved, place), x, base, 1.0, tables, rows))


@compiled
def _finish(
    moved: Array,
    base: int,
    chain: tuple[Array, Array, float],
    vectors: Vectors,
) -> tuple[float, float, float]:
    """Turn `moved`, the off-diagonal product of a block, into its step.

    Returns the new mass, the flow into states without a clock, and the sum of `x`.
    """
    outflow, clock, rate = chain
    x, out, scale, factor, extra, is_streamed = vectors
    mass = stopped = total = zero = splat(0.0)
    for place in range(0, len(moved), LANES):
        at = base + place
        speed, before, inflow = load(clock, at), load(x, at), load(moved, place)
        ticks = rate * speed
        stay = ticks - load(outflow, at)
        stay = where_less(stay, zero, zero, stay)
        inverse = where_less(zero, ticks, 1.0 / ticks, zero)
        value = (inflow + stay * before) * inverse * scale
        if factor:
            value += factor * load(extra, at)
        if is_streamed:
            stream(out, at, value)
        else:
            store(out, at, value)
        mass += value * speed
        stopped += where_less(zero, speed, zero, inflow)
        total += before
    return sum_of_lanes(mass), sum_of_lanes(stopped), sum_of_lanes(total)


@compiled
def lattice_step(
    thread: int,
    threads: int,
    scratch: Array,
    streams: Streams,
    visits: Visits,
    tables: Tables,
    chain: tuple[Array, Array, float],
    vectors: Vectors,
    sums: Array,
    taken: Array,
) -> None:
    """`chain` is (outflow, clock, rate), and `vectors` is (x, out, scale, factor, extra), and
    whether to `stream` the result."""
    x, out, _, _, extra, is_streamed = vectors
    soon = (chain[0], x if is_streamed else out, extra)
    blocks = len(sums)
    width = len(x) // blocks
    moved, spare = scratch[:width], scratch[width : 2 * width]
    starts, sources, rates = streams
    for _run in range(0, blocks, _RUN):
        run = add_to_counter(taken, 0, _RUN)
        for block in range(run, min(run + _RUN, blocks)):
            _sum_blocks(moved, x, sources, rates, starts[block], starts[block + 1])
            _add_visits(moved, spare, x, visits, tables, visits[0][block], visits[0][block + 1] - 1)
            following = min(block + 1, blocks - 1)
            far, farther = _farthest(streams, following)
            ahead = (following * width, far * width, farther * width)
            _add_own_table(moved, x, block * width, tables, soon, ahead)
            sums[block, 0], sums[block, 1], sums[block, 2] = _finish(
                moved, block * width, chain, vectors
            )
    end_streaming()


@compiled
def lattice_solve(
    scratch: Array,
    streams: Streams,
    visits: Visits,
    tables: Tables,
    outflow: Array,
    clock: Array,
    shift: float,
    x: Array,
    forward: bool,
) -> None:
    """Substitution in place. Failures only set bits, so the order of the states is triangular."""
    starts, sources, factors, which = visits
    bounds, blocks = tables[0], len(starts) - 1
    width = len(x) // blocks
    groups, moved, spare = width // LANES, scratch[:width], scratch[width : 2 * width]
    zero = splat(0.0)
    for turn in range(blocks):
        block = turn if forward else blocks - 1 - turn
        base, end = block * width, starts[block + 1]
        # The visits that stay in the block come last.
        local = starts[block]
        while sources[local] != block:
            local += 1
        _sum_blocks(moved, x, streams[1], streams[2], streams[0][block], streams[0][block + 1])
        for place in range(0, width, LANES):
            store(moved, place, load(moved, place) + load(x, base + place))
        _add_visits(moved, spare, x, visits, tables, starts[block], local)
        for step in range(groups):
            group = step if forward else groups - 1 - step
            at = base + group * LANES
            speed = load(clock, at)
            diagonal = load(outflow, at) + shift * speed
            inverse = where_less(zero, speed, 1.0 / diagonal, zero)
            known = load(moved, group * LANES)
            for visit in range(local, end):
                first = 3 * (which[visit] * groups + group)
                rows = bounds[first], bounds[first + 1], bounds[first + 2]
                known = _add_rows(known, x, base, factors[visit], tables, rows)
            store(x, at, known * inverse)
            # No path among sixteen lanes has more than four jumps.
            for _ in range(4):
                total = known
                for visit in range(local, end):
                    first = 3 * (which[visit] * groups + group) + 2
                    rows = bounds[first], bounds[first], bounds[first + 1]
                    total = _add_rows(total, x, base, factors[visit], tables, rows)
                store(x, at, total * inverse)
