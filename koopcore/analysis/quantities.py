"""What people quote from a fit: half-life, period, stationary law, states and times between them.

Each is worked out for many θ at once, and is NaN under any θ for which it does not exist.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from koopcore.analysis.draws import NEAR_BOUND, plausible
from koopcore.analysis.initial_state import column_of, in_effect
from koopcore.data.timeline import shortest, wrapped
from koopcore.dynamics.equilibria import cycle_period, linear_covariance, rest_near, slopes_at
from koopcore.dynamics.grid import Chain, Unresolved, log_tail
from koopcore.dynamics.lamperti import Mesh
from koopcore.dynamics.solved import fallen, mean_time, mesh_for, noisy_stretch
from koopcore.fitting.result import FitResult, space_of
from koopcore.models.formula import T
from koopcore.models.model import Model
from koopcore.notation import number, span
from koopcore.numerics import small_matrices

_DRAWS = 200
_MOST_STATES = 4
# How far from the data a resting point is looked for, in ranges of the data.
_FARTHEST = 6

# A name, a variable or else None for a time, and the values under each θ.
Found = tuple[str, str | None, np.ndarray]


@dataclass(frozen=True)
class Quantity:
    """On the scale that was fitted. The 95% `interval` is None if its parameters have no errors.

    It is not `sure` if the data also allows parameters under which there is no such thing.
    """

    name: str
    value: float
    interval: tuple[float, float] | None
    unit: str
    sure: bool = True

    def __str__(self) -> str:
        if not self.interval:
            return f"{number(self.value)} {self.unit}".strip()
        error = min(abs(end - self.value) for end in self.interval) / 2
        error = error if 0 < error < np.inf else abs(self.value) / 3
        estimate = f"{number(self.value, error)} {self.unit}".strip()
        return (
            f"{estimate} "
            f"({span(self.value, error, self.interval)}{', if it exists' * (not self.sure)})"
        )


def quantities(result: FitResult) -> list[Quantity]:
    """Those that exist under the estimate. They are kept with the data."""
    key = result.model, result._settings, result._debias, result._bootstrap
    return result.data.memo.shelf("quantities", 8).get(key, lambda: _all(result))


@small_matrices()
def _all(result: FitResult) -> list[Quantity]:
    theta, ends, size = result.theta, np.array(list(result.interval().values())), len(result.theta)
    errors = np.array(list(result.stderr.values()))
    # The estimate; each parameter nudged, at its low end, and at its high end; and the draws.
    alone = np.tile(theta, (3, size, 1))
    nudged = theta + np.where(np.isnan(errors), np.abs(theta) / 100, errors / 10)
    alone[:, range(size), range(size)] = [
        nudged,
        *np.where(np.isfinite(ends), ends, nudged[:, None]).T,
    ]
    thetas = np.vstack([theta, *alone, plausible(result, _DRAWS)])
    model, kept = in_effect(result)
    pinned = (thetas - space_of(result).low <= 1.001 * NEAR_BOUND * errors)[:, errors > 0].any(
        axis=1
    )
    listed = []
    for name, variable, values in _found(result, model, thetas[:, kept]):
        if not np.isfinite(value := float(values[0])):
            continue
        if variable and not name.startswith("Stationary sd"):
            floor, ceiling = model.domains[model.variables.index(variable)]
        else:  # A pinned draw stands for a rate of 0.
            floor, ceiling = 0.0, np.inf
            values = np.where(pinned & (values > 3 * value), np.inf, values)
        one_at_a_time, drawn = values[1 : 1 + 3 * size].reshape(3, size), values[1 + 3 * size :]
        effects = np.abs(np.nan_to_num(one_at_a_time[0] - value, nan=np.inf))
        matter = np.flatnonzero((effects > effects.max() / 100) & (effects > 1e-13 * abs(value)))
        exists, interval = ~np.isnan(drawn), None
        if len(matter) == 1 and ends[(k := matter[0]), 0] < ends[k, 1]:
            # A function of one parameter has that parameter's own interval.
            low, high = np.where(np.isinf(ends[k]), np.nan, one_at_a_time[1:, k])[
                :: 1 if one_at_a_time[0, k] > value else -1
            ]
            interval = np.fmax(low, floor), np.fmin(high, ceiling)
        elif matter.size and exists.any() and not np.isnan(errors[matter]).any():
            interval = tuple(np.quantile(drawn[exists], [0.025, 0.975], method="nearest"))
        if interval:
            interval = min(float(interval[0]), value), max(float(interval[1]), value)
        unit = column_of(result, variable).unit if variable else result.data.time_unit
        listed.append(Quantity(name, value, interval, unit, bool(exists.mean() > 0.975)))
    return listed


def _found(result: FitResult, model: Model, thetas: np.ndarray) -> Iterator[Found]:
    if model.copies:  # Each regime has its own.
        return
    cycles = [name for name, alone in model.alone.items() if alone.timed]
    cycles = [] if model.without().terms.timed else cycles
    waves = [parameter for name in cycles for parameter in model.added[name]]
    thetas = np.where(np.isin(model.parameters, waves), 0, thetas)  # They average to nothing.
    size, drifts = len(model.variables), (model.without(*cycles) if cycles else model).terms.drift
    probes = np.reshape(space_of(result).probes, (size, -1))
    changing = (T, *model.terms.inputs)
    timed = any(a.has(*changing) for a in drifts)
    # Of a state that is never seen, the probes are a guess, and so would be any rest near them.
    unseen = bool(model.observe) and not model.has_linear_drift
    states = [] if timed or unseen else _rests(model, thetas, probes)
    stable = [x for x in states if _rates(model, thetas[:1], x[:, :1]).real.max() < -1e-12]
    if model.has_linear_drift:
        if not any(a.diff(x).has(*changing) for a in drifts for x in model.state):
            yield from _relaxation(model, thetas, np.tile(probes[:, :1], len(thetas)), "")
    elif len(stable) == 1:
        yield from _relaxation(model, thetas, stable[0], " near rest")
    elif not stable and size > 1:
        for x in states:
            if (rates := _rates(model, thetas, x))[0].imag.any():
                turn = 2 * np.pi / np.abs(rates.imag).max(axis=1)
                if abs(rates[0].real.max()) * turn[0] < 1e-6:
                    yield "Period of small swings", None, turn
                elif size == 2:
                    yield "Period", None, cycle_period(model, thetas, probes[:, -1], x, turn)
                break

    chain = None
    if model.state_space().is_diffusion and not model.observe:
        with suppress(Unresolved):
            mesh = mesh_for(model, thetas[0], probes[0], float(np.median(probes)))
            # Fine beyond the data too, where there may be a well that it never visited.
            first, last = mesh.s[[mesh.first, mesh.last]]
            s = np.union1d(mesh.s, np.linspace(first - 3.5, last + 3.5, 700).clip(*mesh.s[[1, -2]]))
            chain = Chain(
                model.state_space(), thetas, mesh, s, int(np.searchsorted(s, (first + last) / 2))
            )
    moments = None
    if stable and not model.terms.timed and not any(model.wraps):
        moments = linear_covariance(model, thetas, stable[0])
    if moments is None and chain and not model.wraps[0]:
        moments = _by_quadrature(chain)
    for name, mean, variance in zip(model.variables, *moments, strict=True) if moments else ():
        whose = f" of {name}" * (size > 1)
        yield f"Stationary mean{whose}", name, mean
        yield f"Stationary sd{whose}", name, np.sqrt(variance)

    if model.has_linear_drift and moments:
        return
    for k, x in enumerate(stable[:_MOST_STATES]):
        for name, values in zip(model.variables, x, strict=True):
            yield (
                f"Stable state{f' {k + 1}' * (len(stable) > 1)}{f', {name}' * (size > 1)}",
                name,
                values,
            )
    if chain and not model.wraps[0]:
        for k, pair in enumerate(pairwise(stable[:_MOST_STATES])):
            exist = np.isfinite(pair[0] + pair[1])[0]
            there, back = (
                np.where(exist, _between(chain, a[0, 0], b[0, 0]), np.nan)
                for a, b in (pair, pair[::-1])
            )
            if len(stable) == 2 and np.allclose(there[:9], back[:9], rtol=2e-3, equal_nan=True):
                yield "Mean time between wells", None, there
            else:
                yield f"Mean time from state {k + 1} to {k + 2}", None, there
                yield f"Mean time from state {k + 2} to {k + 1}", None, back


def _rests(model: Model, thetas: np.ndarray, probes: np.ndarray) -> list[np.ndarray]:
    """The drift's zeros in or near the data, from the lowest up, as (d, θ)."""
    order = np.argsort(probes[0])[np.linspace(0, probes.shape[1] - 1, 24).astype(int)]
    seeds = np.column_stack([probes.mean(axis=1), probes[:, order]])
    scale = np.ptp(probes, axis=1, keepdims=True) + 1e-300
    rests: list[np.ndarray] = []
    if len(probes) == 1:
        seeds = np.hstack([seeds, seeds[:, :1] + scale * np.linspace(-_FARTHEST, _FARTHEST, 25)])
    roots = rest_near(model, np.tile(thetas[0], (seeds.shape[1], 1)), seeds, scale)
    reach = np.inf if model.has_linear_drift else _FARTHEST * scale
    near = (np.abs(roots - seeds[:, :1]) < reach).all(axis=0)
    for root in wrapped(roots.T[near], model.wraps)[..., None]:
        if all((np.abs(shortest(root - old, model.wraps)) > 1e-4 * scale).any() for old in rests):
            rests.append(root)
    followed = []
    rests.sort(key=lambda x: float(np.abs((x - seeds[:, :1]) / scale).sum()))
    for root in sorted(rests[: 2 * _MOST_STATES - 1], key=lambda x: x[0, 0]):
        x = rest_near(model, thetas, np.tile(root, len(thetas)), scale)
        attracts = _rates(model, thetas, x).real.max(axis=1) < -1e-12
        followed.append(np.where(attracts | ~attracts[0], x, np.nan))
    return followed


