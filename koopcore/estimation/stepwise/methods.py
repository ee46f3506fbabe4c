"""Quasi-likelihood, Euler's method and the likelihood, by one-step predictions."""

from dataclasses import replace
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.dynamics.lamperti import UndefinedModel
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.quasi.closure import closure_tilt
from koopcore.estimation.quasi.seen import Seen
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import minimise
from koopcore.estimation.stepwise.descent import Refits, fitted_by
from koopcore.estimation.stepwise.estimate import StepEstimate
from koopcore.estimation.stepwise.predictions import in_use, predictions_for, unseen
from koopcore.fitting import additions as needs
from koopcore.likelihood.bias import filter_tilt
from koopcore.likelihood.grid_filter import GridFilter
from koopcore.models.model import Model
from koopcore.notation import listing

_GAUSSIAN = {"noise", "blur", "memory"}


def _started(space: ModelSpace, settings: Settings) -> bool:
    """Whether every parameter was given a start."""
    return not space.holding({**space.fixed, **dict(settings.start)}).free.any()


def gaussian_fit(space: ModelSpace, start: np.ndarray, settings: Settings) -> StepEstimate:
    """The fit under the Gaussian closure as it stands, with the additions that the data needs."""
    model, refit = space.model, Refits(space)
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
        plain = fitted_by(space, found.space.fixed, found.theta, sharp, loose=True)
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
    if hidden := unseen(space.model, space.summary.data):
        raise InputError(
            f"Euler's method cannot allow for {listing(hidden)}. Use the quasi method."
        )
    return fitted_by(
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
        exact = fitted_by(space, found.space.fixed, found.theta, grid)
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
