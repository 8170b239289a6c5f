"""The action of the matrix exponential: a file for each method, and the choice among them."""

from ._checkpoints import leaving_checkpoints
from ._demand import demanding
from ._dispatch import answer
from ._expm_multiply import expm_multiply, split_subgenerator
from ._many_times import UNDERFLOW_ERROR, Vectors, vectors_at
from ._method import INTEGRAL_FOLLOWS, InitialVector
from ._occupancy import occupancy
from ._offers import SEARCHING
from ._poisson import log_poisson
from ._questions import Convolution, Entrywise, Measure, Pairs, Question, Reading, Readout, Snapshot
from ._refusal import duration
from ._small import Powers, scaled_expm
from ._squaring import HEADROOM, UNIT, exponential_series, squared_level, squarings
from ._two_clocks import Accumulation, Beyond

__all__ = [
    "HEADROOM",
    "INTEGRAL_FOLLOWS",
    "SEARCHING",
    "UNDERFLOW_ERROR",
    "UNIT",
    "Accumulation",
    "Beyond",
    "Convolution",
    "Entrywise",
    "InitialVector",
    "Measure",
    "Pairs",
    "Powers",
    "Question",
    "Reading",
    "Readout",
    "Snapshot",
    "Vectors",
    "answer",
    "demanding",
    "duration",
    "expm_multiply",
    "exponential_series",
    "leaving_checkpoints",
    "log_poisson",
    "occupancy",
    "scaled_expm",
    "split_subgenerator",
    "squared_level",
    "squarings",
    "vectors_at",
]