def _rates(model: Model, thetas: np.ndarray, x: np.ndarray) -> np.ndarray:
    slopes = slopes_at(model.terms, thetas, x)
    return np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))


def _relaxation(model: Model, thetas: np.ndarray, x: np.ndarray, where: str) -> Iterator[Found]:
    """Of the slowest mode, leaving out any that the formulas make free, such as a log price."""
    rates = _rates(model, thetas, x)
    free = np.count_nonzero(np.abs(rates[0]) <= 1e-12 * np.abs(rates[0]).max())
    rates = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), 1)[:, free:]
    if not (rates.size and model.can_revert):
        return
    decay = -rates.real.max(axis=1)
    yield f"Half-life{where}", None, np.log(2) / np.where(decay > 0, decay, 0)
    yield f"Period{where}", None, 2 * np.pi / np.abs(rates.imag).max(axis=1)


def _by_quadrature(chain: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the speed density, where their integrals are finite."""
    masses = np.nan_to_num(chain.with_tails(), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    weights = np.exp(masses - masses.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = weights @ chain.x
    variance = (weights * (chain.x - mean[:, None]) ** 2).sum(axis=1)
    mean[mean**2 < 1e-5 * variance] = 0  # The quadrature's own error, on a symmetric law.
    size = np.log(np.abs(chain.x - chain.x[chain.origin]) + 1e-300)
    for end in (end for end in (0, -1) if np.isinf(chain.space.domains[0][end])):
        for power, moment, instead in ((1, mean, np.nan), (2, variance, np.inf)):
            density = chain.log_speed + power * size
            heavy = log_tail(density, chain.s, end) > np.fmax.reduce(density, axis=1) - 4
            moment[heavy & np.isfinite(density[:, end])] = instead
    return mean[None], variance[None]


def _between(chain: Chain, start: float, goal: float) -> np.ndarray:
    """The mean time from one well to the next. Within a well, the exact place hardly matters."""
    ends, size = np.array([start, goal]), 150
    low, high = noisy_stretch(chain.space, chain.thetas[0], chain.x[chain.origin])
    if not low < ends.min() < ends.max() < high:
        return np.full(len(chain.thetas), np.nan)
    mesh = Mesh(np.sort(ends), (low, high))
    (first, last), way = mesh.warp(ends), np.linspace(0, 1, size + 1)
    s = first + (last - first) * np.append(-np.sinh(3 * way[:0:-1]) / 3, way)
    stretch = Chain(chain.space, chain.thetas, mesh, s, size)
    masses = np.nan_to_num(stretch.log_masses, nan=-np.inf)
    masses[:, size::-1][fallen(stretch.log_speed[:, size::-1])] = -np.inf
    return mean_time(masses, np.nan_to_num(stretch.log_links), size)
