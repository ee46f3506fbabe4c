"""Which additions the data needs, and which it cannot tell apart."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from koopcore.cautions import Caution, Remedy
from koopcore.dynamics.rates import jacobian
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.start import drift_rates, with_additions
from koopcore.estimation.uncertainty.alternative import Alternative
from koopcore.estimation.uncertainty.student import degrees_of_freedom
from koopcore.likelihood.estimate import (
    ROUGH,
    LikelihoodEstimate,
    depth,
    filter_for,
    from_best_start,
    interior_for,
    likelihood_of,
    maximised,
    on_a_sample,
)
from koopcore.likelihood.filter import FEW_LEVELS, Filter, is_branching
from koopcore.models.additions.base import Twin
from koopcore.models.model import Model
from koopcore.models.parameter import Parameter
from koopcore.notation import listing, number

_SIGNIFICANCE = 0.01
# That an addition is there though it gains nothing. It leaves 95% intervals as they are without.
_LEAST_CHANCE = 0.05
# An addition whose size is this many errors from nothing is not put to the test.
_EVIDENT = 5.0
# A loss of log-likelihood that would not rule a fit out.
_AS_GOOD = 3.0

Review = Callable[[Estimate], Iterator[Caution]]


class _Part(NamedTuple):
    """An addition, or one variable's share of it, that can be switched off."""

    name: str
    parameters: list[Parameter]

    def off(self, values: Mapping[str, float]) -> dict[str, float]:
        """Its other parameters then do nothing, so they stay at their `values`, or go to 0."""
        return {
            p.name: p.idle if p.idle is not None else values[p.name] if p.power is not None else 0.0
            for p in self.parameters
        }

    def earned(self, fuller: Estimate, without: Estimate) -> float:
        """The gain in likelihood, over what chance could give."""
        values = np.nan_to_num([without.optimum.value, fuller.optimum.value], nan=1e9)
        gain = 2 * fuller.count * (values[0] - values[1])
        return float(gain / chdtri(len(self.parameters), _SIGNIFICANCE))

    def is_evident(self, fit: Estimate) -> bool:
        space, theta = fit.space, fit.theta
        errors = space.nominal_errors(space.frame(theta))
        scores = np.where((errors > 0) & ~space.redundant(theta), np.abs(theta) / errors, 0)
        # A size that matters by its square is half as many errors from nothing as it seems.
        scores = np.where(space.scales, scores / 2, scores)
        switches = space.among([p.name for p in self.parameters if p.idle is not None])
        return bool(np.isfinite(fit.optimum.value) and scores[switches].max() > _EVIDENT)


def _parts(space: ModelSpace) -> Iterator[_Part]:
    model = space.model
    # Only an error of reading can explain a value outside the domain.
    limits = zip(space.joint.extents, space.joint.data.variables, strict=True)
    domains = dict(zip(model.variables, model.domains, strict=True))
    outside = [
        name
        for extent, name in limits
        if name in domains and not domains[name][0] < extent.low <= extent.high < domains[name][1]
    ]
    for addition in model.extras:
        if addition.name not in model.in_use(space.fixed):
            continue
        free = [
            model.described[name] for name in model.added[addition.name] if name not in space.fixed
        ]
        for group in [[parameter] for parameter in free] if addition.separable else [free]:
            name = group[0].name if addition.separable and model.is_system else addition.name
            explains = model.alone[addition.name].noisy and any(
                model.variables[p.variable] in outside for p in group
            )
            if any(p.idle is not None for p in group) and not explains:
                yield _Part(name, group)


def _alternative(fuller: Estimate, earned: float) -> Alternative:
    """Its chance rises with the share of the needed gain that the dropped part has `earned`."""
    space, chance = fuller.space, _LEAST_CHANCE ** (1 - max(earned, 0))
    errors = space.nominal_errors(space.frame(fuller.theta))
    freedom = degrees_of_freedom(space, fuller.theta, errors)
    return Alternative(space.coordinates(), fuller.theta, errors, freedom, chance)


