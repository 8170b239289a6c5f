"""Closed subsets from sets that are not closed: the state also remembers the targets visited."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._errors import ModelError, warn
from .._limits import require_states
from .._types import Array
from ..linalg.operators import Rates
from ..linalg.primitives import reachable, row_sums, select_entries
from ._declaration import Declaration
from ._labels import Labels, decoder

if TYPE_CHECKING:
    from ._chain import Chain

_MOST_TARGETS = 30


class _Leaving(NamedTuple):
    """The edges out of the pairs that have one set of visits."""

    #: A row for each pair, and a column for each declared state.
    rates: sp.csr_array
    #: The declared states that they lead to, and the pairs that these then stand for.
    states: Array
    codes: Array


def remember_visits(declared: Declaration) -> tuple[Declaration, Array]:
    """The chain on pairs (state, targets visited), and the declared state of each pair."""
    names, size = declared.names, len(declared.labels)
    if len(names) > _MOST_TARGETS:
        raise ModelError(f"There are {len(names)} targets; give at most {_MOST_TARGETS} at a time.")
    for index in range(len(names)):
        _require_certain_visit(declared, index)
    # For each state, the targets that hold it, as bits.
    marks = (1 << np.arange(len(names))) @ declared.members
    everything = (1 << len(names)) - 1
    # A pair has the code visited · size + state. Edges never lower `visited`.
    seeds = np.flatnonzero(declared.initial)
    start = marks[seeds] * size + seeds
    pending = start
    codes = []
    leaving: list[_Leaving] = []
    found = 0
    # So the sets are finished in increasing order, each by one search, and the codes come sorted.
    while len(pending):
        visited = pending.min() // size
        here = pending // size == visited
        entered = np.zeros(size, dtype=bool)
        entered[pending[here] % size] = True
        pending = pending[~here]
        if visited != everything:
            adds_nothing = (marks & ~visited) == 0
            entered = reachable(_only_from(declared.rates, adds_nothing), entered) & adds_nothing
        states = np.flatnonzero(entered)
        codes.append(visited * size + states)
        found += len(states)
        require_states(found, "The first-passage chain", 300)
        if visited != everything:
            out, is_hit = declared.rates[states], np.zeros(size, dtype=bool)
            is_hit[out.indices] = True
            hit = np.flatnonzero(is_hit)
            targets = (marks[hit] | visited) * size + hit
            leaving.append(_Leaving(out, hit, targets))
            pending = np.union1d(pending, targets[targets // size != visited])
    known = np.concatenate(codes)
    rates = _joined(leaving, known)
    initial = np.zeros(found)
    initial[known.searchsorted(start)] = declared.initial[seeds]
    bits = np.arange(len(names))[:, None]
    members = (((known // size) >> bits) & 1).astype(bool)
    own = known % size
    labels = Labels(known, partial(_decode, declared.labels, names))
    if len(names) == 1:
        labels = declared.labels.take(own)
    return Declaration(labels, rates, names, members, initial), own


def _joined(leaving: list[_Leaving], known: Array) -> sp.csr_array:
    """The rates among the pairs with the sorted codes `known`. The last ones may have no edges."""
    found, parts = len(known), []
    for rates, states, codes in leaving:
        positions = np.empty(rates.shape[1], dtype=np.int32 if found < 2**31 else np.int64)
        positions[states] = known.searchsorted(codes)
        entries = rates.data, positions[rates.indices], rates.indptr
        parts.append(sp.csr_array(entries, shape=(rates.shape[0], found)))
    if not parts:
        return sp.csr_array((found, found))
    joined = sp.vstack(parts, format="csr") if len(parts) > 1 else parts[0]
    joined.resize((found, found))
    joined.sort_indices()
    return joined


def warn_of_idle_reward(chain: "Chain", values: Array, is_meant_to_pay: bool) -> None:
    """For a reward that is zero until absorption. `values` has an entry for each declared state."""
    passage = chain._passage
    if passage is not None:
        in_targets = (values > 0) & passage.members.any(axis=0)
        if not (in_targets.any() or (is_meant_to_pay and chain._size)):
            return
        reason = "it stops at the first visit to the last target, and nothing is earned before then"
    elif values[chain._own[chain._size :]].any():
        reason = "it is given only to absorbing states, where it has stopped"
    else:
        return
    warn(
        f"This reward is always zero: {reason}. For the time spent in such states, as in downtime, "
        "use Process(...).expected_reward(reward, until=t); for the chance of being in them, "
        "Process(...).probability(states, t)."
    )


@decoder("visits")
def _decode(labels: Labels, names: tuple, codes: Array) -> list:
    visited, own = np.divmod(codes, len(labels))
    sets = {
        mask: frozenset(name for i, name in enumerate(names) if mask >> i & 1)
        for mask in np.unique(visited).tolist()
    }
    return list(zip(labels.take(own).tolist(), map(sets.get, visited.tolist()), strict=True))


def _only_from(rates: sp.csr_array, sources: Array) -> sp.csr_array:
    return select_entries(rates, np.repeat(sources, np.diff(rates.indptr)))


def _require_certain_visit(declared: Declaration, index: int) -> None:
    target = declared.members[index]
    before = _only_from(declared.rates, ~target)
    seen = reachable(before, declared.initial > 0)
    hopeless = seen & ~reachable(sp.csr_array(before.T), target)
    if not hopeless.any():
        return
    probability = declared.initial[hopeless].sum()
    undecided = seen & ~hopeless & ~target
    if undecided.any():
        rates = Rates(before, np.zeros(len(target))).restricted(undecided)
        into = row_sums(before[undecided][:, hopeless])
        probability += declared.initial[undecided] @ rates.solver().solve(into)
    raise ModelError(
        f"The target {declared.names[index]!r} is never reached with probability "
        f"{probability:.10g}: there is no path to it from the state "
        f"{declared.labels[int(hopeless.argmax())]!r}. Process.reach gives the probability of "
        "a visit by any time. For a lifetime, add edges that lead on from such states, or add "
        "them to the target if they end it too."
    )
