"""Lines, words and numbers of a long text, found a block at a time without a loop over lines.

A model checker's file repeats a few rates and labels on millions of lines. So equal pieces of text
are grouped first, and only one of each group is read in Python.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._errors import ModelError
from ..._types import Array
from ...linalg.primitives import one_ahead
from ..common import Budget, Notation, ParseError, placed, require_room

#: Characters in a block: few enough that its arrays stay in the cache.
_BLOCK = 2**19
#: Memory while text is split into words, for the worst case: a word for every character.
BYTES_PER_CHARACTER = 120
_MOST_DIGITS = 18
#: Longer pieces of text are not worth grouping.
_LONGEST_GROUPED = 128
#: Entry k keeps the first k of eight bytes.
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], dtype=np.uint64)
#: 2^64 over the golden ratio, which spreads keys evenly over a table (Fibonacci hashing).
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_NUMBER_CHARACTERS = b"0123456789.eE+-"
_LINE = re.compile(r"[^\n]*\n?")


@dataclass(frozen=True)
class Line:
    number: int
    text: str
    #: Where the next line begins.
    end: int


#: What stands before the first line.
TOP = Line(0, "", 0)


def lines(text: str, comment: str, after: Line = TOP) -> Iterator[Line]:
    """The lines that are neither blank nor comments, one by one: for headers."""
    budget = Budget()
    for number, match in enumerate(_LINE.finditer(text, after.end), after.number + 1):
        content = match[0].strip()
        if content and not content.startswith(comment):
            budget.add(BYTES_PER_CHARACTER * (len(content) + 2))
            yield Line(number, content, match.end())


def blocks(text: str, comment: str, after: Line = TOP) -> Iterator["Block"]:
    """The same lines, many at a time."""
    found = _blocks(text, comment, after)
    if len(text) <= 2 * _BLOCK:
        return found
    # Once glibc has freed this much in one piece, it keeps a block's arrays for the next block.
    np.empty(32 * _BLOCK, dtype=np.uint8)
    return one_ahead(found)


def _blocks(text: str, comment: str, after: Line) -> Iterator["Block"]:
    start, first_line = after.end, after.number + 1
    granted = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        # A block takes the room of the one before, and asking the system is slow.
        if end - start > granted:
            granted = end - start
            require_room(BYTES_PER_CHARACTER * granted)
        block = Block(text[start:end], first_line, comment)
        if len(block.first):
            yield block
        start = end
        first_line += len(block.breaks) - 1


def whole_number(word: str, line: int, size: int | None = None) -> int:
    """A count, or with `size` the number of a state."""
    if not word.isdecimal() or len(word) > _MOST_DIGITS:
        raise ParseError(
            f"Expected a whole number of at most {_MOST_DIGITS} digits, not {word!r:.40}.", line
        )
    if size is not None and int(word) >= size:
        raise ParseError(f"There is no state {word}; the states are 0 to {size - 1}.", line)
    return int(word)


class Block:
    """Whole lines, split into words. A colon and an exclamation mark are words of their own.

    Words are numbered through the block. Line i has the words ``first[i]`` to ``last[i]``.
    """

    def __init__(self, text: str, first_line: int, comment: str) -> None:
        # The padding lets eight bytes be read from anywhere in the text.
        self._data = f" {text}\n        ".encode(errors="replace")
        self._first_line = first_line
        self.bytes = np.frombuffer(self._data, dtype=np.uint8)
        self.breaks = self.positions("\n")
        is_mark = (self.bytes == ord(":")) | (self.bytes == ord("!"))
        is_letter = (self.bytes > ord(" ")) & ~is_mark
        self.starts = np.flatnonzero((is_letter[1:] & ~is_letter[:-1]) | is_mark[1:]) + 1
        self.ends = np.flatnonzero((is_letter[:-1] & ~is_letter[1:]) | is_mark[:-1]) + 1
        words_before = np.append(0, self.starts.searchsorted(self.breaks))
        first, last = words_before[:-1], words_before[1:] - 1
        used = np.flatnonzero(first <= last)
        heads = self._heads(first[used])
        is_content = ~_begin_with(heads, comment)
        self._line_heads, used = heads[is_content], used[is_content]
        self.first, self.last = first[used], last[used]

    def begins_with(self, words: Array, prefix: str) -> Array:
        """Whether each word begins with up to eight given characters."""
        return _begin_with(self._line_heads if words is self.first else self._heads(words), prefix)

    def positions(self, character: str) -> Array:
        if character.encode() not in self._data:
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(self.bytes == ord(character))

    def line_of(self, word: int) -> int:
        return int(self.line_at(self.starts[word]))

    def line_at(self, positions: Array) -> Array:
        return self._first_line + self.breaks.searchsorted(positions)

    def text(self, start: int, end: int) -> str:
        return self._data[start:end].decode()

    def require(self, holds: Array, words: Array, expected: str) -> None:
        """Refuse the line of the first of the `words` for which `holds` is false."""
        if holds.all():
            return
        row = self.first.searchsorted(words[holds.argmin()], side="right") - 1
        content = self.text(self.starts[self.first[row]], self.ends[self.last[row]])
        raise ParseError(
            f"Expected {expected}, not {content!r:.60}.", self.line_of(self.first[row])
        )

    def whole_numbers(self, words: Array, size: int | None = None) -> Array:
        starts, ends = self.starts[words], self.ends[words]
        lengths = ends - starts
        values = np.zeros(len(words), dtype=np.int64)
        is_odd = lengths > _MOST_DIGITS
        for place in range(min(lengths.max(initial=0), _MOST_DIGITS)):
            digits = self.bytes[ends - (place + 1)] - np.uint8(ord("0"))
            digits *= lengths > place
            is_odd |= digits > 9
            values += digits * np.int64(10**place)
        if size is not None:
            is_odd |= values >= size
        for i in np.flatnonzero(is_odd):
            values[i] = whole_number(self.text(starts[i], ends[i]), self.line_of(words[i]), size)
        return values

    def distinct(self, starts: Array, ends: Array) -> tuple[list[bytes], Array, Array]:
        """Groups of equal pieces: the text and first member of each, and each piece's group.

        Equal pieces may now and then fall into several groups; different ones never share one.
        """
        lengths = ends - starts
        columns = [lengths.astype(np.uint64)]
        for offset in range(0, min(lengths.max(initial=0), _LONGEST_GROUPED), 8):
            eight = self._eight_bytes[np.minimum(starts + offset, ends)]
            columns.append(eight & _FIRST_BYTES.take(lengths - offset, mode="clip"))
        keys = np.zeros(len(starts), dtype=np.uint64)
        for column in columns:
            keys = (keys ^ (keys >> np.uint64(32)) ^ column) * _SPREAD
        bits = len(starts).bit_length() + 1
        slots = (keys >> np.uint64(64 - bits)).astype(np.intp)
        pieces = np.arange(len(starts))
        table = np.full(2**bits, len(starts))
        np.minimum.at(table, slots, pieces)
        leaders = table[slots]
        is_same = lengths <= _LONGEST_GROUPED
        for column in columns:
            is_same &= column == column[leaders]
        leaders = np.where(is_same, leaders, pieces)
        leads = leaders == pieces
        bounds = zip(starts[leads].tolist(), ends[leads].tolist(), strict=True)
        texts = [self._data[start:end] for start, end in bounds]
        return texts, pieces[leads], (np.cumsum(leads) - 1)[leaders]

    def grouped(self, starts: Array, ends: Array) -> Iterator[tuple[str, Array]]:
        """The text and the members of each of those groups."""
        texts, _, groups = self.distinct(starts, ends)
        members = np.argsort(groups, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(groups))).tolist()
        for i, text in enumerate(texts):
            yield text.decode(), members[bounds[i] : bounds[i + 1]]

    def _heads(self, words: Array) -> Array:
        return self._eight_bytes[self.starts.take(words, mode="clip")]

    @cached_property
    def _eight_bytes(self) -> Array:
        """Entry i holds the bytes i to i + 7."""
        return np.ndarray(len(self._data) - 7, dtype="<u8", buffer=self._data, strides=(1,))


def _begin_with(heads: Array, prefix: str) -> Array:
    return heads & _FIRST_BYTES[len(prefix)] == int.from_bytes(prefix.encode(), "little")


class Numbers:
    """Reads the rates and rewards of one file. `pattern` finds its rates, as its first group."""

    def __init__(
        self, text: str, decimal: str | None, pattern: str, placeholders: dict[str, str]
    ) -> None:
        cells = (match[1].strip() for match in re.finditer(pattern, text, re.MULTILINE))
        self._notation = Notation(decimal, cells)
        self._placeholders = placeholders
        self._has_points = decimal == "." or (decimal is None and not re.search(r",\d", text))

    def rates(self, block: Block, starts: Array, ends: Array) -> Array:
        cells, leaders, groups = block.distinct(starts, ends)
        values = self._plain(cells)
        if values is None or (values < 0).any():
            places = block.line_at(starts[leaders])
            values = self._one_by_one(cells, places, self._notation.rate)
        return values[groups]

    def amounts(self, cells: list[bytes], places: Array) -> Array:
        """Finite numbers of either sign; `places` has the line of each."""
        values = self._plain(cells)
        return self._one_by_one(cells, places, self._amount) if values is None else values

    def _amount(self, cell: str) -> float:
        value = self._notation.number(cell, "The reward")
        if not np.isfinite(value):
            raise ModelError(f"The reward {cell!r:.60} is not finite; give a smaller one.")
        return value

    def _plain(self, cells: list[bytes]) -> Array | None:
        """The values, if all are finite and written as a program writes them."""
        if self._has_points and not b"".join(cells).translate(None, _NUMBER_CHARACTERS + b" "):
            with suppress(ValueError):
                values = np.fromiter(map(float, cells), dtype=float, count=len(cells))
                return values if np.isfinite(values).all() else None
        return None

    def _one_by_one(self, cells: list[bytes], places: Array, read: Callable[[str], float]) -> Array:
        values = np.empty(len(cells))
        for i, cell in enumerate(cells):
            text = cell.decode().strip()
            try:
                values[i] = read(self._placeholders.get(text, text))
            except ModelError as error:
                raise placed(error, line=int(places[i])) from None
        return values
