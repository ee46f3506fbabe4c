"""Estimates across bases for one data set: against N, over N and J, and a suggestion."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from koopcore.analysis.projection import projection_of
from koopcore.errors import InputError, require_callback, require_count
from koopcore.estimation.estimate import Settings
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.simulated import SimulatedSpace
from koopcore.estimation.uncertainty.intervals import intervals
from koopcore.fitting.result import FitResult, mismatch_of, reference_of, workings
from koopcore.fitting.trials import Suggestion, best_basis, fit_cells, shortlist
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.operators.products import whole_degrees
from koopcore.parallel import Progress, completed, gathered
from koopcore.selection.score import score_of

_SUGGESTED_N = (3, 4, 5, 6, 8, 12, 16)
_MOST_PRODUCTS = 56


def _shared(result: FitResult) -> tuple[ModelSpace, np.ndarray, Settings]:
    """What a worker needs: the summary and the start, and never the data."""
    return mismatch_of(result).space, workings(result).optimum.path[0], result._settings


@dataclass(frozen=True)
class Sweep:
    """Arrays are indexed [N, parameter]. `conditions` is inf where M lost rank."""

    ns: np.ndarray
    estimates: np.ndarray
    intervals: np.ndarray
    conditions: np.ndarray


def sweep_n(
    result: FitResult,
    ns: Iterable[int],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Repeat an operator fit at each N, with J no larger than the fit asked for."""
    (space, start, settings), sizes = _shared(result), list(ns)
    tasks = [
        (space, start, settings, settings.basis.resized(n), [min(settings.j or n, n)], True)
        for n in sizes
    ]
    cells = [cell for (cell,) in gathered(fit_cells, tasks, executor, progress)]
    ends = [intervals(result.data, space, c.theta, c.covariance, on_basis=True) for c in cells]
    thetas, conditions = [c.theta for c in cells], [c.condition for c in cells]
    return Sweep(np.array(sizes), np.array(thetas), np.array(ends), np.array(conditions))


@dataclass(frozen=True)
class BasisMap:
    """`estimates[i, k]` is θ at N = `sizes[i]` and J = `sizes[k]`; NaN if J > N or it failed."""

    parameters: tuple[str, ...]
    sizes: np.ndarray
    estimates: np.ndarray

    def table(self) -> pd.DataFrame:
        n, j = np.tril_indices(len(self.sizes))
        values = dict(zip(self.parameters, self.estimates[n, j].T, strict=True))
        return pd.DataFrame(values, pd.MultiIndex.from_arrays(self.sizes[[n, j]], names=["N", "J"]))


def basis_map(
    result: FitResult,
    largest: int,
    smallest: int = 2,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    partial: Callable[[BasisMap], None] | None = None,
) -> BasisMap:
    """Repeat an operator fit for every `smallest` ≤ J ≤ N ≤ `largest`.

    `partial` is given the map so far each time that a column is filled in.
    """
    shared, basis = _shared(result), result._settings.basis
    smallest = require_count("smallest", smallest, 1, 1000)
    largest = require_count("largest", largest, smallest, 1000)
    require_callback("partial", partial)
    sizes = np.arange(smallest, largest + 1)
    ns = [n for n in sizes.tolist() if n >= basis.kind.smallest]
    tasks = [(*shared, basis.resized(n), range(smallest, n + 1), False) for n in ns]
    parameters = result.model.parameters
    grid = BasisMap(parameters, sizes, np.full((len(sizes), len(sizes), len(parameters)), np.nan))
    for k, future in completed(fit_cells, tasks, executor, progress):
        cells = future.result()
        grid.estimates[ns[k] - smallest, : len(cells)] = [cell.theta for cell in cells]
        if partial:
            partial(grid)
    return grid


def _candidates(space: ModelSpace) -> Sequence[tuple[str, int]]:
    model = space.model
    if isinstance(space, SimulatedSpace):
        return shortlist(space)
    if model.is_simple:
        return [(family, n) for family in BASES for n in _SUGGESTED_N]
    size = len(model.variables)
    if size == 1 or any(model.wraps):
        return shortlist(space)
    # Whole degrees, since part of one favours the first variable. Polynomials share their span.
    whole = whole_degrees(size, _MOST_PRODUCTS, range(1, 7))
    others = [(family, n * size) for family in ("rbf", "fourier", "spline") for n in (4, 8, 12)]
    return list(dict.fromkeys([*shortlist(space), *(("hermite", n) for n in whole), *others]))


def suggest_basis(
    result: FitResult, *, executor: Executor | None = None, progress: Progress | None = None
) -> Suggestion:
    """The family, N and J with the least estimated error for this fit's objective.

    The error is the fit's own variance plus its squared distance from the quasi fit, in units of
    that fit's variance. The truth is never consulted. Its `score` needs no model.
    """
    shared = _shared(result)
    best = best_basis(*shared, reference_of(result), _candidates(shared[0]), executor, progress)
    choice, j = BasisChoice(best.family, best.n), best.j if best.j < best.n else None
    try:
        score = score_of(replace(projection_of(result), choice=choice, j=j))
    except InputError as error:
        return replace(best, reason=f"{best.reason} {error}")
    return replace(best, reason=f"{best.reason} {score}", score=score)
