"""The reference methods for any model beyond the paper's: systems, clocks, angles and additions.

All go by one-step predictions. Pairs give them where everything is seen, and the filter elsewhere.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.dynamics.lamperti import UndefinedModel
from koopcore.errors import InputError
from koopcore.estimation.doubts.cautions import Caution
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.filtering import needs
from koopcore.estimation.filtering.bias import filter_tilt
from koopcore.estimation.filtering.filter import Filter
from koopcore.estimation.filtering.grid import GridFilter
from koopcore.estimation.predictive import Predictions, Predictive, Residuals
from koopcore.estimation.quasi.closure import closure_tilt
from koopcore.estimation.quasi.seen import Seen
from koopcore.estimation.search.hidden_start import by_evolution, from_moves, with_additions
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.memo import cached_property
from koopcore.models.model import Model
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.operators.joint import Joint, joint_summary
from koopcore.parallel import Progress, out_of_time

# Values in the rough fit that leads up to the full one, and in the search for a hidden start.
_ROUGH, _GLIMPSE = 2000, 240
# In standard errors.
_NEARLY = 0.25
_GAUSSIAN = {"noise", "blur", "memory"}


def in_use(model: Model, fixed: Mapping[str, float]) -> tuple[str, ...]:
    """The additions that hide something, less those whose size is held at 0."""
    return tuple(
        addition
        for addition, names in model.added.items()
        for sizes in [names if addition == "noise" else names[:1]]
        if addition != "season" and not (sizes and all(fixed.get(name) == 0 for name in sizes))
    )


def _hidden(model: Model, data: Dataset) -> list[str]:
    """What is not seen, in words."""
    lacking = [name for name in model.variables if name not in data.variables]
    return [
        *in_use(model, {}),
        *(f"the hidden variable {name}" for name in lacking),
        *["missing values"] * (not data.complete),
    ]


def predictions_for(
    model: Model,
    summary: Joint,
    fixed: Mapping[str, float],
    most: int | None = None,
    euler: bool = False,
) -> Predictions:
    if not _hidden(model, summary.data):
        pairs = summary.scattered
        return Seen(model, summary, pairs.some(most) if most else pairs, not most, euler)
    active = in_use(model, fixed)
    warm, counts = 64 if "volatility" in active else 4, 3 if "jumps" in active else 1
    return Filter(model, summary.data, warm, most, active, counts=counts)


def _solved(
    objective: Predictive, start: np.ndarray, iterations: int, within: float | None = None
) -> tuple[Predictive, Optimum]:
    """A loose fit ends `within` so many standard errors. The search goes on if its end asks for
    finer numerics than its start did."""
    path, optimum = start[None], None
    for _ in range(2 if within else 4):
        tuned = objective.predictions.tuned(path[-1], loose=bool(within))
        if optimum and (tuned is objective.predictions or out_of_time()):
            break
        objective = objective if tuned is objective.predictions else objective.using(tuned)
        optimum = minimise(objective, path[-1], within or tuned.precision, iterations=iterations)
        path = np.vstack([path[:-1], optimum.path])
    assert optimum
    if not (optimum.converged or within):
        # Along a flat ridge the last steps gain nothing.
        nearly = minimise(objective, path[-1], _NEARLY, iterations=1).converged
        optimum = replace(optimum, converged=nearly)
    return objective, replace(optimum, path=path)


def _tamed(objective: Predictive, start: np.ndarray) -> np.ndarray:
    """A poor drift leaves a noise so large that a nonlinear step's moments overflow. Lower it."""
    space = objective.space
    for _ in range(0 if space.model.preserves_polynomials else 4):
        tuned = objective.predictions.tuned(start, loose=True)
        if np.isfinite(objective.using(tuned).value(start)):
            break
        start = np.where(space.free & space.among(space.model.noise_scales), start / 4, start)
    return start


def _refuse_hidden_volatility(model: Model, data: Dataset) -> None:
    """A Gaussian filter learns nothing from the size of a move."""
    seen = [
        b
        for name, b in zip(model.variables, model.terms.diffusion, strict=True)
        if name in data.variables
    ]
    for name, symbol in zip(model.variables, model.state, strict=True):
        if name not in data.variables and any(b.has(symbol) for b in seen):
            raise InputError(
                f"The data lacks {name}, which sets the size of the noise, and the filter cannot "
                f"follow that. Give a column for {name}, or fit one variable with volatility, as "
                "in brownian+volatility."
            )


