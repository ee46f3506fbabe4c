"""Lamperti's variable z = ∫ dx / b, in which the noise is 1, and the speed density π in it."""

import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicHermiteSpline

from koopcore.models.model import Model

GAUSS = np.polynomial.legendre.leggauss(3)


class Mesh:
    """Points in x, dense where the data lies, that run on toward both ends of the domain."""

    def __init__(self, quantiles: np.ndarray, domain: tuple[float, float]) -> None:
        self._low, self._high = domain
        self._centre = float(np.median(quantiles))
        spread = np.subtract(*np.quantile(quantiles, [0.75, 0.25]))
        self._scale = max(spread, 1e-4 * np.ptp(quantiles))
        first, last = self.warp(quantiles[[0, -1]])
        inside = np.linspace(first, last, int(np.clip((last - first) / 0.05, 200, 3000)))
        gaps = np.minimum((inside[1] - inside[0]) * 1.1 ** np.arange(250), 0.15)
        s = np.concatenate([first - np.cumsum(gaps)[::-1], inside, last + np.cumsum(gaps)])
        x = self.unwarp(s)[0]
        # Close to an end, x runs out of digits.
        usable = (x - self._low > 1e-13 * abs(x)) & (self._high - x > 1e-13 * abs(x))
        usable[len(gaps) : -len(gaps)] = True
        self.s = s[usable]
        self.first, self.last = np.searchsorted(self.s, [first, last])
        self.halves = np.diff(self.s) / 2
        gauss = (self.s[:-1] + self.halves)[:, None] + self.halves[:, None] * GAUSS[0]
        self.x, self.stretch = self.unwarp(np.concatenate([self.s, gauss.ravel()]))

    def warp(self, x: np.ndarray) -> np.ndarray:
        if math.isinf(self._low) and math.isinf(self._high):
            return np.arcsinh((x - self._centre) / self._scale)
        above = np.log(x - self._low) if math.isfinite(self._low) else 0
        return above - (np.log(self._high - x) if math.isfinite(self._high) else np.zeros_like(x))

    def unwarp(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and dx/ds."""
        if math.isinf(self._low) and math.isinf(self._high):
            return self._centre + self._scale * np.sinh(s), self._scale * np.cosh(s)
        if math.isinf(self._high):
            return self._low + np.exp(s), np.exp(s)
        if math.isinf(self._low):
            return self._high - np.exp(-s), np.exp(-s)
        length, share = self._high - self._low, special.expit(s)
        return self._low + length * share, length * share * special.expit(-s)

    def integral(self, integrand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """∫ integrand dx at each s, from the lowest data point outward, and its slope in s."""
        values = integrand * self.stretch
        pieces = values[len(self.s) :].reshape(-1, 3) @ GAUSS[1] * self.halves
        below = -np.cumsum(pieces[: self.first][::-1])[::-1]
        return np.concatenate([below, [0], np.cumsum(pieces[self.first :])]), values[: len(self.s)]


class UndefinedModel(Exception):
    """The drift or diffusion is undefined, or the diffusion vanishes, within the data's range."""


class Lamperti:
    """z and log π as functions of x, out to `margin` in z beyond the data or to an edge."""

    def __init__(self, mesh: Mesh, model: Model, theta: np.ndarray, margin: float) -> None:
        self.mesh, self._model, self._theta = mesh, model, theta
        drift, variance = model.coefficients(mesh.x, theta)
        z, z_slope = mesh.integral(1 / np.sqrt(variance))
        pull, pull_slope = mesh.integral(2 * drift / variance)
        good = np.isfinite(z + z_slope + pull + pull_slope) & (z_slope > 0)
        good[1:] &= ~(np.diff(z) <= 0)
        if not good[mesh.first : mesh.last + 1].all():
            raise UndefinedModel
        self.data_range = z[mesh.first], z[mesh.last]
        wanted = self.data_range[0] - margin, self.data_range[1] + margin
        good[:-1] &= ~(z[1:] < wanted[0])
        good[1:] &= ~(z[:-1] > wanted[1])
        stops = np.concatenate([[-1], np.flatnonzero(~good), [len(good)]])
        kept = slice(stops[stops < mesh.first].max() + 1, stops[stops > mesh.last].min())
        s, z, z_slope = mesh.s[kept], z[kept], z_slope[kept]
        self.low, self.high = max(z[0], wanted[0]), min(z[-1], wanted[1])
        self.meets_edge = bool(z[0] > wanted[0] or z[-1] < wanted[1])
        self._integrals = CubicHermiteSpline(
            s, np.column_stack([z, pull[kept]]), np.column_stack([z_slope, pull_slope[kept]])
        )
        self._inverse = CubicHermiteSpline(z, s, 1 / z_slope)
        self._s_range = s[0], s[-1]

    def _at(self, s: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, pull = self._integrals(s).T
        log_b = np.log(self._model.coefficients(x, self._theta)[1]) / 2
        return z, pull - log_b, log_b

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """z, log π and log b."""
        return self._at(self.mesh.warp(x), x)

    def _s_at(self, z: np.ndarray) -> np.ndarray:
        return np.clip(self._inverse(z), *self._s_range)

    def x_at(self, z: np.ndarray) -> np.ndarray:
        return self.mesh.unwarp(self._s_at(z))[0]

    def log_speed(self, z: np.ndarray) -> np.ndarray:
        """log π as a function of z."""
        s = self._s_at(z.ravel())
        return self._at(s, self.mesh.unwarp(s)[0])[1].reshape(z.shape)
