"""The likelihood's maximum: the search for it, and the numerics that it needs to be right."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.search.start import valleys
from koopcore.estimation.uncertainty.sandwich import Uncertainty
from koopcore.likelihood.edges import interior
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import Likelihood
from koopcore.likelihood.predictions import Predictions, Residuals
from koopcore.likelihood.readings import Readings
from koopcore.likelihood.simulated import measured_bias, through_own_law
from koopcore.memo import cached_property
from koopcore.models.compiled import evaluated
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress, out_of_time

# In standard errors: to which a fit is worth finding, and one that only leads up to another.
PRECISION, ROUGH = 0.05, 0.4
# Rows in the fit that leads up to a long record's, and in a look at finer numerics.
SAMPLE, _GLANCE = 1200, 600
# Finer numerics that move the estimate less, in standard errors, or that are expected to gain less
# log-likelihood, are not worth their cost.
_SETTLED = 0.3
_CHECKED_ROWS = 32_000


@dataclass(frozen=True)
class LikelihoodEstimate(Estimate):
    objective: Likelihood
    # Where searches from other starts ended.
    other_optima: tuple[Optimum, ...] = ()

    spare_refits: ClassVar = 3
    if_it_disagrees: ClassVar = "Prefer quasi: it has no error from the size of the step."

    @property
    def curved(self) -> np.ndarray:
        space, model = self.space, self.space.model
        if space.is_simple:
            return super().curved
        bends = space.among(model.drift_parameters) & ~space.among(model.linear_parameters)
        rugged = not model.has_linear_drift or model.without().terms.clocked
        # A fit that is not resolved has its warning, and a survey would be slow.
        return space.free & bends & (rugged and self.unsettled <= 0.5)

    @cached_property
    @small_matrices()
    def uncertainty(self) -> Uncertainty:
        """A start rests on the first few readings, whose residuals the fit has made small. The
        sandwich would take that for precision, so it may not fall below the inverse curvature."""
        robust, bread = Estimate.uncertainty.func(self), self.influence
        known = robust.errors > 0
        if not (self.space.model.initial and known.any()):
            return robust
        block, scale = np.ix_(known, known), np.outer(robust.errors[known], robust.errors[known])
        values, vectors = np.linalg.eigh((bread.matrix @ bread.frame.T / self.count)[block] / scale)
        root = vectors * np.sqrt(np.maximum(np.abs(values), 1e-14))
        inverse = np.linalg.inv(root)
        ratios, directions = np.linalg.eigh(
            inverse @ (robust.covariance[block] / scale) @ inverse.T
        )
        half, covariance = root @ directions, robust.covariance.copy()
        covariance[block] = half * np.maximum(ratios, 1) @ half.T * scale
        return replace(robust, covariance=covariance)

    def other_starts(self) -> list[np.ndarray]:
        space = self.space
        plain = ModelSpace(space.model, space.summary, space.fixed)
        return (
            [] if space.state_space.hides or space.hides_variables else valleys(plain, self.theta)
        )

    def values(self, thetas: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        parts, values = np.array_split(thetas, len(thetas) // 12 + 1), []
        for part in parts:
            values.append(self.objective.values(part))
            if progress:
                progress(len(values), len(parts))
        return np.concatenate(values)

    def refit(self, start: np.ndarray, space: ModelSpace, tolerance: float) -> Optimum:
        return _search(
            self.objective.using(self.objective.predictions, space.fixed), start, tolerance
        )

    def freeing(self, name: str) -> Likelihood:
        return self.objective.using(self.objective.predictions, self._fixed_but(name))

    @cached_property
    def filter(self) -> Filter:
        """The Gaussian filter at this estimate, whatever made its predictions."""
        predictions = self.objective.predictions
        if isinstance(predictions, Filter):
            return replace(predictions, order=max(predictions.order, 2))
        return filter_for(self.space).suited(self.theta)

    @cached_property
    def _checked(self) -> Filter:
        """On rows in time order, and on a part of a long record."""
        if self.filter.plan.pairs:
            return self.filter.reading(Readings.of_sample(self.space.summary))
        return self.filter.reading(self.filter.readings.part(_CHECKED_ROWS))

    @cached_property
    @small_matrices()
    def residuals(self) -> Residuals:
        return self._checked.residuals(self.theta)

    @small_matrices()
    def normal_scores(self, theta: np.ndarray) -> Residuals:
        """Residuals whose scores are N(0, 1) under the model, though its steps are not Gaussian."""
        filter_, space = self._checked, self.space
        residuals = (
            self.residuals if np.array_equal(theta, self.theta) else filter_.residuals(theta)
        )
        if filter_.plan.is_linear:
            return residuals
        scores = through_own_law(residuals.scores, filter_, space.model, theta, space.summary.lag)
        return residuals._replace(scores=scores)

    @small_matrices()
    def log_likelihood(self, across_gaps: bool = True) -> float:
        predictions = self.objective.predictions
        total = self.objective.log_likelihood(self.theta, across_gaps)
        if predictions.kind == "exact" and (finer := predictions.finer()):
            # Halving a grid's cells quarters its error, so that can be extrapolated away.
            closer = self.objective.using(finer).log_likelihood(self.theta, across_gaps)
            return (4 * closer - total) / 3
        return total

    def notes(self) -> Iterator[str]:
        if self.objective.interior is not None:
            yield (
                "The path touches an edge of the domain. Steps that start within reach of it are "
                "far from Gaussian, so the estimate rests on the others."
            )
        if self.objective.correction:
            yield "The model's steps are not Gaussian, so a seeded simulation took out that bias."

    def doubts(self) -> Iterator[Caution]:
        if not self.space.is_simple and (unlearnt := self.filter.plan.unlearnt):
            yield Caution(
                f"The hidden {listing(unlearnt)} sets the size of the noise. The filter can follow "
                "that only for one variable that moves by itself, so these estimates and their "
                "errors are doubtful. Give a column for it, or drop the additions that act on it.",
                "not-identified",
            )
        if self.objective.interior is not None and self.filter.plan.chain is not None:
            yield Caution(
                "The path lingers at an edge of the domain, where the filter cannot follow the "
                "noise's level. The diffusion may come out too small. If you can, fit a transform "
                "of the values that has no edge, such as their logarithm.",
                "unresolved",
            )
        if self.optimum.converged and not self.unsettled <= 0.5:
            exact = self.objective.kind == "exact"
            advice = "Compare with the quasi method." if exact else "Use data with a smaller step."
            yield Caution(
                "The likelihood is not resolved: finer numerics move the estimate by "
                f"{self.moved()}. {advice}",
                "unresolved",
                *([Remedy("Use quasi", {"method": "quasi"})] if exact else []),
            )


def filter_for(space: ModelSpace, **options: Any) -> Filter:
    """On pairs if all is seen, and otherwise on every row in turn."""
    summary, data, state_space = space.joint, space.joint.data, space.state_space
    in_turn = state_space.is_sequential or space.hides_variables or not data.complete
    readings = Readings.in_turn(data, state_space) if in_turn else Readings.of_summary(summary)
    return Filter(state_space, readings, **options)


def interior_for(space: ModelSpace, readings: Readings) -> np.ndarray | None:
    """A model's own moments allow for its edges. What is added to it does not."""
    return interior(space.state_space, readings) if space.model.in_use(space.fixed) else None


