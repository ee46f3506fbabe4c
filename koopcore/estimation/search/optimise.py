"""Damped Gauss–Newton (Fisher scoring) within bounds.

scipy's optimisers work in fixed coordinates with absolute tolerances. This one steps in the frame
of `ParameterSpace` and stops by standard errors, so that the answer does not depend on units.
"""

from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any, NamedTuple, Protocol

import numpy as np

from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.parallel import out_of_time

TOLERANCE = 1e-3

_SLOW_AFTER = 5
# A gain for each observation, under which a parabola is likely to hold.
_NEAR = 0.01
_DAMPINGS = (0.0, 1e-3, 0.03, 0.3, 2.0, 10.0, 1e2, 1e3, 1e4, 1e6)
# For each pass, its steps: the log-likelihood charged for a scale's squared change in logarithm,
# which holds back those that the data hardly sees, and the damping.
_ROUNDS = (
    ((0, 0),),
    ((0, 0), (0, -0.5), (0, 1.5), (3, 0), (20, 0), (20, 2), (200, 0), (200, 7)),
    ((0, 10), (2e3, 3), (2e3, 30), (1e5, 0), (1e5, 300), (1e7, 1e4)),
)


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
) -> Optimum:
    """Stop once a step is under `tolerance` standard errors. `space` may hold more parameters.

    A search that falls through the `floor` has run away, and ends.
    """
    space = space or objective.space
    path, value, converged, bounded = [start], np.nan, False, False
    seen: list[tuple[np.ndarray, np.ndarray]] = []
    dear, smooth = getattr(objective, "dear", False), True
    for iteration in range(iterations):
        theta = path[-1]
        if out_of_time():
            return Optimum(np.array(path), value if iteration else objective.value(theta), False)
        frame = space.frame(theta)
        if not frame.size:
            value = objective.value(theta)
            return Optimum(np.array(path), value, bool(np.isfinite(value)))
        local = objective.expand(theta, frame)
        value = local.value
        if not all(np.isfinite(part).all() for part in local):
            break
        if dear:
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
            if size < 0.1 and not bounded:
                path.append(_trial(space, theta, frame @ step))
            converged = True
            break
        if dear:
            trial, lower, smooth = _best_of(objective, space, theta, frame, local, room, smooth)
        else:
            trial, lower = _descend(objective, space, theta, frame, local, room, (step, held))
        if lower < value:
            path.append(trial)
            value = lower
        if value < floor:
            break
        if local.value - lower <= 1e-6 * gain:
            converged = bool(size < 0.05 or gain <= 1e-9 * abs(value))  # Stopped by rounding error.
            break
        if dear and tolerance >= 0.1 and (local.value - lower) * space.count < 0.03 + tolerance**2:
            converged = True  # Along a flat ridge, many more steps would add nothing.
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
    h = 1e-6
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
) -> tuple[np.ndarray, float]:
    """A lower point and its value, by the least damping that finds one; failing that, θ."""
    for damping in _DAMPINGS:
        step, held = _step(local, frame, room, damping) if damping else newton
        trial = _trial(space, theta, frame @ step)
        value = _finite(objective.value(trial))
        agreement = (local.value - value) / _gain(local, step)
        if not 0.7 < agreement < 1.3:
            # The least of the parabola through what is known, along a straightened path.
            stretch = 1.0 if held.any() else max(1 / (2 - min(agreement, 1.9)), 0.25)
            other = _straight(space, theta, stretch * frame @ step, held)
            other_value = _finite(objective.value(other))
            if other_value < value:
                trial, value = other, other_value
        if value < local.value:
            return trial, value
    return theta, local.value


def _best_of(
    objective: Any,
    space: ParameterSpace,
    theta: np.ndarray,
    frame: np.ndarray,
    local: Expansion,
    room: np.ndarray,
    smooth: bool,
) -> tuple[np.ndarray, float, bool]:
    """The lowest of several steps that are tried in one pass, its value, and whether the parabola
    held. If it last did, Newton's step is first tried alone."""
    shares = frame / np.where(space.scales & (theta != 0), np.abs(theta), np.inf)[:, None]

    def point(stiffness: float, damping: float) -> np.ndarray:
        hessian = local.hessian + stiffness / space.count * shares.T @ shares
        step, held = _step(local._replace(hessian=hessian * (1 + damping)), frame, room, 0.0)
        return _straight(space, theta, frame @ step, held)

    gain = _gain(local, _step(local, frame, room, 0.0)[0])
    for steps in _ROUNDS[0 if smooth and gain < _NEAR else 1 :]:
        points = [each for each in starmap(point, steps) if np.isfinite(each).all()] or [theta]
        # The next iteration needs a lone point's expansion anyway.
        alone = len(steps) == 1 and [objective.expand(points[0], frame).value]
        values = np.nan_to_num(
            alone or objective.values(np.array(points)), nan=np.inf, neginf=np.inf
        )
        best, held_up = values.argmin(), 0.6 < (local.value - values[0]) / gain < 1.5
        if values[best] < local.value and (held_up or len(steps) > 1):
            return points[best], float(values[best]), bool(held_up)
    return theta, local.value, False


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
