"""The reference methods. They share the likelihood, and differ in the law of a step."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings, at_finite_rate
from koopcore.estimation.search.model_space import ModelSpace, space_for
from koopcore.fitting.additions import as_needed
from koopcore.likelihood.estimate import (
    PRECISION,
    LikelihoodEstimate,
    effect_of_finer,
    filter_for,
    from_best_start,
    interior_for,
    likelihood_of,
    maximised,
    settled,
    unbiased,
)
from koopcore.likelihood.exact import ExactFilter, has_exact_law
from koopcore.likelihood.filter import LEVELS
from koopcore.likelihood.plan import EULER
from koopcore.likelihood.readings import Readings
from koopcore.likelihood.signals import signal_of
from koopcore.likelihood.summed.ladder import summed_euler, summed_quasi
from koopcore.models.state_space import StateSpace
from koopcore.notation import listing
from koopcore.operators.pairs import select_pairs


def unseen(space: ModelSpace) -> list[str]:
    """What is not seen, in words."""
    model, data = space.model, space.joint.data
    return [
        *(name for name in model.in_use(space.fixed) if model.alone[name].hides),
        *(f"the law of {name}" for name in model.observe),
        *(f"the hidden variable {name}" for name in model.readable if name not in data.variables),
        *([] if data.complete else ["missing values"]),
    ]


def is_gaussian(space: StateSpace) -> bool:
    """Whether every prediction is exactly Gaussian, so that the quasi-likelihood is exact."""
    laws = (
        signal_of(each, dict(zip(space.state, space.domains, strict=True)))
        for each in space.observations
    )
    mixed = space.jumps or space.switching or any(space.wraps)
    return space.linear and not mixed and all(signal.is_linear for signal in laws)


def _is_switching_gaussian(space: ModelSpace) -> bool:
    """Whether it is Gaussian in each regime and all is seen, so that the filter is exact."""
    return unseen(space) == ["regimes"] and is_gaussian(
        space.model.without("regimes").state_space()
    )


def by_quasi(data: Dataset, space: ModelSpace, starts: np.ndarray, settings: Settings) -> Estimate:
    if space.is_simple:
        return at_finite_rate(data, summed_quasi(space, starts[0], settings.n), starts[0])

    def finish(rough: LikelihoodEstimate) -> Estimate:
        objective = rough.objective
        if rough.filter.plan.chain is not None:
            objective = objective.using(replace(rough.filter, levels=LEVELS))
        # An exact likelihood is compared with other programs', so it is worth finding more finely.
        tolerance = PRECISION / 5 if _is_switching_gaussian(rough.space) else PRECISION
        return unbiased(settled(maximised(objective, rough.theta, tolerance)))

    return _with_needed_additions(data, space, starts, settings, finish)


def by_euler(_: Dataset, space: ModelSpace, starts: np.ndarray, settings: Settings) -> Estimate:
    if space.is_simple:
        return summed_euler(space, starts[0])
    if hidden := unseen(space):
        raise InputError(
            f"Euler's method cannot allow for {listing(hidden)}. Use the quasi method."
        )
    objective = likelihood_of(space, filter_for(space, order=EULER))
    return maximised(objective, starts[-1], PRECISION / 5)


def by_likelihood(
    data: Dataset, space: ModelSpace, starts: np.ndarray, settings: Settings
) -> Estimate:
    if space.is_simple:
        nearby = by_quasi(data, space, starts, settings)
        start = nearby.theta if nearby.unsettled < 3 else starts[0]
        readings = Readings.of_pairs(data, select_pairs(data, settings.lag), settings.lag)
        return at_finite_rate(data, _exact(space, readings, start), start)
    if is_gaussian(space.state_space) or _is_switching_gaussian(space):
        return by_quasi(data, space, starts, settings)
    if not has_exact_law(space.state_space):
        raise InputError(
            "The likelihood is known for linear models, and for one variable with noise or jumps, "
            "and this model is neither. Use the quasi method."
        )

    def finish(rough: LikelihoodEstimate) -> Estimate:
        return _exact(rough.space, rough.objective.readings, rough.theta)

    return _with_needed_additions(data, space, starts, settings, finish)


def _exact(space: ModelSpace, readings: Readings, start: np.ndarray) -> LikelihoodEstimate:
    exact = ExactFilter(space.state_space, readings, space.model.without())
    fit = maximised(likelihood_of(space, exact), start, PRECISION / 5)
    finer = fit.objective.predictions.finer()
    return replace(fit, unsettled=effect_of_finer(fit, finer)[0]) if finer else fit


def _with_needed_additions(
    data: Dataset,
    space: ModelSpace,
    starts: np.ndarray,
    settings: Settings,
    finish: Callable[[LikelihoodEstimate], Estimate],
) -> Estimate:
    """A rough fit finds which additions the data needs. Without the others, the fit is that of a
    model that never had them."""
    if (hidden := [*unseen(space), *space.model.inputs]) and settings.lag > 1:
        raise InputError(
            f"With {listing(hidden)}, the filter takes every value in turn. Use a lag of 1, or "
            "thin the data."
        )
    rough, review = as_needed(space, starts, dict(settings.start))
    needed = space_for(data, space.model, rough.space.fixed, settings.lag)
    idle = space.free & ~needed.free
    if idle.any() and needed.is_simple:
        fit = settings.method.find(data, needed, rough.theta[None], settings)
    elif idle.any():
        filter_ = filter_for(needed)
        objective = likelihood_of(needed, filter_, interior=interior_for(needed, filter_.readings))
        fit = finish(from_best_start(objective, rough.theta[None]))
    else:
        fit = finish(rough)
    return replace(fit, idle=idle, remarks=tuple(review(fit)), alternatives=rough.alternatives)
