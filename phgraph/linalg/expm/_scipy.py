"""scipy's `expm_multiply` (Al-Mohy and Higham, 2011) as a complete method.

scipy gets the non-negative matrix rate · s · P, in CSR where P is stored and as a matrix-free
operator otherwise, over stretches s short enough for nothing to overflow. Its own grid of times
(`start`, `stop`) is never used, since version 1.17 is wrong when the grid starts late.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from ..._limits import require_memory
from ..._progress import Progress
from ..._types import Array
from ..operators import Generator
from ..primitives import log, quotient
from ._method import ROUNDING, ExpmMethod, InitialVector, MethodCost, Trial, rescaled, ticks
from ._questions import Convolution, Measure, Question, Snapshot, Terms
from ._scipy_call import scipy_expm_multiply

#: Each of several times takes a call of its own.
_CALL_SECONDS = 5e-3
#: Steps of P between two stored vectors.
_STRETCH = 19.0
#: Added to the diagonal and divided out again, this lengthens scipy's series.
_PADDING = 20.0
_STORED_BYTES = 2**30
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
#: scipy stops by the norm, so a probability below this is computed again until two results agree.
_SMALL = 1e-3
_AGREEMENT = 1e-11
_MOST_REFINEMENTS = 7
#: Smaller results are out of the range of scipy's vectors.
_LOG_RANGE = -700.0


class _Position(NamedTuple):
    """A vector with the absorbing state last, its log scale, and the log absorbed probability."""

    vector: Array
    log_scale: float = 0.0
    log_absorbed: float = -math.inf


class _Operator:
    """P on probabilities (forward) or expectations, with the absorbing state as a last entry."""

    def __init__(self, generator: Generator, forward: bool, absorbing: bool) -> None:
        self._generator, self._forward = generator, forward
        leaving = generator.absorption()[0] * absorbing
        # Backward, the last entry is scaled so that its column does not inflate the 1-norm.
        self.unit = 1.0 if forward else max(float(leaving.sum()), 1.0)
        self._leaving = leaving * (generator.clock > 0) / self.unit
        stored, size = generator.transition_matrix(), generator.size + 1
        if stored is None:
            product = self._ahead if forward else self._back
            self._matrix = scipy.sparse.linalg.LinearOperator((size, size), product, dtype=float)
        else:
            whole = sp.block_array([[stored, self._leaving[:, None]], [None, sp.eye_array(1)]])
            self._matrix = sp.csr_array(whole.T if forward else whole)

    def advance(self, start: _Position, steps: float, padding: float = 0.0) -> _Position:
        matrix = self._matrix * steps
        if padding:
            shift: Any = padding * sp.eye_array(matrix.shape[0], format="csr")
            if not sp.issparse(matrix):
                shift = scipy.sparse.linalg.aslinearoperator(shift)
            matrix = matrix + shift
        # P has the norm 1: the 1-norm forward, and the maximum norm backward.
        x = scipy_expm_multiply(matrix, start.vector, steps + padding)
        x = x * math.exp(-steps - padding)
        absorbed = start.log_absorbed
        if self._forward:
            absorbed = np.logaddexp(absorbed, log(x[-1]) + start.log_scale)
            x[-1] = 0.0
        x, log_scale = rescaled(x)
        return _Position(x, start.log_scale + log_scale, absorbed)

    def pack(self, vector: Array) -> _Position:
        clock = self._generator.clock
        return _Position(np.append(vector * (clock if self._forward else clock > 0), 0.0))

    def unpack(self, x: Array, forward: bool) -> Array:
        vector = quotient(x[:-1], self._generator.clock) if forward else x[:-1].copy()
        return self._generator.complete(vector, forward)

    def _ahead(self, x: Array) -> Array:
        x = np.ravel(x).astype(float)
        out = np.empty_like(x)
        self._generator.step(self.unpack(x, forward=True), out[:-1], True)
        out[:-1] *= self._generator.clock
        out[-1] = x[-1] + np.einsum("i,i", x[:-1], self._leaving)
        return out

    def _back(self, x: Array) -> Array:
        x = np.ravel(x).astype(float)
        out = np.empty_like(x)
        self._generator.step(self.unpack(x, forward=False), out[:-1], False)
        out[:-1] = out[:-1] * (self._generator.clock > 0) + x[-1] * self._leaving
        out[-1] = x[-1]
        return out


class Scipy(ExpmMethod):
    name = "expm_multiply"

    def __init__(self, generator: Generator, start: InitialVector) -> None:
        super().__init__(generator, start)
        require_memory(8.0 * 24 * generator.size, f"scipy's method on {generator.size:,} states")
        self._operator = _Operator(generator, self.forward, absorbing=self.forward)
        self._stored = {0: self._operator.pack(self.vector)}
        self._latest: tuple[float, _Position] | None = None

    @classmethod
    def cost(cls, generator: Generator, times: Array, question: Question) -> MethodCost:
        mean = ticks(generator, times)
        steps = mean + 8 * np.sqrt(mean) + 20
        seconds = steps * (12 * generator.step_seconds + 1e-4)
        if isinstance(question, Convolution):
            seconds *= 20
        seconds += (len(times) - 1) * _CALL_SECONDS
        return MethodCost(seconds, 4 * steps * ROUNDING)

    def snapshot(self, t: float) -> Snapshot:
        return self._unpacked(self._position(t))

    def in_stages(self, t: float, stages: int) -> Snapshot:
        # Its terms are not negative, so a long enough series leaves no noise.
        return self._unpacked(self._padded(t, stages))._replace(noise=None)

    def measure(self, times: Array, measure: Measure) -> Array:
        result = np.empty(len(times))
        for i in np.argsort(times):
            result[i] = self._read(self._position(times[i]), measure)
            if self._is_small(result[i], measure):
                result[i] = self._refined(times[i], measure, result[i])
        return result

    def trials(self, t: float, question: Convolution) -> Iterator[Callable[[], Trial]]:
        @cache
        def result(stages: int) -> Any:
            reduced = question.reduced(self._pairs(t, question.terminal, stages))
            if not question.with_state:
                return reduced
            return reduced, self.snapshot(t) if stages == 1 else self.in_stages(t, stages)

        def first() -> Trial:
            event = Measure("absorbed" if question.terminal is None else "survival")
            return Trial(result(1), self._read(self._position(t), event) + math.log(ROUNDING))

        def finer(stages: int) -> Trial:
            return Trial(result(stages), rivals=(result(stages // 2),))

        yield first
        yield from (partial(finer, stages) for stages in (2, 4, 8))

    def _pairs(self, t: float, terminal: Array | None, stages: int) -> Terms:
        """Gauss–Legendre quadrature, on panels where the integrand is nearly a polynomial."""
        generator, steps = self.generator, self.generator.rate * t
        panels = max(math.ceil(steps / _STRETCH), 2) * stages
        width = steps / panels
        padding = _PADDING / 2 if terminal is None or stages > 1 else 0.0
        require_memory(8.0 * generator.size * (panels + len(_NODES)), "scipy's allocation")
        back = _Operator(generator, forward=False, absorbing=terminal is None)
        # The backward vector at the end of each panel, from the last to the first.
        ends = [back.pack(np.zeros(generator.size) if terminal is None else terminal)]
        at_once = None
        if terminal is None:
            ends[0].vector[-1] = back.unit
            at_once = generator.absorption()[1]
        for _ in range(panels - 1):
            ends.append(back.advance(ends[-1], width, padding))
        gaps = np.diff([-1, *_NODES, 1]) * width / 2
        h = self._stored[0]
        with Progress("quadrature panels", panels) as progress:
            while ends:
                nodes = [ends.pop()]
                for gap in gaps[:-1]:
                    nodes.append(back.advance(nodes[-1], gap, padding))
                for gap, weight, g in zip(gaps, _WEIGHTS, nodes[::-1], strict=False):
                    h = self._operator.advance(h, gap, padding)
                    after = back.unpack(g.vector, forward=False)
                    if at_once is not None:
                        after += at_once * g.vector[-1] / back.unit
                    log_weight = h.log_scale + g.log_scale + math.log(weight * t / panels / 2)
                    yield self._operator.unpack(h.vector, forward=True), after, log_weight
                h = self._operator.advance(h, gaps[-1], padding)
                progress.advance()

    def _position(self, t: float) -> _Position:
        if self._latest is None or self._latest[0] != t:
            index, rest = divmod(self.generator.rate * t, _STRETCH)
            self._latest = t, self._operator.advance(self._after(int(index)), rest)
        return self._latest[1]

    def _after(self, index: int) -> _Position:
        """The vector after `index` whole stretches."""
        known = max(i for i in self._stored if i <= index)
        position = self._stored[known]
        room = max(_STORED_BYTES // self.vector.nbytes, 3)
        with Progress("expm_multiply calls", index - known) as progress:
            for i in range(known + 1, index + 1):
                position = self._operator.advance(position, _STRETCH)
                self._stored[i] = position
                if len(self._stored) > room:  # The oldest goes, but never the start.
                    del self._stored[next(j for j in self._stored if j)]
                progress.advance()
        return position

    def _padded(self, t: float, stages: int) -> _Position:
        """The vector at t from longer series, over stretches that are `stages` times shorter."""
        steps = self.generator.rate * t
        calls = math.ceil(steps / _STRETCH) * stages
        position = self._stored[0]
        for _ in range(calls):
            position = self._operator.advance(position, steps / calls, _PADDING)
        return position

    def _unpacked(self, position: _Position) -> Snapshot:
        vector = self._operator.unpack(position.vector, self.forward)
        noise = np.full(len(vector), ROUNDING * vector.max())
        return Snapshot(vector, position.log_scale, noise)

    def _read(self, position: _Position, measure: Measure) -> float:
        if measure.kind == "absorbed":
            return position.log_absorbed
        return measure.of(self.generator, self._unpacked(position))

    def _is_small(self, value: float, measure: Measure) -> bool:
        """Whether the value is so far below its largest possible that small entries make it."""
        if measure.kind == "survival":
            return False
        if measure.kind == "residual":
            largest = float(self.generator.residual(measure.order, measure.shift).max())
            return value < log(_SMALL**2 * largest)
        return value < math.log(_SMALL * (self.generator.rate if measure.kind == "hazard" else 1))

    def _refined(self, t: float, measure: Measure, value: float) -> float:
        for doubling in range(_MOST_REFINEMENTS):
            previous, value = value, self._read(self._padded(t, 2**doubling), measure)
            if value > _LOG_RANGE and abs(value - previous) < _AGREEMENT:
                return value
        # By now the series are longer than any path of a small chain, so this did underflow.
        has_underflowed = value <= _LOG_RANGE and self.generator.size <= 1000
        return value if has_underflowed and not measure.deep else math.nan
