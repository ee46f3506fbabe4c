"""A rough fit: from a neighbour's values, and only as exact as its place in a contest needs."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import cast

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.start import starting_points, with_additions
from koopcore.fitting.methods import estimate_afresh, settings_for
from koopcore.likelihood.estimate import (
    ROUGH,
    SAMPLE,
    LikelihoodEstimate,
    depth,
    filter_for,
    from_best_start,
    likelihood_of,
    maximised,
    settled,
)
from koopcore.likelihood.filter import FEW_LEVELS, is_branching
from koopcore.likelihood.hidden_start import by_evolution
from koopcore.likelihood.objective import Likelihood
from koopcore.likelihood.summed.ladder import QuasiEstimate
from koopcore.models.model import Model
from koopcore.operators.joint import joint_summary
from koopcore.parallel import work_limit

# What a fit or a screening may meet on awkward data. NumPy's LinAlgError is a ValueError.
BREAKDOWNS = (InputError, ArithmeticError, ValueError)
# Polynomials that have not settled after this much work seldom do.
_POLYNOMIALS_WORK = 0.15
# A model that needs more to a step is far too quick for the data, and slow to fit.
_MOST_SUBSTEPS = 16
# Of many starts, so many are followed past their first steps.
_MOST_STARTS = 2


def rough_fit(
    data: Dataset,
    model: Model,
    values: Mapping[str, float],
    wanted: float,
    fixed: Mapping[str, float],
) -> QuasiEstimate | LikelihoodEstimate:
    """The further its log-likelihood stays below the one `wanted`, the rougher it is.

    A failure says nothing of the model, so there are three tries: by Koopman's polynomials, by the
    moment equations, and by those from a start that owes nothing to the `values`.
    """
    known = (name for name in model.parameters if name in values)
    given = {name: float(np.clip(values[name], *model.bounds[name])) for name in known}
    if model.is_simple:
        with suppress(*BREAKDOWNS), work_limit(_POLYNOMIALS_WORK):
            settings = settings_for(model, start=given, fixed=fixed)
            summed = estimate_afresh(data.only(*model.variables, flat=True), model, settings)
            if summed.unsettled < 1:  # Too few polynomials can flatter a model by hundreds.
                return cast(QuasiEstimate, summed)
    space = ModelSpace(model, joint_summary(data), fixed)
    starts = _continued(space, {**values, **given, **fixed}) if given else _afresh(space)
    filter_ = filter_for(space, levels=FEW_LEVELS, most_substeps=_MOST_SUBSTEPS)
    objective = likelihood_of(space, filter_.suited(starts[0]))
    # A sample may hold too few jumps or slow swings, and lead away from a good start.
    starts = np.array([_on_a_sample(objective, starts), starts[0]])
    estimate = maximised(objective, starts[objective.values(starts).argsort()[0]], math.inf)
    tolerance = math.inf
    while (needed := _tolerance(estimate, wanted)) < 0.7 * tolerance:
        estimate, tolerance = maximised(estimate.objective, estimate.theta, needed, 15), needed
    if not math.isfinite(estimate.optimum.value):
        raise InputError("Its predictions overflow or are undefined on this data.")
    # With more to carry than two variables, a finer closure would make a filter many times slower.
    affordable = not space.state_space.hides or len(estimate.filter.plan.generator.state) <= 2
    return settled(estimate, tolerance) if affordable else estimate


def spent_noises(estimate: Estimate) -> dict[str, float]:
    """The noise scales that a hidden force has taken over, which the data cannot tell from 0.

    They lie at the end of a ridge, along which an exact fit would creep and never converge.
    """
    space, theta = estimate.space, estimate.theta
    hidden = [alone for alone in space.model.alone.values() if not is_branching(alone)]
    if not any(alone.spreads for alone in hidden):
        return {}
    lost = space.nominal_errors(space.frame(theta)) > 2 * theta
    lost &= space.free & space.among(space.model.noise_scales)
    return {name: float(f"{theta[k]:.2g}") for k, name in enumerate(space.names) if lost[k]}


def _afresh(space: ModelSpace) -> np.ndarray:
    return starting_points(space, {}, by_evolution)


def _continued(space: ModelSpace, values: Mapping[str, float]) -> np.ndarray:
    """Starts that have these `values`, and guesses for any new addition."""
    model = space.model
    start = [values.get(p.name, values.get(p.origin or "", 0.0)) for p in model.described.values()]
    added = model.added_parameters.items()
    new = [name for name, each in added if any(not p.origin and p.name not in values for p in each)]
    held = {
        p.name: value
        for p, value in zip(model.described.values(), start, strict=True)
        if p.name in values or (p.origin and p.role not in new)
    }
    # One with branches only reshapes the noise. The rest take some of it over, and alter rates.
    if any(model.alone[name].hides and not is_branching(model.alone[name]) for name in new):
        held = {name: held[name] for name in held if model.described[name].role in model.added}
    holding = space.holding(held | space.fixed)
    return np.array(with_additions(holding, np.clip(start, space.low, space.high)))


def _on_a_sample(objective: Likelihood, starts: np.ndarray) -> np.ndarray:
    """The best θ to which the likeliest starts lead."""
    sample = objective.using(objective.predictions.reading(objective.readings.part(SAMPLE, 300)))
    if len(starts) > _MOST_STARTS + 1:
        begun = sorted((maximised(sample, start, 2 * ROUGH, 3) for start in starts), key=depth)
        starts = np.array([each.theta for each in begun[:_MOST_STARTS]])
    best = min((maximised(sample, start, 2 * ROUGH, 12) for start in starts), key=depth)
    # With more than one variable to carry, a search that goes on is more often slow than astray.
    astray = not best.optimum.converged and best.space.model.is_simple
    if astray or not math.isfinite(depth(best)):
        with suppress(InputError):
            space = ModelSpace(best.space.model, best.space.summary, best.space.fixed)
            best = min(best, from_best_start(sample, _afresh(space)[:1]), key=depth)
    return best.theta


def _tolerance(estimate: LikelihoodEstimate, wanted: float) -> float:
    """In standard errors. It leaves to be gained an eighth of what the fit is short by."""
    shortfall = wanted + estimate.optimum.value * estimate.count
    return math.sqrt(np.fmax(shortfall / 4, ROUGH**2))
