"""What every filter gives: the law of each reading, given those before it, under many θ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from koopcore.likelihood.readings import Readings
from koopcore.models.state_space import StateSpace

LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2
# Normal scores are cut off here, since a law's far tails are never known that well.
LARGEST_SCORE = 8.0


class Densities(NamedTuple):
    """The log-densities (θ, m) of the readings in these `rows`."""

    rows: np.ndarray
    logs: np.ndarray

    def log_densities(self, thetas: slice = slice(None)) -> np.ndarray:
        return self.logs[thetas]

    def only(self, counted: np.ndarray) -> Self:
        """The other rows are the same under every θ."""
        return self._replace(logs=np.where(counted, self.logs, 0.0))

    def differences(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each later θ from the first: the change in −ln p as (θ − 1, m), and rows whose
        products are the information. A ratio of densities has no bias from the step's length."""
        changes = -np.expm1(self.logs[1:] - self.logs[0])
        return changes, changes[None]


class Gaussians(NamedTuple):
    """The `errors` and `variances` (variables, θ, m) of the readings in these `rows`, each variable
    given those before it. `present` counts each row's variables; the others have 0 and 1."""

    rows: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    present: np.ndarray | int

    def log_densities(self, thetas: slice = slice(None)) -> np.ndarray:
        errors, variances = self.errors[:, thetas], self.variances[:, thetas]
        misfit = (errors * errors / variances + np.log(variances)).sum(axis=0)
        return misfit / -2 - self.present * LOG_ROOT_TWO_PI

    def only(self, counted: np.ndarray) -> Self:
        errors, variances = np.where(counted, self.errors, 0), np.where(counted, self.variances, 1)
        return self._replace(errors=errors, variances=variances, present=self.present * counted)

    def differences(self) -> tuple[np.ndarray, np.ndarray]:
        """As for `Densities`. The information is Fisher's, which holds up under heavy tails."""
        error, variance = self.errors[:, :1], self.variances[:, :1]
        per_sd = 1 / np.sqrt(variance)
        by_mean = (self.errors[:, 1:] - error) * per_sd
        by_variance = (self.variances[:, 1:] - variance) * (np.sqrt(0.5) / variance)
        score = error * per_sd
        changes = by_mean * score + by_variance * (np.sqrt(0.5) * (1 - score * score))
        return changes.sum(axis=0), np.concatenate([by_mean, by_variance])


class Residuals(NamedTuple):
    """Arrays (variables, n) in time order, NaN where a value is missing.

    `scores` are normal if the model is right. `errors` and `variances` are those of the prediction,
    `levels` are where each variable was thought to be before the step, and `pulls` are its
    predicted moves in standard deviations.
    """

    position: np.ndarray
    scores: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    levels: np.ndarray
    pulls: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictions:
    """A way to predict `readings` under a state space.

    Attributes:
        kind: "quasi" if it takes a step as Gaussian, or "exact". Unlike kinds do not compare.
        difference: in θ, in units in which one reading's information is 1.
        needs_hessian: whether errors should come from the curvature, and not the information.
        is_wide: whether a pass takes much longer for several θ than for one.
    """

    space: StateSpace
    readings: Readings

    kind: ClassVar[str] = "quasi"
    difference: ClassVar[float] = 1e-6

    @property
    def needs_hessian(self) -> bool:
        return False

    @property
    def is_wide(self) -> bool:
        return True

    def reading(self, readings: Readings) -> Self:
        return replace(self, readings=readings)

    def chunks(self, thetas: np.ndarray) -> Iterator[Densities | Gaussians]:
        """Every row that is not the first of its series, in order, a few thousand at a time."""
        raise NotImplementedError

    def suited(self, theta: np.ndarray) -> Self:
        """The same with a grid or branches that suit θ; itself if they already do."""
        return self

    def finer(self) -> Self | None:
        """The same with more accurate transitions, if there are any."""
        return None
