"""The vectors hPʲ of a series for falling j, computed again from a few that are stored.

K steps take √(2K) vectors, which are placed by Griewank's binomial rule. Where an integral is known
to follow, the series leaves them on its way, and that saves one pass of the four.

Vectors are scaled only by powers of two, so no digit depends on where the checkpoints lie.
"""

import math
from collections import abc
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from ..._context import holding
from ..._errors import TooLargeError
from ..._limits import require_memory
from ..._options import settings
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator
from ..primitives import aligned

#: Up to this many floats, storing a step is cheaper than computing it again. They take at
#: most half of `max_memory`.
_KEEP_ALL = 2**22
#: Fresh memory for a longer vector costs as much as the step that it would save, so those
#: get only the block that is taken anyway.
_LONGEST_KEPT = 2**13
#: What Python adds to each stored vector, in floats.
_OVERHEAD = 32
#: Vectors are carved from blocks of this many floats, which the system hands out fastest.
_BLOCK = 2**19
#: A series leaves these slots free, to begin the way back.
_FREE_SLOTS = 2
#: An integral holds these vectors beside its checkpoints.
_WORKING_VECTORS = 3


class _Checkpoint(NamedTuple):
    """hP^step = vector · 2^exponent."""

    step: int
    vector: Array
    exponent: int


class Checkpoints:
    """A stack of vectors of the series that begins at `start`, with the latest on top."""

    def __init__(self, generator: Generator, start: Array) -> None:
        self.generator, self.start = generator, start
        self._stack = [_Checkpoint(0, start, 0)]
        self._unused: list[Array] = []

    def offer(self, step: int, vector: Array, exponent: int) -> None:
        """Keep a copy, if it is far enough from the last. The series' length is not known yet."""
        stack, most = self._stack, self._slots(step) - _FREE_SLOTS
        least_gap = 1 if len(stack) < self._cheap_slots - _FREE_SLOTS else math.sqrt(step) / 2
        if step - stack[-1].step < least_gap:
            return
        with suppress(TooLargeError):  # The integral itself will say so.
            self._require_room(most)
            copy = self._vacant()
            np.copyto(copy, vector)
            stack.append(_Checkpoint(step, copy, exponent))
            self._thin(most)

    def reversed(
        self, exponents: Array, spare: Callable[[], Array]
    ) -> abc.Generator[tuple[int, Array], None, None]:
        """Each j, and hPʲ / 2^exponents[j], which is valid until the next. This empties the stack.

        `spare` names a vector that may be overwritten before the next.
        """
        stack, count = self._stack, len(exponents)
        slots = min(self._slots(count), count)
        self._require_room(slots)
        while stack[-1].step >= count:
            self._unused.append(stack.pop().vector)
        self._thin(slots - 1)
        self._rescale(exponents)
        scales = np.exp2(-np.diff(exponents)).tolist()
        with Progress("checkpoint steps") as progress:
            for j in reversed(range(count)):
                while (first := stack[-1].step) < j:
                    last = first + _advance(j + 1 - first, slots - len(stack))
                    self._push(scales[first:last], int(exponents[last]), spare(), progress)
                yield j, stack[-1].vector
                self._unused.append(stack.pop().vector)

    def _push(self, scales: list[float], exponent: int, spare: Array, progress: Progress) -> None:
        """Take a step from the top for each scale, and keep the last."""
        (first, x, _), slot = self._stack[-1], self._vacant()
        for taken, scale in enumerate(scales):
            # The two vectors take turns, so that the last step lands in the slot.
            out = slot if (len(scales) - taken) % 2 else spare
            self.generator.advance(x, out, True, scale)
            x = out
            progress.advance()
        self._stack.append(_Checkpoint(first + len(scales), slot, exponent))

    def _rescale(self, exponents: Array) -> None:
        for index, (step, vector, exponent) in enumerate(self._stack):
            wanted = int(exponents[step])
            if exponent != wanted:
                out = vector if step else self._vacant()
                np.ldexp(vector, exponent - wanted, out=out)
                self._stack[index] = _Checkpoint(step, out, wanted)

    def _thin(self, most: int) -> None:
        """Join the shortest stretches. An earlier one may be longer, since more slots are free."""
        stack = self._stack
        while len(stack) > max(most, 2):
            inner = range(1, len(stack) - 1)
            index = min(inner, key=lambda i: stack[i + 1].step - stack[i - 1].step + i)
            self._unused.append(stack.pop(index).vector)

    def _vacant(self) -> Array:
        if not self._unused:
            size = self.generator.size
            rows = min(max(_BLOCK // size, 1), 256)
            self._unused = list(aligned(rows * size).reshape(rows, size))[::-1]
        return self._unused.pop()

    @property
    def _cheap_slots(self) -> int:
        floats = min(_KEEP_ALL, settings().max_memory / 16)
        if self.generator.size > _LONGEST_KEPT:
            floats = min(floats, _BLOCK)
        return int(floats // (self.generator.size + _OVERHEAD))

    def _slots(self, count: int) -> int:
        """With these, no step need be computed more than twice."""
        return max(math.ceil((math.sqrt(8 * count + 1) - 1) / 2), self._cheap_slots, 3)

    def _require_room(self, slots: int) -> None:
        size, held = self.generator.size, len(self._stack) + len(self._unused)
        what = f"An allocation on {size:,} states with {slots} checkpoints"
        require_memory(8.0 * size * (slots + _WORKING_VECTORS), what, held=8.0 * size * held)


def _advance(count: int, free: int) -> int:
    """The steps to the next checkpoint, if `count` vectors are due from the top one on.

    With f free slots, C(f + r, r) vectors can be had backward if no step is taken over r times.
    """
    if count <= free + 1:
        return 1
    repeats = 2
    while math.comb(free + repeats, repeats) < count:
        repeats += 1
    beyond = math.comb(free - 1 + repeats, repeats)
    return max(count - beyond, math.comb(free + repeats - 2, repeats - 2))


# Inside `leaving_checkpoints`: those of the series that ran last, if any.
_left: ContextVar[list[Checkpoints] | None] = ContextVar("phgraph checkpoints", default=None)


def leaving_checkpoints() -> AbstractContextManager[None]:
    """For work that finds a threshold or its probability, and then an integral up to there."""
    return holding(_left, [])


def recorder(
    generator: Generator, start: Array, done: int, exponent: int
) -> Callable[[int, Array], None] | None:
    """The `Walk.visit` of a series that has `done` some steps, if checkpoints are wanted."""
    left = _left.get()
    if left is None:
        return None
    checkpoints = take_checkpoints(generator, start)
    left.append(checkpoints)
    return lambda taken, vector: checkpoints.offer(done + taken, vector, exponent)


def take_checkpoints(generator: Generator, start: Array) -> Checkpoints:
    """Those that the series has left, or else only its start."""
    found = next(iter(_left.get() or ()), None)
    drop_checkpoints()
    if found is not None and found.generator is generator and found.start is start:
        return found
    return Checkpoints(generator, start)


def drop_checkpoints() -> None:
    (_left.get() or []).clear()
