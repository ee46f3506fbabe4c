"""The free parameters of a fit, and local coordinates in which they are all alike."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import lapack

from koopcore.models.model import Model
from koopcore.operators.summary import Summary

_RANK_TOLERANCE = 1e-10
# In standard errors.
_NEAR_BOUND = 0.01
_PROBE_LEVELS = np.linspace(0.01, 0.99, 24)


class ParameterSpace:
    """Measures a change of θ by what it does to the drift and diffusion where the data lies.

    The measure is one pair's Fisher information under Euler's scheme. It has no units, and ignores
    how the formulas are parametrised, so neither does anything that is built on it.
    """

    def __init__(self, model: Model, summary: Summary, fixed: Mapping[str, float]) -> None:
        self.model, self.summary, self.fixed = model, summary, dict(fixed)
        names = model.parameters
        self.free = np.array([name not in fixed for name in names], bool)
        self.low, self.high = np.reshape([model.bounds[name] for name in names], (-1, 2)).T
        self._linear = np.array([name in model.linear_parameters for name in names], bool)
        # Each parameter moves in a straight line in θ^power. For a noise scale that is b² itself,
        # unless the noise has a free shape: then the logarithm straightens σ against γ in σ x^γ.
        shaped = set(names) - {*model.drift_parameters, *model.noise_scales, *fixed}
        self.scales = np.array([name in model.noise_scales for name in names], bool)
        self.logarithmic = self.scales & bool(shaped)
        self._powers = np.array([model.noise_scales.get(name, 1.0) for name in names])
        self._powers[self.logarithmic] = 0
        self.probes = summary.extent.quantile(_PROBE_LEVELS)

    def _weights(self, variance: np.ndarray) -> np.ndarray:
        weights = [np.sqrt(self.summary.mean_step / variance), np.sqrt(0.5) / variance]
        return np.array(weights) / np.sqrt(len(self.probes))

    def effects(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effect of each parameter, as rows, and of speeding up the clock."""
        fields = self.model.coefficients(self.probes, theta)
        weights = self._weights(fields[1])
        rows = (self.model.sensitivities(self.probes, theta) * weights).reshape(len(theta), -1)
        rows[~np.isfinite(rows)] = 0
        return rows, (fields * weights).ravel()

    def frame(self, theta: np.ndarray) -> np.ndarray:
        """Directions in θ, as columns, whose effects are orthonormal.

        There are fewer than there are free parameters if some have the same effect as others.
        """
        rows = self.effects(theta)[0]
        sizes = np.sqrt((rows**2).sum(axis=1))
        active = np.flatnonzero(self.free & (sizes > 0) & np.isfinite(sizes))
        if not active.size:
            return np.zeros((len(theta), 0))
        factor, pivots = lapack.dgeqp3(rows[active].T / sizes[active])[:2]
        rank = np.count_nonzero(np.abs(factor.diagonal()) > _RANK_TOLERANCE)
        moving = active[pivots[:rank] - 1]
        frame = np.zeros((len(theta), rank))
        frame[moving] = np.triu(lapack.dtrtri(factor[:rank, :rank])[0]) / sizes[moving, None]
        return frame

    def redundant(self, theta: np.ndarray) -> np.ndarray:
        """Which free parameters have an effect that the others can cancel."""
        rows = self.effects(theta)[0][self.free]
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        directions, strengths, _ = np.linalg.svd(rows / np.where(sizes > 0, sizes, 1), False)
        redundant = np.zeros(len(theta), bool)
        null = directions[:, strengths < 10 * _RANK_TOLERANCE]
        redundant[self.free] = (np.abs(null) > 1e-4).any(axis=1)
        return redundant

    def rates(self, theta: np.ndarray) -> np.ndarray:
        """Which free parameters would together speed up the clock; none, if they cannot."""
        rows, faster = self.effects(theta)
        frame = self.frame(theta)
        change = frame @ (frame.T @ (rows @ faster))
        # Drift and diffusion are compared apart: over a small step the drift weighs very little.
        miss, size = (
            np.linalg.norm(v.reshape(2, -1), axis=1) for v in (change @ rows - faster, faster)
        )
        if not (miss <= 1e-6 * size + 1e-12).all():
            return np.zeros(len(theta), bool)
        return np.abs(change) > 1e-6 * np.abs(theta)

    def fields(self, x: np.ndarray, theta: np.ndarray, frame: np.ndarray | None) -> np.ndarray:
        """(a, b²) at x, then its derivative along each column of `frame`: (1 + r, 2, len(x))."""
        values = self.model.coefficients(x, theta)[None]
        values[0, 1, values[0, 1] < 0] = np.nan
        if frame is None:
            return values
        slopes = frame.T @ self.model.sensitivities(x, theta).reshape(len(theta), -1)
        return np.concatenate([values, slopes.reshape(-1, 2, len(x))])

    def moved(self, theta: np.ndarray, change: np.ndarray) -> np.ndarray:
        """θ + change, to first order."""
        share = change / theta
        factor = np.where(
            self.logarithmic, np.exp(share), (1 + self._powers * share) ** (1 / self._powers)
        )
        return np.where(self.scales, theta * factor, theta + change)

    def carried(self, frame: np.ndarray, theta: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """The directions of `frame` at θ, as they stand after a move."""
        return frame * np.where(self.scales, (moved / theta) ** (1 - self._powers), 1)[:, None]

    def room(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """The least and greatest change that one step may make to each parameter.

        A step stops short of a bound: on it, as at κ = 0, other parameters can lose their effect.
        """
        gaps = np.array([theta - self.low, self.high - theta])
        keep_off = np.where(self._linear, _NEAR_BOUND / 10 * self.nominal_errors(frame), 0)
        room = np.maximum(np.minimum(0.99 * gaps, gaps - keep_off), 0) * [[-1], [1]]
        ratio = np.log1p(room / theta).clip(-30, 30)
        bent = np.where(self.logarithmic, ratio, np.expm1(self._powers * ratio) / self._powers)
        return np.where(self.scales, theta * bent, room)

    def straightened(self, theta: np.ndarray, trial: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Adjust `trial` so that its drift is the one that the linearisation at θ promised.

        A product such as κ·μ bends the valley that a straight step was meant to follow.
        """
        slopes = self.model.sensitivities(self.probes, theta)[:, 0]
        promised = self.model.coefficients(self.probes, theta)[0] + (trial - theta) @ slopes
        miss = promised - self.model.coefficients(self.probes, trial)[0]
        rows = self.model.sensitivities(self.probes, trial)[:, 0]
        sizes = np.linalg.norm(rows, axis=1)
        usable = self.free & ~held & (sizes > 0)
        if not (usable.any() and np.isfinite(miss).all() and np.isfinite(sizes).all()):
            return trial
        change = np.zeros(len(theta))
        change[usable] = np.linalg.lstsq(rows[usable].T / sizes[usable], miss)[0] / sizes[usable]
        return np.clip(trial + change, self.low, self.high)

    def nominal_errors(self, frame: np.ndarray) -> np.ndarray:
        """The standard errors that the best estimator would have if the step were small."""
        return np.sqrt((frame**2).sum(axis=1) / self.summary.count)

    def at_bound(self, theta: np.ndarray) -> np.ndarray:
        gap = np.minimum(theta - self.low, self.high - theta)
        if np.isinf(gap[self.free]).all():
            return np.zeros(len(theta), bool)
        alone = 1 / (np.linalg.norm(self.effects(theta)[0], axis=1) * np.sqrt(self.summary.count))
        margin = np.where(
            self._linear, self.nominal_errors(self.frame(theta)), np.nan_to_num(alone, posinf=0)
        )
        noise = self.model.coefficients(self.probes, theta)[1].max() * self.summary.mean_step
        silent = self.scales & (noise < 1e-8 * self.summary.increments.sums[2].sum())
        return self.free & ((gap <= _NEAR_BOUND * margin) | silent)

    def onto_bounds(self, theta: np.ndarray) -> np.ndarray:
        nearest = np.where(theta - self.low < self.high - theta, self.low, self.high)
        return np.where(self.at_bound(theta) & ~(self.scales & (nearest == 0)), nearest, theta)
