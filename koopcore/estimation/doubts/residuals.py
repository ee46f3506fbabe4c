"""Tests of a fit's residuals. Each needs significance and size, as long records are significant."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from koopcore.estimation.quasi.objective import QuasiLikelihood

_LAGS = 20
_SIGNIFICANCE = 0.002


@dataclass(frozen=True)
class Memory:
    """Autocorrelations at 1, 2, ... steps, their standard errors, and Ljung and Box's test."""

    correlations: np.ndarray
    errors: np.ndarray
    p_value: float

    @property
    def strongest(self) -> int:
        return int(np.argmax(np.abs(self.correlations) / self.errors))

    @property
    def doubtful(self) -> bool:
        return self.p_value < _SIGNIFICANCE and abs(self.correlations[self.strongest]) > 0.04


def memory(residuals: np.ndarray, position: np.ndarray, lag: int = 1) -> Memory:
    """With overlapping pairs, only residuals whole multiples of `lag` apart are compared."""
    centred = residuals - residuals.mean()
    correlations, errors = [], []
    for gap in range(lag, min(_LAGS * lag, len(position) // 4) + 1, lag):
        joined = position[gap:] - position[:-gap] == gap
        count = np.count_nonzero(joined)
        if count < 10:
            break
        # Only long paths reach a long gap, and their residuals may be larger than the rest.
        earlier, later = centred[:-gap] * joined, centred[gap:] * joined
        products = earlier * later * (count / np.sqrt((earlier @ earlier) * (later @ later)))
        correlations.append(products.sum() / count)
        errors.append(np.sqrt(lag * max(products @ products / count, 1) / count))
    if not correlations:
        return Memory(np.zeros(1), np.full(1, np.inf), 1.0)
    statistic = np.sum(np.square(correlations) / np.square(errors))
    return Memory(np.array(correlations), np.array(errors), float(chdtrc(len(errors), statistic)))


@dataclass(frozen=True)
class Shape:
    """Skewness and excess kurtosis, both 0 for a Gaussian, and Jarque and Bera's test."""

    skewness: float
    kurtosis: float
    p_value: float

    @property
    def doubtful(self) -> bool:
        large = abs(self.skewness) > 0.25 or abs(self.kurtosis) > 0.5
        return self.p_value < _SIGNIFICANCE / 4 and large


def shape(residuals: np.ndarray, lag: int) -> Shape:
    z = (residuals - residuals.mean()) / residuals.std()
    squares = z * z
    skewness, kurtosis = float(squares @ z / len(z)), float(squares @ squares / len(z) - 3)
    statistic = len(z) / lag / 6 * (skewness**2 + kurtosis**2 / 4)
    return Shape(skewness, kurtosis, float(chdtrc(2, statistic)))


@dataclass(frozen=True)
class Levels:
    """Standardised residuals in bins of x, over the whole record.

    `drift_miss` is the size of their bin means beside the model's own mean move, and
    `noise_ratio` their standard deviation in the worst bin. Each is None if chance explains it.
    """

    drift_miss: float | None
    noise_ratio: float | None
    kurtosis: float


def levels(objective: QuasiLikelihood, theta: np.ndarray) -> Levels:
    moves, lag = objective.increments, objective.space.summary.lag
    mean, variance = objective.predict(theta)[0]
    sd = np.sqrt(variance)
    sums = moves.about(mean) / sd ** np.arange(5)[:, None]
    label = moves.bins(int(np.clip(moves.count // (100 * lag), 1, 12)))
    mass = np.bincount(label, sums[0])
    z1, z2, z4, pull = (
        np.bincount(label, values) / mass for values in (*sums[[1, 2, 4]], sums[0] * mean / sd)
    )
    counts = mass * moves.count / lag

    drift_miss = float(np.sqrt((mass @ z1**2) / (mass @ pull**2)))
    drift_p = chdtrc(len(mass), counts @ (z1**2 / z2))
    noise_z = np.abs(np.log(z2)) / np.sqrt(np.maximum(z4 / z2**2 - 1, 2) / counts)
    worst = np.argmax(noise_z)
    return Levels(
        drift_miss if drift_p < _SIGNIFICANCE and drift_miss > 0.15 else None,
        float(np.sqrt(z2[worst]))
        if noise_z[worst] > 4.2 and abs(np.log(z2[worst])) > 0.3
        else None,
        float((mass @ z4) / (mass @ z2) ** 2 - 3),
    )
