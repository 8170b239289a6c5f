"""A chain as a file gives it, which the arguments of `load` may complete."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._errors import ModelError, near_match, warn
from ..._labelled import listed
from ..._types import Array
from ...chain import (
    Chain,
    Declaration,
    Labels,
    declare,
    loosely,
    spoken_states,
    state_mask,
    transition_rates,
)
from ._errors import at
from ._memory import require_room
from ._names import find_alike, match_states

#: The states, the sources and targets as positions among them, and the rates.
Edges = tuple[Labels, Array, Array, Any]
# Peak bytes while a chain is built from its matrix.
_BYTES_PER_STATE, _BYTES_PER_EDGE = 80, 40


@dataclass(frozen=True)
class ChainSpec:
    labels: Labels
    rates: sp.csr_array
    #: A mask for each set of states that the file names.
    sets: dict[Hashable, Array] = field(default_factory=dict)
    #: The sets that are the components, unless others are chosen.
    names: tuple[Hashable, ...] = ()
    first_passage: bool = False
    initial: Any = None
    #: Whether states are known only as the ends of edges, where a misspelling makes a new one.
    unlisted: bool = False
    #: A sentence that says why the file names no sets.
    why_no_sets: str = ""
    _: KW_ONLY
    #: For every reward, the amount per unit time in each state.
    rewards: dict[str, Array] = field(default_factory=dict)
    #: For the rewards that have any, the lump sum on each edge; self-loops are on the diagonal.
    jumps: dict[str, sp.csr_array] = field(default_factory=dict)
    #: The rate of each state's self-loop, if there are any. `rates` leaves them out.
    loops: Array | None = None
    #: Other names for the states, by the attribute of a graph's nodes that holds them.
    aliases: dict[str, Labels] = field(default_factory=dict)
    #: Whether someone has said that `names` are the components, or they are all the file's labels.
    is_chosen: bool = False

    @classmethod
    def of_edges(
        cls, edges: Edges, kind: str | None, step: float, unlisted: bool = False
    ) -> "ChainSpec":
        labels, sources, targets, values = edges
        rates = transition_rates(labels, sources, targets, values, kind, step)
        looped = np.flatnonzero(sources == targets)
        loops = None
        if len(looped) and kind != "probabilities":
            loops = np.bincount(sources[looped], np.asarray(values)[looped], len(labels))
        return cls(labels, rates, unlisted=unlisted, loops=loops)

    def choose(
        self, absorbing: Any = None, targets: Any = None, initial: Any = None
    ) -> "ChainSpec":
        """The spec with these in place of its own."""
        if absorbing is not None and targets is not None:
            raise ModelError("Give either absorbing (closed subsets) or targets, not both.")
        spec = self.speaking_of(spoken_states(absorbing if targets is None else targets, initial))
        if absorbing is not None or targets is not None:
            with at("absorbing" if targets is None else "targets"):
                chosen = spec._chosen(absorbing if targets is None else targets)
            spec = replace(spec, sets=spec.sets | chosen, names=tuple(chosen))
            spec = replace(spec, first_passage=targets is not None, is_chosen=True)
        if initial is not None:
            with at("initial"):
                spec = replace(spec, initial=spec._initial_law(initial))
        return spec

    def speaking_of(self, spoken: list[Hashable]) -> "ChainSpec":
        """The spec whose states go by these names: the identifiers of nodes, or else aliases."""
        if not self.aliases:
            return self
        labels = set(map(str, self.sets))
        spoken = [state for state in spoken if str(state).lstrip("!") not in labels]
        if not spoken:
            return self
        own = _places(self.labels, spoken)
        others = {key: _places(names, spoken) for key, names in self.aliases.items()}
        key = min(others, key=lambda key: others[key].count(None))
        if others[key].count(None) < own.count(None):
            return self.renamed(self.aliases[key])
        if None not in others[key] and others[key] != own:
            warn(
                f"The states {listed(spoken)} are read as the identifiers of nodes, but other "
                f"nodes have them as their {key!r}. Say which is meant, with states='id' or "
                f"states={key!r} (--states)."
            )
        return self

    def renamed(self, names: Labels) -> "ChainSpec":
        initial = self.initial
        if isinstance(initial, Mapping):
            states = names.take(self.labels.positions(initial, "initial")).tolist()
            initial = dict(zip(states, initial.values(), strict=True))
        return replace(self, labels=names, initial=initial, aliases={})

    def build(self) -> Chain:
        if not self.names:
            known = f"The file has the labels {list(self.sets)!r:.200}." if self.sets else ""
            raise ModelError(
                "No absorbing subset is named. Give absorbing= or targets= (--absorbing "
                "NAME=STATE,STATE or --target), or an [absorbing] table in a TOML file. "
                f"{known or self.why_no_sets}".rstrip()
            )
        if self.initial is None:
            raise ModelError(
                "No single initial state is named. Give initial= (--initial STATE), put "
                "initial = ... above the first table of a TOML file, or label exactly one state "
                "'init' in a file of Storm or PRISM."
            )
        states = len(self.labels) * (_BYTES_PER_STATE + 4 * len(self.names))
        require_room(states + _BYTES_PER_EDGE * self.rates.nnz)
        subsets = {name: self.sets[name] for name in self.names}
        declared = declare(self.labels, self.rates, subsets, self.initial, self.first_passage)
        if self.unlisted:
            check_spelling(declared)
        if self.first_passage and not self.is_chosen:
            _check_start(declared)
        return Chain._from_declaration(declared)

    def _chosen(self, subsets: Any) -> dict[Hashable, Array]:
        if not isinstance(subsets, Mapping):
            names = subsets if isinstance(subsets, list | tuple) else [subsets]
            return {name: self._labelled(name) for name in names}
        chosen = {}
        for name, states in subsets.items():
            with at(str(name)):
                chosen[name] = self._mask(states, f"The subset {name!r}")
        return chosen

    def _labelled(self, name: Any) -> Array:
        """The set with this label; after "!", its complement."""
        by_text = {str(label): mask for label, mask in self.sets.items()}
        if str(name) in by_text:
            return by_text[str(name)]
        if str(name).startswith("!"):
            return ~self._labelled(name[1:])
        mend = "Map each name to its states, as in {'A': ['a', 'ab']} or A=a,ab."
        hint = near_match(name, self.sets) if self.sets else self.why_no_sets or mend
        raise ModelError(f"The file has no label {name!r:.60}. {hint}")

    def _mask(self, states: Any, what: str) -> Array:
        if callable(states) or str(getattr(states, "dtype", "")).lower() in ("bool", "boolean"):
            return state_mask(self.labels, states, what)
        if isinstance(states, str) and self.sets and not self._has(states):
            is_label = states.lstrip("!") in map(str, self.sets)
            if is_label or self.labels.is_range:
                return self._labelled(states)
        alone = isinstance(states, str) or not isinstance(states, Iterable)
        if isinstance(states, tuple | frozenset) and self.labels.position(states) is not None:
            alone = not all(map(self._has, states))
        mask = np.zeros(len(self.labels), dtype=bool)
        matched = match_states(self.labels, [states] if alone else states, what)
        mask[self.labels.positions(matched, what)] = True
        return mask

    def _has(self, state: Any) -> bool:
        return _places(self.labels, [state]) != [None]

    def _initial_law(self, initial: Any) -> Any:
        if isinstance(initial, list | np.ndarray) or hasattr(initial, "to_numpy"):
            return initial
        given = initial if isinstance(initial, Mapping) else {initial: 1.0}
        states = match_states(self.labels, given, "initial")
        if len(set(states)) < len(states):
            raise ModelError("initial names a state twice; name each once.")
        return dict(zip(states, given.values(), strict=True))


def never_entered(declared: Declaration) -> Array:
    """The states that have edges, but that are not initial and to which no edge leads."""
    idle = (np.diff(declared.rates.indptr) > 0) & (declared.initial == 0)
    idle[declared.rates.indices] = False
    return np.flatnonzero(idle)


def _places(labels: Labels, states: list[Hashable]) -> list[int | None]:
    """The position of each state, or of the one that reads the same."""
    known = (s if labels.position(s) is not None else find_alike(labels, s) for s in states)
    return list(map(labels.position, known))


def _check_start(declared: Declaration) -> None:
    """A label such as "up" holds at the start, and the time of interest is that of leaving it."""
    at_start = [inside[declared.initial > 0].all() for inside in declared.members]
    names = [name for name, holds in zip(declared.names, at_start, strict=True) if holds]
    if names:
        warn(
            f"Every label of the file became a target, and the chain starts in {listed(names)}, "
            f"so the time to reach it is 0. For the time until it is left, give "
            f"targets='!{names[0]}' (--target '!{names[0]}'); for the probability of being in it, "
            "use Process.load."
        )


def check_spelling(declared: Declaration) -> None:
    """The edges of a misspelt source would be dropped in silence."""
    if not len(found := never_entered(declared)):
        return
    states = declared.labels.take(found[:1000]).tolist()
    suspects = {loosely(state): state for state in states if isinstance(state, str)}
    for other in declared.labels.tolist() if suspects else ():
        if isinstance(other, str) and (state := suspects.get(loosely(other), other)) != other:
            raise ModelError(
                f"No edge leads to the state {state!a}, which reads like the state {other!a}; "
                "spell them alike, or tell them apart more clearly.",
                state=state,
            )
    more = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
    warn(f"No edge leads to the state {states[0]!r}{more}, whose edges therefore have no effect.")
