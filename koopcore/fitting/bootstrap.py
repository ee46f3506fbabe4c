"""The parametric bootstrap: simulate from the fit, refit, and measure the spread."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopcore.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.estimators import Estimate, Settings, estimate
from koopcore.estimation.uncertainty import Uncertainty
from koopcore.models.simulation import simulate_like
from koopcore.parallel import Progress

MIN_REPLICATES = 10


def bootstrap_uncertainty(
    data: Dataset,
    settings: Settings,
    found: Estimate,
    replicates: int,
    seed: int,
    progress: Progress | None,
) -> tuple[Uncertainty, int]:
    """The covariance of the refits, and how many of them failed."""
    model, refits = found.space.model, []
    for done, stream in enumerate(np.random.SeedSequence(seed).spawn(replicates), 1):
        with suppress(InputError):
            refit = estimate(simulate_like(data, model, found.theta, stream), model, settings)
            if refit.optimum.converged:
                refits.append(refit.theta)
        if progress:
            progress(done, replicates)
    known, free = found.uncertainty, found.space.free
    if len(refits) < MIN_REPLICATES:
        return known.without(free), replicates - len(refits)
    covariance = np.atleast_2d(np.cov(np.array(refits).T)) * np.outer(free, free)
    # A parameter that the objective cannot see stays at its start, which is no sign of precision.
    return replace(known, covariance=covariance).without(known.unidentified), replicates - len(
        refits
    )
