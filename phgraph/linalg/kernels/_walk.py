"""Many compiled steps in one call, shared among threads.

Nothing here or in the products may be reordered or fused: the numpy twin gives the same bits, so a
result does not depend on whether the kernels were loaded, nor on the number of threads.
"""

import numpy as np

from ..._types import Array
from ..primitives import BAND, CHUNK
from ._atomic import add_to_counter, advance_counter, read_counter
from ._diagonals import diagonal_products
from ._loops import compiled
from ._simd import load_band, splat_band, store, where_less
from ._sliced import sliced_products

_index = np.uint64  # Unsigned indices spare numba its check for negative ones.
#: A thread looks this often for the end of a step, some 100 µs, before it gives up its core.
_PATIENCE = 200_000

#: A vector as `in_bands` gives it.
Banded = tuple[Array, Array]


@compiled
def _inner(x: Array, column: Banded, ceiling: float, low: int, size: int, lanes: Array) -> float:
    """Σ min(x, ceiling) · column over a chunk, summed in each lane and then across the lanes."""
    values, firsts = column
    whole = low + size // BAND * BAND
    sums, ceilings = splat_band(0.0), splat_band(ceiling)
    for first in range(low, whole, BAND):
        factors = load_band(values, firsts[_index(first // BAND)])
        band = load_band(x, first)
        sums += where_less(band, ceilings, band, ceilings) * factors
    store(lanes, 0, sums)
    for lane in range(low + size - whole):
        value = x[_index(whole + lane)]
        lanes[lane] += (value if value < ceiling else ceiling) * values[firsts[-1] + lane]
    total = 0.0
    for lane in range(len(lanes)):
        total += lanes[lane]
    return total


@compiled
def _finish(
    moved: Array,
    stay: Array,
    inverse: Banded,
    x: Array,
    out: Array,
    low: int,
    size: int,
    scale: float,
    momentum: float,
) -> None:
    """Turn `moved`, the off-diagonal product of a chunk, into its step."""
    values, firsts = inverse
    whole = low + size // BAND * BAND
    for first in range(low, whole, BAND):
        band = load_band(stay, first) * load_band(x, first)
        band += load_band(moved, first - low)
        band = band * load_band(values, firsts[_index(first // BAND)])
        band = band * scale
        if momentum:
            band = band - momentum * load_band(out, first)
        store(out, first, band)
    for at in range(whole, low + size):
        value = (stay[at] * x[at] + moved[at - low]) * values[firsts[-1] + at - whole] * scale
        out[at] = value - momentum * out[at] if momentum else value


@compiled
def walk(
    first: int,
    last: int,
    claims: Array,
    finished: Array,
    scratch: Array,
    lanes: Array,
    sliced: tuple[Array, Array, Array, Array] | None,
    shift: int | None,
    diagonals: tuple[Array, Array, Array, Array] | None,
    by_state: tuple[Array, Banded, Banded, Banded],
    even: Array,
    odd: Array,
    scales: Array,
    momentum: float,
    doses: Array,
    source: Array,
    weights: Array,
    total: Array,
    partners: Array,
    kept: Array,
    least: float,
    sums: Array,
) -> bool:
    """Take a step for each row of `sums`, or stop after one that leaves less mass than `least`.

    The vector is in `even` after an even number of steps. Any number of threads may call this at
    any time, and they share each step by chunks: `claims` counts the steps that have been begun on
    each chunk, and ``finished[0]`` the chunks done in all. A thread takes its own, `first` to
    `last`, which are in its cache, and then any that are left. So none waits for an absent one.

    Returns False, to be called again, if a chunk that another thread holds is long in coming.
    """
    stay, inverse, clock, watched = by_state
    chunks = len(claims)
    while True:
        step = read_counter(finished, 0) // chunks
        if step == len(sums) or (step and _mass(sums, step - 1) < least):
            return True
        x, out = (odd, even) if step % 2 else (even, odd)
        done = 0
        for turn in range(chunks):
            # The others' chunks are taken from the end, which their owners reach last.
            chunk = first + turn if first + turn < last else (last - 1 - turn) % chunks
            if read_counter(claims, chunk) != step or not advance_counter(claims, chunk, step):
                continue
            low = chunk * CHUNK
            size = min(CHUNK, len(x) - low)
            # numba compiles only the layout that is not None.
            if sliced is not None:
                sliced_products(scratch, sliced, shift, x, low, stay, out, lanes)
            if diagonals is not None:
                diagonal_products(scratch, diagonals, x, low, stay, out, lanes)
            _finish(scratch, stay, inverse, x, out, low, size, scales[step], momentum)
            if len(doses):
                dose = doses[step]
                for i in range(size):
                    out[_index(low + i)] += dose * source[_index(low + i)]
            if len(partners):
                weight, partner = weights[step], partners[len(partners) - 1 - step]
                for i in range(size):
                    at = _index(low + i)
                    total[at] += weight * partner[at] * out[at]
            elif len(weights):
                weight = weights[step]
                for i in range(size):
                    total[_index(low + i)] += weight * out[_index(low + i)]
            if len(kept):
                for i in range(size):
                    kept[step, _index(low + i)] = out[_index(low + i)]
            sums[step, chunk, 0] = _inner(out, clock, np.inf, low, size, lanes)
            if len(watched[0]):
                sums[step, chunk, 1] = _inner(x, watched, np.inf, low, size, lanes)
            if momentum:
                sums[step, chunk, 2] = _inner(out, clock, 0.0, low, size, lanes)
            done += 1
        add_to_counter(finished, 0, done)
        if not _reaches(finished, (step + 1) * chunks):
            return False


@compiled
def _mass(sums: Array, step: int) -> float:
    mass = 0.0
    for chunk in range(sums.shape[1]):
        mass += sums[step, chunk, 0]
    return mass


@compiled
def _reaches(counter: Array, count: int) -> bool:
    """Wait without sleeping, since waking a core can take longer than a whole step."""
    looks = 0
    while read_counter(counter, 0) < count and looks < _PATIENCE:
        looks += 1
    return looks < _PATIENCE
