"""The scalars of the sequence h, hP, hP², ..., computed once and extended on demand.

A repairable chain soon forgets its start: a step then multiplies every entry by nearly one factor.
The smallest and largest of those factors bound all later steps (Collatz–Wielandt), so the series
*coasts* on without products for as long as that bound keeps its error small.

No digit depends on how the series was extended: checks come at fixed steps, sums run in sequence,
and scaling is by powers of two.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._errors import AccuracyError
from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator, SparseGenerator, Walk
from ..primitives import aligned, dot, log, pieces
from ._checkpoints import recorder

_LOG_2 = math.log(2)
#: The vector's mass is held near 2^800, which leaves room for entries 1e-548 times smaller.
_HEADROOM = 800
#: It is brought back there once it has fallen by this many powers of two.
FADING = 64
#: Smaller entries of the vector are about to underflow, and have no digits left.
_FAINT = 2.0**-1000
#: Factors that agree so well differ by rounding alone.
SETTLED = 1e-14
#: The relative error that coasting may add in all.
COASTING_ERROR = 2e-10
#: Compiled steps cannot be interrupted, so one call takes about this long at most.
_SECONDS_AT_ONCE = 0.1


class _Scaled(NamedTuple):
    """values · 2^exponents."""

    values: Array
    exponents: Array | int


class _Coast(NamedTuple):
    """From step `first` to `last`, each step absorbs the share ``share · 2^exponent``."""

    first: int
    last: int
    share: float
    exponent: int
    #: At step `first`, as (mantissa, power of two).
    mass: tuple[float, int]


def next_check(step: int) -> int:
    """Every 32 steps at first, and later four to eight times as the count doubles."""
    spacing = max(32, 2 ** (step.bit_length() - 3))
    return (step // spacing + 1) * spacing


def checks_within(steps: Array) -> Array:
    """About how many times `next_check` halts a series of these steps."""
    return np.minimum(steps // 32, 8) + 4 * np.log2(np.maximum(steps / 256, 1))


def steps_at_once(generator: Generator) -> int:
    return max(int(_SECONDS_AT_ONCE / generator.step_seconds), 1)


def growth_factors(before: Array, after: Array) -> tuple[float, float]:
    """The least and greatest factor by which an entry grew; (0, inf) if they are far apart."""
    low, high = math.inf, 0.0
    for part in pieces(len(after)):
        held = np.maximum(before[part], after[part]) > _FAINT
        with np.errstate(divide="ignore", over="ignore"):
            factors = after[part][held] / before[part][held]
        low, high = factors.min(initial=low), factors.max(initial=high)
        if not high < 1.5 * low:
            return 0.0, math.inf
    return (float(low), float(high)) if high else (0.0, math.inf)


class Series:
    """After k steps: the surviving and the absorbed probability, and what the next step does."""

    def __init__(self, generator: Generator, start: Array) -> None:
        self.generator, self._start = generator, start
        # Products with the rates must not overflow either.
        self._headroom = min(_HEADROOM, 1000 - math.frexp(generator.rate)[1])
        #: Results with a smaller logarithm may have lost entries to underflow.
        self.log_range = -(self._headroom + 860) * _LOG_2
        self._reset()

    def _reset(self) -> None:
        self.steps = 0
        self._vector, self._exponent = self._start, 0
        self._mass = math.frexp(self.generator.mass(self._start))
        self._absorbed = (0.0, 0)
        self._coast: _Coast | None = None
        #: The logarithm of the spread of the factors, at each check.
        self.spreads: dict[int, float] = {}
        self._residuals: dict[tuple[int, float], tuple[Array, float]] = {}
        self._table = np.empty((4, 128))
        self._table[:2, 0] = log(self._mass[0]) + self._mass[1] * _LOG_2, -math.inf

    @property
    def log_survival(self) -> Array:
        """For k = 0, ..., `steps`."""
        return self._table[0, : self.steps + 1]

    @property
    def log_absorbed(self) -> Array:
        """For k = 0, ..., `steps`."""
        return self._table[1, : self.steps + 1]

    @property
    def kept(self) -> Array:
        """The share of the survivors that survives each step."""
        return self._table[2, : self.steps]

    @property
    def log_lost(self) -> Array:
        """The logarithm of the share that does not."""
        return self._table[3, : self.steps]

    def coasts_until(self, step: int) -> int | None:
        """The last step that needs no product, if the series has settled by this one."""
        return self._coast.last if self._coast and self._coast.first <= step else None

    def extend_to(self, count: int, progress: Progress) -> None:
        if count <= self.steps:
            return
        try:
            self._extend_to(count, progress)
        except BaseException:  # Ctrl-C may come while the vector is being overwritten.
            self._reset()
            raise

    def _extend_to(self, count: int, progress: Progress) -> None:
        if count >= self._table.shape[1]:
            table = np.empty((4, count + count // 2))
            table[:, : self.steps + 1] = self._table[:, : self.steps + 1]
            self._table = table
        spare = None
        while self.steps < count:
            before = self.steps
            if not self._mass[0]:
                self._pad(count)
            elif self._coast and self.steps < self._coast.last:
                self._coast_on(self._coast, count)
            else:
                spare = self._walk(count, spare)
            progress.advance(self.steps - before)

    def _walk(self, count: int, spare: Array | None) -> Array | None:
        """Take steps up to the next check at most, and return a vector that is free again."""
        generator = self.generator
        if spare is None:
            vectors = 1 if self.steps else 2
            require_memory(8.0 * generator.size * vectors, f"A step on {generator.size:,} states")
            spare = aligned(generator.size)
        boost = self._headroom - (self._mass[1] - self._exponent)
        if not self.steps or boost > FADING:
            out = self._vector if self.steps else aligned(generator.size)
            self._vector = np.ldexp(self._vector, boost, out=out)
            self._exponent -= boost
        check = next_check(self.steps)
        length = min(min(count, check) - self.steps, steps_at_once(generator))
        least = math.ldexp(1.0, self._headroom - FADING - 1)
        walk = Walk(length, absorbing=True, least_mass=least)
        # After a coast the vector is no longer the one that steps would give, to the bit.
        if self._coast is None and not isinstance(generator, SparseGenerator):
            walk = walk._replace(visit=recorder(generator, self._start, self.steps, self._exponent))
        with np.errstate(over="ignore", invalid="ignore"):
            trail = generator.walk(self._vector, spare, walk)
        if not math.isfinite(trail.mass[-1] + trail.seen[-1]):
            raise AccuracyError("its entries span more than floats can hold")
        self._vector = trail.vector
        self._record(_Scaled(trail.mass, self._exponent), _Scaled(trail.seen, self._exponent))
        if self.steps == check and self._coast is None and self._mass[0]:
            self._check(trail.previous, float(trail.seen[-1]))
        return trail.previous

    def _check(self, previous: Array, lost: float) -> None:
        low, high = growth_factors(previous, self._vector)
        spread = max(high / low - 1, SETTLED / 10) if low else math.inf
        before = next(reversed(self.spreads.values()), math.inf)
        self.spreads[self.steps] = math.log(spread)
        # A share near 1 would not give the rate of decay accurately.
        if spread > SETTLED or low < 0.5:
            return
        # There is one coast, whose length is inverse to the spread, so wait while that shrinks.
        if SETTLED / 8 < spread < math.exp(before) / 1.5:
            return
        mantissa, power = math.frexp(self.generator.mass(previous))
        share, exponent = math.frexp(lost / mantissa)
        # The true factor of each later step lies between these two.
        factor = 1 - math.ldexp(share, exponent - power)
        doubt = max(high / factor - 1, 1 - low / factor, SETTLED / 20)
        last = self.steps + int(COASTING_ERROR / doubt)
        self._coast = _Coast(self.steps, last, share, exponent - power, self._mass)

    def _coast_on(self, coast: _Coast, count: int) -> None:
        taken = np.arange(self.steps, min(count, coast.last) + 1) - coast.first
        drift = taken * math.log1p(-math.ldexp(coast.share, coast.exponent))
        powers = np.floor(drift / _LOG_2).astype(np.int64)
        factors = np.exp(drift - powers * _LOG_2)
        masses, exponents = coast.mass[0] * factors, coast.mass[1] + powers
        lost = _Scaled(masses[:-1] * coast.share, exponents[:-1] + coast.exponent)
        self._record(_Scaled(masses[1:], exponents[1:]), lost)
        if self.steps == coast.last:  # The vector catches up, since products resume.
            self._vector *= factors[-1]
            self._exponent += int(powers[-1])

    def _pad(self, count: int) -> None:
        """Nothing survives, so later steps change nothing."""
        nothing = -math.inf, self.log_absorbed[-1], 0.0, -math.inf
        self._table[:, self.steps : count + 1] = np.array(nothing)[:, None]
        self.steps = count

    def _record(self, mass: _Scaled, lost: _Scaled) -> None:
        """Enter some steps, from the mass after each and the probability that each absorbed."""
        count = len(mass.values)
        mantissas, powers = np.empty(count + 1), np.empty(count + 1, dtype=np.int64)
        mantissas[0], powers[0] = self._mass
        mantissas[1:], powers[1:] = _normalised(mass)
        losses, loss_powers = _normalised(lost)
        absorbed, absorbed_powers = _running_total(self._absorbed, losses, loss_powers)
        after = slice(self.steps + 1, self.steps + count + 1)
        during = slice(self.steps, self.steps + count)
        table = self._table
        with np.errstate(divide="ignore"):
            table[0, after] = np.log(mantissas[1:]) + powers[1:] * _LOG_2
            table[1, after] = np.log(absorbed) + absorbed_powers * _LOG_2
            table[2, during] = _shifted(mantissas[1:] / mantissas[:-1], powers[1:] - powers[:-1])
            table[3, during] = (
                np.log(losses / mantissas[:-1]) + (loss_powers - powers[:-1]) * _LOG_2
            )
        self._mass = float(mantissas[-1]), int(powers[-1])
        self._absorbed = float(absorbed[-1]), int(absorbed_powers[-1])
        self.steps += count

    def residuals(self, order: int, shift: float) -> tuple[Array, float]:
        """The mean of ``generator.residual`` among the survivors of each step, and its maximum.

        One product at the last step gives all earlier values by a recurrence that only adds:
        (rate + shift) · u_order = u_{order−1} + rate · P u_order.
        Values once given are kept, so that a repeated question has the same digits.
        """
        if order == 0:
            return np.ones(self.steps), 1.0
        known, largest = self._residuals.get((order, shift), (np.empty(0), 0.0))
        if len(known) == self.steps:
            return known, largest
        rate = self.generator.rate
        column = self.generator.residual(order, shift)
        lower = self.residuals(order - 1, shift)[0][len(known) :]
        onward = rate * self.kept[len(known) :]
        value = self._mean(column) if self._mass[0] else 0.0
        values = []
        for below, factor in zip(lower[::-1].tolist(), onward[::-1].tolist(), strict=True):
            value = (below + factor * value) / (rate + shift)
            values.append(value)
        self._residuals[order, shift] = np.append(known, values[::-1]), float(column.max())
        return self._residuals[order, shift]

    def _mean(self, column: Array) -> float:
        """Of a backward vector, among the survivors of the last step."""
        mass = self.generator.mass(self._vector)
        top = max(float(column.max()), 1e-300)
        if 1e-30 < top < 1e30:  # The product with the scaled vector is in range as it is.
            return dot(self._vector, self.generator.clock, column) / mass
        return dot(self._vector, self.generator.clock, column / top) / mass * top


class WideSeries(Series):
    """Every state has an exponent of its own, so nothing underflows; some twenty times slower."""

    #: The exponent of zero.
    _NOTHING = -(2**40)

    def __init__(self, generator: Generator, start: Array, transitions: sp.csr_array) -> None:
        entries = transitions.tocoo()
        self._sources, self._rows = entries.row.astype(np.intp), entries.col.astype(np.intp)
        self._chances = self._split(entries.data, 0)
        self._exits = np.flatnonzero(generator.exits)
        self._leaving = self._split(generator.absorption()[0][self._exits], 0)
        super().__init__(generator, start)
        self.log_range = -math.inf

    def _reset(self) -> None:
        super()._reset()
        self._entries = self._split(self._start * self.generator.clock, 0)

    def _split(self, values: Array, exponents: Array | int) -> tuple[Array, Array]:
        mantissas, powers = _normalised(_Scaled(values, exponents))
        return mantissas, np.where(mantissas > 0, powers, self._NOTHING)

    def _walk(self, count: int, spare: Array | None) -> None:
        masses, losses = [], []
        exits, (chances, powers) = self._exits, self._leaving
        for _ in range(min(count - self.steps, 64)):
            mantissas, exponents = self._entries
            losses.append(_total(mantissas[exits] * chances, exponents[exits] + powers))
            self._entries = self._stepped(mantissas, exponents)
            masses.append(_total(*self._entries))
            if not masses[-1][0]:
                break
        mass, lost = (_Scaled(*map(np.array, zip(*each, strict=True))) for each in (masses, losses))
        self._record(mass, lost)

    def _stepped(self, mantissas: Array, exponents: Array) -> tuple[Array, Array]:
        """Each row's terms are added in the unit of the largest."""
        sources, size = self._sources, len(mantissas)
        powers = exponents.take(sources) + self._chances[1]
        top = np.full(size, self._NOTHING)
        np.maximum.at(top, self._rows, powers)
        terms = (
            mantissas.take(sources) * self._chances[0] * _fraction(powers - top.take(self._rows))
        )
        return self._split(np.bincount(self._rows, terms, size), top)

    def _mean(self, column: Array) -> float:
        mantissas, exponents = self._entries
        return dot(_shifted(mantissas, exponents - self._mass[1]), column) / self._mass[0]


