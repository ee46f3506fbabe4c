"""The law ahead and the time to a level for any model, from many paths with a θ each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from koopcore.data.inputs import Forcing
from koopcore.data.timeline import shortest
from koopcore.dynamics.hidden_chain import regime_generator
from koopcore.dynamics.paths import Walk, read, simulated_space, substeps_for
from koopcore.errors import InputError
from koopcore.models.compiled import called, compiled, constants
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace
from koopcore.notation import number
from koopcore.parallel import heartbeat

PATHS = 20_000
_FEWEST = 1000
# Substeps of one variable of one path that a question may take.
_WORK = 12_000_000
_MOST_SUBSTEPS = 10_000
_CHUNK = 16
# A path beyond this has run away.
ESCAPED = 1e150


@dataclass(frozen=True)
class Ensemble:
    """Whole states `x` (size, paths) at the time `t0`, and `thetas` (paths, p) in no order.

    They are read every `step`, and any `forcing` is on the model's clock.
    """

    model: Model
    thetas: np.ndarray
    x: np.ndarray
    t0: float
    rng: np.random.Generator
    step: float
    forcing: Forcing | None = None

    def conditions(self, t: Any) -> Any:
        return self.forcing.at(t) if self.forcing else t

    @property
    def space(self) -> StateSpace:
        return simulated_space(self.model)

    @property
    def cost(self) -> int:
        """Of one path's substep, against that of one plain variable."""
        return len(self.x) + (2 if self.space.jumps else 0) + self.space.timed

    def only(self, paths: np.ndarray | slice) -> "Ensemble":
        return replace(self, thetas=self.thetas[paths], x=self.x[:, paths])

    def walk(self, substeps: int, h: float) -> Walk:
        """With so many `substeps` to a gap, of a length up to h."""
        same = (self.thetas == self.thetas[0]).all()
        thetas, grid = self.thetas[:1] if same else self.thetas, (self.t0, self.step)
        walk = Walk(
            self.model, thetas, "splitting", substeps, self.rng, 0, None, self.forcing, grid
        )
        return replace(walk, edges=walk.hard_edges(self.x, self.t0, h))

    def rate(self, span: float) -> float:
        """The fastest that paths are likely to meet within `span`."""
        model, theta = self.model, np.median(self.thetas, axis=0)
        start = np.median(self.x[: len(model.variables)], axis=1)
        usual = substeps_for(model, theta, start, span, 1, self.forcing) / span / 100
        # A regime holds through a step, so no substep need be shorter for its sake.
        switching = min(np.abs(regime_generator(self.space, theta[None])).max(), 0.12 / self.step)
        # Some draws of a hidden time scale are far quicker than most.
        return max(usual, switching, 0.1 / self.quickest)

    @property
    def _durations(self) -> list[bool]:
        return [parameter.is_duration for parameter in self.model.described.values()]

    @property
    def quickest(self) -> float:
        """Of the time scales of what the additions hide."""
        return float(self.thetas[:, self._durations].min(initial=np.inf))

    def slowed(self, least: float) -> "Ensemble":
        """With none of those time scales under `least`."""
        thetas = np.where(self._durations, np.maximum(self.thetas, least), self.thetas)
        return replace(self, thetas=thetas)


class Readings(NamedTuple):
    """`values` (times, paths) are ±∞ once a path has run away, by the side that it left on."""

    values: np.ndarray
    rough: bool


