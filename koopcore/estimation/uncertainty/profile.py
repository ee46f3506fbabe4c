"""A skewed likelihood's interval, from a few points of its profile."""

from typing import NamedTuple

import numpy as np

# As a multiple of the estimate and its error.
_RUN_OFF = 1e6


class Profile(NamedTuple):
    """One side of one `parameter`, with the others refitted.

    `points` start at the estimate. Each of the rest is as unlikely as its `roots` of standard
    errors would be, if the objective were a parabola.
    """

    parameter: int
    points: np.ndarray
    roots: np.ndarray
    errors: np.ndarray

    @property
    def _distances(self) -> np.ndarray:
        along = self.points[:, self.parameter]
        return np.abs(along - along[0]) / self.errors[self.parameter]

    def reach(self, z: float) -> float:
        """How many errors away the root comes to z for good.

        1 / root is taken as straight in 1 / distance, as it is for the inverse of a normal variate.
        """
        flatness = 1 / np.minimum.accumulate(self.roots[::-1])
        known = np.clip(1 / z, flatness[0], flatness[-1])
        nearness = np.interp(known, flatness, 1 / self._distances[:0:-1]) + 1 / z - known
        return float(1 / nearness) if nearness > 0 else np.inf

    def widened(self, ends: np.ndarray, z: float) -> np.ndarray:
        """The intervals `ends`, made to hold every parameter's values up to a root of z."""
        reach, distances, points = self.reach(z), self._distances, self.points
        if reach <= distances[-1]:
            end = np.array([np.interp(reach, distances, values) for values in points.T])
        else:
            # Further on, only what is still moving by more than its error is carried along.
            stride = points[-1] - points[-2]
            moving = np.abs(stride) > self.errors
            end = points[-1].copy()
            end[moving] += stride[moving] * (reach - distances[-1]) / np.diff(distances)[-1]
        held = np.vstack([points[distances <= reach], end])
        # A parameter that has run off along the profile has no end worth a number.
        ran_off = np.abs(held) > _RUN_OFF * (np.abs(points[0]) + self.errors)
        held = np.where(ran_off, np.copysign(np.inf, held), held)
        return np.column_stack(
            [np.minimum(ends[:, 0], held.min(axis=0)), np.maximum(ends[:, 1], held.max(axis=0))]
        )