def _normalised(numbers: _Scaled) -> tuple[Array, Array]:
    mantissas, powers = np.frexp(numbers.values)
    return mantissas, powers.astype(np.int64) + numbers.exponents


def _shifted(mantissas: Array, powers: Array) -> Array:
    return np.ldexp(mantissas, np.maximum(powers, -2000).astype(np.int32))


def _fraction(powers: Array) -> Array:
    """2^powers for powers ≤ 0, written as the bits of a float; the lowest are raised to 2^−200."""
    return ((np.maximum(powers, -200) + 1023) << 52).view(float)


def _total(mantissas: Array, powers: Array) -> tuple[float, int]:
    top = int(powers.max(initial=-(2**50)))
    return dot(mantissas, _fraction(powers - top)), top


def _running_total(
    start: tuple[float, int], mantissas: Array, powers: Array
) -> tuple[Array, Array]:
    """Cumulative sums after `start`, as mantissas and powers of two."""
    mantissas = np.concatenate([[start[0]], mantissas])
    powers = np.concatenate([[start[1]], powers])
    # The largest term goes near the top of the range of floats, to leave room for the earliest.
    unit = int(powers.max(where=mantissas > 0, initial=-(2**50))) - 960
    totals = _shifted(mantissas, np.minimum(powers - unit, 960)).cumsum()
    return _normalised(_Scaled(totals[1:], unit))
