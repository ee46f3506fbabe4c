"""The mean and variance of a move over one step, as a model predicts them."""

from copy import copy

import numpy as np
from scipy import sparse

from koopcore.estimation.search.euler import MoveMoments
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.numerics import exponential_with_derivatives
from koopcore.operators.summary import Summary, step_panels

_NODES = 128
_EXACT_STEPS = 24
# A truncated expansion can dip below zero in the tails, so no variance is under this × b² t.
_VARIANCE_FLOOR = 0.005


class Transition:
    """A way to find the moments of a move from any x."""

    space: ModelSpace
    notes: tuple[str, ...] = ()

    def at(self, x: np.ndarray, step: np.ndarray) -> MoveMoments:
        raise NotImplementedError

    def on(self, space: ModelSpace) -> "Transition":
        """The same way, for a part of the same data."""
        other = copy(self)
        other.space = space
        return other


class EulerMoments(Transition):
    """Mean a t and variance b² t: right only as the step goes to zero."""

    def __init__(self, space: ModelSpace) -> None:
        self.space = space

    def at(self, x: np.ndarray, step: np.ndarray) -> MoveMoments:
        def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
            return self.space.fields(x, theta, frame) * step

        return predict


class KoopmanMoments(Transition):
    """E[y] and E[y²] from the Koopman matrix in N polynomials, with no Euler error.

    For f = u and u², exp(tL) f = f + t Lf + remainder. The term t Lf is evaluated exactly, and
    only the remainder is expanded in polynomials. That avoids the cancellation in E[y²] − m², and
    makes any N right for a small step.

    With `logarithmic`, E[y^k] is x^k times a polynomial in log x, for data that spans decades.
    """

    def __init__(self, space: ModelSpace, n: int, logarithmic: bool) -> None:
        self.space, self.n, self.logarithmic = space, n, logarithmic
        extent = space.summary.extent
        low, high = self._warp(np.array([extent.low, extent.high]))
        self._centre, self._scale = (low + high) / 2, (high - low) / 2
        u, weights = self._measure(space.summary)
        self.nodes = self._centre + self._scale * u
        self.nodes = np.clip(
            np.exp(self.nodes) if logarithmic else self.nodes, extent.low, extent.high
        )
        self._recurrence, polynomials = _orthonormal_polynomials(u, weights, n)
        self._tensor = self._generators(u, polynomials, polynomials[0] * weights)

    def on(self, space: ModelSpace) -> "KoopmanMoments":
        return KoopmanMoments(space, self.n, self.logarithmic)

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.log(x) if self.logarithmic else x

    def _u(self, x: np.ndarray) -> np.ndarray:
        return (self._warp(x) - self._centre) / self._scale

    def _measure(self, summary: Summary) -> tuple[np.ndarray, np.ndarray]:
        """The data's histogram, smoothed: polynomials would swing wildly between lone points."""
        angle = np.arccos(np.clip(self._u(summary.increments.x), -1, 1)) / np.pi
        cell = np.minimum((angle * _NODES).astype(int), _NODES - 1)
        mass = np.maximum(np.bincount(cell, summary.increments.sums[0], _NODES), 0)
        kernel = np.exp(-0.5 * (np.arange(-8, 9) / 2.5) ** 2)
        mass = np.convolve(np.pad(mass, 8, mode="symmetric"), kernel / kernel.sum(), "valid")
        mass += 1 / (summary.count * _NODES)
        return np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES), mass / mass.sum()

    def _generators(self, u: np.ndarray, q: np.ndarray, project: np.ndarray) -> np.ndarray:
        """The linear map from (a, b²) on the nodes to [[G, Lf], [0, 0]] for both f."""
        n, x, scale = self.n, self.nodes, self._scale
        value, slope, curve = q[0], q[1] / scale, q[2] / (2 * scale**2)
        applied = np.empty((2, 2, n + 1, len(u)))  # field, f, column, node
        if self.logarithmic:
            for f, k in enumerate((1, 2)):
                applied[0, f] = np.vstack([k * value + slope, k * value[0]]) / x
                pairs = k * (k - 1) / 2
                applied[1, f, :n] = (pairs * value + (k - 0.5) * slope + curve) / x**2
                applied[1, f, n] = pairs / x**2
        else:
            applied[0, :, :n], applied[1, :, :n] = slope, curve
            applied[0, 0, n], applied[0, 1, n] = 1 / scale, 2 * u / scale
            applied[1, 0, n], applied[1, 1, n] = 0, 1 / scale**2
        rows = np.vstack([project, np.zeros(len(u))])
        tensor = applied.transpose(0, 3, 1, 2)[:, :, :, None, :] * rows.T[:, None, :, None]
        return tensor.reshape(2 * len(u), -1)

    def _remainders(self, fields: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Coefficients of remainder / t, as (len(steps), 1 + r, 2, N)."""
        n = self.n
        generators = (fields.reshape(len(fields), -1) @ self._tensor).reshape(
            -1, 1, 2, n + 1, n + 1
        )
        steps = steps[:, None, None]
        advanced = exponential_with_derivatives(generators * steps[..., None])
        return (advanced[..., :n, n] / steps - generators[..., :n, n]).swapaxes(0, 1)

    def at(self, x: np.ndarray, step: np.ndarray) -> MoveMoments:
        u = self._u(x)
        q = _evaluate(self._recurrence, u)
        unit, offset = (x, 1.0) if self.logarithmic else (self._scale, u)
        points = np.concatenate([self.nodes, x])
        levels, blend = (step[:1], None) if step.min() == step.max() else step_levels(step)

        def predict(theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
            fields = self.space.fields(points, theta, frame)
            remainders = self._remainders(fields[..., :_NODES], levels)
            if blend is None:
                remainder = remainders[0] @ q
            else:
                at_points = (blend @ remainders.reshape(len(levels), -1)).reshape(
                    len(x), -1, self.n
                )
                remainder = np.einsum("kfn,nk->fk", at_points, q).reshape(-1, 2, len(x))
            remainder[:, 1] = unit**2 * (remainder[:, 1] - 2 * offset * remainder[:, 0])
            remainder[:, 0] *= unit
            return floored(fields[..., _NODES:] * step, remainder * step)

        return predict


def floored(euler: np.ndarray, remainder: np.ndarray) -> np.ndarray:
    """Mean and variance, from Euler's terms and the rest of E[y − x] and E[(y − x)²]."""
    moments = euler + remainder
    mean, variance = moments[:, 0], moments[:, 1]
    variance[0] -= mean[0] ** 2
    variance[1:] -= 2 * mean[0] * mean[1:]
    floor = _VARIANCE_FLOOR * euler[:, 1]
    np.copyto(variance, floor, where=variance[0] < floor[0])
    return moments


def step_levels(step: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """A few steps to compute at, and the matrix that takes results from them to every pair."""
    levels, which = np.unique(step, return_inverse=True)
    if len(levels) <= _EXACT_STEPS:
        return levels, sparse.eye_array(len(levels), format="csr")[which]
    panels = step_panels(step)
    return np.exp(panels.nodes(np.arange(panels.count)).ravel()), panels.interpolation(np.log(step))


def _orthonormal_polynomials(
    u: np.ndarray, weights: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Stieltjes' recurrence (centre, norm), and the polynomials with two derivatives at u."""
    q = np.zeros((3, n, len(u)))
    q[0, 0] = 1
    recurrence = np.zeros((n, 2))
    orders = np.array([[1.0], [2.0]])
    for k in range(n - 1):
        centre = weights @ (u * q[0, k] ** 2)
        following = (u - centre) * q[:, k] - recurrence[k, 1] * q[:, k - 1]
        following[1:] += orders * q[:2, k]
        recurrence[k + 1] = centre, np.sqrt(weights @ following[0] ** 2)
        q[:, k + 1] = following / recurrence[k + 1, 1]
    return recurrence, q


def _evaluate(recurrence: np.ndarray, u: np.ndarray) -> np.ndarray:
    q = np.zeros((len(recurrence), len(u)))
    q[0] = 1
    for k, (centre, norm) in enumerate(recurrence[1:]):
        q[k + 1] = ((u - centre) * q[k] - recurrence[k, 1] * q[k - 1]) / norm
    return q
