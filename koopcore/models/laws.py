"""Transition laws that are known in closed form."""

import math
from typing import Protocol

import numpy as np
from scipy import special
from scipy.linalg import lapack

_DEBYE_FROM = 60.0
_ZERO = np.array(0.0)


class Law(Protocol):
    """The law of y = X(t) given X(0) = x. `theta` is in the model's order of parameters."""

    def log_density(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray: ...

    def normal_score(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        """Φ⁻¹ of the distribution function: standard normal when the law is right."""

    def path(
        self, x0: float, t: float, steps: int, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The `steps` values that follow x0."""


class GaussianLaw:
    """y = x + pull·(level − x) + shift + sd·Z, in x or in log x."""

    logarithmic = False

    def terms(self, t: np.ndarray | float, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """(pull, level, shift, sd)."""
        raise NotImplementedError

    def normal_score(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        pull, level, shift, sd = self.terms(t, theta)
        if self.logarithmic:
            x, y = np.log(x), np.log(y)
        return (y - x - pull * (level - x) - shift) / sd

    def log_density(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        width = self.terms(t, theta)[3] * (y if self.logarithmic else 1)
        return -(self.normal_score(x, y, t, theta) ** 2 + math.log(2 * math.pi)) / 2 - np.log(width)

    def path(
        self, x0: float, t: float, steps: int, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        pull, level, shift, sd = self.terms(t, theta)
        start = math.log(x0) if self.logarithmic else x0
        kicks = shift + sd * rng.standard_normal(steps)
        kicks[0] += (1 - pull) * (start - level)
        # The recursion is a banded solve. scipy.signal's filter would add half a second to launch.
        bands = np.array([np.ones(steps), np.full(steps, pull - 1)], order="F")
        values = lapack.dtbtrs(bands, kicks[:, None], "L", "N", "U", overwrite_b=True)[0][:, 0]
        values += level
        return np.exp(values) if self.logarithmic else values


class OrnsteinUhlenbeck(GaussianLaw):
    def terms(self, t: np.ndarray | float, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        kappa, mu, sigma = theta
        sd = sigma * np.sqrt(t * special.exprel(-2 * kappa * t))
        return -np.expm1(-kappa * t), mu, _ZERO, sd


class Brownian(GaussianLaw):
    def terms(self, t: np.ndarray | float, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        mu, sigma = theta
        return _ZERO, _ZERO, mu * t, sigma * np.sqrt(t)


class GeometricBrownian(GaussianLaw):
    logarithmic = True

    def terms(self, t: np.ndarray | float, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        mu, sigma = theta
        return _ZERO, _ZERO, (mu - sigma**2 / 2) * t, sigma * np.sqrt(t)


class CoxIngersollRoss:
    """y / scale is non-central χ², with non-centrality decay·x / scale."""

    def terms(self, t: np.ndarray | float, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """(decay, scale, degrees of freedom)."""
        kappa, mu, sigma = theta
        scale = sigma**2 * t * special.exprel(-kappa * t) / 4
        return np.exp(-kappa * t), scale, np.maximum(4 * kappa * mu / sigma**2, 1e-12)

    def log_density(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        decay, scale, freedom = self.terms(t, theta)
        order = freedom / 2 - 1
        start, end = np.sqrt(decay * x / scale), np.sqrt(y / scale)
        return (
            _log_scaled_bessel(order, start * end)
            + order * np.log(end / start)
            - (end - start) ** 2 / 2
            - np.log(2 * scale)
        )

    def normal_score(
        self, x: np.ndarray, y: np.ndarray, t: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        decay, scale, freedom = self.terms(t, theta)
        centre, value = decay * x / scale, y / scale
        # The root of a large χ² is normal, and the series for its distribution is slow.
        mean, variance = centre + freedom, 2 * freedom + 4 * centre
        spread = variance / (4 * mean)
        scores = (np.sqrt(value) - np.sqrt(mean - spread)) / np.sqrt(spread)
        small = mean < 1e4
        scores[small] = special.ndtri(special.chndtr(value[small], freedom, centre[small]))
        return scores

    def path(
        self, x0: float, t: float, steps: int, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        decay, scale, freedom = map(float, self.terms(t, theta))
        state = x0 / scale
        if freedom > 1:
            draws = zip(
                rng.standard_normal(steps).tolist(),
                rng.chisquare(freedom - 1, steps).tolist(),
                strict=True,
            )
            values = [state := (z + math.sqrt(decay * state)) ** 2 + rest for z, rest in draws]
        else:
            values = [
                state := rng.noncentral_chisquare(freedom, decay * state) for _ in range(steps)
            ]
        return np.maximum(scale * np.array(values), np.finfo(float).tiny)


def _log_scaled_bessel(order: np.ndarray, z: np.ndarray) -> np.ndarray:
    """log(I_order(z) e^−z). Debye's expansion (DLMF 10.41) serves where scipy's underflows."""
    s = np.hypot(order, z)
    p = (order / s) ** 2
    series = (
        (3 - 5 * p) / (24 * s)
        + (81 - 462 * p + 385 * p**2) / (1152 * s**2)
        + (30375 - 369603 * p + 765765 * p**2 - 425425 * p**3) / (414720 * s**3)
    )
    values = order**2 / (s + z) - order * np.arcsinh(order / z) - np.log(2 * np.pi * s) / 2
    values += np.log1p(series)
    small = s < _DEBYE_FROM
    values[small] = np.log(special.ive(order, z[small]))
    return values
