"""The likelihood: minus the mean log-density of each reading, given those before it.

Whatever predicts need only do so for many θ at once. Gradients, curvature and scores are
differences between them.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Expansion
from koopcore.estimation.uncertainty.long_run import Scores
from koopcore.likelihood.edges import within
from koopcore.likelihood.predictions import Densities, Gaussians, Predictions
from koopcore.likelihood.readings import Readings
from koopcore.memo import Memo
from koopcore.models.model import Model

# No step may shrink a scale, or enlarge one that moves by factors, by more than e to this power.
_LONGEST_STRIDE = 1.5
# Scores that are kept one by one. A longer record keeps stretches of them.
_KEPT_SCORES = 32_000


class _Pass(NamedTuple):
    """One pass over the readings, in θ's own coordinates.

    The rows of `root` multiply to the information, and `products` is the mean of s sᵀ over all the
    scores s. `scores` and `logs` are the scores and log-densities of some `rows`.
    """

    value: float
    gradient: np.ndarray
    root: np.ndarray
    products: np.ndarray
    scores: np.ndarray
    logs: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class BiasCorrection:
    """The `gradient` that the objective would have at `theta` if that were the truth, and the
    `covariance` of the simulation that measured it."""

    theta: np.ndarray
    gradient: np.ndarray
    covariance: np.ndarray


class InformedSpace(ModelSpace):
    """Measures a change of θ by the predictions' own information."""

    # Differences resolve less than derivatives do.
    rank_tolerance, near_bound = 2e-5, 0.1

    def __init__(
        self,
        model: Model,
        summary: Any,
        fixed: Mapping[str, float],
        root: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(model, summary, fixed)
        self._root = root

    def effects(self, theta: np.ndarray) -> np.ndarray:
        return self._root(theta)

    def vanished(self, theta: np.ndarray) -> np.ndarray | bool:
        return False

    def room(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """A scale that one step took to almost nothing would be slow to come back."""
        factors = np.exp([[-_LONGEST_STRIDE], [_LONGEST_STRIDE]])
        least, most = self.change_to(theta, factors * theta)
        most = np.where(self.logarithmic, most, np.inf)
        room = super().room(theta, frame)
        return np.where(self.scales & (theta > 0), np.clip(room, least, most), room)


class Likelihood:
    """−mean ln p(y | the past), less any bias `correction`. Its curvature is the information.

    With an `interior`, only the steps that start within it count.
    """

    def __init__(
        self,
        model: Model,
        summary: Any,
        fixed: Mapping[str, float],
        predictions: Predictions,
        interior: np.ndarray | None = None,
    ) -> None:
        self.predictions, self.readings = predictions, predictions.readings
        self.kind, self.overlap = predictions.kind, summary.lag - 1
        self.approximates_hessian = predictions.needs_hessian
        self.correction: BiasCorrection | None = None
        self.interior = interior
        self.space = InformedSpace(model, summary, fixed, lambda theta: self._at(theta).root)
        self.space.count = self.readings.count
        self._passes = Memo(3)
        # The size of each parameter's effect on one reading, as last measured.
        self._effects = np.zeros(len(model.parameters))

    def using(
        self, predictions: Predictions, fixed: Mapping[str, float] | None = None
    ) -> "Likelihood":
        space = self.space
        fixed = space.fixed if fixed is None else fixed
        other = Likelihood(space.model, space.summary, fixed, predictions, self.interior)
        other._effects = self._effects.copy()
        return other

    def corrected(self, correction: BiasCorrection) -> "Likelihood":
        other = copy(self)
        other.correction = correction
        return other

    def _bias(self, thetas: np.ndarray) -> Any:
        if not (correction := self.correction):
            return 0.0
        return self.space.change_to(correction.theta, thetas) @ correction.gradient

    def _weights(self, rows: np.ndarray) -> np.ndarray:
        given = self.readings.weights
        return np.full(len(rows), 1 / self.readings.count) if given is None else given[rows]

    def _chunks(self, thetas: np.ndarray) -> Iterator[Densities | Gaussians]:
        for chunk in self.predictions.chunks(thetas):
            if self.interior is not None:
                chunk = chunk.only(within(self.interior, self.readings.before(chunk.rows)))
            yield chunk

    def value(self, theta: np.ndarray) -> float:
        # A search goes on from most points that it tries, and a few more lanes cost little.
        if self.predictions.is_wide and theta.tobytes() not in self._passes:
            return float(self.values(theta[None])[0])
        return self._at(theta).value - self._bias(theta)

    def values(self, thetas: np.ndarray) -> np.ndarray:
        chunks = self._chunks(thetas)
        mean = sum(chunk.log_densities() @ self._weights(chunk.rows) for chunk in chunks)
        return -mean - self._bias(thetas)

    def log_likelihood(self, theta: np.ndarray, across_gaps: bool = True) -> float:
        readings, total = self.readings, 0.0
        for chunk in self.predictions.chunks(theta[None]):
            weights = readings.count * self._weights(chunk.rows)
            if not across_gaps:
                weights[np.isin(readings.position[chunk.rows], readings.data.offsets)] = 0
                weights *= 1 if readings.main is None else readings.main[chunk.rows]
            total += chunk.log_densities()[0] @ weights
        return float(total)

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        local = self._at(theta)
        gradient, rows = local.gradient @ frame, frame.T @ local.root
        if correction := self.correction:
            gradient -= correction.gradient @ self.space.carried(frame, theta, correction.theta)
        return Expansion(local.value - self._bias(theta), gradient, rows @ rows.T)

    def log_densities(self, theta: np.ndarray) -> np.ndarray:
        """Of each reading, or of stretches of a long record."""
        return self._at(theta).logs

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        source = self
        if self.readings.weights is not None:  # Its pairs are a sample from all over the record.
            ordered = Readings.of_sample(self.space.summary)
            source = self.using(self.predictions.reading(ordered))
        local = source._at(theta)
        return Scores(frame.T @ local.scores, source.readings.position[local.rows])

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """With what a sample of the pairs, and any simulation, add to the estimate's variance."""
        local, readings = self._at(theta), self.readings
        spread = local.products - np.outer(local.gradient, local.gradient)
        if readings.matched is not None:
            size, matched = len(readings), readings.matched
            rest = (local.scores - local.scores @ matched.T / size @ matched) * readings.weights
            spread += (readings.count - size) * rest @ rest.T
        if self.correction:
            spread += readings.count * self.correction.covariance
        return frame.T @ spread @ frame

    def _at(self, theta: np.ndarray) -> _Pass:
        return self._passes.get(theta.tobytes(), lambda: self._differenced(theta))

    def _differenced(self, theta: np.ndarray) -> _Pass:
        """Over steps of equal effect, as last measured; again if they turn out far from that."""
        if not self._effects.any():
            by_euler = np.linalg.norm(ModelSpace.effects(self.space, theta), axis=1)
            self._effects = np.where(self.space.hides_variables, 0, by_euler)
        steps = self._steps(theta)
        local = self._pass(theta, steps)
        # An effect that was measured far from here may have asked for a wild step.
        if np.isnan(local.value) and (steps > np.abs(theta))[self.space.free & (theta != 0)].any():
            self._effects = np.zeros(len(theta))
            local = self._pass(theta, steps := self._steps(theta))
        for _ in range(3):
            effects = np.linalg.norm(local.root, axis=1)
            self._effects = np.where(effects > 0, effects, self._effects)
            better = self._steps(theta)
            if not (np.abs(np.log10(better / steps))[self.space.free] >= 2).any():
                break
            if np.isnan((again := self._pass(theta, better)).value):
                break
            local, steps = again, better
        return local

    def _steps(self, theta: np.ndarray) -> np.ndarray:
        space, sizes = self.space, np.where(theta == 0, 1, np.abs(theta))
        steps = self.predictions.difference * np.where(self._effects > 0, 1 / self._effects, sizes)
        # Short enough that a factor stays near 1, and long enough to outlast θ's own rounding.
        steps = np.where(space.logarithmic, np.minimum(steps, 1e-3 * sizes), steps)
        return np.maximum(steps, 1e-11 * np.abs(theta))

    def _pass(self, theta: np.ndarray, steps: np.ndarray) -> _Pass:
        space, readings = self.space, self.readings
        steps = np.where(space.moved(theta, steps) < space.high, steps, -steps)
        changes = np.diag(steps)[space.free]
        thetas = np.vstack([theta, space.moved(theta, changes)])
        value, gradient = 0.0, np.zeros(len(changes))
        information, products = np.zeros((2, len(changes), len(changes)))
        every, kept = -(-len(readings) // _KEPT_SCORES), []
        for k, chunk in enumerate(self._chunks(thetas)):
            weights, (scores, effects) = self._weights(chunk.rows), chunk.differences()
            (logs,) = chunk.log_densities(slice(1))
            value -= logs @ weights
            gradient += scores @ weights
            products += scores @ scores.T
            information += sum(part @ part.T for part in effects)
            if k % every == 0:
                kept.append((scores, logs, chunk.rows))
        # From differences over the steps to derivatives in θ.
        per_step = np.diag(1 / steps)[:, space.free]
        scores, logs, rows = (np.concatenate(each, axis=-1) for each in zip(*kept, strict=True))
        if not (np.isfinite(information).all() and np.isfinite(value)):
            value, information = np.nan, np.zeros_like(information)
        size = min(len(readings), readings.count)
        strengths, directions = np.linalg.eigh(information / size)
        root = per_step @ directions * np.sqrt(np.maximum(strengths, 0))
        root[space.free] *= information.diagonal()[:, None] > 0
        products = per_step @ products @ per_step.T / size
        return _Pass(
            float(value), per_step @ gradient, root, products, per_step @ scores, logs, rows
        )
