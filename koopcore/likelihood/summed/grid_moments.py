"""Conditional moments from a Markov chain on a grid, for when polynomials do not settle."""

import numpy as np
from scipy.interpolate import CubicSpline

from koopcore.dynamics.lamperti import Lamperti, Mesh
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.summed.polynomials import Prediction, Predictor, floored, step_levels
from koopcore.numerics import exponential_with_derivatives


class ChainMoments(Predictor):
    """A walk between neighbouring nodes, with the model's drift and variance at every node.

    It is slower than polynomials and converges only as 1/N², but has no spurious growing modes.
    The nodes are evenly spaced in Lamperti's variable at `theta`, and reach past the data.
    """

    def __init__(self, space: ModelSpace, n: int, theta: np.ndarray) -> None:
        self.space = space
        self.notes = (
            f"Polynomials did not settle, so the moments come from a grid of {n} points.",
        )
        summary = space.summary
        margin = 3.5 * np.sqrt(summary.increments.step.max())
        mesh = Mesh(summary.extent.quantiles, space.model.domain)
        lamperti = Lamperti(mesh, space.model, theta, margin)
        spacing = (lamperti.high - lamperti.low) / n
        self.nodes = lamperti.x_at(lamperti.low + spacing * (np.arange(n) + 0.5))
        self._gaps = np.diff(self.nodes)
        self._moves = self.nodes - self.nodes[:, None]

    def _generators(self, fields: np.ndarray) -> np.ndarray:
        drift, variance, gaps = fields[:, 0], fields[:, 1], self._gaps
        below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        up = (variance + drift * below) / (above * (above + below))
        down = (variance - drift * above) / (below * (above + below))
        # A jump past an end is reflected.
        up[:, 0], down[:, -1] = up[:, 0] + down[:, 0], down[:, -1] + up[:, -1]
        index = np.arange(len(self.nodes))
        generators = np.zeros((len(fields), len(index), len(index)))
        generators[:, index[:-1], index[1:]] = up[:, :-1]
        generators[:, index[1:], index[:-1]] = down[:, 1:]
        generators[:, index, index] = -generators.sum(axis=2)
        return generators

    def _remainders(self, generators: np.ndarray, step: float) -> np.ndarray:
        """What E[y − x] / t and E[(y − x)²] / t have beyond their values at t = 0."""
        excess = exponential_with_derivatives(step * generators) / step - generators
        weighted = excess * self._moves
        return np.stack([weighted.sum(axis=2), (weighted * self._moves).sum(axis=2)], axis=1)

    def at(self, x: np.ndarray, step: np.ndarray) -> Prediction:
        levels, blend = step_levels(step)
        shares, size = blend.tocsc(), len(self.nodes)

        def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
            fields = self.space.fields(np.concatenate([self.nodes, x]), theta, frame)
            generators = self._generators(fields[..., :size])
            remainders = np.array([self._remainders(generators, level) for level in levels])
            # Far short of infinity, the slopes of a spline through them would overflow.
            if not (np.abs(remainders) < 1e200).all():
                return np.full_like(fields[..., size:], np.nan)
            remainder = np.zeros_like(fields[..., size:])
            for k, values in enumerate(remainders):
                span = slice(*shares.indptr[k : k + 2])
                users, weights = shares.indices[span], shares.data[span]
                remainder[..., users] += weights * CubicSpline(self.nodes, values, axis=2)(x[users])
            return floored(fields[..., size:] * step, remainder * step)

        return predict
