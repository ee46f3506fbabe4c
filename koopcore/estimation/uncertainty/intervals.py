"""Confidence intervals from an estimate and its covariance."""

import numpy as np
from scipy.special import ndtri

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.uncertainty.alternative import Alternative
from koopcore.estimation.uncertainty.profile import Profile
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.scan import Scan
from koopcore.estimation.uncertainty.student import degrees_of_freedom, student_quantiles
from koopcore.numerics import small_matrices


@small_matrices()
def intervals(
    data: Dataset,
    space: ModelSpace,
    theta: np.ndarray,
    covariance: np.ndarray,
    level: float = 0.95,
    on_basis: bool = False,
    profiles: tuple[Profile | Alternative | Scan, ...] = (),
) -> np.ndarray:
    """(low, high) for each parameter, cut to its bounds. An open end is infinite.

    They are normal, or log-normal for a noise scale, unless the record is short or coarse.
    `on_basis` marks an operator fit. They are widened to hold what the `profiles` allow.
    """
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(
            f"The level is {level!r:.30}. Give a number between 0 and 1, such as 0.95."
        )
    z, errors = ndtri((1 + level) / 2), np.sqrt(np.abs(covariance.diagonal()))
    freedom = degrees_of_freedom(space, theta, errors)
    value, reach = theta[:, None], (student_quantiles(freedom, z) * errors)[:, None] * [-1, 1]
    ends, scale = value + reach, space.scales & (theta > 0)
    ends[scale] = value[scale] * np.exp(np.clip(reach[scale] / value[scale], -200, 200))
    ends = Reversion(data, space, theta, covariance, on_basis).ends(ends, z)
    for profile in profiles:
        ends = profile.widened(ends, z)
    return np.clip(ends, space.low[:, None], space.high[:, None])
