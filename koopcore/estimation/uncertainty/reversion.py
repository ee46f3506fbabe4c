"""What the length and the step of a record do to a rate of reversion, in one variable."""

from dataclasses import dataclass

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.estimation.search.model_space import ModelSpace

# A correction leaves at least this share of the rate, since at 0 the resting level has no meaning.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class Reversion:
    """`rate` is the drift's mean slope over the data, which is κ for κ (μ − x).

    `slopes` is its gradient in θ, `span` the time observed, and `correlation` that of a pair.
    """

    rate: float
    slopes: np.ndarray
    span: float
    correlation: float

    @property
    def relaxations(self) -> float:
        return self.rate * self.span


def reversion(space: ModelSpace, theta: np.ndarray) -> Reversion:
    model, summary, moves = space.model, space.summary, space.summary.increments
    centred = (moves.x - summary.extent.mean) / summary.extent.sd**2
    x, weights = moves.x, -moves.sums[0] * centred
    drift = model.coefficients(x, theta)[0]
    return Reversion(
        float(weights @ (drift - moves.sums[0] @ drift)),
        model.sensitivities(x, theta)[:, 0] @ weights,
        summary.mean_step * summary.count / summary.lag,
        float(1 + moves.sums[1] @ centred),
    )


def debiased(data: Dataset, space: ModelSpace, theta: np.ndarray) -> tuple[np.ndarray, str]:
    found = reversion(space, theta)
    if not (space.model.has_linear_drift and found.rate > 0):
        return theta, "No bias was corrected: that needs a linear drift with a free rate."
    share = max(1 - 4 / found.relaxations, _LEAST_SHARE)
    target = share * space.model.coefficients(space.probes, theta)[0]
    for _ in range(20):
        rows = space.model.sensitivities(space.probes, theta)[:, 0] * space.free[:, None]
        miss = target - space.model.coefficients(space.probes, theta)[0]
        theta = theta + np.linalg.lstsq(rows.T, miss)[0]
    return theta, f"The rate was lowered by {1 - share:.0%}, the bias of a record this short."
