"""One variable's generator as a chain that hops between neighbouring points, for many θ at once.

The hops come from the scale and speed densities, so the chain has the diffusion's own stationary
law and its own chances of crossing a barrier, however high.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from koopcore.data.timeline import wrapped
from koopcore.dynamics.lamperti import Mesh
from koopcore.memo import cached_property
from koopcore.models.compiled import evaluated
from koopcore.models.state_space import StateSpace

# The most that a distribution function may move in one step of time.
_CHANGE = 0.06
_MOST_STEPS, _MOMENT_STEPS = 3000, 24
_STAGE = 1 - 0.5**0.5


class Unresolved(Exception):
    """No grid of a fair size can follow the model. Simulation can."""


def outward(slope: np.ndarray, s: np.ndarray, origin: int) -> np.ndarray:
    """∫ slope ds from s[origin], summed away from there so that far values cost no digits."""
    pieces = (slope[..., 1:] + slope[..., :-1]) * (np.diff(s) / 2)
    total = np.zeros_like(slope)
    total[..., origin + 1 :] = pieces[..., origin:].cumsum(axis=-1)
    total[..., :origin] = -pieces[..., :origin][..., ::-1].cumsum(axis=-1)[..., ::-1]
    return total


def log_tail(log_density: np.ndarray, s: np.ndarray, end: int) -> np.ndarray:
    """Of the integral beyond the first (0) or last (−1) point. Infinite unless it decays."""
    inner = 1 if end == 0 else -2
    decay = (log_density[..., inner] - log_density[..., end]) / abs(s[inner] - s[end])
    return np.where(decay > 1e-7, log_density[..., end] - np.log(decay), np.inf)


@dataclass(frozen=True, eq=False)
class Chain:
    """On the points `s` of a mesh's coordinate, rising or falling. Arrays are (θ, points)."""

    space: StateSpace
    thetas: np.ndarray
    mesh: Mesh
    s: np.ndarray
    origin: int

    @cached_property
    def x(self) -> np.ndarray:
        return self.mesh.unwarp(self.s)[0]

    @cached_property
    def _local(self) -> tuple[np.ndarray, np.ndarray]:
        """log of the scale density in s, and of the variance of s."""
        x, stretch = wrapped(self.x[:, None], self.space.wraps)[:, 0], self.mesh.unwarp(self.s)[1]
        drift, variance = evaluated(self.space, self.space.fields, x, self.thetas)
        pull, log_stretch = 2 * drift / variance * stretch, np.log(stretch)
        return log_stretch - outward(pull, self.s, self.origin), np.log(variance) - 2 * log_stretch

    @property
    def log_scale(self) -> np.ndarray:
        return self._local[0]

    @cached_property
    def log_speed(self) -> np.ndarray:
        """In s. Where it has a finite integral, it is the stationary density but for a factor."""
        return np.log(2) - self._local[0] - self._local[1]

    @cached_property
    def z(self) -> np.ndarray:
        """Lamperti's variable, in which the noise is 1."""
        return outward(np.exp(-self._local[1] / 2), self.s, self.origin)

    @cached_property
    def log_links(self) -> np.ndarray:
        """The scale between each point and the next."""
        ends = self.log_scale[:, :-1], self.log_scale[:, 1:]
        return np.maximum(*ends) + np.log(np.abs(np.diff(self.s)) * exprel(-self.peclet))

    @cached_property
    def peclet(self) -> np.ndarray:
        """Drift over noise on each link. The chain adds about a twelfth of its square to b²."""
        return np.abs(np.diff(self.log_scale))

    @cached_property
    def log_masses(self) -> np.ndarray:
        """The speed measure about each point."""
        halves = np.abs(np.diff(self.s)) / 2
        return self.log_speed + np.log(np.append(halves, 0) + np.append(0, halves))

    def hop_rates(self) -> np.ndarray:
        """(θ, points, points): the rate from each point to each neighbour."""
        up, down = neighbour_rates(self.log_masses, self.log_links)
        return tridiagonal(up[:, :-1], down[:, 1:])

    def with_tails(self) -> np.ndarray:
        """`log_masses`, each end holding all that lies beyond it. An infinite one absorbs."""
        masses = self.log_masses.copy()
        for end in (0, -1):
            beyond = np.logaddexp(masses[:, end], log_tail(self.log_speed, self.s, end))
            masses[:, end] = np.where(masses[:, end] > -np.inf, beyond, masses[:, end])
        return masses


