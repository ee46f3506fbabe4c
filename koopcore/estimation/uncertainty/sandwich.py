"""The sandwich covariance H⁻¹ (Σ s sᵀ) H⁻¹ of an estimate."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from koopcore.estimation.search.optimise import Objective, with_true_hessian
from koopcore.estimation.uncertainty.autocorrelation import may_cluster
from koopcore.estimation.uncertainty.long_run import Scores, long_run

# A curvature this small, in a frame, is the square of a rounding error.
_NOTHING = 1e-27


class Scored(Objective, Protocol):
    """An objective whose gradient is a mean of scores. Each shares noise with `overlap` more.

    Its `kind` is "exact", "quasi" or "operator". Values of unlike kinds are never compared.
    """

    kind: str
    overlap: int

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray: ...

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores: ...


@dataclass(frozen=True)
class Uncertainty:
    """The covariance is 0 for fixed parameters, and NaN for those that have no error bar."""

    covariance: np.ndarray
    unidentified: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    def about(self, reference: "Uncertainty", distance: np.ndarray) -> "Uncertainty":
        """The mean squared error of an estimate at this `distance` from an unbiased `reference`,
        with no error below its own."""
        squared = np.nan_to_num(reference.covariance) + np.outer(distance, distance)
        shortfall = np.maximum(self.covariance.diagonal() - squared.diagonal(), 0)
        widened = Uncertainty(squared + np.diag(shortfall), self.unidentified)
        return widened.without(np.isnan(self.errors))

    def without(self, lost: np.ndarray) -> "Uncertainty":
        covariance = np.where(lost | lost[:, None], np.nan, self.covariance)
        return Uncertainty(covariance, self.unidentified)


@dataclass(frozen=True)
class Influence:
    """`matrix` is H⁻¹, from a score in the `frame` to a change in θ, where H is not flat."""

    frame: np.ndarray
    matrix: np.ndarray
    unidentified: np.ndarray


def influence(objective: Scored, theta: np.ndarray, large_residual: bool) -> Influence:
    space = objective.space
    frame = space.frame(theta)
    unidentified = np.zeros(len(theta), bool)
    if frame.shape[1] < space.free.sum():
        unidentified = space.redundant(theta)
    if not frame.size or not np.isfinite((local := objective.expand(theta, frame)).hessian).all():
        return Influence(frame, frame * np.nan, unidentified)
    hessian = local.hessian
    if large_residual:
        # On a bound the gradient is not zero, and a true Hessian would depend on the coordinates.
        if not space.at_bound(theta).any():
            hessian = with_true_hessian(objective, space, theta, frame, local).hessian
        elif not objective.approximates_hessian:
            hessian = np.eye(len(hessian))  # Euler's information, by the making of the frame.

    curvature = np.abs(hessian.diagonal())
    seen = curvature > max(1e-22 * curvature.max(), _NOTHING)
    scale = np.where(seen, curvature**-0.5, 0)
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    flat = np.abs(values) <= 1e-13
    blind = vectors[:, flat] * np.where(seen, scale, 1)[:, None]
    reach = frame @ (blind / np.linalg.norm(blind, axis=0))
    unidentified |= np.linalg.norm(reach, axis=1) > 1e-4 * np.linalg.norm(frame, axis=1)
    vectors = vectors[:, ~flat] * scale[:, None]
    return Influence(frame, frame @ (vectors / values[~flat]) @ vectors.T, unidentified)


def sandwich(objective: Scored, theta: np.ndarray, bread: Influence, count: int) -> Uncertainty:
    """Under the right model scores are uncorrelated in time, unless they overlap."""
    space, covariance = objective.space, np.zeros((len(theta), len(theta)))
    if bread.frame.size and np.isfinite(bread.matrix).all():
        spread = objective.score_covariance(theta, bread.frame)
        if (objective.overlap or may_cluster(space)) and np.isfinite(spread).all():
            spread = long_run(
                spread, objective.scores(theta, bread.frame), objective.overlap, count
            )
        covariance = np.nan_to_num(
            bread.matrix @ spread @ bread.matrix.T / count, posinf=0, neginf=0
        )
    lost = bread.unidentified | (space.free & ~(covariance.diagonal() > 0))
    return Uncertainty(covariance, bread.unidentified).without(lost)
