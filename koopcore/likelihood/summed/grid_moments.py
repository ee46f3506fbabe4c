"""Conditional moments from a Markov chain on a grid, for when polynomials do not settle."""

import numpy as np
from scipy.interpolate import CubicSpline

from koopcore.dynamics.grid import Chain, as_generator
from koopcore.dynamics.lamperti import Lamperti, Mesh
from koopcore.estimation.search.euler import MoveMoments
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.summed.polynomials import Transition, floored, step_levels
from koopcore.numerics import exponential_with_derivatives

_DIFFERENCE = 1e-5


class ChainMoments(Transition):
    """Moments from the generator's chain on a grid.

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
        self._mesh = mesh
        self._moves = self.nodes - self.nodes[:, None]

    def _generators(self, theta: np.ndarray, frame: np.ndarray | None) -> np.ndarray:
        """The chain's generator, and then its derivative along each column of `frame`."""
        changes = np.zeros((0, len(theta))) if frame is None else _DIFFERENCE * frame.T
        thetas = np.vstack([theta, theta + changes, theta - changes])
        places = self._mesh.warp(self.nodes)
        chain = Chain(self.space.state_space, thetas, self._mesh, places, len(places) // 2)
        at_theta, ahead, behind = np.split(as_generator(chain.hop_rates()), [1, 1 + len(changes)])
        return np.concatenate([at_theta, (ahead - behind) / (2 * _DIFFERENCE)])

    def _remainders(self, generators: np.ndarray, step: float) -> np.ndarray:
        """What E[y − x] / t and E[(y − x)²] / t have beyond their values at t = 0."""
        excess = exponential_with_derivatives(step * generators) / step - generators
        weighted = excess * self._moves
        return np.stack([weighted.sum(axis=2), (weighted * self._moves).sum(axis=2)], axis=1)

    def at(self, x: np.ndarray, step: np.ndarray) -> MoveMoments:
        levels, blend = step_levels(step)
        shares = blend.tocsc()

        def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
            fields = self.space.fields(x, theta, frame)
            generators = self._generators(theta, frame)
            remainders = np.array([self._remainders(generators, level) for level in levels])
            # Far short of infinity, the slopes of a spline through them would overflow.
            if not (np.abs(remainders) < 1e200).all():
                return np.full_like(fields, np.nan)
            remainder = np.zeros_like(fields)
            for k, values in enumerate(remainders):
                span = slice(*shares.indptr[k : k + 2])
                users, weights = shares.indices[span], shares.data[span]
                remainder[..., users] += weights * CubicSpline(self.nodes, values, axis=2)(x[users])
            return floored(fields * step, remainder * step)

        return predict
