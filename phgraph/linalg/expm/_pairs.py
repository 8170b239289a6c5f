"""The terms of a `Convolution` by uniformization: one pass backward, against stored vectors.

With Poisson weights p, the integral is Σ_j hPʲ ⊗ c_j / rate, where c_j = p_{j+1} g + P c_{j+1} for
a terminal vector g. The c_j come for falling j, so the hPʲ are computed again from checkpoints.
"""

import math
from contextlib import closing

import numpy as np

from ..._progress import Progress
from ..._types import Array
from ..primitives import add_multiple, aligned
from ._checkpoints import take_checkpoints
from ._poisson import log_tails, log_weights
from ._questions import Snapshot, Terms
from ._series import Series

_LOG_2 = math.log(2)


def series_pairs(
    series: Series,
    start: Array,
    t: float,
    count: int,
    terminal: Array | None,
    state: tuple[Snapshot, float] | None,
) -> Terms:
    """The terms for j < `count`. `state` holds a vector of zeros that receives the vector at t,
    and the share of it below which a step is left out."""
    generator, rate = series.generator, series.generator.rate
    # Steps after which nothing survives add nothing.
    count = int(np.count_nonzero(series.log_survival[:count] > -np.inf))
    log_survival = series.log_survival[:count]
    poisson = log_weights(rate, np.array([t]), 0, count + 1)[0]
    # Each c_j is held divided by exp(log_size[j]), which keeps it near 1.
    if terminal is None:
        # The chance of having been absorbed: c_j = P(N > j + 1) · (one step's chance) + P c_{j+1}.
        source, at_once = generator.absorption()
        log_size = log_tails(rate, t, count + 2)[1:]
        carried = np.exp(np.diff(log_size))
        added = carried
    else:
        source, at_once = terminal, None
        later = np.logaddexp.accumulate((poisson[1:] + log_survival)[::-1])[::-1]
        log_size = np.append(later - log_survival, -np.inf)
        carried = np.exp(np.diff(log_size))
        added = np.exp(poisson[1:] - log_size[:-1])
    # Each hPʲ comes divided by a power of two near its mass.
    exponents = np.rint(log_survival / _LOG_2).astype(np.int64)
    log_units = exponents * _LOG_2
    c, spare = aligned(generator.size), aligned(generator.size)
    c[:] = 0.0
    generator.anticipate(3 * count)
    vectors = take_checkpoints(generator, start).reversed(exponents, lambda: spare)
    with Progress("allocation steps", count) as progress, closing(vectors):
        for j, h in vectors:
            if state is not None:
                snapshot, least = state
                if math.exp(poisson[j] + log_survival[j] - snapshot.log_scale) > least:
                    factor = math.exp(poisson[j] + log_units[j] - snapshot.log_scale)
                    add_multiple(snapshot.vector, factor, h)
            generator.step(c, spare, False, carried[j], (added[j], source))
            c, spare = spare, c
            log_weight = log_size[j] + log_units[j] - math.log(rate)
            yield h, c if at_once is None else c + at_once, log_weight
            progress.advance()
