"""Operator fits of one problem in many bases, and the best of them."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.matching import algorithm_1
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.simulated import SimulatedSpace
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.operators.products import whole_degrees
from koopcore.operators.vamp import Score
from koopcore.parallel import Progress, completed

# Few enough to try at once, and unlike enough that one suits most records.
_SHORTLIST = (
    *(("hermite", n) for n in (3, 4, 6)),
    *(("rbf", n) for n in (3, 4, 5, 8)),
    *(("spline", n) for n in (4, 5, 6, 8, 12)),
    *(("fourier", n) for n in (3, 5, 7)),
    *((family, n) for family in ("chebyshev", "rbf-grid") for n in (3, 5)),
)
# Under a wrong model no two methods agree, and this share of the drift or of b² is a small gap.
_SMALL_GAP = 0.1
_FEWER_MODES = (3, 4)


def shortlist(space: ModelSpace) -> Sequence[tuple[str, int]]:
    model, size = space.model, len(space.model.variables)
    if isinstance(space, SimulatedSpace):  # Each fit is slow.
        size = len(space.simulation.state.extents)
        family = "fourier" if any(model.wraps) else "hermite"
        return [*((family, n) for n in whole_degrees(size, 45, (2, 3))), ("rbf", 6 * size)]
    if any(model.wraps):
        usual = 2 * size + 1, 2 * size * (size + 1) + 1
        return [("fourier", n) for n in {1: (3, 5, 7, 9), 2: (5, 13, 25)}.get(size, usual)]
    if model.matched_jumps:  # They need more functions, and each fit is slower.
        return [("hermite", 7), ("rbf", 10), ("fourier", 11)]
    if size == 1:
        return _SHORTLIST
    whole = whole_degrees(size, 35, (2, 3, 4, 6))
    return [*(("hermite", n) for n in whole), ("legendre", whole[0]), ("rbf", 6 * size)]


@dataclass(frozen=True)
class Cell:
    """One fit. It is NaN where the fit failed or a parameter was not identified."""

    theta: np.ndarray
    covariance: np.ndarray
    condition: float = np.nan
    sound: bool = False

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.abs(self.covariance.diagonal()))


@small_matrices()
def fit_cells(
    space: ModelSpace,
    start: np.ndarray,
    settings: Settings,
    choice: BasisChoice,
    js: Sequence[int],
    with_errors: bool,
) -> list[Cell]:
    unknown = np.full((len(start),) * 2, np.nan)
    cells = [Cell(unknown[0], unknown)] * len(js)
    with suppress(InputError):
        for k, j in enumerate(js):
            estimate = algorithm_1(space, start, replace(settings, basis=choice, j=j))
            cells[k] = replace(cells[k], condition=estimate.objective.operators.condition)
            if estimate.optimum.converged and np.isfinite(estimate.optimum.value):
                cells[k] = _filled(cells[k], estimate, with_errors)
    return cells


def _filled(cell: Cell, estimate: Estimate, with_errors: bool) -> Cell:
    if not with_errors:
        return replace(cell, theta=np.where(estimate.unidentified, np.nan, estimate.theta))
    uncertainty = estimate.uncertainty
    doubts = {caution.code for caution in estimate.doubts()} - {"left-out"}
    theta = np.where(uncertainty.unidentified, np.nan, estimate.theta)
    sound = not (doubts or np.isnan(theta).any())
    return Cell(theta, uncertainty.covariance, cell.condition, sound)


@dataclass(frozen=True)
class Suggestion:
    family: str
    n: int
    j: int
    reason: str
    score: Score | None = None


@small_matrices()
def best_basis(
    space: ModelSpace,
    start: np.ndarray,
    settings: Settings,
    reference: Estimate,
    candidates: Iterable[tuple[str, int]],
    executor: Executor | None,
    progress: Progress | None = None,
    modes: int | None = None,
) -> Suggestion:
    """The candidate (family, N), and J unless `modes` gives it, with the least estimated error.

    The error is the fit's own variance plus its squared distance from the `reference`, in units of
    that fit's variance.
    """
    base = reference.uncertainty.errors
    base = np.where(np.isnan(base), space.nominal_errors(space.frame(reference.theta)), base)
    judged = base > 0
    sizes = space.doublings(reference.theta)
    if space.model.is_system:  # One term of the drift may dwarf the others.
        sizes = np.minimum(sizes, np.abs(reference.theta))
    slack = np.hypot(1, _SMALL_GAP * sizes[judged] / base[judged])
    kind = settings.method.kind
    is_quick = space.model.is_simple and not settings.delays
    fewer = _FEWER_MODES if kind and kind.uses_modes and is_quick else ()
    tasks: list[tuple[Any, ...]] = [
        (space, start, settings, BasisChoice(family, n), js, True)
        for family, n in candidates
        if n >= max(BASES[family].smallest, modes or 1)
        for js in [[modes] if modes else [n, *(j for j in fewer if j < n)]]
    ]
    scored = []
    for k, future in completed(fit_cells, tasks, executor, progress):
        choice, js = tasks[k][3:5]
        for j, cell in zip(js, future.result(), strict=True):
            if judged.any() and np.isfinite(cell.theta).all():
                gap = np.abs(cell.theta - reference.theta)[judged] / base[judged]
                spread = np.nan_to_num(cell.errors[judged] / base[judged], nan=1.0)
                # Of two bases that do about as well, the smaller is safer.
                score = np.mean((gap / slack) ** 2 + spread**2)
                score *= 1 + 0.005 * (choice.n + (j < choice.n))
                scored.append((not cell.sound, score, k, j, gap.max(), spread.max(), cell))
    if not scored:
        raise InputError(
            "No basis gives a sound fit of every parameter with this objective. "
            "Fix a parameter, or choose another objective."
        )
    _, _, k, j, gap, spread, cell = min(scored, key=lambda entry: entry[:4])
    choice = tasks[k][3]
    bars = f", its error bars are at most {spread:.2f} times as wide"
    return Suggestion(
        choice.family,
        choice.n,
        j,
        f"{choice.kind.title} with N = {choice.n} and J = {j} did best of {len(scored)} choices: "
        f"it lands within {gap:.1f} standard errors of the quasi fit"
        f"{bars * bool(cell.errors[judged].min() > 0)}, and M has condition number "
        f"{cell.condition:,.0f}. The truth was not used.",
    )