def likelihood_of(
    space: ModelSpace,
    predictions: Predictions,
    fixed: Mapping[str, float] | None = None,
    interior: np.ndarray | None = None,
) -> Likelihood:
    fixed = space.fixed if fixed is None else fixed
    return Likelihood(space.model, space.summary, fixed, predictions, interior)


def _search(
    objective: Likelihood, start: np.ndarray, tolerance: float, iterations: int = 40
) -> Optimum:
    # Along a flat ridge, steps go on long after the last gain that matters.
    least_gain = np.clip(0.15, tolerance, 3 * tolerance) ** 2 / 2 / objective.readings.count
    return minimise(objective, start, tolerance, iterations=iterations, least_gain=least_gain)


def maximised(
    objective: Likelihood, start: np.ndarray, tolerance: float = PRECISION, iterations: int = 40
) -> LikelihoodEstimate:
    """The search goes on if its end asks for other branches, or another grid, than its start."""
    path, optimum = start[None], None
    for _ in range(3):
        suited = objective.predictions.suited(path[-1])
        if optimum and (suited is objective.predictions or out_of_time()):
            break
        objective = objective if suited is objective.predictions else objective.using(suited)
        optimum = _search(objective, path[-1], tolerance, iterations)
        path = np.vstack([path[:-1], optimum.path])
    assert optimum
    return LikelihoodEstimate(
        objective, objective.space, replace(optimum, path=path), objective.readings.count
    )


