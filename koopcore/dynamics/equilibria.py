"""Where the drift rests or circles. States are (d, n), with a θ of `thetas` (n, p) for each."""

import numpy as np

from koopcore.dynamics.rates import jacobian
from koopcore.models.compiled import compiled, stacked
from koopcore.models.model import Model
from koopcore.models.state_space import Terms, unpacked

_STEPS_PER_TURN, _TURNS = 40, 12


def _fields_at(terms: Terms, thetas: np.ndarray, x: np.ndarray) -> np.ndarray:
    return stacked(compiled(terms.fields, terms.arguments), x[..., None], thetas)[..., 0]


def slopes_at(terms: Terms, thetas: np.ndarray, x: np.ndarray) -> np.ndarray:
    return jacobian(terms, x[..., None], thetas)[:, 0]


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """For (n, d, d) and (d, n); NaN where a matrix is singular."""
    usable = np.abs(np.linalg.det(matrices)) > 0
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
    terms = model.terms.forced() if "memory" in model.additions else model.terms
    jumps, own, size = "jumps" in model.additions, len(rest), len(terms)
    reflects = np.isfinite(model.domains).any() and terms.linear
    if not terms.degrees_at_most(1, 1) or reflects or (jumps and model.jumps_in_log):
        return None
    mean = np.pad(rest, ((0, size - own), (0, 0)))
    slopes, eye = slopes_at(terms, thetas, mean), np.eye(size)
    if jumps:
        rate, shift, spread = model.added_values("jumps", thetas)
        mean = mean - _solved(slopes, np.outer(eye[0], rate * shift))
    noise = unpacked(_fields_at(terms, thetas, mean)[size:])
    if jumps:
        noise[0, 0] += rate * (shift**2 + spread**2)
    lyapunov = np.einsum("tik,jl->tijkl", slopes, eye) + np.einsum("ik,tjl->tijkl", eye, slopes)
    covariance = _solved(lyapunov.reshape(-1, size**2, size**2), -noise.reshape(size**2, -1))
    return mean[:own], covariance[:: size + 1][:own]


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