def readings_ahead(
    paths: Ensemble, name: str, times: np.ndarray, tolerated: float, most: int = PATHS
) -> Readings:
    """A variable as it would be read, with any blur and error; or a reading that has its own law.

    If more than a share `tolerated` run away, they are followed again with shorter substeps.
    """
    model, size, space = paths.model, len(paths.x), paths.space
    column = model.readable.index(name) if name in model.observe else None
    shown = [model.variables.index(name)] if column is None else space.observed
    regime = [space.switching.variable] if space.switching else []
    integrals = [size - len(model.variables) + i for i in shown if space.exposure]
    shutter = space.exposure * paths.step
    opens = np.maximum(times[1:] - shutter, 0)
    stops = np.unique(np.concatenate([times, opens]).round(12 - int(math.log10(times[-1]))))
    gaps, rate = np.diff(stops), paths.rate(times[-1])
    # A substep, in fastest time scales. A jump waits for the end of its substep.
    longest = 0.02 if paths.space.jumps and model.can_revert else 0.12
    wanted = math.ceil(gaps.max() * rate / longest)
    # What is hidden and quick acts as more noise, and substeps as long as its time scale will do.
    fewest = math.ceil(gaps.max() / paths.quickest)
    needed = math.ceil(gaps.max() * paths.slowed(times[-1]).rate(times[-1]) / longest)
    limit = max(_MOST_SUBSTEPS // size // len(gaps), 1)
    if max(needed, fewest) > 8 * limit:
        # The rate depends on the horizon, so the one that is advised is tried.
        advised = 10.0 ** math.floor(math.log10(times[-1]))
        while advised * paths.rate(advised) / longest > _MOST_SUBSTEPS / size:
            advised /= 2
        raise InputError(
            f"The horizon is {number(times[-1] * rate)} times the model's fastest time scale, "
            "which is too far to simulate. Choose one under "
            f"{number(advised)}."
        )
    # A substep too long for a rare fast path looks like a blow-up, so it gets a second try.
    for substeps in sorted({max(min(each, limit), fewest) for each in (wanted, 4 * wanted)}):
        count = int(
            np.clip(_WORK * most / PATHS / (paths.cost * substeps * len(gaps)), _FEWEST, most)
        )
        some = paths.only(slice(count))
        states = _walked(some, substeps, gaps, [*shown, *regime, *integrals])
        failed = np.logical_or.accumulate(~(np.abs(states) < ESCAPED).all(axis=1), axis=0)
        if failed[-1].mean() <= tolerated:
            break
    at, since = (np.abs(stops - each[:, None]).argmin(axis=1) for each in (times, opens))
    state = list(some.x)
    for k, i in enumerate([*shown, *regime]):
        state[i] = states[at, k]
        if shutter and i in shown:
            integral = states[:, len(shown) + len(regime) + k]
            state[i][1:] = (integral[at[1:]] - integral[since]) / (times[1:] - opens)[:, None]
    when = paths.conditions(paths.t0 + times[:, None])
    if column is not None:
        values = read(space, column, state, some.thetas.T, when, paths.rng)
    else:
        values, error = state[shown[0]], compiled((space.errors[shown[0]],), space.arguments)
        if space.errors[shown[0]] != 0:
            sd = np.broadcast_to(called(error, state, when, some.thetas.T)[0], values.shape)
            values[1:] += sd[1:] * paths.rng.standard_normal(values[1:].shape)
    if (failed := failed[at]).any():
        values = np.where(failed, np.inf * _sides(some, column, shown[0], values, failed), values)
    return Readings(values, needed > 3 * limit)


def _sides(
    paths: Ensemble, column: int | None, i: int, values: np.ndarray, failed: np.ndarray
) -> np.ndarray:
    """±1 for each path: the way that it was going before it ran away. It may have left within one
    step, so where the drift leads out on one side only, that decides."""
    last = np.maximum(np.count_nonzero(~failed, axis=0) - 1, 0)
    move = values[last, range(len(last))] - values[np.maximum(last - 1, 0), range(len(last))]
    sides = np.where(move < 0, -1.0, 1.0)
    if column is not None:
        return sides
    far = np.repeat(np.median(paths.x[: len(paths.model.variables)], axis=1)[:, None], 2, axis=1)
    far[i] += np.array([-1e6, 1e6]) * (np.abs(values[0]).max() + np.abs(move).mean())
    drift = paths.model.coefficients(far, paths.thetas[0], paths.conditions(paths.t0))[i]
    low, high = paths.model.domains[i]
    down, up = drift[0] < 0 and far[i, 0] > low, drift[1] > 0 and far[i, 1] < high
    return sides if down == up else np.full(len(sides), 1.0 if up else -1.0)


def _walked(paths: Ensemble, substeps: int, gaps: np.ndarray, kept: list[int]) -> np.ndarray:
    walk = paths.walk(substeps, gaps.max() / substeps)
    x = paths.x
    t = paths.t0
    parts = [paths.x[None, kept]]
    for part in np.array_split(gaps, -(-len(gaps) // _CHUNK)):
        heartbeat()
        states = walk.states(x, part, t)
        x, t = states[-1], t + part.sum()
        parts.append(states[:, kept])
    return np.concatenate(parts)


class Crossings(NamedTuple):
    """The `times` of arrival in order, each standing for a share `weights` of all paths.

    The share `left` was still on its way at the time `end`, and the share `lost` blew up.
    `searched` has rows of a time, and the time that all paths together had been followed by then.
    """

    times: np.ndarray
    weights: np.ndarray
    end: float
    left: float
    lost: float
    searched: np.ndarray


def crossings(
    paths: Ensemble, which: int, level: Callable[[np.ndarray], np.ndarray], span: float, cap: float
) -> Crossings:
    """When one variable first meets or jumps over `level(t)`. No substep is longer than `cap`.

    Between substeps a path crosses with the chance that a Brownian bridge would. The longer the
    search, the fewer paths go on, each standing for more.
    """
    model, rng, terms = paths.model, paths.rng, paths.space
    noise, circle = compiled((terms.diffusion[which],), terms.arguments), model.wraps[which]
    around = circle[1] - circle[0] if circle else math.inf
    offset = paths.x[which] - level(np.zeros(1))
    side = np.ones_like(offset) if circle else np.where(offset < 0, -1.0, 1.0)
    gap = offset % around if circle else side * offset

    def variances(x: np.ndarray, t: np.ndarray | float) -> np.ndarray:
        (sd,) = called(noise, x, paths.conditions(t), paths.thetas.T)
        return np.broadcast_to(np.square(sd), x[0].shape)

    if model.can_revert or terms.timed or len(terms) > 1:
        cap = min(cap, 0.1 / paths.rate(span))
    if terms.jumps:
        cap = min(cap, 0.1 / np.median(constants(terms, [terms.jumps.rate], paths.thetas)))
    near = np.median(np.minimum(gap, around - gap))
    start = paths.x[: len(model.variables), :1]
    pull = np.abs(model.coefficients(start, paths.thetas[0], paths.conditions(paths.t0)))
    first = np.fmin(near**2 / np.median(variances(paths.x, paths.t0)), near / pull[which, 0]) / 50
    first = float(np.fmax(np.fmin(first, min(cap, span)), min(cap, span) * 1e-6))

    t, work, rounds, weight, lost = 0.0, 0, 0, 1 / len(gap), 0.0
    walk = paths.walk(1, min(cap, span))
    times, weights, searched = [np.zeros(0)], [np.zeros(0)], [(0.0, 0.0)]
    while len(gap) and rounds < _MOST_SUBSTEPS / _CHUNK and t < 1e6 * span:
        heartbeat()
        h = min(max(first, t / 60), cap)
        clock = t + h * np.arange(_CHUNK + 1)
        states = replace(walk, theta=paths.thetas).states(paths.x, np.full(_CHUNK, h), paths.t0 + t)
        states = np.concatenate([paths.x[None], states]).swapaxes(0, 1)
        moves = shortest(np.diff(states[which] - level(clock)[:, None], axis=0)[None], [circle])[0]
        gaps = np.vstack([gap, gap + side * moves.cumsum(axis=0)])
        spread = variances(states, paths.t0 + clock[:, None])
        barrier = gaps[:-1] * gaps[1:]
        if circle:
            barrier = np.minimum(barrier, (around - gaps[:-1]) * (around - gaps[1:]))
        luck = rng.standard_exponential(barrier.shape)
        hit = barrier <= h * (spread[:-1] + spread[1:]) / 4 * luck
        done = hit.any(axis=0)
        row = hit.argmax(axis=0)[done]
        before, after = (np.minimum(abs(g), abs(around - g)) for g in gaps[[row, row + 1], done])
        times.append(clock[row] + h * np.nan_to_num(before / (before + after)))
        weights.append(np.full(len(row), weight))
        going = ~done & (np.abs(states[:, -1]) < ESCAPED).all(axis=0)
        lost += weight * np.count_nonzero(~done & ~going)
        t, rounds, work = clock[-1], rounds + 1, work + _CHUNK * paths.cost * len(gap)
        searched.append((t, searched[-1][1] + _CHUNK * h * (len(gap) + going.sum()) / 2))
        kept = np.flatnonzero(going)
        if work > _WORK / 4 and len(kept) > 1:
            if len(kept) < _FEWEST:
                rounds = _MOST_SUBSTEPS
            else:
                weight, kept, work = weight * len(kept) / len(kept[::2]), kept[::2], 0
                kept = rng.permutation(kept)
        paths = replace(paths, x=states[:, -1]).only(kept)
        gap, side = gaps[-1, kept], side[kept]
    arrivals = np.concatenate(times)
    order = np.argsort(arrivals)
    return Crossings(
        arrivals[order],
        np.concatenate(weights)[order],
        t,
        weight * len(gap),
        lost,
        np.array(searched),
    )
