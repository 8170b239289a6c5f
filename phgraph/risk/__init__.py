"""What all families share: quantiles, tail measures, events, sampling and allocation rules."""

from ._capital import Allocation
from ._events import Event
from ._excess import ExcessRisk
from ._inquiry import notes_on
from ._model import Model
from ._model_hooks import PerName, Point, checked_names
from ._quadrature import Rule, log_sum, logarithm, panel_rules, refine, spreading
from ._quantile import invert_tail, rough_quantiles
from ._risk import Risk
from ._risk_hooks import unwrap
from ._sampling import spawn_seeds
from ._scaled import ScaledRisk, ZeroRisk
from ._sensitivity import Sensitivity
from ._weights import Weights, read_weights
from .simulation import Estimate, EstimateArray, SimulatedLosses, SimulatedModel, SimulatedRisk

__all__ = [
    "Allocation",
    "Estimate",
    "EstimateArray",
    "Event",
    "ExcessRisk",
    "Model",
    "PerName",
    "Point",
    "Risk",
    "Rule",
    "ScaledRisk",
    "Sensitivity",
    "SimulatedLosses",
    "SimulatedModel",
    "SimulatedRisk",
    "Weights",
    "ZeroRisk",
    "checked_names",
    "invert_tail",
    "log_sum",
    "logarithm",
    "notes_on",
    "panel_rules",
    "read_weights",
    "refine",
    "rough_quantiles",
    "spawn_seeds",
    "spreading",
    "unwrap",
]
