"""The law that a fitted model's readings settle into, where only simulation can tell."""

import math
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from koopcore.dynamics.paths import Walk, as_read, substeps_for, whole_state
from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.models.compiled import confined
from koopcore.numerics import ranks
from koopcore.operators.pairs import scattered

_PATHS, _SUBSTEPS, _BINS = 400, 2000, 120
_VALUES, _COPIES = 20_000, 30
# A density is seen by eye, so it bears substeps this many times a first-order scheme's.
_COARSER = 12


def long_run_density(
    result: FitResult, name: str, low: float, high: float
) -> tuple[np.ndarray, np.ndarray | None]:
    """Points around `low` to `high`, and the density of a variable there if it settles."""
    model, i = result.model, result.model.readable.index(name)
    shelf = result.data.memo.shelf("long runs", 2)
    wrap, pad = None if model.observe else model.wraps[i], (high - low) / 10
    low, high = wrap or (low - pad, high + pad)
    edges = np.linspace(low, high, _BINS + 1)
    x = (edges[1:] + edges[:-1]) / 2
    if model.terms.is_measured:
        return x, _as_recorded(result, name, edges)
    for length in (1, 3):
        values = shelf.get((model, length, *result.theta), partial(_readings, result, length))[:, i]
        values = values[:, np.isfinite(values).all(axis=0)]
        if values.shape[1] >= 0.98 * _PATHS and _settles(values):
            break
    else:
        return x, None
    late = values[len(values) // 3 :]
    density = np.histogram(late, edges)[0] / late.size / np.diff(edges)
    return x, gaussian_filter1d(density, 1, mode="wrap" if wrap else "nearest")


def _as_recorded(result: FitResult, name: str, edges: np.ndarray) -> np.ndarray | None:
    """The density over records like the data, under the same inputs and from the same start."""
    model, like = result.model, result.data.head(_VALUES)
    seeds = np.random.SeedSequence(0).spawn(min(_VALUES // len(like), _COPIES))
    try:
        records = [simulate_like(like, model, result.theta, seed) for seed in seeds]
    except InputError:
        return None
    column = model.readable.index(name)
    values = np.concatenate([record.columns_for(model.readable)[:, column] for record in records])
    values, width = values[np.isfinite(values)], edges[1] - edges[0]
    # Whole numbers are spread over the unit that each stands for.
    blur = max(1.0, 0.5 / width * bool((values % 1 == 0).all()))
    return gaussian_filter1d(np.histogram(values, edges)[0] / len(values) / width, blur)


def _settles(values: np.ndarray) -> bool:
    """Whether the paths forget where they began, and neither wander off nor keep spreading."""
    _, early, _, late = np.array_split(values, 4)
    levels = np.linspace(0.02, 0.98, 25)
    moved = (
        np.searchsorted(np.sort(late, axis=None), np.quantile(early, levels)) / late.size - levels
    )
    ends = values[[0, -1]]
    sizes = np.abs(ends - np.median(ends, axis=1, keepdims=True))
    recalled = np.abs(np.diag(np.corrcoef(ranks(np.vstack([ends, sizes]))), 1)[::2]).max()
    return bool(recalled < 0.25 and np.abs(moved).max() < 0.05)


def _readings(result: FitResult, length: int) -> np.ndarray:
    """Paths that start all over the data: (readings, variables, paths)."""
    model, data, theta = result.model, result.data, result.theta
    rng, span = np.random.default_rng(0), data.dt * len(data)
    rows = np.resize(scattered(len(data), _PATHS), _PATHS)
    seen = data.columns_for(model.variables)[rows]
    filled = np.where(np.isnan(seen), model.rest(theta), seen).T
    x = confined(filled, model.domains)
    pace = substeps_for(model, theta, x[:, _PATHS // 2], span, 1) / span / _COARSER
    # A clock is followed at the data's own pace, if that can cover the record.
    gap = max(data.dt, min(6 / pace, span / (300 if model.terms.timed else 20)))
    substeps = min(math.ceil(gap * pace), 100)
    if exposure := model.state_space().exposure:
        model = model.plus(exposure=exposure * data.dt / gap)
    gaps = np.full(length * int(np.clip(_SUBSTEPS // substeps, 40, 400)), gap)
    walk, start = Walk(model, theta, "splitting", substeps, rng), data.model_time(np.zeros(1, int))
    x = whole_state(model, theta, x, rng)
    values = walk.readings(x, gaps, start[0])
    return as_read(model, theta, np.concatenate([x[None], values]).mT, rng).mT
