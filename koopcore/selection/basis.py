"""Estimates across bases for one data set: against N, over N and J, and a suggestion."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.matching import algorithm_1
from koopcore.estimation.result import FitResult, mismatch_of, reference_of, workings
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.uncertainty.intervals import intervals
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.parallel import Progress, completed, gathered

_SUGGESTED_N = (3, 4, 5, 6, 8, 12, 16)
_SUGGESTED_J = (3, 4)


@dataclass(frozen=True)
class Cell:
    """One fit. It is NaN where the fit failed or a parameter was not identified."""

    theta: np.ndarray
    errors: np.ndarray
    condition: float = np.nan
    sound: bool = False


def _shared(result: FitResult) -> tuple[ModelSpace, np.ndarray, Settings]:
    """What a worker needs: the summary and the start, and never the data."""
    return mismatch_of(result).space, workings(result).optimum.path[0], result._settings


@small_matrices()
def _fit_cells(
    space: ModelSpace,
    start: np.ndarray,
    settings: Settings,
    choice: BasisChoice,
    js: Sequence[int],
    with_errors: bool,
) -> list[Cell]:
    nothing = np.full(len(start), np.nan)
    cells = [Cell(nothing, nothing)] * len(js)
    with suppress(InputError):
        for k, j in enumerate(js):
            found = algorithm_1(space, start, replace(settings, basis=choice, j=j))
            operators = found.objective.operators
            cells[k] = Cell(nothing, nothing, operators.condition)
            if found.optimum.converged and np.isfinite(found.optimum.value):
                cells[k] = _cell(found, operators.condition, with_errors)
    return cells


def _cell(found: Estimate, condition: float, with_errors: bool) -> Cell:
    if not with_errors:
        theta = np.where(found.unidentified, np.nan, found.theta)
        return Cell(theta, np.full(len(theta), np.nan), condition)
    uncertainty = found.uncertainty
    doubts = {caution.code for caution in found.doubts()} - {"left-out"}
    theta = np.where(uncertainty.unidentified, np.nan, found.theta)
    return Cell(theta, uncertainty.errors, condition, not (doubts or np.isnan(theta).any()))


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
    shared, sizes, settings = _shared(result), list(ns), result._settings
    tasks = [
        (*shared, replace(settings.basis, n=n), [min(settings.j or n, n)], True) for n in sizes
    ]
    cells = [cell for (cell,) in gathered(_fit_cells, tasks, executor, progress)]
    return Sweep(
        np.array(sizes),
        np.array([cell.theta for cell in cells]),
        np.array([intervals(result.model, cell.theta, cell.errors) for cell in cells]),
        np.array([cell.condition for cell in cells]),
    )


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
    sizes = np.arange(smallest, largest + 1)
    ns = [n for n in sizes.tolist() if n >= basis.kind.smallest]
    tasks = [(*shared, replace(basis, n=n), range(smallest, n + 1), False) for n in ns]
    parameters = result.model.parameters
    found = BasisMap(parameters, sizes, np.full((len(sizes), len(sizes), len(parameters)), np.nan))
    for k, future in completed(_fit_cells, tasks, executor, progress):
        cells = future.result()
        found.estimates[ns[k] - smallest, : len(cells)] = [cell.theta for cell in cells]
        if partial:
            partial(found)
    return found


@dataclass(frozen=True)
class Suggestion:
    family: str
    n: int
    j: int
    reason: str


def suggest_basis(
    result: FitResult, *, executor: Executor | None = None, progress: Progress | None = None
) -> Suggestion:
    """The family, N and J with the least estimated error for this fit's objective.

    The error is the fit's own variance plus its squared distance from the quasi fit, in units of
    that fit's variance. The truth is never consulted.
    """
    space, start, settings = _shared(result)
    reference = reference_of(result)
    base = reference.uncertainty.errors
    judged = base > 0
    uses_modes = result.j is not None
    tasks: list[tuple[Any, ...]] = [
        (space, start, settings, BasisChoice(family, n), js, True)
        for family, kind in BASES.items()
        for n in _SUGGESTED_N
        if n >= kind.smallest
        for js in [[n, *(j for j in _SUGGESTED_J if j < n and uses_modes)]]
    ]
    scored = []
    for k, future in completed(_fit_cells, tasks, executor, progress):
        choice, js = tasks[k][3:5]
        for j, cell in zip(js, future.result(), strict=True):
            if cell.sound and judged.any():
                gap = np.abs(cell.theta - reference.theta)[judged] / base[judged]
                spread = np.nan_to_num(cell.errors[judged] / base[judged], nan=1.0)
                # Of two bases that do about as well, the smaller is safer.
                score = np.mean(gap**2 + spread**2) * (1 + 0.005 * (choice.n + (j < choice.n)))
                scored.append((score, k, j, gap.max(), spread.max(), cell))
    if not scored:
        raise InputError(
            "No basis gives a sound fit of every parameter with this objective. "
            "Fix a parameter, or choose another objective."
        )
    _, k, j, gap, spread, cell = min(scored, key=lambda entry: entry[:3])
    choice = tasks[k][3]
    bars = (
        f", its error bars are at most {spread:.2f} times as wide"
        if cell.errors[judged].min() > 0
        else ""
    )
    return Suggestion(
        choice.family,
        choice.n,
        j,
        f"{choice.kind.title} with N = {choice.n} and J = {j} did best of {len(scored)} "
        f"sound choices: it lands within {gap:.1f} standard errors of the quasi fit{bars}, and "
        f"M has condition number {cell.condition:,.0f}. The truth was not used.",
    )
