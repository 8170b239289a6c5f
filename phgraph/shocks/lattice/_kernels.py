"""Compiled steps and solves on the lattice, block by block; see `Program` for the arrays."""

from typing import Any

import numpy as np

from ..._types import Array
from ...linalg.kernels import (
    add_flips,
    add_multiple,
    add_to_counter,
    compiled,
    finish_step,
    inlined,
    load,
    multiply,
    multiply_add,
    prefetch,
    splat,
    store,
)
from ...linalg.primitives import LANES

Streams = tuple[Array, Array, Array]
Visits = tuple[Array, Array, Array, Array]
Tables = tuple[Array, Array, Array, Array, Array]
# A thread takes the next run of this many blocks, which share most of their sources.
_RUN = 8


@compiled
def _add_streams(moved: Array, x: Array, streams: Streams, block: int) -> None:
    """Four source blocks at a time: more would evict each other from the cache."""
    starts, sources, rates = streams
    width, last = len(moved), starts[block + 1] - 1
    for i in range(0, width, LANES):
        store(moved, i, splat(0.0))
    for first in range(starts[block], last + 1, 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, rate_a = sources[first] * width, splat(rates[first])
        b, rate_b = sources[second] * width, splat(rates[second] * (second > first))
        c, rate_c = sources[third] * width, splat(rates[third] * (third > second))
        d, rate_d = sources[fourth] * width, splat(rates[fourth] * (fourth > third))
        for i in range(0, width, LANES):
            total = multiply_add(rate_a, load(x, a + i), load(moved, i))
            total = multiply_add(rate_b, load(x, b + i), total)
            total = multiply_add(rate_c, load(x, c + i), total)
            store(moved, i, multiply_add(rate_d, load(x, d + i), total))


@inlined
def _sum_rows(x: Array, base: int, tables: Tables, first: int, middle: int, last: int) -> Any:
    """Rows before `middle` have one rate for all lanes, and flip none."""
    rows, weights = tables[1], tables[2]
    total = splat(0.0)
    for row in range(np.uint64(first), np.uint64(middle)):
        rate = splat(weights[np.uint64(rows[row] >> 32)])
        total = multiply_add(rate, load(x, base + (rows[row] >> 16 & 0xFFFF)), total)
    for row in range(np.uint64(middle), np.uint64(last)):
        lanes = load(x, base + (rows[row] >> 16 & 0xFFFF))
        total = add_flips(total, lanes, weights, rows[row] >> 32, rows[row])
    return total


@compiled
def _add_table(
    moved: Array, x: Array, base: int, factor: float, tables: Tables, table: int
) -> None:
    _, rows, weights, starts, work = tables
    scale = splat(factor)
    for i in range(np.uint64(starts[2 * table]), np.uint64(starts[2 * table + 1])):
        target, source = np.int64(work[i] >> 16 & 0xFFFF), np.int64(work[i] & 0xFFFF)
        store(moved, target, multiply_add(scale, load(x, base + source), load(moved, target)))
    for i in range(np.uint64(starts[2 * table + 1]), np.uint64(starts[2 * table + 2])):
        target, row = np.int64(work[i] >> 16 & 0xFFFF), rows[np.uint64(work[i] >> 32)]
        part = add_flips(splat(0.0), load(x, base + (row >> 16 & 0xFFFF)), weights, row >> 32, row)
        store(moved, target, multiply_add(scale, part, load(moved, target)))


@compiled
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
    outflow: Array,
    out: Array,
    ahead: tuple[int, int, int],
) -> None:
    """Table 0: the shocks inside the block. Memory is idle meanwhile, so it fetches ahead."""
    bounds, (following, far, farther) = tables[0], ahead
    for place in range(0, len(moved), LANES):
        prefetch(outflow, base + place)
        prefetch(out, base + place)
        prefetch(x, following + place)
        prefetch(x, far + place)
        prefetch(x, farther + place)
        at = np.uint64(3 * (place // LANES))
        total = _sum_rows(
            x, base, tables, bounds[at], bounds[at + np.uint64(1)], bounds[at + np.uint64(3)]
        )
        store(moved, place, multiply_add(splat(1.0), total, load(moved, place)))


@compiled
def lattice_step(
    thread: int,
    threads: int,
    moved: Array,
    streams: Streams,
    visits: Visits,
    tables: Tables,
    outflow: Array,
    clock: Array,
    rate: float,
    x: Array,
    out: Array,
    scale: float,
    factor: float,
    extra: Array,
    sums: Array,
    taken: Array,
) -> None:
    starts, sources, factors, which = visits
    blocks = len(sums)
    width = len(x) // blocks
    moved = moved[:width]
    for _ in range(0, blocks, _RUN):
        run = add_to_counter(taken, 0, _RUN)
        for block in range(run, min(run + _RUN, blocks)):
            _add_streams(moved, x, streams, block)
            for visit in range(starts[block], starts[block + 1]):
                if which[visit]:
                    _add_table(
                        moved, x, sources[visit] * width, factors[visit], tables, which[visit]
                    )
            following = min(block + 1, blocks - 1)
            far, farther = _farthest(streams, following)
            ahead = (following * width, far * width, farther * width)
            _add_own_table(moved, x, block * width, tables, outflow, out, ahead)
            part = slice(block * width, (block + 1) * width)
            sums[block, 0], sums[block, 1], sums[block, 2] = finish_step(
                moved, x[part], out[part], outflow[part], clock[part], rate, scale
            )
            if factor:
                add_multiple(out[part], factor, extra[part])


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
    groups, moved, inverse = width // LANES, scratch[:width], scratch[width : 2 * width]
    for turn in range(blocks):
        block = turn if forward else blocks - 1 - turn
        base, local = block * width, starts[block + 1]
        _add_streams(moved, x, streams, block)
        # The visits that stay in the block come last.
        for visit in range(starts[block], starts[block + 1]):
            if sources[visit] == block:
                local = visit
                break
            _add_table(moved, x, sources[visit] * width, factors[visit], tables, which[visit])
        leaving, speed = outflow[base : base + width], clock[base : base + width]
        for i in range(width):
            inverse[i] = 1.0 / (leaving[i] + shift * speed[i]) if speed[i] > 0 else 0.0
        for step in range(groups):
            group = step if forward else groups - 1 - step
            place = group * LANES
            known = multiply_add(splat(1.0), load(x, base + place), load(moved, place))
            for visit in range(local, starts[block + 1]):
                at = 3 * (which[visit] * groups + group)
                part = _sum_rows(x, base, tables, bounds[at], bounds[at + 1], bounds[at + 2])
                known = multiply_add(splat(factors[visit]), part, known)
            store(x, base + place, multiply(known, load(inverse, place)))
            # No path among sixteen lanes has more than four jumps.
            for _ in range(4):
                total = known
                for visit in range(local, starts[block + 1]):
                    at = 3 * (which[visit] * groups + group) + 2
                    part = _sum_rows(x, base, tables, bounds[at], bounds[at], bounds[at + 1])
                    total = multiply_add(splat(factors[visit]), part, total)
                store(x, base + place, multiply(total, load(inverse, place)))
