"""The parametric bootstrap: simulate from the fit, refit, and measure the spread."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.uncertainty.sandwich import Uncertainty
from koopcore.fitting.agreement import agreed
from koopcore.fitting.methods import estimate
from koopcore.models.model import Model
from koopcore.parallel import Progress, batches, gathered

MIN_REPLICATES = 10


def bootstrap_uncertainty(
    data: Dataset,
    settings: Settings,
    fitted: Estimate,
    replicates: int,
    seed: int,
    executor: Executor | None,
    progress: Progress | None,
) -> tuple[Uncertainty, int]:
    """The covariance of the refits, and how many of them failed."""
    shared = (data, fitted.space.model, settings, fitted.theta, seed)
    tasks = [(*shared, batch) for batch in batches(range(replicates), len(data.values))]
    refits = [theta for batch in gathered(_refit, tasks, executor, progress) for theta in batch]
    known, free, failed = fitted.uncertainty, fitted.fitted, replicates - len(refits)
    if len(refits) < MIN_REPLICATES:
        return known.without(free), failed
    covariance = np.atleast_2d(np.cov(np.array(refits).T)) * np.outer(free, free)
    # A parameter that the objective cannot see stays at its start, which is no sign of precision.
    return replace(known, covariance=covariance).without(known.unidentified), failed


def _refit(
    data: Dataset, model: Model, settings: Settings, theta: np.ndarray, seed: int, batch: range
) -> list[np.ndarray]:
    refits = []
    for replicate in batch:
        stream = np.random.SeedSequence(seed, spawn_key=(replicate,))
        with suppress(InputError):
            refit = estimate(*agreed(simulate_like(data, model, theta, stream), model), settings)
            if refit.optimum.converged:
                refits.append(refit.theta)
    return refits