class _Trials:
    """Rough fits of one model with different parts held. All read the same rows, so that their
    likelihoods compare."""

    def __init__(self, space: ModelSpace, first_start: np.ndarray) -> None:
        self.first_start = first_start
        self.space, self.model, self.readings = space, space.model, filter_for(space).readings
        self.interior = interior_for(space, self.readings)
        self.known: dict[frozenset[str], LikelihoodEstimate] = {}

    def fit(
        self, fixed: Mapping[str, float], starts: np.ndarray, sampled: bool = False
    ) -> LikelihoodEstimate:
        """If `sampled`, it only leads up to another fit, and a part of a long record will do."""
        held = [fixed.get(name, 0.0) for name in self.model.parameters]
        starts = np.where(self.space.among(fixed), held, starts)
        filter_ = Filter(self.model.state_space(fixed), self.readings, levels=FEW_LEVELS)
        objective = likelihood_of(self.space, filter_.suited(starts[0]), fixed, self.interior)
        best = from_best_start(on_a_sample(objective) if sampled else objective, starts)
        if best.objective.readings is self.readings:
            self.known[frozenset(fixed)] = best
        return best

    def whole(self, starts: np.ndarray, staged: bool) -> LikelihoodEstimate:
        """If `staged`, what multiplies the filter's work comes in once the rest has been fitted."""
        space, model = self.space, self.model
        branching = [name for name, alone in model.alone.items() if is_branching(alone)]
        late = [part for part in _parts(space) if part.name in branching]
        if not (staged and late):
            return self.fit(space.fixed, starts)
        off: dict[str, float] = {}
        for part in late:
            off |= part.off(model.named(starts[0]))
        calm = self.fit(space.fixed | off, starts, sampled=True)
        # A rate or a noise that the calm fit took to nothing could not come back.
        lost = space.scales & (calm.theta < 1e-2 * starts[0]) | calm.space.at_bound(calm.theta)
        theta = np.where(space.among(off) | lost, starts[0], calm.theta)
        drift = space.among(model.drift_parameters)
        if (lost & drift).any():
            return self.fit(space.fixed, np.where(drift, starts[0], theta)[None])
        fitted = self.fit(space.fixed, theta[None])
        # While the noise was still wrong, a rate may have fallen to 0, where its level is lost.
        if (fitted.space.at_bound(fitted.theta) & drift).any():
            again = self.fit(space.fixed, np.where(drift, theta, fitted.theta)[None])
            return min(fitted, again, key=depth)
        return fitted

    def pruned(self, fit: LikelihoodEstimate) -> tuple[LikelihoodEstimate, set[str]]:
        """The weakest goes first. Also gives all that could have gone in its place."""
        weak: set[str] = set()
        while True:
            trials = []
            for part in _parts(fit.space):
                if not part.is_evident(fit):
                    fixed = fit.space.fixed | part.off(self.model.named(fit.theta))
                    without = self.known.get(frozenset(fixed)) or self.fit(fixed, self._starts(fit))
                    trials.append((part.earned(fit, without), part.name, without))
            if not (trials := [trial for trial in trials if trial[0] < 1]):
                return fit, weak
            weak |= {name for _, name, _ in trials}
            earned, _, without = min(trials, key=lambda trial: trial[0])
            fuller = _alternative(fit, earned)
            fit = replace(without, alternatives=(*fit.alternatives, fuller))

    def _starts(self, fit: Estimate) -> np.ndarray:
        """Where it stands; and, if some of that has gone to a bound, where its search began."""
        stuck = fit.space.at_bound(fit.theta).any() or not fit.optimum.converged
        return np.array([fit.theta, self.first_start] if stuck else [fit.theta])


def as_needed(
    space: ModelSpace, starts: np.ndarray, given: Mapping[str, float]
) -> tuple[LikelihoodEstimate, Review]:
    """A rough fit in which each addition that does not earn its parameters is held at nothing, and
    a function that gives the warnings about additions once the fit is finished."""
    trials, model = _Trials(space, starts[0]), space.model
    started = set(model.parameters) <= {*given, *space.fixed}
    fit, weak = trials.pruned(trials.whole(starts, staged=not started))
    if (fit.space.among(given) & space.free & ~fit.space.free).any():
        # From a start where an addition does next to nothing, no search can find it.
        again, weak_again = trials.pruned(trials.whole(_guessed_anew(space, fit), staged=False))
        if again.space.free.sum() > fit.space.free.sum():
            fit, weak = again, weak_again
    fit = _in_order(fit)
    twin = _twin(fit)
    if twin and twin[1].usual and not given:
        fit = replace(maximised(fit.objective, twin[0], ROUGH), alternatives=fit.alternatives)

    def review(finished: Estimate) -> Iterator[Caution]:
        idle = [part.name for part in _parts(space) if part.parameters[0].name in fit.space.fixed]
        yield from _about_idle(model, idle, sorted(weak - set(idle)))
        if other := _twin(finished):
            remedy = Remedy(other[1].label, {"start": model.named(other[0])})
            yield Caution(other[1].text, "confounded", remedy)
        yield from _about_sizeless(fit)
        yield from _about_copies(fit)
        yield from _about_other_optima(fit, finished) if model.terms.is_measured else ()

    return fit, review


def _in_order(fit: LikelihoodEstimate) -> LikelihoodEstimate:
    """With the additions' parameters numbered as usual, unless that would move a fixed one."""
    model, values = fit.space.model, fit.space.model.named(fit.theta)
    for addition in model.extras:
        values = addition.in_order(model, values)
    theta = np.array(list(values.values()))
    allowed = (fit.space.low <= theta) & (theta <= fit.space.high)
    if (theta == fit.theta).all() or not (allowed & (fit.space.free | (theta == fit.theta))).all():
        return fit
    return replace(maximised(fit.objective, theta, ROUGH), alternatives=fit.alternatives)


