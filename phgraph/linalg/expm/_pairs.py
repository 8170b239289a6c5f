"""The terms of a `Convolution` by uniformization: one pass backward, against stored vectors.

With Poisson weights p, the integral is Σ_j hPʲ ⊗ c_j / rate, where c_j = p_{j+1} g + P c_{j+1} for
a terminal vector g. The c_j come for falling j, so the hPʲ are computed again from checkpoints.

Where only the diagonal of the integral is wanted, a stored chain takes whole blocks of these steps
in one call. They give the same digits as single steps, which need less memory.
"""

import math
from contextlib import closing

import numpy as np

from ..._errors import TooLargeError
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, Walk
from ..primitives import add_multiple, add_rows, aligned
from ._checkpoints import take_checkpoints
from ._poisson import log_tails, log_weights
from ._questions import Convolution, Snapshot, Terms
from ._series import Series

_LOG_2 = math.log(2)
#: A block of this many floats stays in the cache, and is long enough to be worth a call.
_BLOCK_FLOATS = 2**17
#: A block and the checkpoints before all blocks may hold this many floats.
_MOST_FLOATS = 2**25


def fits_in_blocks(generator: Generator, question: Convolution, steps: float | Array) -> Array:
    is_short = 2 * np.sqrt(steps) * generator.size <= _MOST_FLOATS
    return is_short & (generator.is_stored and question.diagonal_unit is not None)


class SeriesPairs:
    """The terms for j < `count`, of the series that begins at `start`."""

    def __init__(
        self, series: Series, start: Array, t: float, count: int, question: Convolution
    ) -> None:
        generator = series.generator
        self._generator, self._start, self._question = generator, start, question
        # Steps after which nothing survives add nothing.
        self._count = count = int(np.count_nonzero(series.log_survival[:count] > -np.inf))
        log_survival = series.log_survival[:count]
        poisson = log_weights(generator.rate, np.array([t]), 0, count + 1)[0]
        # Each c_j is held divided by exp(log_size[j]), which keeps it near 1.
        if question.terminal is None:
            # Having been absorbed: c_j = P(N > j + 1) · (one step's chance) + P c_{j+1}.
            self._source, self._at_once = generator.absorption()
            log_size = log_tails(generator.rate, t, count + 2)[1:]
            self._carried = self._added = np.exp(np.diff(log_size))
        else:
            self._source, self._at_once = question.terminal, None
            later = np.logaddexp.accumulate((poisson[1:] + log_survival)[::-1])[::-1]
            log_size = np.append(later - log_survival, -np.inf)
            self._carried = np.exp(np.diff(log_size))
            self._added = np.exp(poisson[1:] - log_size[:-1])
        # Each hPʲ comes divided by a power of two near its mass.
        self._exponents = np.rint(log_survival / _LOG_2).astype(np.int64)
        log_units = self._exponents * _LOG_2
        self._log_weights = log_size[:-1] + log_units - math.log(generator.rate)
        #: Of each step in the vector at t: its probability, and its factor.
        self._in_state = poisson[:-1] + log_survival, poisson[:-1] + log_units
        self._state: tuple[Array, Array] = np.zeros(count), np.empty(0)

    def with_state(self, log_mass: float, least: float) -> Snapshot:
        """The vector at t, once the terms have been taken. Steps with a share of at most `least`
        are left out of it."""
        with np.errstate(over="ignore"):
            shares, factors = (np.exp(each - log_mass) for each in self._in_state)
        self._state = np.where(shares > least, factors, 0.0), np.zeros(self._generator.size)
        return Snapshot(self._state[1], log_mass)

    def terms(self) -> Terms:
        self._generator.anticipate(3 * self._count)
        length = self._block_length()
        return self._in_blocks(length) if length else self._one_by_one()

    def _block_length(self) -> int:
        """Zero if the steps must be taken singly."""
        count, size = self._count, self._generator.size
        if not fits_in_blocks(self._generator, self._question, count):
            return 0
        length = min(max(math.isqrt(count), _BLOCK_FLOATS // size), count)
        try:
            require_memory(8.0 * size * (3 * length + count // max(length, 1)), "A block of steps")
        except TooLargeError:
            return 0
        return length

    def _one_by_one(self) -> Terms:
        generator, (factors, state) = self._generator, self._state
        c, spare = aligned(generator.size), aligned(generator.size)
        c[:] = 0.0
        vectors = take_checkpoints(generator, self._start).reversed(self._exponents, lambda: spare)
        with Progress("allocation steps", self._count) as progress, closing(vectors):
            for j, h in vectors:
                if factors[j]:
                    add_multiple(state, factors[j], h)
                generator.step(c, spare, False, self._carried[j], (self._added[j], self._source))
                c, spare = spare, c
                yield h, c if self._at_once is None else c + self._at_once, self._log_weights[j]
                progress.advance()

    def _in_blocks(self, length: int) -> Terms:
        """The diagonal, as one term."""
        generator, (factors, state) = self._generator, self._state
        log_unit = self._question.diagonal_unit
        assert log_unit is not None
        weights = np.exp(np.minimum(self._log_weights - log_unit, 700.0))
        scales = np.exp2(-np.diff(self._exponents))
        checkpoints = self._checkpoints(scales, length)
        source, rows = np.array(self._source, dtype=float), np.empty((length, generator.size))
        c, spare, total = (aligned(generator.size) for _ in range(3))
        c[:] = total[:] = 0.0
        with Progress("allocation steps", self._count) as progress:
            for first in reversed(range(0, self._count, length)):
                falling = np.arange(min(first + length, self._count) - 1, first - 1, -1)
                block = rows[: len(falling)]
                block[0] = h = checkpoints.pop()
                if steps := len(block) - 1:
                    refill = Walk(steps, scale=scales[first : first + steps], kept=block[1:])
                    generator.walk(h, spare, refill)
                late = falling[factors[falling] > 0]
                if len(late):
                    add_rows(state, factors[late, None] * block[late - first])
                back = Walk(len(block), False, self._carried[falling], partners=block)
                back = back._replace(
                    source=(self._added[falling], source), summed=(weights[falling], total)
                )
                c, spare = generator.walk(c, spare, back)[:2]
                progress.advance(len(block))
        yield total, np.ones(generator.size), log_unit

    def _checkpoints(self, scales: Array, length: int) -> list[Array]:
        """The first vector of each block."""
        generator, spare = self._generator, aligned(self._generator.size)
        checkpoints = [np.ldexp(self._start, -self._exponents[0], out=aligned(generator.size))]
        with Progress("checkpoint steps", self._count) as progress:
            for last in range(length, self._count, length):
                h = aligned(generator.size)
                h[:] = checkpoints[-1]
                walk = Walk(length, scale=scales[last - length : last])
                h, spare = generator.walk(h, spare, walk)[:2]
                checkpoints.append(h)
                progress.advance(length)
        return checkpoints
