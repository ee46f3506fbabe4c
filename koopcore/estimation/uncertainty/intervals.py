"""Confidence intervals from an estimate and its error."""

import numpy as np
from scipy.special import ndtri

from koopcore.errors import InputError
from koopcore.models.model import Model


def intervals(
    model: Model, theta: np.ndarray, errors: np.ndarray, level: float = 0.95
) -> np.ndarray:
    """(low, high) for each: normal, or log-normal for a noise scale, cut to its bounds."""
    if not (isinstance(level, float) and 0 < level < 1):
        raise InputError(
            f"The level is {level!r:.30}. Give a number between 0 and 1, such as 0.95."
        )
    value, reach = theta[:, None], ndtri((1 + level) / 2) * errors[:, None] * [-1, 1]
    ends, scale = value + reach, np.isin(model.parameters, list(model.noise_scales)) & (theta > 0)
    ends[scale] = value[scale] * np.exp(np.clip(reach[scale] / value[scale], -200, 200))
    return np.clip(ends, *np.array(list(model.bounds.values())).T[..., None])
