"""Tests of a fit's residuals. Each needs significance and size, as long records are significant.

They take arrays alone: residuals in time order, their `position` in the record, and a level `x`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from koopcore.numerics import ranks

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
    def significant(self) -> bool:
        return self.p_value < _SIGNIFICANCE

    @property
    def doubtful(self) -> bool:
        # Noise shows at the first lag alone, which twenty lags together can drown in a short
        # record.
        evident = self.significant or self.correlations[0] < -3.3 * self.errors[0]
        return bool(evident and abs(self.correlations[self.strongest]) > 0.04)

    @property
    def cause(self) -> str:
        """Noise makes the first correlation negative. Blur makes it about 0.25, and no other."""
        first, rest = self.correlations[0], np.abs(self.correlations[1:])
        if self.strongest == 0 and first < 0:
            return "noise"
        alone = (rest < np.maximum(3.5 * self.errors[1:], first / 3)).all()
        blurred = self.strongest == 0 and first < 0.26 + 2.5 * self.errors[0] and alone
        return "blur" if blurred else "memory"


def memory(residuals: np.ndarray, position: np.ndarray, lag: int = 1) -> Memory:
    """With overlapping pairs, only residuals whole multiples of `lag` apart are compared."""
    breaks = np.diff(position, prepend=position[0] - 1) != 1
    runs = np.diff(np.flatnonzero(breaks), prepend=0, append=len(position))
    reach = min(_LAGS, len(position) // 4 // lag, (runs.max() - 1) // lag)
    # Zeros keep unbroken runs out of each other's reach, and each phase of the lag has its own row.
    place = np.arange(len(position)) + reach * lag * np.cumsum(breaks)
    laid = np.zeros((2, (place[-1] // lag + 1 + reach) * lag))
    laid[0, place], laid[1, place] = 1, residuals - residuals.mean()
    present, centred = laid.reshape(2, -1, lag).mT.reshape(2, -1)
    squares = centred**2

    def lagged(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
        return np.correlate(later, earlier[: len(earlier) - reach])[1:]

    counts = lagged(present, present)
    enough = counts >= 10
    if not enough.any():
        return Memory(np.zeros(1), np.full(1, np.inf), 1.0)
    # Only long paths reach a long gap, and their residuals may be larger than the rest.
    sizes = np.sqrt(lagged(squares, present) * lagged(present, squares))[enough]
    correlations = lagged(centred, centred)[enough] / sizes
    variances = np.maximum(lagged(squares, squares)[enough] / sizes**2, 1 / counts[enough])
    errors = np.sqrt(lag * variances)
    statistic = np.sum((correlations / errors) ** 2)
    return Memory(correlations, errors, float(chdtrc(len(errors), statistic)))


def by_level(residuals: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The residuals less their mean, and over their mean size, at each level of x.

    They are cut off at six, so that one outlier cannot drown the rest.
    """
    label = ranks(x) * int(np.clip(np.sqrt(len(x)) / 4, 1, 24)) // len(x)
    counts = np.bincount(label)
    centres = np.bincount(label, x) / counts
    centred = residuals - np.interp(x, centres, np.bincount(label, residuals) / counts)
    sizes = np.interp(x, centres, np.bincount(label, np.abs(centred)) / counts)
    return np.clip(centred / np.where(sizes > 0, sizes, 1), -6, 6)


def clusters(residuals: np.ndarray, position: np.ndarray, lag: int = 1) -> bool:
    """Whether large residuals follow large ones, beyond what their own memory explains."""
    sizes, signed = memory(np.abs(residuals), position, lag), memory(residuals, position, lag)
    # Gaussians with a correlation of r have sizes with a correlation just under r².
    excess = np.maximum(sizes.correlations - signed.correlations**2, 0)
    p_value = chdtrc(len(excess), np.sum((excess / sizes.errors) ** 2))
    return Memory(excess, sizes.errors, float(p_value)).doubtful


def calmed(residuals: np.ndarray, lag: int = 1) -> np.ndarray:
    """Each residual over the size of its neighbours, which removes spells and leaves jumps."""
    around = np.abs(np.arange(-12 * lag, 12 * lag + 1)) >= lag
    total, count = (
        np.convolve(values, around)[12 * lag : -12 * lag]
        for values in (residuals**2, np.ones(len(residuals)))
    )
    return residuals / np.sqrt(np.maximum(total / count, 1e-6 * residuals.var()))


def tilts(residuals: np.ndarray, x: np.ndarray) -> bool:
    """Whether the residuals grow or shrink steadily with x, by more than spells could explain."""
    rank, sizes = ranks(x) / len(x) - 0.5, np.abs(residuals)
    sizes = sizes / sizes.mean() - 1
    slope = rank @ sizes / (rank @ rank)
    parts = np.array([part.sum() for part in np.array_split(rank * (sizes - slope * rank), 20)])
    return bool(abs(slope) > max(4.5 * np.linalg.norm(parts) / (rank @ rank), 0.3))


def trend(residuals: np.ndarray, x: np.ndarray, times: np.ndarray) -> float:
    """The residuals' slope in time at a given x, in standard errors."""
    x, times = x - x.mean(), times - times.mean()
    apart = times - x * (x @ times) / (x @ x)
    return float(apart @ residuals / np.linalg.norm(apart * (residuals - residuals.mean())))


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


def level_bins(count: int, lag: int) -> int:
    return int(np.clip(count // (100 * lag), 1, 12))


def levels(sums: np.ndarray, pulls: np.ndarray, label: np.ndarray, count: float) -> Levels:
    """`sums[q]` is each point's weight times its residual to the power q, for q = 0 to 4.

    The weights add to 1, over `count` independent residuals. `pulls` is the model's mean move in
    its standard deviations, and `label` the point's bin.
    """
    mass = np.bincount(label, sums[0])
    z1, z2, z4, pull = (
        np.bincount(label, values) / mass for values in (*sums[[1, 2, 4]], sums[0] * pulls)
    )
    counts = mass * count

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
