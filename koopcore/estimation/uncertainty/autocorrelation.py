"""Whether a series remembers its past: Ljung and Box's test, across gaps and overlapping pairs."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import chdtrc

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.numerics import ranks
from koopcore.operators.summary import Summary

_SCREENED: WeakKeyDictionary[Summary, bool] = WeakKeyDictionary()
_LAGS = 20
SIGNIFICANCE = 0.002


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
        return self.p_value < SIGNIFICANCE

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


def may_cluster(space: ParameterSpace) -> bool:
    """False only for one variable whose moves have sizes that x alone explains. This look at the
    data spares most fits a pass over their scores."""
    if not (isinstance(space, ModelSpace) and space.is_simple):
        return True
    summary = space.summary
    if summary not in _SCREENED:
        pairs = summary.sample
        sizes = np.abs(by_level((pairs.y - pairs.x) / np.sqrt(pairs.step), pairs.x))
        _SCREENED[summary] = memory(sizes, pairs.position, summary.lag).p_value < 0.01
    return _SCREENED[summary]