def on_a_sample(objective: Likelihood) -> Likelihood:
    """Itself, if the record is short."""
    readings = objective.readings
    if len(readings) <= 2.5 * SAMPLE:
        return objective
    return objective.using(objective.predictions.reading(readings.part(SAMPLE, SAMPLE // 4)))


def from_best_start(
    objective: Likelihood, starts: np.ndarray, tolerance: float = ROUGH
) -> LikelihoodEstimate:
    """Each start is followed on a sample of the readings, and the best of them on all."""
    readings, part = objective.readings, on_a_sample(objective)
    rough = [maximised(part, _calmed(part, start), ROUGH, 20) for start in starts]
    rough.sort(key=depth)
    if part is objective:
        best, others = rough[0], tuple(fit.optimum for fit in rough[1:])
        if not (tolerance >= ROUGH and best.optimum.converged):
            best = maximised(best.objective, best.theta, tolerance)
        return replace(best, other_optima=others)
    fits = []
    for fit in rough:  # A sample can prefer a valley that turns out to have no floor.
        fits.append(_on_all(fit, readings, tolerance))
        if fits[0].optimum.converged:
            break
    return min(fits, key=depth)


def depth(fit: LikelihoodEstimate) -> float:
    return np.nan_to_num(fit.optimum.value, nan=np.inf)


def _on_all(
    sampled: LikelihoodEstimate, readings: Readings, tolerance: float
) -> LikelihoodEstimate:
    space, best, start = sampled.space, sampled.theta, sampled.optimum.path[0]
    objective = sampled.objective.using(sampled.objective.predictions.reading(readings))
    # A sample may hold too few jumps, or too few slow swings, to say anything of them.
    if not (np.abs(np.log(best / start))[space.scales & space.free] < 2.5).all():
        options = np.array([best, start])
        best = options[np.nan_to_num(objective.values(options), nan=np.inf).argmin()]
    if len(readings) > 20 * SAMPLE:  # A larger sample spares the whole record a pass or two.
        larger = objective.predictions.reading(readings.part(len(readings) // 6))
        closer = maximised(objective.using(larger), best, ROUGH, 8)
        best = closer.theta if closer.optimum.converged else best
    return maximised(objective, best, tolerance)


def _calmed(objective: Likelihood, start: np.ndarray) -> np.ndarray:
    """A poor drift leaves a noise so large that a nonlinear step's moments overflow. Lower it."""
    if np.isfinite(objective.value(start)):
        return start
    space = objective.space
    noise = space.free & space.among(space.model.noise_scales)
    calmer = np.where(noise, start / 4.0 ** np.arange(1, 13)[:, None], start)
    return calmer[np.nan_to_num(objective.values(calmer), nan=np.inf).argmin()]


def effect_of_finer(fit: LikelihoodEstimate, finer: Predictions) -> tuple[float, float]:
    """How far it would move the estimate in standard errors, and its expected gain in
    log-likelihood. Both are judged on a sample of the readings."""
    objective, theta, frame = fit.objective, fit.theta, fit.space.frame(fit.theta)
    sample = objective.readings.part(_GLANCE)
    whole = sample is objective.readings
    coarse = objective if whole else objective.using(objective.predictions.reading(sample))
    fine = objective.using(finer.reading(sample))
    change = fine.expand(theta, frame).gradient - coarse.expand(theta, frame).gradient
    logs = fine.log_densities(theta) - coarse.log_densities(theta)
    return float(np.linalg.norm(change) * np.sqrt(fit.count)), float(logs.var() * fit.count / 2)


def settled(fit: LikelihoodEstimate, tolerance: float = PRECISION) -> LikelihoodEstimate:
    """With the closure's order raised until one more would change little."""
    last_gain, move = np.inf, np.nan
    # With a hidden state, `unbiased` has to simulate anyway, and that takes out the rest.
    enough = 1.0 if fit.filter.plan.uncertain else _SETTLED
    while (finer := fit.objective.predictions.finer()) and not out_of_time():
        move, gain = effect_of_finer(fit, finer)
        if max(move, gain) < enough:
            return replace(fit, unsettled=move)
        if not gain < last_gain:  # The closures no longer converge.
            break
        closer = maximised(fit.objective.using(finer), fit.theta, tolerance)
        if not (
            closer.optimum.converged
            or (np.isfinite(closer.optimum.value) and not fit.optimum.converged)
        ):
            break
        path = np.vstack([fit.optimum.path[:-1], closer.optimum.path])
        fit, last_gain = replace(closer, optimum=replace(closer.optimum, path=path)), gain
    return fit if fit.filter.plan.closes else replace(fit, unsettled=move)


def _is_nearly_gaussian(fit: LikelihoodEstimate) -> bool:
    """Whether any bias would be under a standard error, and too small for a simulation to show.

    The drift's curvature brings about three times the move that a third moment makes. A noise that
    varies with the state brings about b′² t for each reading.
    """
    filter_, space = fit.filter, fit.space
    if filter_.order > 2 or filter_.space.jumps or filter_.plan.remembers_level:
        return False
    terms = space.model.terms
    slopes = [b.diff(x) for b, x in zip(terms.diffusion, terms.state, strict=True)]
    squares = evaluated(terms, slopes, space.probes, fit.theta, space.times) ** 2
    skew = squares.max(axis=0).mean() * space.summary.mean_step * np.sqrt(fit.count)
    return bool(fit.unsettled < _SETTLED and skew < 1)


def unbiased(fit: LikelihoodEstimate) -> LikelihoodEstimate:
    """Less the bias of taking each step, and each belief, as Gaussian.

    Exact moments leave none if all is seen, and nor does Kalman's filter.
    """
    plain, filter_, count = fit.objective, fit.filter, fit.count
    plan = filter_.plan
    exact_moments = plan.closes or (fit.unsettled < 0.5 and not plan.uncertain)
    # When in its step a jump came matters to a mean over that step, and to the other variables.
    timed_jumps = plan.space.jumps and (plan.space.exposure or plan.space.declared > 1)
    kalman = plan.is_linear and not (plan.remembers_level or timed_jumps)
    # A reading's own law is integrated as it is, so it leaves next to none.
    if kalman or plan.signals or (exact_moments and not plan.branching) or _is_nearly_gaussian(fit):
        return fit
    if not (fit.optimum.converged and fit.space.free.any()):
        return replace(fit, unsettled=0.0)
    taken, move, uncorrected = np.zeros(len(fit.theta)), 0.0, fit
    for turn in range(4):  # The bias depends a little on θ, so a large move calls for another look.
        if (bias := measured_bias(plain, filter_, fit.theta)) is None:
            return replace(fit, unsettled=0.0 if np.isnan(fit.unsettled) else fit.unsettled)
        frame = fit.space.frame(fit.theta)
        move = float(np.linalg.norm((bias.gradient - taken) @ frame) * np.sqrt(count))
        by_chance = count * np.trace(frame.T @ bias.covariance @ frame)
        if not turn and move**2 < 0.04 + 3 * by_chance:
            return replace(fit, unsettled=0.0)
        corrected = plain.corrected(bias)
        # Less a straight line, the objective may have no floor.
        floor = corrected.value(fit.theta) - 5 * (move**2 + 1) / count
        optimum = minimise(
            corrected,
            fit.theta,
            2 * PRECISION,
            iterations=10,
            floor=floor,
            least_gain=0.01 / count,
        )
        if not optimum.converged:
            return replace(uncorrected, unsettled=move)
        path = np.vstack([fit.optimum.path, optimum.path[1:]])
        fit = replace(fit, objective=corrected, optimum=replace(optimum, path=path), unsettled=0.0)
        if move < 2:
            return fit
        taken = bias.gradient
    return replace(uncorrected, unsettled=move)
