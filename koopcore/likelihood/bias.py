"""The bias of the Gaussian filter on a nonlinear model, found on records simulated from the fit."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopcore.dynamics.simulation import simulate_like
from koopcore.errors import InputError
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import Predictive, Tilt

# Simulated values: this many for each of the data's, within these limits.
_COPIES, _FEWEST, _MOST = 4, 8000, 60_000


def filter_tilt(objective: Predictive, theta: np.ndarray, filter_: Filter) -> Tilt | None:
    """None if the fitted model cannot be simulated."""
    frame, like = objective.space.frame(theta), filter_.data.head(_MOST)
    wanted = np.clip(_COPIES * len(like), _FEWEST, _MOST)
    with suppress(InputError):
        scores = []
        for stream in np.random.SeedSequence(0, spawn_key=(1,)).spawn(
            min(-(-wanted // len(like)), 2 * _COPIES)
        ):
            drawn = replace(filter_, data=simulate_like(like, filter_.model, theta, stream))
            scores.append(objective.using(drawn).scores(theta, frame).values)
        if np.isfinite(joined := np.hstack(scores)).all():
            return Tilt.of(
                theta, frame, joined.mean(axis=1), np.atleast_2d(np.cov(joined)) / joined.shape[1]
            )
    return None
