"""Damped Gauss–Newton (Fisher scoring) within bounds.

scipy's optimisers work in fixed coordinates with absolute tolerances. This one steps in the frame
of `ParameterSpace` and stops by standard errors, so that the answer does not depend on units.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.parallel import count_work, out_of_time

TOLERANCE = 1e-3

_SLOW_AFTER = 5
# The work of an iteration, besides what its objective counts.
_ITERATION = 0.003
_DAMPINGS = (0.0, 1e-3, 0.03, 0.3, 2.0, 10.0, 1e2, 1e3, 1e4, 1e6)
# Trials that differ by less than this share of their step tell the same story.
_ALIKE = 0.1


class Expansion(NamedTuple):
    """An objective to second order, in the coordinates of a frame."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


class Objective(Protocol):
    approximates_hessian: bool

    @property
    def space(self) -> ParameterSpace: ...

    def value(self, theta: np.ndarray) -> float: ...

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion: ...


@dataclass(frozen=True)
class Optimum:
    """`path` holds θ at each iteration, from the start to the end."""

    path: np.ndarray
    value: float
    converged: bool

    @property
    def theta(self) -> np.ndarray:
        return self.path[-1]


def minimise(
    objective: Objective,
    start: np.ndarray,
    tolerance: float = TOLERANCE,
    space: ParameterSpace | None = None,
    iterations: int = 50,
    floor: float = -np.inf,
    least_gain: float = 0.0,
) -> Optimum:
    """Stop once a step is under `tolerance` standard errors. `space` may hold more parameters.

    A search that falls through the `floor` has run away, and ends. One whose step gains under
    `least_gain` has converged.
    """
    space = space or objective.space
    path, value, converged, bounded = [start], np.nan, False, False
    seen: list[tuple[np.ndarray, np.ndarray]] = []
    for iteration in range(iterations):
        theta = path[-1]
        if out_of_time():
            return Optimum(np.array(path), value if iteration else objective.value(theta), False)
        count_work(_ITERATION)
        frame = space.frame(theta)
        if not frame.size:
            value = objective.value(theta)
            return Optimum(np.array(path), value, bool(np.isfinite(value)))
        local = objective.expand(theta, frame)
        value = local.value
        if not all(np.isfinite(part).all() for part in local):
            break
        if not objective.approximates_hessian:
            local = _with_secants(local, frame, theta, seen)
        room = space.room(theta, frame)
        step, held = _step(local, frame, room, 0.0)
        bounded = bool(held.any())
        if iteration >= _SLOW_AFTER and not bounded:
            local = with_true_hessian(objective, space, theta, frame, local)
            step, held = _step(local, frame, room, 0.0)
        size, gain = np.sqrt(space.count * step @ step), _gain(local, step)
        if size < tolerance or gain <= 1e-13 * abs(value):
            # The last step is too small for the objective to confirm, and is right all the same.
            last = _trial(space, theta, frame @ step)
            worthwhile = not (bounded or least_gain)
            if worthwhile and (
                size < 0.01 or (size < 0.1 and objective.value(last) < value + gain)
            ):
                path.append(last)
            converged = True
            break
        trial, lower = _descend(
            objective, space, theta, frame, local, room, (step, held), least_gain
        )
        if lower < value:
            path.append(trial)
            value = lower
        if value < floor:
            break
        if local.value - lower <= max(1e-6 * gain, least_gain if size < 1 else 0):
            # Stopped by rounding error, or on a ridge along which more steps would add nothing.
            converged = bool(size < (1 if least_gain else 0.05) or gain <= 1e-9 * abs(value))
            break
    if bounded and (lower := objective.value(snapped := space.onto_bounds(path[-1]))) <= value:
        path.append(snapped)
        value = lower
    return Optimum(np.array(path), value, converged)


def with_true_hessian(
    objective: Objective,
    space: ParameterSpace,
    theta: np.ndarray,
    frame: np.ndarray,
    local: Expansion,
) -> Expansion:
    """Difference the gradient: where residuals are large, Gauss–Newton's curvature is far out."""
    if not objective.approximates_hessian:
        return local
    h = 1e-5
    nearby = [space.moved(theta, h * column) for column in frame.T]
    gradients = [objective.expand(p, space.carried(frame, theta, p)).gradient for p in nearby]
    hessian = (gradients - local.gradient) / h
    hessian = (hessian + hessian.T) / 2
    convex = np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0
    return local._replace(hessian=hessian) if convex else local


def frame_inverse(frame: np.ndarray) -> np.ndarray:
    """Takes a change of θ to the frame's coordinates, whatever the parameters' units."""
    sizes = np.linalg.norm(frame, axis=1)
    sizes = np.where(sizes > 0, sizes, np.inf)
    return np.linalg.pinv(frame / sizes[:, None]) / sizes


