"""A fit by pymle, as the comparisons of speed make it."""

import io
import warnings
from contextlib import redirect_stdout

import numpy as np
from pymle.core.TransitionDensity import ExactDensity, ShojiOzakiDensity
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from pymle.models import CKLS, OrnsteinUhlenbeck

import koopcore as kc

DT = 1 / 12
# Shoji and Ozaki's density has a bias of the order of the step, so CKLS is sampled daily.
STEPS = {"ou": DT, "ckls": 1 / 252}


def by_pymle(values: np.ndarray, name: str) -> tuple[AnalyticalMLE, np.ndarray]:
    """pymle's default optimiser. It needs a start, and is given one only 25% from the truth."""
    start = 1.25 * np.array(list(kc.MODELS[name].example.values()))
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        if name == "ou":
            density, bounds = ExactDensity(OrnsteinUhlenbeck()), [(0.01, 5), (-1, 1), (0.001, 1)]
        else:
            density = ShojiOzakiDensity(CKLS())
            bounds = [(0.01, 20), (-5, -0.01), (0.01, 2), (0.1, 2)]
            start[:2] = start[0] * start[1], -start[0]
        estimator = AnalyticalMLE(values, bounds, STEPS[name], density)
        return estimator, estimator.estimate_params(start).params
