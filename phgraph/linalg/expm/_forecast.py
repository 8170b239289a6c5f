"""Whether a series will end early, because its chain settles or empties.

The forecast reads the series only at its fixed checks, so it does not depend on how far earlier
questions have taken it.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._progress import Progress
from ._series import SETTLED, Series, checks_within, next_check

#: Rounding leaves enough doubt that few coasts are longer.
_LONG_COAST = 2.5e5
#: A check, and the break in the walk, cost these seconds and these steps.
CHECK_SECONDS, _CHECK_STEPS = 1.5e-4, 8
#: It takes this many checks to see a trend.
_FREE_CHECKS = 2
#: The share of another method's cost that is spent to see one.
_FREE_SHARE = 0.1


def ends_within(
    series: Series, count: float, most: float, sure: float, paid: float, log_floor: float
) -> bool:
    """Whether at most `most` further products give `count` steps, or leave under exp(`log_floor`).

    To find out, it takes `sure` steps or a small share of `most`, and more only while the trend
    promises an end. Those are spent either way, so only half of them count against it.
    The first `paid` steps count for nothing.
    """
    can_coast = count - _LONG_COAST <= paid + 2 * most
    if not can_coast and not sure:
        return False
    seen: list[int] = []
    with Progress("uniformization steps") as progress:
        step = next_check(0)
        while step <= paid + 2 * most:
            is_free = _is_free(step - paid, len(seen), most, series.generator.step_seconds)
            if not is_free and step > max(sure, paid):
                remaining = _steps_until(log_floor, series.log_survival.item, seen)
                if can_coast:
                    settling = _steps_until(math.log(SETTLED), series.spreads.__getitem__, seen)
                    remaining = min(remaining, settling)
                if remaining > most - max(seen[-1] - paid, 0) / 2:
                    break
            series.extend_to(step, progress)
            if series.log_survival[step] <= log_floor or count - step <= most:
                return True
            if (last := series.coasts_until(step)) is not None:
                emptying = _steps_until(log_floor, series.log_survival.item, [*seen, step])
                return min(count, step + emptying) - max(last, paid) <= most
            seen.append(step)
            step = next_check(step)
    return False


def steps_in(seconds: float, step_seconds: float) -> float:
    """About how many steps of a series take so long, together with their checks."""
    if not 0 < seconds < math.inf:
        return seconds
    checks = float(checks_within(np.array(seconds / step_seconds)))
    # Early on, the checks come too often to be counted that way.
    densest = seconds / (step_seconds + CHECK_SECONDS / next_check(0))
    return max((seconds - checks * CHECK_SECONDS) / step_seconds, densest)


def is_settling(spreads: dict[int, float], goal: float, most: float, step_seconds: float) -> bool:
    """Whether a walk with these log spreads so far may go on, to reach `goal` in `most` steps."""
    seen = list(spreads)
    if not seen or _is_free(next_check(seen[-1]), len(seen), most, step_seconds):
        return True
    remaining = _steps_until(math.log(goal), spreads.__getitem__, seen)
    return max(remaining, 0.0) <= most - seen[-1] / 2


def _is_free(steps: float, checks: int, most: float, step_seconds: float) -> bool:
    each_check = CHECK_SECONDS / step_seconds + _CHECK_STEPS
    return checks < _FREE_CHECKS or steps + checks * each_check <= _FREE_SHARE * most


def _steps_until(goal: float, logarithm: Callable[[int], float], seen: list[int]) -> float:
    """For a quantity that falls geometrically, so that its logarithm follows a line."""
    earlier, now = seen[max(len(seen) - 3, 0)], seen[-1]
    fall = logarithm(earlier) - logarithm(now)
    return (logarithm(now) - goal) / fall * (now - earlier) if 0 < fall < math.inf else math.inf