def neighbour_rates(masses: np.ndarray, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up and down from each point, given the logarithms of a chain's `masses` and `links`."""
    up, down = np.zeros((2, *masses.shape))
    up[:, :-1], down[:, 1:] = np.exp(-masses[:, :-1] - links), np.exp(-masses[:, 1:] - links)
    return up, down


def tridiagonal(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """A stack of matrices with these entries beside the diagonal."""
    k, matrices = np.arange(above.shape[1]), np.zeros((len(above), *[above.shape[1] + 1] * 2))
    matrices[:, k, k + 1], matrices[:, k + 1, k] = above, below
    return matrices


def as_generator(rates: np.ndarray) -> np.ndarray:
    """A stack of matrices of rates, with the diagonal that conserves probability."""
    return rates - rates.sum(axis=-1)[..., None] * np.eye(rates.shape[-1])


def move_moments(up: np.ndarray, down: np.ndarray, x: np.ndarray, time: float) -> np.ndarray:
    """E[y − x] and E[(y − x)²] over a `time`, from each point, as (2, θ, points).

    They follow the backward equation, by the scheme of `evolve`. The rates may be complex.
    """
    lead, rise, fall = (
        _STAGE * time / _MOMENT_STEPS,
        np.append(np.diff(x), 0),
        np.diff(x, prepend=x[0]),
    )
    pushes = (lead * (up * rise - down * fall)).ravel()
    spreads = (lead * (up * rise**2 + down * fall**2)).ravel()
    above, below = (2 * lead * up * rise).ravel()[:-1], (2 * lead * down * fall).ravel()[1:]
    bands = -lead * down.ravel()[1:], 1 + lead * (up + down).ravel(), -lead * up.ravel()[:-1]
    factorise, solve = lapack.get_lapack_funcs(("gttrf", "gttrs"), bands)
    factors = factorise(*bands)[:5]

    def stage(moments: np.ndarray) -> np.ndarray:
        mean, square = solve(*factors, moments[0] + pushes)[0], moments[1] + spreads
        square[:-1] += above * mean[1:]
        square[1:] -= below * mean[:-1]
        return np.array([mean, solve(*factors, square)[0]])

    moments = np.zeros((2, up.size), up.dtype)
    for _ in range(_MOMENT_STEPS):
        moments = stage(moments + (1 / _STAGE - 1) * (stage(moments) - moments))
    return moments.reshape(2, *up.shape)


def evolve(
    masses: np.ndarray, links: np.ndarray, origin: int, longest: Callable[[float], float]
) -> Iterator[tuple[float, np.ndarray]]:
    """From one point, the chance of each at later and later times, for ever.

    The chain is given by the logarithms of its `masses` and `links`. Steps double while the law
    changes slowly, up to `longest(t)`. The scheme is Alexander's, which is L-stable and of order 2.
    """
    up, down = neighbour_rates(masses, links)
    leaving = up + down
    if not np.isfinite(leaving).all():
        raise Unresolved
    now = np.zeros(masses.shape)
    now[:, origin] = 1
    t, h, factors = 0.0, 0.2 / leaving[:, origin].max(), None
    watched = slice(None, None, max(len(now) // 8, 1))
    for _ in range(_MOST_STEPS):
        if factors is None:
            # All θ make one tridiagonal system, since no hop leaves either end.
            lead = _STAGE * h
            bands = -lead * up.ravel()[:-1], 1 + lead * leaving.ravel(), -lead * down.ravel()[1:]
            factors = lapack.dgttrf(*bands, 1, 1, 1)[:5]
        old = now.ravel()
        stage = lapack.dgttrs(*factors, old + 1e-200)[0]  # Subnormal numbers are slow.
        new = lapack.dgttrs(*factors, old + (1 / _STAGE - 1) * (stage - old))[0].reshape(now.shape)
        change = np.abs((new[watched] - now[watched]).cumsum(axis=1)).max()
        if t and change > 2 * _CHANGE:
            h, factors = h / 2, None
            continue
        t, now = t + h, new
        yield t, now
        if change < _CHANGE / 2 and 2 * h <= longest(t):
            h, factors = 2 * h, None
    raise Unresolved
