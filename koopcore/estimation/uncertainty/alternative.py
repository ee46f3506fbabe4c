"""Intervals that remember a fuller model, which the data neither needed nor ruled out."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.estimation.uncertainty.student import student_quantiles


class Alternative(NamedTuple):
    """The fuller model's estimate, its errors with their degrees of `freedom`, and the `chance`
    that it is the true one."""

    space: ParameterSpace
    theta: np.ndarray
    errors: np.ndarray
    freedom: np.ndarray
    chance: float

    def widened(self, ends: np.ndarray, z: float) -> np.ndarray:
        """The intervals `ends`, made to leave out no more of its chance than they do of their own.

        So an interval that may miss more often than that chance stays as it is.
        """
        tail = ndtr(-z) / self.chance
        if tail >= 0.5:
            return ends
        reach = student_quantiles(self.freedom, -ndtri(tail)) * self.errors
        low, high = (self.space.moved(self.theta, change) for change in (-reach, reach))
        low = np.where(np.isnan(low), 0, low)  # A variance that has run out.
        wider = np.column_stack([np.minimum(ends[:, 0], low), np.maximum(ends[:, 1], high)])
        return np.where(self.errors[:, None] > 0, wider, ends)
