"""Conditional moments from a Markov chain on a grid, for when polynomials do not settle."""

import numpy as np
from scipy.interpolate import CubicSpline

from koopcore.dynamics.grid import Chain, move_moments, neighbour_rates
from koopcore.dynamics.lamperti import Lamperti, Mesh
from koopcore.estimation.search.euler import MoveMoments
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.summed.polynomials import Transition, floored, step_levels

_DIFFERENCE, _COMPLEX_STEP = 1e-5, 1e-40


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

    def _rates(self, theta: np.ndarray, frame: np.ndarray | None) -> np.ndarray:
        """The chain's hops up and down, as (2, columns of `frame`, points). The imaginary part
        carries the derivative along each column, by the complex step."""
        changes = np.zeros((0, len(theta))) if frame is None else _DIFFERENCE * frame.T
        thetas = np.vstack([theta, theta + changes, theta - changes])
        places = self._mesh.warp(self.nodes)
        chain = Chain(self.space.state_space, thetas, self._mesh, places, len(places) // 2)
        rates = np.array(neighbour_rates(chain.log_masses, chain.log_links))
        at_theta, ahead, behind = np.split(rates, [1, 1 + len(changes)], axis=1)
        if not len(changes):
            return at_theta
        return at_theta + 1j * _COMPLEX_STEP * (ahead - behind) / (2 * _DIFFERENCE)

    def _remainders(self, rates: np.ndarray, step: float) -> np.ndarray:
        """What E[y − x] / t and E[(y − x)²] / t have beyond their values at t = 0, and then the
        derivatives of that."""
        (up, down), gaps = rates, np.diff(self.nodes)
        rise, fall = np.append(gaps, 0), np.append(0, gaps)
        at_once = np.array([up * rise - down * fall, up * rise**2 + down * fall**2])
        excess = (move_moments(up, down, self.nodes, step) / step - at_once).swapaxes(0, 1)
        if np.isrealobj(excess):
            return excess
        return np.concatenate([excess[:1].real, excess.imag / _COMPLEX_STEP])

    def at(self, x: np.ndarray, step: np.ndarray) -> MoveMoments:
        levels, blend = step_levels(step)
        shares = blend.tocsc()

        def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
            fields = self.space.fields(x, theta, frame)
            rates = self._rates(theta, frame)
            remainders = np.array([self._remainders(rates, level) for level in levels])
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
