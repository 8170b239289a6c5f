"""Storm's DRN format: a header of ``@`` sections, and then these lines for each state.

- ``state 0 !EXIT_RATE [REWARDS PER UNIT TIME] LABELS``
- ``action 0 [REWARDS PER JUMP]``
- ``TARGET : RATE``, once for each edge
"""

import re
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._errors import ModelError
from ..._types import Array
from ...linalg.primitives import entry_rows, from_entries
from ..common import (
    ChainSpec,
    ParseError,
    Source,
    at,
    check_format,
    check_state_count,
    require_room,
)
from ._scanner import Block, Line, Numbers, blocks, lines, whole_number
from ._transitions import (
    UNNAMED_REWARD,
    EdgeList,
    LabelSets,
    Rewards,
    leave_out_rewards,
    require_ctmc,
    require_room_for,
)

_VERSION = re.compile(r"// phgraph format (\S+)")
_LABEL = re.compile(r'"([^"]+)"|([^\s"]+)')
_RATE = r"^[ \t]*\d+[ \t]*:(.*)"
#: Storm may print six digits, so a state's rates add up to its exit rate only this closely.
_PRINTED_PRECISION = 1e-4


@dataclass(frozen=True)
class _Header:
    size: int
    placeholders: dict[str, str]
    reward_names: list[str]
    last_line: Line


def read_drn(source: Source) -> ChainSpec:
    text = source.text()
    if version := _VERSION.match(text):
        with at(line=1):
            check_format(version[1])
    header = _read_header(text)
    require_room_for(text.count(":"), header.size)
    body = _Body(header, Numbers(text, source.decimal, _RATE, header.placeholders))
    for block in blocks(text, "//", header.last_line):
        body.read(block)
    edges = body.edges()
    if body.reward_fault is None:
        rewards = body.rewards(edges)
    else:
        rewards = leave_out_rewards(source.path, body.reward_fault)
    return edges.spec(header.size, body.labels, rewards, kind="rates")


def _read_header(text: str) -> _Header:
    sections: dict[str, list[Line]] = {}
    entries = None
    for line in lines(text, "//"):
        if line.text.startswith("@"):
            name, _, value = map(str.strip, line.text.partition(":"))
            entries = [Line(line.number, value, line.end)] if value else []
            sections[name.lower()] = entries
        elif entries is None:
            raise ParseError(
                f"A DRN file begins with '@type: CTMC', not {line.text!r:.60}.", line.number
            )
        else:
            entries.append(line)
        if "@model" in sections:
            break
    for name in ("@type", "@nr_states", "@model"):
        if name not in sections or not (sections[name] or name == "@model"):
            raise ModelError(f"The header has no {name}; add it.")
    kind, states = sections["@type"][0], sections["@nr_states"][0]
    require_ctmc(kind.text, kind.number)
    for names in sections.get("@parameters", ()):
        raise ParseError(
            f"The model has the parameters {names.text:.60}; export it with values.", names.number
        )
    size = whole_number(states.text, states.number)
    with at(line=states.number):
        check_state_count(size, len(text))
    pairs = (entry.text.partition(":") for entry in sections.get("@placeholders", ()))
    placeholders = {name.strip(): value.strip() for name, _, value in pairs}
    return _Header(size, placeholders, _reward_names(text, sections), line)


def _reward_names(text: str, sections: dict[str, list[Line]]) -> list[str]:
    """Storm ends each name with a space, so a reward without a name shows as a spare space."""
    if not sections.get("@reward_models"):
        return []
    line = sections["@reward_models"][0]
    start = text.rfind("\n", 0, line.end - 1) + 1
    written = text[start : line.end].rstrip("\n")
    names = written.removesuffix(" ").split(" ")
    if written.endswith(" ") and names.count("") == 1 and not written.startswith("@"):
        return [name or UNNAMED_REWARD for name in names]
    return line.text.split()


