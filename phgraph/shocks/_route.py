"""Whether the law of a weighted sum is cheaper from its transform or from its chain.

The estimates depend on the model alone, so that a question always takes the same route.
"""

import math
from collections.abc import Callable, Hashable
from functools import cache, partial

import numpy as np

from .._errors import TooLargeError
from .._options import settings
from .._types import Array
from ..chain import NeedsChainError, Plan
from ._keys import by_key
from .tables import ShockTable
from .transform import LEAST_SECONDS, TransformLaw

# No transform is faster than the chain of this many components.
_ALWAYS_CHAIN = 8
# Up to this many, planning the chain takes less time than pricing the transform.
_QUICKLY_PLANNED = 16
# A VaR, a TVaR and an allocation take about this many passes over the chain, each with at least
# this many steps. A chain that would need more steps is left to a method for stiff chains.
_PASSES, _FEWEST_STEPS, _MOST_STEPS = 4, 60, 20_000
# Seconds for each step, for each state in a step, and to build a stored state.
_STEP, _STATE, _STORED_STATE, _BUILD = 1.5e-5, 3e-9, 2e-8, 2e-6
# The dense method takes this many multiplications of matrices, at this many seconds for n³.
_SQUARINGS, _CUBE = 100, 4e-11
# In a close race the chain wins, since it reaches further into the tails.
_CHAIN_PREFERENCE = 2.0
# Listing the unions of many overlapping shocks is not worth it to save less than this.
_WORTH_LISTING = 30.0
# As a second try, when the chain has refused, the transform may take this long.
_SECOND_TRY = 5.0


def cheaper_transform(
    table: ShockTable, keys: list[Hashable], weights: Array, chain_plan: Callable[[], Plan]
) -> TransformLaw | None:
    """The transform, if it beats the chain. `keys` name the shocks of a listed table."""
    names = np.count_nonzero(weights)
    if names <= _ALWAYS_CHAIN:
        return None

    @cache
    def chain_seconds() -> float:
        try:
            return _chain_seconds(chain_plan(), table.own_rates(), weights)
        except TooLargeError:
            return math.inf

    if names <= _QUICKLY_PLANNED and chain_seconds() <= _CHAIN_PREFERENCE * LEAST_SECONDS:
        return None
    law = _transform(table, keys, weights)
    if law is None:
        return None
    # Finding the groups of a large book takes longer than the rest of this.
    if law.is_small and law.seconds < _FEWEST_STEPS * _STATE * law.fewest_chain_states:
        return law
    if not law.is_small and chain_seconds() < _WORTH_LISTING:
        return None
    return law if _CHAIN_PREFERENCE * law.seconds < chain_seconds() else None


def quick_transform(table: ShockTable, keys: list[Hashable], weights: Array) -> TransformLaw | None:
    """The transform, if it is quick enough to try after the chain has refused."""
    # Whoever sets max_states wants a larger model refused.
    if settings().max_states < math.inf or not weights.any():
        return None
    law = _transform(table, keys, weights)
    return law if law is not None and law.is_small and law.seconds < _SECOND_TRY else None


def _transform(table: ShockTable, keys: list[Hashable], weights: Array) -> TransformLaw | None:
    try:
        return TransformLaw(table, weights, np.flatnonzero(weights), partial(by_key, table, keys))
    except NeedsChainError:
        return None


def _chain_seconds(plan: Plan, rates: Array, weights: Array) -> float:
    used = weights > 0
    means = weights[used] / rates[used]
    threshold = 1.5 * means.sum() + 5 * means.max()
    steps = min(_FEWEST_STEPS + threshold / means.min(), _MOST_STEPS)
    states = float(min(plan.states, 1e90))
    if "lattice" in plan.kind:
        return _PASSES * steps * (_STEP + _STATE * states)
    by_steps = _PASSES * steps * (_STEP + _STORED_STATE * states)
    return _BUILD * states + min(by_steps, _SQUARINGS * _CUBE * states**3)
