"""From a start to the best fit near it, with numerics as fine as that needs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.stepwise.estimate import StepEstimate
from koopcore.estimation.stepwise.predictions import in_use, predictions_for
from koopcore.fitting import additions as needs
from koopcore.likelihood.objective import Predictions, Predictive
from koopcore.models.model import Model
from koopcore.operators.joint import Joint
from koopcore.parallel import out_of_time

# Values in the rough fit that leads up to the full one.
ROUGH = 2000
# In standard errors.
_NEARLY = 0.25


def solved(
    objective: Predictive,
    start: np.ndarray,
    iterations: int,
    within: float | None = None,
    wild: bool = False,
) -> tuple[Predictive, Optimum]:
    """A loose fit ends `within` so many standard errors, and may have a `wild` start. The search
    goes on if its end asks for finer numerics than its start did."""
    objective, start = (
        _tamed(objective, start) if wild else (_tuned(objective, start, within), start)
    )
    path, optimum = start[None], None
    for _ in range(2 if within else 4):
        if optimum:
            if out_of_time() or (finer := _tuned(objective, path[-1], within)) is objective:
                break
            objective = finer
        precision = within or objective.predictions.precision
        optimum = minimise(objective, path[-1], precision, iterations=iterations)
        path = np.vstack([path[:-1], optimum.path])
    assert optimum
    if not (optimum.converged or within):
        # Along a flat ridge the last steps gain nothing.
        nearly = minimise(objective, path[-1], _NEARLY, iterations=1).converged
        optimum = replace(optimum, converged=nearly)
    return objective, replace(optimum, path=path)


def _tuned(objective: Predictive, theta: np.ndarray, loose: object) -> Predictive:
    tuned = objective.predictions.tuned(theta, bool(loose))
    return objective if tuned is objective.predictions else objective.using(tuned)


def _tamed(objective: Predictive, start: np.ndarray) -> tuple[Predictive, np.ndarray]:
    """A poor drift leaves a noise so large that a nonlinear step's moments overflow. Lower it."""
    space, tuned = objective.space, _tuned(objective, start, True)
    for _ in range(0 if space.model.preserves_polynomials else 4):
        if tuned.defined_at(start):
            break
        start = np.where(space.free & space.among(space.model.noise_scales), start / 4, start)
        tuned = _tuned(objective, start, True)
    return tuned, start


def fitted_by(
    space: ModelSpace,
    fixed: Mapping[str, float],
    start: np.ndarray,
    predictions: Predictions,
    loose: bool = False,
) -> StepEstimate:
    objective = Predictive(space.model, space.summary, fixed, predictions)
    return _estimate(*solved(objective, start, *((12, 0.3) if loose else (30,))))


def _estimate(objective: Predictive, optimum: Optimum) -> StepEstimate:
    return StepEstimate(objective, objective.space, optimum, objective.predictions.count)


def fit_from(model: Model, summary: Joint, starts: list[np.ndarray]) -> StepEstimate:
    """A quick fit of the model as it stands, from the best of some good starts."""

    def fitted(start: np.ndarray, most: int | None, iterations: int) -> StepEstimate:
        objective = Predictive(model, summary, {}, predictions_for(model, summary, {}, most))
        return _estimate(*solved(objective, start, iterations, 0.5, wild=True))

    start, slow = starts[0], {*model.additions} & {*needs.BRANCHING} and summary.count > 3 * ROUGH
    if len(starts) > 1:
        rough = (fitted(start, ROUGH, 3).optimum for start in starts)
        start = min(rough, key=lambda end: np.nan_to_num(end.value, nan=np.inf)).theta
    elif slow:
        start = _if_sound(fitted(start, 3 * ROUGH // 2, 8), start)
    return fitted(start, None, 10)


def _if_sound(rough: StepEstimate, start: np.ndarray) -> np.ndarray:
    """A part of the record may hold too few jumps to say anything of them."""
    changes = np.abs(np.log(rough.theta / start))[rough.space.logarithmic & rough.space.free]
    return rough.theta if (changes < 2.5).all() and np.isfinite(rough.optimum.value) else start


class Refits:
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
            objective, optimum = solved(last.objective, start, 30)
            return replace(last, objective=objective, space=objective.space, optimum=optimum)
        start = space.unstuck(start, ~space.among(fixed)) if loose else start
        slow = set(in_use(model, fixed)) & set(needs.BRANCHING)
        if slow and summary.count > 12 * ROUGH and space.guess is not None:
            rough = fitted_by(
                space, fixed, start, predictions_for(model, summary, fixed, 3 * ROUGH), True
            )
            start = _if_sound(rough, start)
        found = self.known[key] = fitted_by(
            space, fixed, start, predictions_for(model, summary, fixed), loose
        )
        return found
