"""The law ahead and the time to a level, for one variable, solved on a grid made for each."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from koopcore.dynamics.grid import Chain, Unresolved, evolve, log_tail
from koopcore.dynamics.lamperti import Mesh
from koopcore.dynamics.leaps import jump_law, leaping_passage
from koopcore.models.compiled import evaluated
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace

# Minus the logarithm of a chance that is too small to matter.
_NEVER = 36.0
_LADDER = np.concatenate([np.geomspace(1e-8, 2, 330), np.geomspace(2.05, 300, 220)])


def noisy_stretch(space: StateSpace, theta: np.ndarray, x: float) -> tuple[float, float]:
    """The domain, cut where the noise vanishes and the drift does not cross, as at 0 for σ x."""
    low, high = space.domains[0]
    points = np.array([-1.0, 0.0, 1.0])
    for point, drift, variance in zip(
        points, *evaluated(space, space.fields, points, theta), strict=True
    ):
        if variance == 0 and low < point < high and not space.wraps[0]:
            if drift * (x - point) < 0 or point == x:
                raise Unresolved
            low, high = (point, high) if point < x else (low, point)
    return low, high


def _survey(model: Model, thetas: np.ndarray, mesh: Mesh, start: float, side: int) -> Chain:
    """A coarse chain from the start towards one end, as far as the model is defined."""
    s = mesh.warp(np.array([start])) + side * np.append(0, _LADDER)
    chain = Chain(model.state_space(), thetas, mesh, s, 0)
    good = np.isfinite(chain.log_speed + chain.z).all(axis=0)
    # Close to an end, x runs out of digits.
    good &= mesh.unwarp(s)[1] > 1e-11 * np.abs(chain.x)
    size = len(s) if good.all() else int(good.argmin())
    if size < 100:
        raise Unresolved
    return Chain(model.state_space(), thetas, mesh, s[:size], 0)


def _edge(survey: Chain, scale: float) -> int | None:
    """If the end is a finite way off in z, the point from which it is as good as reached."""
    z = np.abs(survey.z[0])
    near = int(np.argmax(z[-1] - z <= 1e-4 * min(z[-1], scale)))
    return near if near < len(z) - 3 else None


def _reach(survey: Chain, horizon: float) -> int:
    """The first point that no path gets to in time, by Freidlin and Wentzell's least action."""
    steps = np.abs(np.diff(survey.z))
    # The drift in z, times each step.
    pushes = np.diff(survey.log_speed - survey.log_scale) / 4
    energies = np.append(0, _NEVER / horizon * 4.0 ** np.arange(-3, 7))[:, None, None]
    costs = np.sqrt(pushes**2 + 2 * energies * steps**2) - pushes
    action = (costs.cumsum(axis=-1) - energies * horizon).max(axis=0).min(axis=0)
    ends = [int(np.argmax(action > _NEVER)) + 1] if action[-1] > _NEVER else []
    edge = _edge(survey, math.sqrt(horizon))
    if edge is not None and (ends or abs(survey.x[-1]) < 1e6 * (1 + abs(survey.x[0]))):
        ends.append(edge)
    if not ends:
        raise Unresolved
    return max(min(ends), 2)


def _spaced(survey: Chain, last: float, count: int, even: float) -> np.ndarray:
    """Points from the start to s = `last`: even in z for a distance `even`, and then thinning."""
    side = np.sign(survey.s[1] - survey.s[0])
    away, z = side * (survey.s - survey.s[0]), np.abs(survey.z[0])
    fine = np.linspace(0, 1, 4 * count) ** 2 * abs(last - survey.s[0])
    logs = np.log(np.maximum(z[1:], 1e-300))
    measure = np.arcsinh(np.exp(CubicSpline(away[1:] ** 0.25, logs)(fine**0.25)) / even)
    measure = np.maximum.accumulate(np.append(0, measure[1:]))
    # An edge at a finite z is approached by factors.
    measure = measure / measure[-1] + 0.4 * fine / fine[-1]
    return survey.s[0] + side * np.interp(np.linspace(0, measure[-1], count + 1), measure, fine)


class SolvedLaw(NamedTuple):
    """The `chances` (times, points) of each `x`, whose cells end at `edges`, averaged over θ.

    `last` has those at the horizon under each θ.
    """

    x: np.ndarray
    edges: np.ndarray
    chances: np.ndarray
    last: np.ndarray