def prepare_steps(data: Dataset, model: Model, settings: Settings) -> tuple[ModelSpace, np.ndarray]:
    """The space to search, and a start that a rough fit to part of the data has improved."""
    data = data.only(*(data.variables or model.variables[:1]))
    if (hidden := _hidden(model, data)) and settings.lag > 1:
        raise InputError(
            f"With {listing(hidden)}, the filter takes every value in turn. Use a lag of 1, or "
            "thin the data."
        )
    _refuse_hidden_volatility(model, data)
    summary, given = joint_summary(data, settings.lag), dict(settings.start)
    unread = (f"noise_{name}" for name in model.variables if name not in data.variables)
    fixed = dict.fromkeys(unread if "noise" in model.additions else (), 0.0) | dict(settings.fixed)
    space = Predictive(model, summary, fixed, predictions_for(model, summary, fixed)).space
    held = space.holding(given | fixed)
    if not held.free.any():
        return space, np.array([held.fixed[name] for name in model.parameters])
    if space.hides or np.isfinite(summary.sample.x + summary.sample.y).all(axis=0).sum() < 20:
        glimpse = Filter(model, data, 20, _GLIMPSE, pace=3 / summary.mean_step)
        guesses = by_evolution(held, glimpse)
    else:
        guesses = from_moves(held)
    starts = [start for guess in guesses for start in with_additions(space, guess, given)]
    space.guess = starts[0]
    calm = needs.without_branching(model, held.fixed, starts[0])
    rough = Predictive(model, summary, calm, predictions_for(model, summary, calm, _ROUGH))
    fits = []
    for start in starts:
        with suppress(np.linalg.LinAlgError):
            fits.append(_solved(rough, _tamed(rough, start), 20, 0.3)[1])
    fits = [fit for fit in fits if np.isfinite(fit.value)]
    if not fits:
        raise InputError(
            "The model's formulas are undefined, or give some variable no noise at all, on the "
            "data for every starting value tried. Check the formulas and any fixed or starting "
            "values."
        )
    return space, min(fits, key=lambda fit: fit.value).theta


