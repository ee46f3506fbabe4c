"""The transition density of any model, computed from its generator on a grid.

In Lamperti's variable z = ∫ dx / b the noise is 1, and with π the speed density in z,

    p(z′ | z) = √(π(z′) / π(z)) · φ_t(z′ − z) · K(z, z′),

where φ_t is the free Gaussian kernel and K is smooth. Only K is found on the grid, as the ratio
of the grid's kernel to that of free motion on the same grid. The ratio cancels most of the grid's
error, so a modest grid serves however small the step, and far into the tails.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse, special

from koopcore.dynamics.lamperti import GAUSS, Lamperti, Mesh, UndefinedModel
from koopcore.models.model import Model

_MARGIN = 3.5
_TINY = 1e-140
_QUADRATURE = np.polynomial.legendre.leggauss(20)


@dataclass(frozen=True)
class GridLaw:
    """A `Law` without sampling. Its layout is set once, so that it is smooth in θ."""

    model: Model
    mesh: Mesh
    steps: np.ndarray
    size: int
    reflecting: bool

    @classmethod
    def fitted_to(
        cls, model: Model, theta: np.ndarray, quantiles: np.ndarray, steps: np.ndarray
    ) -> "GridLaw":
        longest, shortest = steps.max(), max(steps.min(), steps.max() / 2**16)
        halvings = math.ceil(math.log2(longest / shortest))
        # With uneven steps, K is interpolated between the steps that squaring passes through.
        ladder = longest * 2.0 ** np.arange(-halvings - 1, 2) if halvings else np.array([longest])
        mesh = Mesh(quantiles, model.domain)
        lamperti = Lamperti(mesh, model, theta, _MARGIN * math.sqrt(longest))
        size = 96.0
        if lamperti.meets_edge:
            size = 5 * (lamperti.high - lamperti.low) / math.sqrt(np.median(steps))
        return cls(model, mesh, ladder, int(np.clip(size, 96, 192)), lamperti.meets_edge)

    def kernel(self, theta: np.ndarray) -> "_Kernel":
        longest = self.steps[max(len(self.steps) - 2, 0)]
        return _Kernel(self, Lamperti(self.mesh, self.model, theta, _MARGIN * math.sqrt(longest)))

    def log_density(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        try:
            kernel = self.kernel(theta)
        except UndefinedModel:
            return np.full(len(x), np.nan)
        (z, speed, _), (z_next, speed_next, log_b) = kernel.lamperti.at(x), kernel.lamperti.at(y)
        return kernel.log_density(z, z_next, speed, speed_next, t) - log_b

    def normal_score(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        """From the masses below and above y, each by quadrature, so both tails are accurate."""
        kernel = self.kernel(theta)
        lamperti = kernel.lamperti
        (z, speed, _), z_next = lamperti.at(x), lamperti.at(y)[0]
        drift, variance = self.model.coefficients(x, theta)
        headed = z + np.clip(t * drift / np.sqrt(variance), -np.abs(z_next - z), np.abs(z_next - z))
        ends = (
            np.maximum(np.minimum(headed, z_next) - 5.5 * np.sqrt(t), lamperti.low),
            np.minimum(np.maximum(headed, z_next) + 5.5 * np.sqrt(t), lamperti.high),
        )
        nodes, weights = (_QUADRATURE[0][:, None] + 1) / 2, _QUADRATURE[1][:, None]
        masses = []
        for end in ends:
            points = z_next + (end - z_next) * nodes
            values = kernel.log_density(z, points, speed, lamperti.log_speed(points), t)
            masses.append(special.logsumexp(values, axis=0, b=weights * np.abs(end - z_next)))
        smaller = special.ndtri_exp(np.minimum(*masses) - np.logaddexp(*masses))
        return np.where(masses[0] < masses[1], smaller, -smaller)


class _Kernel:
    def __init__(self, law: GridLaw, lamperti: Lamperti) -> None:
        self.law, self.lamperti = law, lamperti
        self.h = h = (lamperti.high - lamperti.low) / law.size
        centres = lamperti.low + h * (np.arange(law.size) + 0.5)
        self._speed = lamperti.log_speed(centres)
        if law.reflecting:
            self._speed, decay, coupling = self._finite_volumes(centres)
        else:
            # The symmetrised generator is ½ d²/dz² − V, with V = ½ (μ² + μ′) and μ = ½ (log π)′.
            left, right = lamperti.log_speed(centres + np.array([[-h], [h]])) - self._speed
            potential = ((right - left) ** 2 / 32 + (right + left) / 4) / h**2
            decay, coupling = 1 / h**2 + potential, np.full(law.size - 1, 0.5 / h**2)
        if not (np.isfinite(decay).all() and np.isfinite(coupling).all()):
            raise UndefinedModel
        table = np.array(list(self._log_ratios(decay, coupling)))
        if law.reflecting:
            # K is singular at an edge, but K / √(π π′) is smooth there.
            table -= (self._speed + self._speed[:, None]) / 2
        self._table = ndimage.spline_filter(table[0] if len(table) == 1 else table, mode="reflect")

    def _finite_volumes(self, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A chain between cells that conserves probability, for edges where V is singular."""
        h = self.h
        inside = self.lamperti.log_speed(centres + h / 2 * GAUSS[0][:, None])
        mass = special.logsumexp(inside, axis=0, b=GAUSS[1][:, None] / 2)
        faces = self.lamperti.log_speed(centres[:-1] + h / 2)
        up, down = (
            np.exp(np.minimum(faces - cell, 12)) / (2 * h**2) for cell in (mass[:-1], mass[1:])
        )
        return mass, np.append(up, 0) + np.append(0, down), np.sqrt(up * down)

    def _log_ratios(self, decay: np.ndarray, coupling: np.ndarray) -> Iterator[np.ndarray]:
        """log K at each step of the ladder.

        Squaring a matrix with no negative entry keeps even its tiniest entries accurate, which
        a general matrix exponential does not.
        """
        h, steps, index = self.h, self.law.steps, np.arange(self.law.size)
        floor = decay.min()
        excess = np.minimum(decay - floor, 1e4 * (1 / h**2 + 1 / steps[0]))
        fastest = excess.max() + 2 * coupling.max()
        squarings = math.ceil(math.log2(max(4 * steps[0] * fastest, 64)))
        tau = steps[0] / 2**squarings
        kernel = _short_step(tau * (excess.max() - excess), tau * coupling)
        log_scale = -tau * (floor + excess.max())

        first, last = np.minimum(index, index[:, None]), np.maximum(index, index[:, None])
        total = np.append(0, np.cumsum(decay - 1 / h**2))
        mean_potential = (total[last + 1] - total[first]) / (last - first + 1)
        for level in range(1 - squarings, len(steps)):
            kernel[kernel < _TINY] = 0
            kernel = kernel @ kernel
            peak = kernel.max()
            kernel /= peak
            log_scale = 2 * log_scale + np.log(peak)
            if level < 0:
                continue
            free = special.ive(index, steps[level] / h**2)[last - first]
            ratio = np.log(np.maximum(kernel, _TINY) / free) + log_scale
            # A move too fast for the grid to hold is a straight line.
            yield np.where(free > 1e-60, ratio, -steps[level] * mean_potential)

    def log_density(
        self,
        z: np.ndarray,
        z_next: np.ndarray,
        speed: np.ndarray,
        speed_next: np.ndarray,
        t: np.ndarray,
    ) -> np.ndarray:
        """In z. The arguments broadcast."""
        place = [(end - self.lamperti.low) / self.h - 0.5 for end in (z, z_next)]
        if self._table.ndim == 3:
            place.insert(0, np.maximum(np.log2(t / self.law.steps[0]), 0))
        ratio = ndimage.map_coordinates(
            self._table, np.broadcast_arrays(*place), mode="reflect", prefilter=False
        )
        free = -((z_next - z) ** 2 / t + np.log(2 * np.pi * t)) / 2
        return free + ratio + (speed_next if self.law.reflecting else (speed_next - speed) / 2)


def _short_step(diagonal: np.ndarray, coupling: np.ndarray) -> np.ndarray:
    """exp of a small symmetric tridiagonal matrix with no negative entry, by Taylor's series."""
    matrix = np.diag(diagonal) + np.diag(coupling, 1) + np.diag(coupling, -1)
    banded = sparse.csr_array(matrix)
    result = identity = np.eye(len(diagonal))
    for order in range(12, 0, -1):
        result = identity + banded @ result / order
    return result