def _with_secants(
    local: Expansion,
    frame: np.ndarray,
    theta: np.ndarray,
    seen: list[tuple[np.ndarray, np.ndarray]],
) -> Expansion:
    """Broyden, Fletcher, Goldfarb and Shanno's updates from the last few steps, where they are
    short and the change is modest. `seen` gathers each θ with its gradient."""
    inverse = frame_inverse(frame)
    seen.append((theta, local.gradient @ inverse))
    hessian = local.hessian
    for (before, slope), (after, next_slope) in pairwise(seen[-6:]):
        step, change = inverse @ (after - before), (next_slope - slope) @ frame
        expected = hessian @ step
        if step @ step < 0.05 and 0.05 < change @ step / (expected @ step) < 20:
            hessian = hessian + np.outer(change, change) / (change @ step)
            hessian -= np.outer(expected, expected) / (expected @ step)
    return local._replace(hessian=hessian)


def _descend(
    objective: Objective,
    space: ParameterSpace,
    theta: np.ndarray,
    frame: np.ndarray,
    local: Expansion,
    room: np.ndarray,
    newton: tuple[np.ndarray, np.ndarray],
    least_gain: float,
) -> tuple[np.ndarray, float]:
    """A lower point and its value, by the least damping that finds one; failing that, θ."""
    # Damping also charges for a scale's relative change, to hold back those the data hardly sees.
    shares = frame / np.where(space.scales & (theta != 0), np.abs(theta), np.inf)[:, None]
    stiffness = shares.T @ shares * np.abs(local.hessian.diagonal()).min()
    tried = np.zeros(frame.shape[1])
    for damping in _DAMPINGS:
        damped = local._replace(hessian=local.hessian + damping * stiffness)
        step, held = _step(damped, frame, room, damping) if damping else newton
        if damping and _gain(local, step) < least_gain:
            break
        if np.linalg.norm(step - tried) < _ALIKE * np.linalg.norm(step):
            continue
        trial, tried = _trial(space, theta, frame @ step), step
        value = _finite(objective.value(trial))
        agreement = (local.value - value) / _gain(local, step)
        if not 0.7 < agreement < 1.3:
            # The least of the parabola through what is known, along a straightened path.
            stretch = 1.0 if held.any() else max(1 / (2 - min(agreement, 1.9)), 0.25)
            other = _straight(space, theta, stretch * frame @ step, held)
            same = np.allclose(other, trial, rtol=1e-9, atol=0) or not np.isfinite(other).all()
            other_value = value if same else _finite(objective.value(other))
            if other_value < value:
                trial, value = other, other_value
        if value < local.value:
            return trial, value
    return theta, local.value


def _step(
    local: Expansion, frame: np.ndarray, room: np.ndarray, damping: float
) -> tuple[np.ndarray, np.ndarray]:
    """The Newton step, and which parameters had to be held short of their bounds."""
    curvature = np.abs(local.hessian.diagonal())
    scale = 1 / np.sqrt(np.maximum(curvature, 1e-20 * curvature.max() + 1e-100))
    values, vectors = np.linalg.eigh(local.hessian * scale * scale[:, None])
    vectors = vectors * scale[:, None]
    inverse = vectors / (np.abs(values) + damping + 1e-12) @ vectors.T
    step = free_step = -inverse @ local.gradient

    held, freed = np.zeros((2, len(frame)), bool)
    target, outward, pulls = np.zeros((3, len(frame)))
    while True:
        change = frame @ step
        allowed = np.minimum(np.maximum(change, room[0]), room[1])
        crossing = ((change < room[0]) | (change > room[1])) & ~held
        if crossing.any():
            first = np.argmin(np.where(crossing, allowed / change, np.inf))
            held[first], target[first] = True, allowed[first]
            outward[first] = np.sign(change[first] - allowed[first])
        elif (needless := held & ~freed & (pulls * outward > 0)).any():
            # Now that others are held, this one would rather stay inside.
            first = np.argmax(needless)
            held[first], freed[first] = False, True
        else:
            return step, held
        sizes = np.linalg.norm(frame[held], axis=1)
        rows = frame[held] / sizes[:, None]
        give, miss = rows @ inverse @ rows.T, target[held] / sizes - rows @ free_step
        if not (np.isfinite(give).all() and np.isfinite(miss).all()):
            return np.full_like(step, np.nan), held
        pulls[held] = np.linalg.lstsq(give, miss)[0]
        step = free_step + inverse @ rows.T @ pulls[held]


def _trial(space: ParameterSpace, theta: np.ndarray, change: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(space.moved(theta, change), space.low), space.high)


def _straight(
    space: ParameterSpace, theta: np.ndarray, change: np.ndarray, held: np.ndarray
) -> np.ndarray:
    trial = space.straightened(theta, _trial(space, theta, change), held)
    return np.clip(trial, space.low, space.high)


def _gain(local: Expansion, step: np.ndarray) -> float:
    return np.abs(local.gradient @ step + step @ local.hessian @ step / 2)


def _finite(value: float) -> float:
    return value if np.isfinite(value) else np.inf
