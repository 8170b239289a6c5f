"""The transform at a set of points, on a mesh that is fine enough, with the error that is left."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import AccuracyError
from ..._types import Array
from ._cost import SWEEP_DOWN, require_time, sweep_seconds
from ._mesh import ORDER, MeshShape
from ._points import Points
from ._transform import Quantity, Transform, at_tilt
from ._tree import ShockTree

EPSILON = 2.0**-53
#: Two meshes are compared at about this many of the points.
_PILOTS = 6
_FIRST_REFINEMENT, _MOST_REFINEMENTS = 1, 12
# A difference that a finer mesh does not lessen is rounding if it is below the first of these, or
# below the second and two finer meshes have not lessened it.
_SURELY_ROUNDING, _ROUNDING_BELOW = 2e-13, 1e-11


class Samples(NamedTuple):
    """``values · exp(log_scale)``, with a row for each point and a column for each quantity."""

    values: Array
    errors: Array
    log_scale: float
    #: The relative error of the scale, which all the values share.
    scale_error: float
    refinement: int


class Sampler:
    """Samples the transform of S − centre, divided by its value at the tilt.

    `importance` weights the error at each point, as the inversion does. Values of S above `reach`
    are negligible under the tilt.
    """

    def __init__(
        self,
        tree: ShockTree,
        tilt: float,
        points: Points,
        reach: float,
        importance: Array,
        centre: float = 0.0,
    ) -> None:
        self._tree, self._tilt, self._points, self._centre = tree, tilt, points, centre
        frequency = np.abs(points.s[importance > 1e-3] - tilt).max()
        standing = None
        if tilt > 0 and tree.blocks:
            # The lower tail may be all due to common shocks that come early.
            standing = at_tilt(tree, tilt, MeshShape(tree, tilt)).standing()
        self._shape = MeshShape(tree, tilt, frequency, reach, standing)
        last = np.flatnonzero(importance > 1e-3)[-1]
        self._pilots = slice(0, len(points), max(last // (_PILOTS - 1), 1))
        self._importance = importance[self._pilots, None]
        self._kept: dict[int, Transform] = {}

    def sample(
        self,
        quantity: Quantity,
        tolerance: float,
        start: int | None = None,
        floor: Array | float = 0.0,
    ) -> Samples:
        """On the first mesh that agrees with the next; `start` is one that probably does.

        Each column is held to `tolerance` of its largest value, or of `floor` if that is more.
        """
        pilots = self._points[self._pilots]
        first = _FIRST_REFINEMENT if start is None else start
        coarse = self._transform(first, quantity)
        values = None if start is None else self._at(coarse, self._points, quantity)
        before = self._at(coarse, pilots, quantity) if values is None else values[self._pilots]
        gaps = [math.inf, math.inf]
        for refinement in range(first, _MOST_REFINEMENTS):
            fine = self._transform(refinement + 1, quantity)
            after = self._at(fine, pilots, quantity)
            with np.errstate(all="ignore"):
                differences = np.abs(after - before)
                sizes = np.maximum(np.abs(after).max(axis=0), floor)
                gap = (differences * self._importance / sizes).max()
            scale_error = abs(fine.log_value - coarse.log_value)
            gaps.append(np.maximum(gap, scale_error / (1 + abs(fine.log_value))))
            if gaps[-1] <= tolerance or _is_rounding(gaps):
                values = self._at(coarse, self._points, quantity) if values is None else values
                errors = self._spread(differences) + self._rounding(values)
                scale_error += EPSILON * (abs(coarse.log_value) + self._coherent_roundings)
                log_scale = coarse.log_value + self._tilt * self._centre
                return Samples(values, errors, log_scale, scale_error, refinement)
            coarse, before, values = fine, after, None
        raise AccuracyError("its integrals over the times of the common shocks do not converge")

    def _at(self, transform: Transform, points: Points, quantity: Quantity) -> Array:
        return (
            transform.at(points, quantity) * np.exp((points.s - self._tilt) * self._centre)[:, None]
        )

    def _transform(self, refinement: int, quantity: Quantity) -> Transform:
        tree, points = self._tree, self._points
        sweeps = 1.0 if quantity == "value" else SWEEP_DOWN
        times = self._shape.panel_count(refinement) * ORDER
        require_time(tree, sweep_seconds(tree, sweeps * len(points), times))
        transform = self._kept.get(refinement)
        if transform is None:
            transform = Transform(tree, self._tilt, self._shape, refinement, points.step)
        if transform.is_small:
            self._kept[refinement] = transform
        return transform

    def _spread(self, differences: Array) -> Array:
        """Each point gets the larger difference of the two pilots around it."""
        below = np.arange(len(self._points)) // self._pilots.step
        above = np.minimum(below + 1, len(differences) - 1)
        return np.maximum(differences[below], differences[above])

    def _rounding(self, values: Array) -> Array:
        """The rounding that is the same on every mesh: of each factor, and of its phase."""
        tree = self._tree
        tilted = tree.total_rates + max(self._tilt, 0.0) * tree.weights
        phases = np.abs(self._points.s - self._tilt) * np.linalg.norm(tree.weights / tilted)
        return EPSILON * (4 + self._coherent_roundings + phases[:, None]) * np.abs(values)

    @property
    def _coherent_roundings(self) -> float:
        """Each factor rounds about once. Similar components round alike, so that adds up."""
        return float(len(self._tree.weights))


def _is_rounding(gaps: list[float]) -> bool:
    """Whether the differences between successive meshes have stopped falling."""
    if gaps[-1] < _SURELY_ROUNDING:
        return gaps[-1] > gaps[-2] / 3
    return gaps[-3] / 3 < gaps[-1] < _ROUNDING_BELOW
