"""The result of a fit by one-step predictions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from koopcore.cautions import Caution
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.stepwise.predictions import in_use
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import Predictive, Residuals
from koopcore.memo import cached_property
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress


@dataclass(frozen=True)
class StepEstimate(Estimate):
    objective: Predictive
    remarks: tuple[Caution, ...] = ()

    spare_refits = 2
    if_it_disagrees = "Prefer quasi: it has no error from the size of the step."

    @property
    def curved(self) -> np.ndarray:
        model, space = self.space.model, self.space
        bends = space.among(model.drift_parameters) & ~space.among(model.linear_parameters)
        rugged = not model.has_linear_drift or model.without().terms.timed
        # A fit that is not resolved has its warning, and a survey would be slow.
        return space.free & bends & (rugged and self.unsettled <= 0.5)

    def other_starts(self) -> list[np.ndarray]:
        return []

    def values(self, thetas: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        parts, values = np.array_split(thetas, len(thetas) // 12 + 1), []
        for part in parts:
            values.append(self.objective.values(part))
            if progress:
                progress(len(values), len(parts))
        return np.concatenate(values)

    def filter_(self) -> Filter:
        """The Gaussian filter at this estimate, whatever made the predictions."""
        own, space = self.objective.predictions, self.space
        if isinstance(own, Filter):
            return own
        return Filter(
            space.model, space.summary.data, active=in_use(space.model, space.fixed)
        ).tuned(self.theta)

    @small_matrices()
    def residuals_at(self, theta: np.ndarray) -> Residuals:
        if np.array_equal(theta, self.theta):
            return self.residuals
        return self.objective.predictions.tuned(theta).residuals(theta)

    @cached_property
    @small_matrices()
    def residuals(self) -> Residuals:
        return self.objective.predictions.residuals(self.theta)

    @small_matrices()
    def log_likelihood(self, across_gaps: bool = True) -> float:
        predictions = self.objective.predictions
        logs = predictions.log_densities(self.theta)
        if predictions.weights is not None:
            return float(predictions.weights @ logs * self.count)
        resumes = np.isin(predictions.position, self.space.summary.data.offsets)
        return float(logs.sum() if across_gaps else logs[~resumes].sum())

    def notes(self) -> Iterator[str]:
        if self.objective.tilt:
            yield (
                "The model is nonlinear over a step, so a seeded simulation took out the Gaussian "
                "closure's bias."
            )

    def doubts(self) -> Iterator[Caution]:
        yield from self.remarks
        if self.optimum.converged and not self.unsettled <= 0.5:
            yield Caution(
                f"The fit is not resolved: finer numerics move the estimate by {self.moved()}. "
                "Compare with another method, or use data with a smaller step.",
                "unresolved",
            )
