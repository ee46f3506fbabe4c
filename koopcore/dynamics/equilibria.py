"""Where the drift rests or circles. States are (d, n), with a θ of `thetas` (n, p) for each."""

from dataclasses import replace

import numpy as np
import sympy as sp

from koopcore.dynamics.rates import jacobian
from koopcore.models.compiled import compiled, constants, stacked
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace, unpacked

_STEPS_PER_TURN, _TURNS = 40, 12


def _fields_at(terms: StateSpace, thetas: np.ndarray, x: np.ndarray) -> np.ndarray:
    return stacked(compiled(terms.fields, terms.arguments), x[..., None], thetas)[..., 0]


def slopes_at(terms: StateSpace, thetas: np.ndarray, x: np.ndarray) -> np.ndarray:
    return jacobian(terms, x[..., None], thetas)[:, 0]


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For (n, d, d) and (d, n); NaN where a matrix is singular."""
    usable = np.abs(np.linalg.slogdet(matrices).sign) == 1
    matrices = np.where(usable[:, None, None], matrices, np.eye(len(sides)))
    return np.where(usable, np.linalg.solve(matrices, sides.T[..., None])[..., 0].T, np.nan)


def rest_near(model: Model, thetas: np.ndarray, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A zero of the drift inside the domain by Newton's method, or NaN. `scale` is a large move."""
    low, high = np.array(model.domains).T[..., None]
    for _ in range(25):
        step = _solved(
            slopes_at(model.terms, thetas, x), _fields_at(model.terms, thetas, x)[: len(x)]
        )
        x, moving = x - step, (np.abs(step) > 1e-9 * (scale + np.abs(x))).any(axis=0)
        if not moving.any():
            break
    x = np.where(np.abs(x) < 1e-9 * scale, 0, x)
    return np.where(~moving & ((low < x) & (x < high)).all(axis=0), x, np.nan)


def linear_covariance(
    model: Model, thetas: np.ndarray, rest: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Stationary means and variances by Lyapunov's equation, if the drift and b² are linear."""
    space, declared = model.state_space(), len(rest)
    # A hidden level of the noise leaves its mean square as it is.
    level = dict.fromkeys(space.noise_level.free_symbols, sp.S.Zero)
    size, jumps = len(space), space.jumps
    terms = replace(space, diffusion=tuple(b.xreplace(level) for b in space.diffusion))
    reflects = np.isfinite(model.domains).any() and terms.linear
    if not terms.degrees_at_most(1, 1) or reflects:
        return None
    mean = np.pad(rest, ((0, size - declared), (0, 0)))
    slopes, pushes, squares = slopes_at(terms, thetas, mean), *np.zeros((2, *mean.shape))
    if jumps:
        i, *others = jumps.variables
        law = (jumps.rate, jumps.means[0], jumps.sds[0].xreplace(level))
        if others or space.in_log(i):
            return None
        rate, shift, sd = constants(space, law, thetas)
        pushes[i], squares[i] = rate * shift, rate * (shift**2 + sd**2)
    mean = mean - _solved(slopes, pushes)
    noise = unpacked(_fields_at(terms, thetas, mean)[size:])
    noise[range(size), range(size)] += squares
    covariance = stationary_covariance(slopes, noise.transpose(2, 0, 1))
    return mean[:declared], covariance.diagonal(axis1=1, axis2=2).T[:declared]


def stationary_covariance(slopes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """P with A P + P Aᵀ + b bᵀ = 0, for stacks (n, d, d) of A and b bᵀ; NaN if there is none."""
    size, eye = slopes.shape[1], np.eye(slopes.shape[1])
    lyapunov = np.einsum("tik,jl->tijkl", slopes, eye) + np.einsum("ik,tjl->tijkl", eye, slopes)
    entries = _solved(lyapunov.reshape(-1, size**2, size**2), -noise.reshape(-1, size**2).T)
    return entries.T.reshape(noise.shape)


def cycle_period(
    model: Model, thetas: np.ndarray, start: np.ndarray, centre: np.ndarray, turn: np.ndarray
) -> np.ndarray:
    """Of the noiseless motion about `centre`, once it repeats. `turn` is a rough period."""
    drift = compiled(model.terms.drift, model.terms.arguments)

    def velocity(x: np.ndarray) -> np.ndarray:
        return np.array(np.broadcast_arrays(*drift(*x, 0.0, *thetas.T)))

    growth = np.abs(np.nan_to_num(slopes_at(model.terms, thetas[:1], centre[:, :1]))).max()
    h = min(turn[0], 4 * np.pi / growth) / _STEPS_PER_TURN
    x, offsets = np.tile(start[:, None], len(thetas)), []
    for _ in range(_STEPS_PER_TURN * _TURNS):
        first = velocity(x)
        second = velocity(x + h / 2 * first)
        third = velocity(x + h / 2 * second)
        x = x + h / 6 * (first + 2 * second + 2 * third + velocity(x + h * third))
        offsets.append(x[0] - centre[0])
    periods = np.full(len(thetas), np.nan)
    for k, row in enumerate(np.transpose(offsets)):
        rises = np.flatnonzero((row[:-1] < 0) & (row[1:] >= 0))[-3:]
        laps = h * np.diff(rises + row[rises] / (row[rises] - row[rises + 1]))
        if len(laps) == 2 and abs(laps[1] / laps[0] - 1) < 0.01:
            periods[k] = laps[1]
    return periods
