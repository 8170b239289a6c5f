"""Many steps in one call, on a chain whose rates are stored.

A small chain multiplies by its dense P. Any other uses scipy's CSR product until compiling pays,
and then a kernel that rounds in exactly the same way. The kernel reads the matrix by diagonals if
it has few, and otherwise in slices.
"""

import time

import numpy as np

from ..._frozen import Cached
from ..._types import Array
from ..primitives import (
    BAND,
    CHUNK,
    CompileAccount,
    ProductInRuns,
    add_rows,
    aligned,
    falls_back,
    in_sequence,
    quotient,
    run_on_threads,
)
from ._diagonals import by_diagonals
from ._layout import Layout, in_bands, plain
from ._rates import Rates
from ._sliced import in_slices
from ._walk import Trail, Walk

#: Up to this many states, a dense product costs less than a call into scipy.
DENSE_STEPS_UP_TO = 96
#: A thread gets at least this many entries of each step, and of all steps of a walk together.
#: With fewer, handing over the vector, or waking the thread, costs more than it saves.
_ENTRIES_OF_STEP, _ENTRIES_OF_WALK = 11_000, 400_000
#: A state takes as long as this many entries, which is most of the work if it has few jumps.
_ENTRIES_OF_STATE = 2
#: A thread that is held up sleeps, and longer each time, since the threads may be sharing a core.
_SHORTEST_NAP, _LONGEST_NAP = 2e-5, 2e-3
#: A call of the kernel takes as long as a product that numpy would take these seconds for.
_CALL_SECONDS = 2e-4
#: numpy keeps this many floats of a walk, to take their sums in one call.
_BLOCK_FLOATS = 2**15
_NOTHING = np.empty(0)
_NO_TERMS, _NO_ROWS = (_NOTHING, _NOTHING), np.empty((0, 0))

_ACCOUNT = CompileAccount(compile_seconds=3.0)


def step_seconds(rates: Rates) -> float:
    """See `Generator.step_seconds`."""
    size, jumps = len(rates.exits), rates.matrix.nnz
    if size <= DENSE_STEPS_UP_TO:
        return 1.2e-6 + 2e-10 * size**2
    if _entries(rates) < 2 * _ENTRIES_OF_STEP:  # One thread takes it.
        if rates.seems_diagonal:
            return 4e-7 + 1e-10 * jumps + 1.15e-9 * size
        return 4e-7 + 4e-10 * jumps + 1.3e-9 * size
    # Handing over to another thread costs as much as the first entries.
    handover = 1e-10 * min(jumps, 2e4)
    if rates.seems_diagonal:
        return 2e-6 + handover + 1.2e-10 * jumps + 2.5e-10 * size
    handover += 3e-10 * min(size, 3000)
    return 1e-6 + handover + 3.5e-10 * jumps + 5e-10 * size


def _entries(rates: Rates) -> int:
    return rates.matrix.nnz + _ENTRIES_OF_STATE * len(rates.exits)