def law_ahead(
    model: Model, thetas: np.ndarray, sample: np.ndarray, start: float, times: np.ndarray
) -> SolvedLaw:
    """exp(t L) from `start`. `sample` holds typical values, and `thetas` start with a typical θ."""
    mesh, horizon = mesh_for(model, thetas[0], sample, start), float(times[-1])
    surveys = [_survey(model, thetas, mesh, start, side) for side in (-1, 1)]
    ends = [_reach(survey, horizon) for survey in surveys]
    lengths = np.array([abs(survey.z[0, end]) for survey, end in zip(surveys, ends, strict=True)])
    even = min(lengths.sum() / 12, math.sqrt(horizon))
    shares = np.arcsinh(lengths / even) + 0.5
    size, most = (1600, 12_000) if len(thetas) == 1 else (280, 900)
    while True:
        counts = (size * shares / shares.sum()).astype(int)
        below, above = (
            _spaced(survey, survey.s[end], count, even)
            for survey, end, count in zip(surveys, ends, counts, strict=True)
        )
        chain = Chain(model.state_space(), thetas, mesh, np.append(below[:0:-1], above), counts[0])
        law = _followed(chain, times)
        blur = (law.chances[1:, 1:-1] @ np.minimum(chain.peclet[0, 1:], 10) ** 2).mean() / 12
        if blur < (0.002 if len(thetas) == 1 and size < most else 0.02):
            return law
        wanted = 1.3 * size * math.sqrt(blur / 0.02)
        if size == most or not wanted < 1.3 * most:
            raise Unresolved
        size = most if len(thetas) == 1 else min(int(wanted), most)


def mesh_for(model: Model, theta: np.ndarray, sample: np.ndarray, start: float) -> Mesh:
    low, high = noisy_stretch(model.terms, theta, start)
    inside = np.unique(np.append(sample[(low < sample) & (sample < high)], start))
    if len(inside) < 2:
        raise Unresolved
    return Mesh(inside, (low, high))


def _followed(chain: Chain, times: np.ndarray) -> SolvedLaw:
    horizon, size = times[-1], len(chain.s)
    visited, laws = [0.0], [np.eye(1, size, chain.origin)[0]]
    steps = evolve(chain.with_tails(), chain.log_links, chain.origin, lambda t: horizon / 16)
    for t, chances in steps:
        visited.append(t)
        laws.append(chances.mean(axis=0))
        if t >= horizon:
            break
    mixed = np.maximum(CubicSpline(visited, laws)(times), 0)
    # A step outlasts every rate of a law that has settled, and rounding then leaks mass.
    if not np.abs(mixed.sum(axis=1) - 1).max() < 0.01:
        raise Unresolved
    edges = chain.mesh.unwarp((chain.s[1:] + chain.s[:-1]) / 2)[0]
    return SolvedLaw(chain.x, edges, mixed / mixed.sum(axis=1, keepdims=True), chances)


class SolvedPassage(NamedTuple):
    """Under each θ: the `mean` time, the chance of `ever` arriving, and of having `arrived`."""

    mean: np.ndarray
    ever: np.ndarray
    times: np.ndarray
    arrived: np.ndarray


def mean_time(masses: np.ndarray, links: np.ndarray, origin: int, both: bool = False) -> np.ndarray:
    """L u = −1 at `origin` by Green's function, where the last point absorbs, or `both` ends do.

    Every term is positive and summed in logarithms, so the rarest escape keeps its digits.
    """
    ahead = np.logaddexp.accumulate(links[:, ::-1], axis=1)[:, ::-1]
    points = np.arange(links.shape[1])
    terms = masses[:, :-1] + ahead[:, np.maximum(points, origin)]
    if both:
        behind = np.logaddexp.accumulate(links, axis=1)
        terms = terms[:, 1:] + behind[:, np.minimum(points[1:], origin) - 1] - behind[:, -1:]
    return np.exp(logsumexp(terms, axis=1))


def fallen(log_density: np.ndarray) -> np.ndarray:
    """Whether each point lies at or beyond one where the density had died away."""
    drop = np.maximum.accumulate(log_density, axis=1) - log_density
    return np.logical_or.accumulate(drop > _NEVER, axis=1)


