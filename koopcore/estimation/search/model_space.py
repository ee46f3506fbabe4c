"""A model's parameters, measured by what they do to its drift and diffusion on the data."""

from collections.abc import Mapping

import numpy as np

from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.models.model import Model
from koopcore.operators.summary import Summary

_PROBE_LEVELS = np.linspace(0.01, 0.99, 24)


class ModelSpace(ParameterSpace):
    """The measure is one pair's Fisher information under Euler's scheme."""

    def __init__(self, model: Model, summary: Summary, fixed: Mapping[str, float]) -> None:
        self.model, self.summary = model, summary
        self.probes = summary.extent.quantile(_PROBE_LEVELS)
        # A noise scale moves in b² itself, unless the noise has a free shape: then the logarithm
        # straightens σ against γ in σ x^γ.
        shaped = set(model.parameters) - {*model.drift_parameters, *model.noise_scales, *fixed}
        powers = dict.fromkeys(model.noise_scales, 0.0) if shaped else model.noise_scales
        super().__init__(model.bounds, summary.count, fixed, powers, model.linear_parameters)

    def _weighted(self, theta: np.ndarray, fields: np.ndarray) -> np.ndarray:
        variance = self.model.coefficients(self.probes, theta)[1]
        weights = [np.sqrt(self.summary.mean_step / variance), np.sqrt(0.5) / variance]
        return (fields * weights).reshape(len(fields), -1) / np.sqrt(len(self.probes))

    def effects(self, theta: np.ndarray) -> np.ndarray:
        rows = self._weighted(theta, self.model.sensitivities(self.probes, theta))
        rows[~np.isfinite(rows)] = 0
        return rows

    def silent(self, theta: np.ndarray) -> np.ndarray:
        noise = self.model.coefficients(self.probes, theta)[1].max() * self.summary.mean_step
        return self.scales & (noise < 1e-8 * self.summary.increments.sums[2].sum())

    def doublings(self, theta: np.ndarray) -> np.ndarray:
        """The change in each parameter that would change the drift, or b², by its own size."""
        whole = self._weighted(theta, self.fields(self.probes, theta, None)).reshape(2, -1)
        sizes = np.linalg.norm(self.effects(theta).reshape(len(theta), 2, -1), axis=2)
        return np.fmin.reduce(np.linalg.norm(whole, axis=1) / sizes, axis=1)

    def rates(self, theta: np.ndarray) -> np.ndarray:
        """Which free parameters would together speed up the clock; none, if they cannot."""
        rows, frame = self.effects(theta), self.frame(theta)
        faster = self._weighted(theta, self.fields(self.probes, theta, None))[0]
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

    def straightened(self, theta: np.ndarray, trial: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Restores the drift that the step promised, which a product such as κ·μ bends."""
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