class StoredSteps(Cached):
    """P = I + diag(clock)⁻¹ A / rate, for the sub-generator A of `rates`."""

    def __init__(self, rates: Rates, clock: Array, rate: float) -> None:
        self._rates, self._clock, self._rate = rates, clock, rate
        ticks = rate * clock
        self._stay = np.maximum(ticks - rates.outflow, 0.0)
        self._inverse = quotient(np.ones(1), ticks)
        self._is_small = len(clock) <= DENSE_STEPS_UP_TO
        self._numpy_seconds = 1e-5 + 8e-10 * rates.matrix.nnz + 4e-9 * len(clock)

    @falls_back
    def anticipate(self, steps: float) -> None:
        self._compiling_pays(0, steps)

    @falls_back
    def step(self, x: Array, out: Array, forward: bool, scale: float) -> tuple[float, float]:
        """See `Generator.step`."""
        if not forward:
            self.advance(x, out, forward, scale)
            return 0.0, 0.0
        walk, exits = Walk(1, forward, scale), self._rates.exits
        if self._compiling_pays(1):
            mass, lost, _ = self._compiled(plain(x), out, walk, exits)[0]
        else:
            self._fill([x, x, out], walk)
            mass = self._inner(out[None], self._clock)[0]
            lost = self._inner(x[None], exits)[0]
        return float(mass), float(lost) / self._rate * scale

    @falls_back
    def advance(self, x: Array, out: Array, forward: bool, scale: float) -> None:
        """See `Generator.advance`."""
        walk = Walk(1, forward, scale)
        if self._numpy_seconds > _CALL_SECONDS and self._compiling_pays(1):
            self._compiled(plain(x), out, walk, None)
        else:
            self._fill([x, x, out], walk)

    @falls_back
    def walk(self, x: Array, spare: Array, walk: Walk) -> Trail:
        """See `Generator.walk`."""
        watched = self._rates.exits if walk.absorbing else walk.watched
        if self._compiling_pays(walk.steps):
            sums = self._compiled(x, spare, walk, watched)
        else:
            sums = self._in_numpy(x, spare, walk, watched)
        if len(sums) % 2:
            x, spare = spare, x
        seen = sums[:, 1] / self._rate if walk.absorbing else sums[:, 1]
        return Trail(x, spare, sums[:, 0], seen, sums[:, 2])

    def _compiling_pays(self, steps: float, ahead: float = 0.0) -> bool:
        seconds = self._numpy_seconds
        return not self._is_small and _ACCOUNT.pays(steps * seconds, ahead * seconds)

    def _layout(self, forward: bool) -> Layout:
        matrix = self._rates.matrix
        layout = by_diagonals(matrix, forward) if self._rates.seems_diagonal else None
        return layout or in_slices(matrix, forward)

    @property
    def _bands_of_clock(self) -> list[tuple[Array, Array]]:
        return self._cached("clock", lambda: [in_bands(self._inverse), in_bands(self._clock)])

    def _bands_of(self, watched: Array | None) -> tuple[Array, Array]:
        if watched is self._rates.exits:
            return self._rates._cached("exits", lambda: in_bands(self._rates.exits))
        return in_bands(_NOTHING if watched is None else watched, share=False)

    def _compiled(self, x: Array, spare: Array, walk: Walk, watched: Array | None) -> Array:
        from .. import kernels

        rates = self._rates
        layout = rates._cached(("layout", walk.forward), lambda: self._layout(walk.forward))
        by_state = (self._stay, *self._bands_of_clock, self._bands_of(watched))
        chain = (layout.sliced, layout.shift, layout.diagonals, by_state)
        scales, source = np.full(walk.steps, walk.scale, float), walk.source or _NO_TERMS
        recurrence = (x, spare, scales, float(walk.momentum), *source)
        rows = (_NO_ROWS if each is None else each for each in (walk.partners, walk.kept))
        results = (*(walk.summed or _NO_TERMS), *rows)
        chunks = len(layout.work_before) - 1
        sums = np.zeros((walk.steps, chunks, 3))
        claims, finished = np.zeros(chunks, dtype=np.int64), np.zeros(1, dtype=np.int64)

        def take_part(thread: int, threads: int, scratch: Array) -> None:
            own = (*layout.share(thread, threads), claims, finished, scratch, aligned(BAND))
            nap = _SHORTEST_NAP
            while not kernels.walk(*own, *chain, *recurrence, *results, walk.least_mass, sums):
                time.sleep(nap)
                nap = min(2 * nap, _LONGEST_NAP)

        entries = _entries(rates)
        useful = min(chunks, entries // _ENTRIES_OF_STEP, entries * walk.steps // _ENTRIES_OF_WALK)
        run_on_threads(take_part, useful)
        return in_sequence(sums[: finished[0] // chunks], axis=1)

    def _in_numpy(self, x: Array, spare: Array, walk: Walk, watched: Array | None) -> Array:
        """Leaves the last two vectors where the kernel would."""
        size = len(x)
        block = min(max(_BLOCK_FLOATS // size, 1), walk.steps)
        # Rows 0 and 1 are the two vectors before the block.
        rows = np.empty((block + 2, size))
        rows[0], rows[1] = spare, x
        sums = np.zeros((walk.steps, 3))
        done = 0
        while done < walk.steps:
            count = min(block, walk.steps - done)
            self._fill(rows[: count + 2], walk, done)
            new, part = rows[2 : count + 2], sums[done : done + count]
            part[:, 0] = self._inner(new, self._clock)
            if watched is not None:
                part[:, 1] = self._inner(rows[1 : count + 1], watched)
            if walk.momentum:
                part[:, 2] = self._inner(np.minimum(new, 0.0), self._clock)
            faded = part[:, 0] < walk.least_mass
            if faded.any():
                count = int(faded.argmax()) + 1
            if walk.summed is not None:
                weights, total = walk.summed
                factors = weights[done : done + count, None]
                if walk.partners is not None:
                    factors = factors * walk.partners[::-1][done : done + count]
                add_rows(total, factors * new[:count])
            if walk.kept is not None:
                walk.kept[done : done + count] = new[:count]
            rows[:2] = rows[count : count + 2]
            done += count
            if faded.any():
                break
        if done % 2:
            x, spare = spare, x
        spare[:], x[:] = rows[0], rows[1]
        return sums[:done]

    def _fill(self, rows: Array | list[Array], walk: Walk, done: int = 0) -> None:
        """Each row after the second, from the two before it. So many steps are `done` already."""
        forward, momentum = walk.forward, walk.momentum
        scales = walk.scale if isinstance(walk.scale, np.ndarray) else None
        if self._is_small:
            multiply = self._cached(forward, lambda: self._dense(forward)).dot
        else:
            matrix = self._cached(forward, lambda: ProductInRuns(self._rates.oriented(forward)))
        before, x = rows[0], rows[1]
        for step, out in enumerate(rows[2:], done):
            if self._is_small:
                multiply(x, out=out)
            else:
                np.multiply(self._stay, x, out=out)
                out += matrix @ x
                out *= self._inverse
            if (scale := walk.scale if scales is None else scales[step]) != 1.0:
                out *= scale
            if momentum:
                out -= momentum * before
            if walk.source is not None:
                out += walk.source[0][step] * walk.source[1]
            before, x = x, out

    def _dense(self, forward: bool) -> Array:
        rates = self._rates.matrix.toarray()
        moves = (rates.T if forward else rates) + np.diag(self._stay)
        return np.ascontiguousarray(moves * self._inverse[:, None])

    def _inner(self, rows: Array, column: Array) -> Array:
        """The product of each row with the column, with the same digits in any block of rows."""
        if self._is_small:
            return (rows * column).sum(axis=1)
        count, size = rows.shape
        depth = min(-(-size // BAND), CHUNK // BAND)
        chunks = -(-size // CHUNK)
        products = np.zeros((count, chunks * depth * BAND))
        np.multiply(rows, column, out=products[:, :size])
        lanes = products.reshape(count, chunks, depth, BAND).sum(axis=2)
        return in_sequence(in_sequence(lanes, axis=2), axis=1)