class _Body:
    """What follows ``@model``, as far as it has been read."""

    def __init__(self, header: _Header, numbers: Numbers) -> None:
        self._size, self._numbers = header.size, numbers
        self._reward_names = header.reward_names or [UNNAMED_REWARD]
        self._states_read = 0
        self._last_with_action = -1
        self._edges: list[EdgeList] = []
        self._exit_rates = np.zeros(header.size)
        self._state_lines = np.zeros(header.size, dtype=np.int64)
        #: For "state" and "action" lines: a row for each reward, with an entry for each state.
        self._amounts: dict[str, Array] = {}
        self.labels = LabelSets(header.size)
        self.reward_fault: ModelError | None = None

    def read(self, block: Block) -> None:
        is_state = block.begins_with(block.first, "state")
        is_action = block.begins_with(block.first, "action")
        is_move = ~(is_state | is_action)
        # The state under which each line stands.
        owners = np.cumsum(is_state) + (self._states_read - 1)
        block.require(owners >= 0, block.first, "'state 0 !RATE'")
        # A misspelt keyword counts as a move, and would otherwise be blamed on the lines after it.
        for read, chosen in (
            (self._read_moves, is_move),
            (self._read_states, is_state),
            (self._read_actions, is_action),
        ):
            if chosen.any():
                read(block, block.first[chosen], block.last[chosen], owners[chosen])
        self._states_read = int(owners[-1]) + 1

    def edges(self) -> EdgeList:
        """All edges, checked against the counts and exit rates that the file states."""
        if self._states_read != self._size:
            raise ModelError(
                f"The file declares {self._size:,} states and lists {self._states_read:,}."
            )
        edges, stated = EdgeList.joined(self._edges), self._exit_rates
        self._edges.clear()
        totals = np.bincount(edges.sources, edges.rates, self._size)
        wrong = np.abs(totals - stated) > _PRINTED_PRECISION * stated
        if wrong.any():
            state = int(wrong.argmax())
            raise ParseError(
                f"State {state} has the exit rate {stated[state]:.10g}, but its rates add up to "
                f"{totals[state]:.10g}; a transition is missing or wrong.",
                int(self._state_lines[state]),
            )
        return edges

    def rewards(self, edges: EdgeList) -> Rewards:
        rewards = Rewards()
        if not self._amounts:
            return rewards
        nothing = np.zeros((len(self._reward_names), self._size))
        per_time, per_jump = (self._amounts.get(kind, nothing) for kind in ("state", "action"))
        for name, in_states, on_jumps in zip(self._reward_names, per_time, per_jump, strict=True):
            rewards.states[name] = in_states
            if on_jumps.any():
                rewards.jumps[name] = _on_every_edge(edges, on_jumps)
        return rewards

    def _read_states(self, block: Block, first: Array, last: Array, states: Array) -> None:
        # The words are "state", its number, "!" and its exit rate.
        is_whole = (last - first >= 3) & block.begins_with(first + 2, "!")
        block.require(is_whole, first, f"'state {states[is_whole.argmin()]} !RATE'")
        in_turn = block.whole_numbers(first + 1, self._size) == states
        block.require(in_turn, first, f"'state {states[in_turn.argmin()]} !RATE'")
        rate_starts, rate_ends = block.starts[first + 3], block.ends[first + 3]
        self._exit_rates[states] = self._numbers.rates(block, rate_starts, rate_ends)
        self._state_lines[states] = block.line_at(rate_starts)

        line_ends = block.ends[last]
        opening, closing = _brackets(block, rate_ends)
        is_opened = (opening < line_ends) & (opening == block.starts.take(first + 4, mode="clip"))
        has_rewards = self._closed(block, first, is_opened, closing < line_ends)
        self._read_rewards("state", block, opening, closing, states, has_rewards)
        self._read_labels(block, np.where(has_rewards, closing + 1, rate_ends), line_ends, states)

    def _read_labels(self, block: Block, starts: Array, ends: Array, states: Array) -> None:
        for text, rows in block.grouped(starts, ends):
            for quoted, bare in _LABEL.findall(text):
                self.labels.mask(quoted or bare)[states[rows]] = True

    def _read_actions(self, block: Block, first: Array, last: Array, states: Array) -> None:
        is_second = np.diff(states, prepend=self._last_with_action) == 0
        if is_second.any():
            raise ParseError(
                "The state has a second action, which a CTMC cannot have.",
                block.line_of(first[is_second.argmax()]),
            )
        self._last_with_action = int(states[-1])
        line_ends = block.ends[last]
        opening, closing = _brackets(block, block.starts[first])
        has_rewards = self._closed(block, first, opening < line_ends, closing < line_ends)
        self._read_rewards("action", block, opening, closing, states, has_rewards)

    def _closed(self, block: Block, first: Array, is_opened: Array, is_closed: Array) -> Array:
        """The lines with whole brackets. One that is left open must not pass for no reward."""
        is_open = is_opened & ~is_closed
        if self.reward_fault is None and is_open.any():
            line = block.line_of(first[is_open.argmax()])
            self.reward_fault = ParseError("The rewards lack their closing ']'; add it.", line)
        return is_opened & is_closed

    def _read_moves(self, block: Block, first: Array, last: Array, states: Array) -> None:
        is_whole = (last - first >= 2) & block.begins_with(first + 1, ":")
        block.require(is_whole, first, "'TARGET : RATE' under a state")
        targets = block.whole_numbers(first, self._size)
        rates = self._numbers.rates(block, block.starts[first + 2], block.ends[last])
        self._edges.append(EdgeList(states.astype(np.int32), targets.astype(np.int32), rates))

    def _read_rewards(
        self, kind: str, block: Block, opening: Array, closing: Array, states: Array, given: Array
    ) -> None:
        if self.reward_fault is not None or not given.any():
            return
        count = len(self._reward_names)
        starts = opening[given] + 1
        texts, leaders, groups = block.distinct(starts, closing[given])
        places = block.line_at(starts[leaders])
        try:
            for text, place in zip(texts, places.tolist(), strict=True):
                if text.count(b",") + 1 != count:
                    raise ParseError(
                        f"Expected one reward for each name under @reward_models, not "
                        f"[{text.decode():.60}].",
                        place,
                    )
            amounts = self._numbers.amounts(b",".join(texts).split(b","), places.repeat(count))
        except ModelError as fault:
            self.reward_fault = fault
            return
        if kind not in self._amounts:
            require_room(16.0 * count * self._size)
            self._amounts[kind] = np.zeros((count, self._size))
        self._amounts[kind][:, states[given]] = amounts.reshape(-1, count)[groups].T


def _brackets(block: Block, starts: Array) -> tuple[Array, Array]:
    """The first "[" from each start, and the "]" after it; the block's end if there is none."""
    openings, closings = (np.append(block.positions(bracket), len(block.bytes)) for bracket in "[]")
    opening = openings[openings.searchsorted(starts)]
    return opening, closings[closings.searchsorted(opening)]


def _on_every_edge(edges: EdgeList, amounts: Array) -> sp.csr_array:
    """An action's reward is paid on each jump out of its state, self-loops included."""
    paid = (amounts[edges.sources] != 0) & (edges.rates > 0)
    require_room_for(int(paid.sum()))
    lumps = from_entries(edges.sources[paid], edges.targets[paid], edges.rates[paid], len(amounts))
    lumps.data = amounts[entry_rows(lumps)]
    return lumps
