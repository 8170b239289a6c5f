"""What the user is told when no method of the exponential is left, or the forced one is unfit."""

import math

from ..._errors import AccuracyError, PhgraphError, TooLargeError
from ..._options import settings
from ._method import MethodCost
from ._offers import TOLERANCE, Kind


class _TooSlowError(TooLargeError):
    """A method lacks nothing but time."""


def refuse_hopeless(kind: Kind, cost: MethodCost, size: int, ticks: float) -> None:
    """Raise if a forced method would take too long on so many states, or lose the digits."""
    where = f"{size:,} states with rate·t = {ticks:.3g}"
    if cost.seconds.max() > settings().max_seconds:
        raise TooLargeError(
            f"method={kind.name!r} would run for about {duration(cost.seconds.max())} on "
            f"{where}. Use method='auto', or allow it with phgraph.options(max_seconds=...)."
        )
    if cost.error.max() > TOLERANCE:
        raise AccuracyError(
            f"method={kind.name!r} could be wrong by {cost.error.max():.0e} relative on "
            f"{where}. Use method='auto'."
        )


def too_many_states(kind: Kind) -> TooLargeError:
    limit = f'"auto" takes it for at most {kind.most_states:,} states'
    return TooLargeError(f"{limit}, and method={kind.name!r} asks for it on more")


def why_not(seconds: float, error: float) -> PhgraphError | None:
    """Why a method of this cost was not tried; None if it is not meant for such a question."""
    if math.isinf(seconds):
        return None
    if error > TOLERANCE:
        return AccuracyError(f"its rounding could reach {min(error, 1):.0e}")
    is_slow = seconds > settings().max_seconds
    return (_TooSlowError if is_slow else TooLargeError)(f"it would take {duration(seconds)}")


def no_answer(reasons: dict[str, PhgraphError], t: float, size: int, is_forced: bool) -> str:
    """The message, from the reason of each method."""
    told = "; ".join(f"{name}: {str(why).rstrip('.')}" for name, why in reasons.items())
    ways = ["another threshold"]
    if is_forced:
        ways.append("method='auto'")
    elif any(isinstance(why, _TooSlowError) for why in reasons.values()):
        ways.append("a larger phgraph.options(max_seconds=...)")
    return (
        f"No reliable answer at t = {t:g} on {size:,} states. {told}. Try {', '.join(ways)}, or an "
        "estimate by the same call on model.simulate(100_000), or from rvs()."
    )


def duration(seconds: float) -> str:
    for unit, length in (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.2g} s"