def _about_copies(fit: LikelihoodEstimate) -> Iterator[Caution]:
    """An addition that copies parameters does nothing where the copies agree. Its other parameters
    then have no meaning, so the χ² law does not hold, and it has to earn its price by BIC."""
    space, model = fit.space, fit.space.model
    for name in (each.name for each in model.extras if each.copies(model)):
        plain, values = model.without(name), model.without().named(model.pooled(fit.theta))
        fixed = {key: value for key, value in space.fixed.items() if key in plain.parameters}
        start = np.array([(model.named(fit.theta) | values)[key] for key in plain.parameters])
        filter_ = Filter(plain.state_space(fixed), fit.objective.readings)
        pooled = likelihood_of(
            ModelSpace(plain, space.summary, fixed), filter_, fixed, fit.objective.interior
        )
        without = maximised(pooled, start, ROUGH)
        gain = fit.count * (without.optimum.value - fit.optimum.value)
        price = (space.free.sum() - without.space.free.sum()) * np.log(fit.count) / 2
        if gain < price:
            kept = tuple(other for other in model.additions if other != name)
            yield Caution(
                f"The data has no need of {name}: they gain {max(gain, 0):.1f} in log-likelihood, "
                f"and would have to gain {price:.1f} to be more than chance. Drop them, or let "
                "fewer parameters vary.",
                "unnecessary",
                Remedy(f"Drop {name}", {"additions": kept}),
            )


def _about_other_optima(rough: LikelihoodEstimate, finished: Estimate) -> Iterator[Caution]:
    """Rates in a chain can often swap, as absorption and elimination do, and fit as well."""
    names, errors = np.array(rough.space.names), finished.uncertainty.errors
    for other in rough.other_optima:
        loss = (other.value - rough.optimum.value) * rough.count
        apart = np.abs(other.theta - finished.theta) > 6 * errors
        apart &= rough.space.free & (np.abs(other.theta / finished.theta - 1) > 0.5)
        if other.converged and loss < _AS_GOOD and apart.any():
            start = rough.space.model.named(other.theta)
            values = listing(f"{name} = {number(start[name])}" for name in names[apart][:3])
            yield Caution(
                f"A quite different set of values fits about as well, with {values}. The error "
                "bars hold only near this one. Use bounds or a start to choose between them.",
                "confounded",
                Remedy("Start from the other", {"start": start}),
            )
            return


def _guessed_anew(space: ModelSpace, pruned: Estimate) -> np.ndarray:
    """Starts that have the `pruned` fit's values, but for the additions that it holds."""
    model = space.model
    kept = {
        name: value
        for name, value in model.named(pruned.theta).items()
        if name not in pruned.space.fixed and model.described[name].role in model.added
    }
    return np.array(with_additions(space.holding(kept | space.fixed), pruned.theta))


def _about_idle(model: Model, idle: list[str], stand_ins: list[str]) -> Iterator[Caution]:
    if idle:
        kept = {"additions": tuple(name for name in model.additions if name not in idle)}
        one, whole = len(idle) == 1, any(name in model.additions for name in idle)
        yield Caution(
            f"The data has no need of {listing(idle)}: {'it is' if one else 'they are'} "
            "unnecessary, and held at 0. The other estimates are those of the model without "
            f"{'it' if one else 'them'}.",
            "unnecessary",
            *([Remedy(f"Drop {listing(idle)}", kept)] if whole else []),
        )
    if idle and stand_ins:
        yield Caution(
            f"The data cannot tell {listing(stand_ins)} from {listing(idle)}: either explains it. "
            "Keep the one that you know to be there, or use a longer or finer record.",
            "confounded",
        )


def _about_sizeless(fit: LikelihoodEstimate) -> Iterator[Caution]:
    """An addition with no parameter, such as blur, is set against the fit without it."""
    model, objective = fit.space.model, fit.objective
    for name in (name for name, parameters in model.added.items() if not parameters):
        without = replace(fit.filter, space=model.without(name).state_space(fit.space.fixed))
        if (
            maximised(objective.using(without), fit.theta, ROUGH, 12).optimum.value
            <= fit.optimum.value
        ):
            kept = tuple(other for other in model.additions if other != name)
            yield Caution(
                f"The data has no need of {name}: it is unnecessary, since the model fits as well "
                "without. It has no size that could go to 0, so it biases these estimates. Drop "
                "it, or change its options.",
                "unnecessary",
                Remedy(f"Drop {name}", {"additions": kept}),
            )


def _twin(fit: Estimate) -> tuple[np.ndarray, Twin] | None:
    """Other values of θ that an addition says give a linear model's data the same law."""
    space, model, theta = fit.space, fit.space.model, fit.theta
    if model.is_system or model.inputs or not model.has_linear_drift:
        return None
    rate = -jacobian(model.terms, np.atleast_2d(space.probes)[:, :1], theta)[0, 0, 0]
    for addition in model.extras if rate > 0 else ():
        twin = addition.twin(model.named(theta), rate, space.coefficients(theta)[1].mean())
        if not (twin and (rates := drift_rates(space, theta)).any()):
            continue
        other = np.array(list((model.named(theta) | twin.values).values()))
        other = np.where(rates, other * twin.faster, other)
        allowed = (
            (space.low <= other) & (other <= space.high) & (space.free | (other == theta))
        ).all()
        if allowed and abs(fit.values(other[None])[0] - fit.optimum.value) * fit.count < 1:
            return other, twin
    return None