def passage_to(
    model: Model, thetas: np.ndarray, sample: np.ndarray, start: float, level: float
) -> SolvedPassage | None:
    """None if the level cannot be reached. On a circle it is reached either way round."""
    mesh = mesh_for(model, thetas[0], sample, start)
    low, high = noisy_stretch(model.terms, thetas[0], start)
    circle, side = model.wraps[0], 1 if level > start else -1
    if not low <= level <= high:
        return None
    ahead, behind = (_survey(model, thetas, mesh, start, way) for way in (side, -side))
    if on_edge := level in (low, high):
        if (edge := _edge(ahead, math.inf)) is None:
            return None
        goal = ahead.s[edge]
    elif side * ((goal := mesh.warp(np.array([level]))[0]) - ahead.s[-1]) > 0:
        raise Unresolved
    distance = np.interp(side * goal, side * ahead.s, np.abs(ahead.z[0]))
    if model.state_space().jumps:
        if circle or on_edge or not fallen(behind.log_speed)[:, -1].all():
            raise Unresolved
        return _with_jumps(ahead, behind, goal, distance)
    if circle:
        back = mesh.warp(np.array([level - side * (circle[1] - circle[0])]))[0]
    else:
        back = behind.s[_far_enough(behind, distance)]
    length = np.interp(-side * back, -side * behind.s, np.abs(behind.z[0]))

    rises = np.diff(
        Chain(
            model.state_space(), thetas[:1], mesh, np.linspace(ahead.s[0], goal, 400), 0
        ).log_scale
    )
    base, most = (1200, 8000) if len(thetas) == 1 else (130, 600)
    carried = -rises[rises < 0].sum()  # The drift's help, which a coarse grid would blur.
    if carried > most and rises[rises > 0].sum() < 5:
        raise Unresolved
    count = int(np.clip(carried * (12 if len(thetas) == 1 else 3), base, most))
    even = length if circle else min(distance / 2, length / 8)
    s = np.append(_spaced(behind, back, base, even)[:0:-1], _spaced(ahead, goal, count, distance))
    chain = Chain(model.state_space(), thetas, mesh, s, base)
    masses, links = chain.with_tails(), chain.log_links.copy()
    masses[:, -1], ever = np.inf, np.ones(len(thetas))
    if on_edge:
        links[:, -1] = np.logaddexp(links[:, -1], log_tail(chain.log_scale, s, -1))
        ever[np.isinf(links[:, -1])] = 0
        if not ever.any():
            return None
    if circle:
        masses[:, 0] = np.inf
        mean = mean_time(masses, links, base, both=True)
    else:
        unseen = np.pad(fallen(chain.log_speed[:, base::-1])[:, ::-1], ((0, 0), (0, count)))
        mean = mean_time(np.where(unseen, -np.inf, masses), links, base)
        away = np.logaddexp(logsumexp(links[:, :base], axis=1), log_tail(chain.log_scale, s, 0))
        lost = np.isinf(masses[:, 0]) & ~unseen[:, 0] & (ever > 0)
        ever[lost] = 1 / (1 + np.exp(logsumexp(links[:, base:], axis=1) - away))[lost]
    mean = np.where(np.isnan(mean), np.inf, mean)
    return SolvedPassage(mean, ever, *_arrivals(masses, links, base, bool(circle), mean, ever))


def _with_jumps(ahead: Chain, behind: Chain, goal: float, distance: float) -> SolvedPassage:
    """For a drift that brings every path back from behind, so that all arrive."""
    space, thetas = ahead.space, ahead.thetas
    _, mean, size = jump_law(space, thetas)
    x = np.log(behind.x) if space.in_log(0) else behind.x
    away = np.abs(x - x[0])
    reach = away[_far_enough(behind, distance)] + np.max(3 * np.abs(mean) + 7 * size)
    back = min(int(np.searchsorted(away, reach)), _edge(behind, math.inf) or len(x) - 1)
    count, even = 300 if len(thetas) == 1 else 100, min(distance, abs(behind.z[0, back]) / 8)
    s = np.append(
        _spaced(behind, behind.s[back], count, even)[:0:-1], _spaced(ahead, goal, count, distance)
    )
    chain = Chain(space, thetas, ahead.mesh, s, count)
    if np.median(chain.peclet[0, count:]) > 1:
        raise Unresolved
    means, times, arrived = leaping_passage(chain)
    return SolvedPassage(means, np.ones(len(thetas)), times, arrived)


def _far_enough(behind: Chain, distance: float) -> int:
    """Where paths no longer go, or no longer come back from."""
    turned = fallen(behind.log_speed)
    done = np.logical_and.reduce(np.where(turned[:, -1:], turned, fallen(behind.log_scale)))
    done[-1] = True
    if not turned[0, -1]:
        done |= np.abs(behind.z[0]) > 1e5 * distance
    return max(min(int(done.argmax()), _edge(behind, math.inf) or len(done)), 2)


def _arrivals(
    masses: np.ndarray,
    links: np.ndarray,
    origin: int,
    both: bool,
    mean: np.ndarray,
    ever: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Stepped while rounding allows. Whatever is left by then leaks out at a steady rate."""
    times, arrived = [0.0], [np.zeros(len(masses))]
    hops = np.exp(-masses[:, 1:-1] - links[:, 1:])
    for t, chances in evolve(masses, links, origin, lambda t: t / (6 if len(mean) > 1 else 24)):
        times.append(t)
        arrived.append(chances[:, -1] + both * chances[:, 0])
        if len(times) % 8 == 0:
            busy = t * (chances[:, 1:-1] * hops).sum(axis=1).max()
            if busy > 1e12 or (chances * np.isfinite(masses)).sum(axis=1).max() < 1e-6:
                break
    rising = np.clip(np.maximum.accumulate(arrived), 0, ever)
    left = ever - rising[-1]
    # The rate that gives the known mean, or else the latest one.
    rest = mean - np.trapezoid(ever - rising, times, axis=0)
    latest = np.log((ever - rising[-3]) / left) / (times[-1] - times[-3])
    rate = np.nan_to_num(np.where(np.isfinite(mean) & (rest > mean / 20), left / rest, latest))
    slow = rate[(left > 1e-5) & (rate > 0)]
    end = min(max(15 / slow.min(), 2 * t) if slow.size else 2 * t, 1e300)
    later = np.geomspace(t, end, int(np.clip(20 * np.log(end / t), 3, 3000)))[1:]
    tail = rising[-1] - left * np.expm1(-np.outer(later - t, np.maximum(rate, 0)))
    return np.append(times, later), np.vstack([rising, tail])
