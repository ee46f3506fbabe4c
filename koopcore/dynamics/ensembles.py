"""The law ahead and the time to a level for any model, from many paths with a θ each."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from koopcore.data.timeline import shortest
from koopcore.dynamics.paths import Walk, simulated_space, substeps_for
from koopcore.errors import InputError
from koopcore.models.compiled import compiled, constants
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


@dataclass(frozen=True)
class Ensemble:
    """Whole states `x` (size, paths) at the time `t0`, and `thetas` (paths, p) in no order."""

    model: Model
    thetas: np.ndarray
    x: np.ndarray
    t0: float
    rng: np.random.Generator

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
        walk = Walk(
            self.model, self.thetas[:1] if same else self.thetas, "splitting", substeps, self.rng
        )
        return replace(walk, edges=walk.hard_edges(self.x, self.t0, h))

    def rate(self, span: float) -> float:
        """The fastest that paths are likely to meet within `span`."""
        model, theta = self.model, np.median(self.thetas, axis=0)
        start = np.median(self.x[: len(model.variables)], axis=1)
        usual = substeps_for(model, theta, start, span, 1) / span / 100
        # Some draws of a hidden time scale are far quicker than most.
        return max(usual, 0.1 / self.quickest)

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
    """`values` (times, paths) leave out the share of paths that was `lost` to a blow-up."""

    values: np.ndarray
    lost: float
    rough: bool


def readings_ahead(
    paths: Ensemble, which: int, times: np.ndarray, step: float, tolerated: float, most: int = PATHS
) -> Readings:
    """One variable as it would be read every `step`, with any blur and measurement noise."""
    model, size = paths.model, len(paths.x)
    shutter = paths.space.exposure * step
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
        states = _walked(some, substeps, gaps, [which, size - len(model.variables) + which])
        failed = np.logical_or.accumulate(~(np.abs(states[:, 0]) < 1e150), axis=0)
        if failed[-1].mean() <= tolerated:
            break
    else:
        when = stops[np.argmax(failed.mean(axis=1) > tolerated)]
        raise InputError(
            f"The model blows up within the horizon: {failed[-1].mean():.0%} of its paths run off "
            f"to infinity or to where the formulas are undefined, from about time {when:.3g}. "
            "Choose a shorter horizon, or a model whose drift pulls back."
            + " If the estimate itself is stable, turn the parameters' uncertainty off."
            * bool(np.ptp(paths.thetas, axis=0).any())
        )
    at, since = (np.abs(stops - each[:, None]).argmin(axis=1) for each in (times, opens))
    values = states[at, 0]
    if shutter:
        spans = (times[1:] - opens)[:, None]
        values[1:] = (states[at[1:], 1] - states[since, 1]) / spans
    if paths.space.noisy:
        state = [values[1:] if i == which else row for i, row in enumerate(some.x)]
        error = compiled((paths.space.errors[which],), paths.space.arguments)
        (sd,) = error(*state, paths.t0 + times[1:, None], *some.thetas.T)
        values[1:] += sd * paths.rng.standard_normal(values[1:].shape)
    return Readings(values[:, ~failed[-1]], float(failed[-1].mean()), needed > 3 * limit)


def _walked(paths: Ensemble, substeps: int, gaps: np.ndarray, kept: list[int]) -> np.ndarray:
    walk = paths.walk(substeps, gaps.max() / substeps)
    x = paths.x
    t = paths.t0
    found = [paths.x[None, kept]]
    for part in np.array_split(gaps, -(-len(gaps) // _CHUNK)):
        heartbeat()
        states = walk.states(x, part, t)
        x, t = states[-1], t + part.sum()
        found.append(states[:, kept])
    return np.concatenate(found)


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
        return np.broadcast_to(np.square(noise(*x, t, *paths.thetas.T)[0]), x[0].shape)

    if model.can_revert or terms.timed or len(terms) > 1:
        cap = min(cap, 0.1 / paths.rate(span))
    if terms.jumps:
        cap = min(cap, 0.1 / np.median(constants(terms, [terms.jumps.rate], paths.thetas)))
    near = np.median(np.minimum(gap, around - gap))
    pull = np.abs(
        model.coefficients(paths.x[: len(model.variables), :1], paths.thetas[0], paths.t0)
    )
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
        going = ~done & (np.abs(states[:, -1]) < 1e150).all(axis=0)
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
    found = np.concatenate(times)
    order = np.argsort(found)
    return Crossings(
        found[order], np.concatenate(weights)[order], t, weight * len(gap), lost, np.array(searched)
    )