@dataclass(frozen=True)
class StepEstimate(Estimate):
    objective: Predictive
    remarks: tuple[Caution, ...] = ()

    spare_refits = 2
    if_it_disagrees = "Prefer quasi: it has no error from the size of the step."

    @property
    def curved(self) -> np.ndarray:
        model, space = self.space.model, self.space
        bends = space.among(model.drift_parameters) & ~space.among(model.linear_parameters)
        rugged = not model.has_linear_drift or model.without().terms.timed
        # A fit that is not resolved has its warning, and a survey would be slow.
        return space.free & bends & (rugged and self.unsettled <= 0.5)

    def other_starts(self) -> list[np.ndarray]:
        return []

    def values(self, thetas: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        parts, values = np.array_split(thetas, len(thetas) // 12 + 1), []
        for part in parts:
            values.append(self.objective.values(part))
            if progress:
                progress(len(values), len(parts))
        return np.concatenate(values)

    def filter_(self) -> Filter:
        """The Gaussian filter at this estimate, whatever made the predictions."""
        own, space = self.objective.predictions, self.space
        if isinstance(own, Filter):
            return own
        return Filter(
            space.model, space.summary.data, active=in_use(space.model, space.fixed)
        ).tuned(self.theta)

    @small_matrices()
    def residuals_at(self, theta: np.ndarray) -> Residuals:
        if np.array_equal(theta, self.theta):
            return self.residuals
        return self.objective.predictions.tuned(theta).residuals(theta)

    @cached_property
    @small_matrices()
    def residuals(self) -> Residuals:
        return self.objective.predictions.residuals(self.theta)

    @small_matrices()
    def log_likelihood(self, across_gaps: bool = True) -> float:
        predictions = self.objective.predictions
        logs = predictions.log_densities(self.theta)
        if predictions.weights is not None:
            return float(predictions.weights @ logs * self.count)
        resumes = np.isin(predictions.position, self.space.summary.data.offsets)
        return float(logs.sum() if across_gaps else logs[~resumes].sum())

    def notes(self) -> Iterator[str]:
        if self.objective.tilt:
            yield (
                "The model is nonlinear over a step, so a seeded simulation took out the Gaussian "
                "closure's bias."
            )

    def doubts(self) -> Iterator[Caution]:
        yield from self.remarks
        if self.optimum.converged and not self.unsettled <= 0.5:
            yield Caution(
                f"The fit is not resolved: finer numerics move the estimate by {self.moved()}. "
                "Compare with another method, or use data with a smaller step.",
                "unresolved",
            )


def _estimate(
    space: ModelSpace,
    fixed: Mapping[str, float],
    start: np.ndarray,
    predictions: Predictions,
    loose: bool = False,
) -> StepEstimate:
    objective = Predictive(space.model, space.summary, fixed, predictions)
    objective, optimum = _solved(objective, start, *((12, 0.3) if loose else (30,)))
    return StepEstimate(objective, objective.space, optimum, objective.predictions.count)


def fit_from(model: Model, summary: Joint, starts: list[np.ndarray]) -> StepEstimate:
    """A quick fit of the model as it stands, from the best of some good starts."""

    def fitted(start: np.ndarray, most: int | None, iterations: int) -> StepEstimate:
        objective = Predictive(model, summary, {}, predictions_for(model, summary, {}, most))
        objective, optimum = _solved(objective, _tamed(objective, start), iterations, 0.5)
        return StepEstimate(objective, objective.space, optimum, objective.predictions.count)

    start, slow = starts[0], {*model.additions} & {*needs.BRANCHING} and summary.count > 3 * _ROUGH
    if len(starts) > 1:
        rough = (fitted(start, _ROUGH, 3).optimum for start in starts)
        start = min(rough, key=lambda end: np.nan_to_num(end.value, nan=np.inf)).theta
    elif slow:
        start = _if_sound(fitted(start, 3 * _ROUGH // 2, 8), start)
    return fitted(start, None, 10)


def _if_sound(rough: StepEstimate, start: np.ndarray) -> np.ndarray:
    """A part of the record may hold too few jumps to say anything of them."""
    changes = np.abs(np.log(rough.theta / start))[rough.space.logarithmic & rough.space.free]
    return rough.theta if (changes < 2.5).all() and np.isfinite(rough.optimum.value) else start


class _Refits:
    """Fits of one model with different parameters held. Each takes up where the like one left
    off."""

    def __init__(self, space: Any) -> None:
        self.space = space
        self.known: dict[frozenset[str], StepEstimate] = {}

    def __call__(self, fixed: Mapping[str, float], start: np.ndarray, loose: bool) -> StepEstimate:
        space, key = self.space, frozenset(fixed)
        model, summary = space.model, space.summary
        if last := self.known.get(key):
            if loose:
                return last
            objective, optimum = _solved(last.objective, start, 30)
            return replace(last, objective=objective, space=objective.space, optimum=optimum)
        start = space.unstuck(start, ~space.among(fixed)) if loose else start
        slow = set(in_use(model, fixed)) & set(needs.BRANCHING)
        if slow and summary.count > 12 * _ROUGH and space.guess is not None:
            rough = _estimate(
                space, fixed, start, predictions_for(model, summary, fixed, 3 * _ROUGH), True
            )
            start = _if_sound(rough, start)
        found = self.known[key] = _estimate(
            space, fixed, start, predictions_for(model, summary, fixed), loose
        )
        return found


def _started(space: ModelSpace, settings: Settings) -> bool:
    """Whether every parameter was given a start."""
    return not space.holding({**space.fixed, **dict(settings.start)}).free.any()


def gaussian_fit(space: ModelSpace, start: np.ndarray, settings: Settings) -> StepEstimate:
    """The fit under the Gaussian closure as it stands, with the additions that the data needs."""
    model, refit = space.model, _Refits(space)
    found = needs.as_needed(space, start, refit, staged=not _started(space, settings))
    if (other := needs.twin(found)) is not None:
        k, given = model.parameters.index("memory_time"), found
        # By convention the force is the quicker.
        if other[k] < found.theta[k] and not settings.start:
            found, other = (
                replace(refit(found.space.fixed, other, False), idle=found.idle),
                found.theta,
            )
        found = replace(found, remarks=(*given.remarks, needs.about_twin(found, other)))
    if "blur" in model.additions:
        own = found.filter_()
        sharp = replace(own, active=tuple(name for name in own.active if name != "blur"))
        plain = _estimate(space, found.space.fixed, found.theta, sharp, loose=True)
        found = replace(found, remarks=(*found.remarks, *needs.unblurred(found, plain)))
    return found


def steps_by_quasi(
    _: Dataset, space: ModelSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    found = gaussian_fit(space, start, settings)
    if space.model.preserves_polynomials or not (
        found.optimum.converged and found.space.free.any()
    ):
        return found
    return _unbiased(found)


def _unbiased(found: StepEstimate) -> StepEstimate:
    """The closure's bias depends a little on θ, so it is measured again after each large move."""
    plain, count = found.objective, found.count
    predictions: Any = plain.predictions
    measure: Any = closure_tilt if isinstance(predictions, Seen) else filter_tilt
    for turn in range(4):
        if (tilt := measure(plain, found.theta, predictions)) is None or not np.isfinite(
            tilt.slope
        ).all():
            return replace(found, unsettled=np.inf if measure is closure_tilt else 0.0)
        frame = found.space.frame(found.theta)
        change = (tilt.slope - (found.objective.tilt.slope if found.objective.tilt else 0)) @ frame
        move = np.sqrt(count * change @ change)
        # A bias that is small, or that the simulation's own chance explains, is left alone.
        if not turn and move**2 < 0.04 + 3 * count * np.trace(frame.T @ tilt.covariance @ frame):
            return found
        if measure is filter_tilt and move**2 > 50 + count / 20:  # Too far for a straight line.
            return replace(found, unsettled=float(move))
        tilted = plain.tilted(tilt)
        floor = tilted.value(found.theta) - (5 * move**2 + 5) / count
        optimum = minimise(tilted, found.theta, predictions.precision, iterations=10, floor=floor)
        if not optimum.converged:
            return replace(found, unsettled=float(move))
        path = np.vstack([found.optimum.path, optimum.path[1:]])
        found = replace(found, objective=tilted, optimum=replace(optimum, path=path))
        if move < 2:
            return found
    return replace(found, unsettled=float(move) / 4)


def steps_by_euler(
    _: Dataset, space: ModelSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    if hidden := _hidden(space.model, space.summary.data):
        raise InputError(
            f"Euler's method cannot allow for {listing(hidden)}. Use the quasi method."
        )
    return _estimate(
        space,
        space.fixed,
        start,
        predictions_for(space.model, space.summary, space.fixed, euler=True),
    )


def has_likelihood(model: Model) -> bool:
    return _is_gaussian(model) or _fits_a_grid(model)


def _is_gaussian(model: Model) -> bool:
    return model.terms.linear and set(in_use(model, {})) <= _GAUSSIAN and not any(model.wraps)


def _fits_a_grid(model: Model) -> bool:
    return set(model.additions) <= {"noise", "jumps"} and model.without().is_simple


def steps_by_likelihood(
    _: Dataset, space: ModelSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    model, data = space.model, space.summary.data
    if not has_likelihood(model):
        raise InputError(
            "The likelihood is known for linear models, and for one variable with noise or jumps, "
            "and this model is neither. Use the quasi method."
        )
    found = gaussian_fit(space, start, settings)
    if _is_gaussian(model):
        return found
    try:
        grid = GridFilter(model, data, active=in_use(model, found.space.fixed))
        exact = _estimate(space, found.space.fixed, found.theta, grid)
    except UndefinedModel:
        raise InputError(
            "The model has no transition density on this data. Use the quasi method."
        ) from None
    frame, used = exact.space.frame(exact.theta), exact.objective.predictions
    gradients = [
        each.expand(exact.theta, frame).gradient
        for each in (exact.objective, exact.objective.using(used.finer()))
    ]
    moved = float(np.linalg.norm(np.subtract(*gradients)) * np.sqrt(exact.count))
    return replace(exact, idle=found.idle, remarks=found.remarks, unsettled=moved)
