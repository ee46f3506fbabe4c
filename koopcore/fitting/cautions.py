"""Reasons to doubt a fit. Each is a plain sentence with a remedy."""

from collections.abc import Iterator

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.estimators import Estimate
from koopcore.estimation.likelihood import Likelihood, normal_scores
from koopcore.estimation.matching import Mismatch
from koopcore.estimation.quasi import QuasiLikelihood
from koopcore.estimation.uncertainty import Uncertainty
from koopcore.fitting import residuals
from koopcore.notation import listing, number

ILL_CONDITIONED = 1e10

_FEW_PAIRS = 50
# The rate's relative bias is about 4 over the number of relaxation times: 10% here.
_FEW_RELAXATIONS = 40
# Dickey and Fuller's 5% point for a unit root, with a constant.
_UNIT_ROOT = 2.86
_LAW_PAIRS = 4000
_OUTLIER = 5.5


TITLES = {
    "not-converged": "Not converged",
    "at-bound": "At a bound",
    "time-scale": "No time scale",
    "not-identified": "Not identified",
    "no-errors": "No error bars",
    "few-pairs": "Few points",
    "unsettled": "Not settled",
    "unresolved": "Not resolved",
    "ill-conditioned": "Ill-conditioned",
    "unreached": "Idle functions",
    "left-out": "Pairs left out",
    "disagreement": "Disagreement",
    "noisy": "Noisy",
    "coarse": "Coarse sampling",
    "no-reversion": "No reversion",
    "few-relaxations": "Short record",
    "autocorrelated": "Memory",
    "wrong-law": "Wrong law",
    "wrong-diffusion": "Wrong diffusion",
    "wrong-drift": "Wrong drift",
    "data": "Check the data",
    "formula": "Check the formula",
    "bootstrap": "Failed refits",
    "unchecked": "Unchecked",
}


class Caution(str):
    """A warning sentence. `code` names its kind, for programs."""

    code: str

    def __new__(cls, text: str, code: str = "") -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution


def _names(found: Estimate, which: np.ndarray) -> str:
    return listing(np.array(found.space.model.parameters)[which].tolist())


def about_search(found: Estimate, uncertainty: Uncertainty) -> Iterator[Caution]:
    """Whether the optimiser found one well-defined minimum, with error bars."""
    space, theta = found.space, found.theta
    if not found.optimum.converged:
        yield Caution(
            "The fit has not converged, so these values are only where the search stopped, and "
            "have no error bars. Try another start, fix a parameter, or simplify the model.",
            "not-converged",
        )
    if (stuck := space.at_bound(theta)).any():
        yield Caution(
            f"The estimate of {_names(found, stuck)} is at a bound, where error bars do not hold. "
            "Fix it at a value that you trust, or choose another model.",
            "at-bound",
        )
    if found.blind_to_time:
        yield Caution(
            f"The time scale is not identified, so {_names(found, uncertainty.unidentified)} "
            "cannot be trusted: on a long path, moment matching cannot see the clock. Fix one "
            "rate, use many short paths started away from equilibrium, or use another method.",
            "time-scale",
        )
    elif uncertainty.unidentified.any():
        remedy = "Fix or remove a parameter: only a combination of them affects the model here."
        if not space.redundant(theta).any() and isinstance(found.objective, Mismatch):
            remedy = "Raise N or J, or change family: this basis cannot see every parameter."
        yield Caution(
            f"The data and method leave {_names(found, uncertainty.unidentified)} not identified, "
            f"and so without error bars. {remedy}",
            "not-identified",
        )
    elif (lost := np.isnan(uncertainty.errors)).any() and found.optimum.converged:
        cause = "the objective's curvature could not be measured at the estimate"
        if not found.smooth:
            cause = "the operator norm is not smooth, so the sandwich formula does not apply"
        yield Caution(
            f"There are no error bars for {_names(found, lost)}, because {cause}. "
            "Ask for a bootstrap.",
            "no-errors",
        )
    else:
        errors = uncertainty.errors
        tied = (np.abs(uncertainty.covariance) > 0.995 * np.outer(errors, errors)).sum(axis=1) > 1
        if (tied & ~space.logarithmic & (errors > np.abs(theta) / 2)).any():
            yield Caution(
                f"{_names(found, tied)} are barely identified: the data pins down only a "
                "combination of them. Fix one, or use data that covers a wider range.",
                "not-identified",
            )
    if found.count < _FEW_PAIRS:
        yield Caution(
            f"The fit rests on only {found.count} pairs, too few for its error bars to be "
            "reliable. Use a longer record, or ask for a bootstrap.",
            "few-pairs",
        )
    if not found.unsettled <= 0.5 and found.optimum.converged:
        yield _unsettled(found)


def _unsettled(found: Estimate) -> Caution:
    moved = "a lot" if not found.unsettled < 1e3 else f"{found.unsettled:.1f} standard errors"
    if isinstance(found.objective, Likelihood):
        return Caution(
            f"The likelihood is not resolved: a finer grid or difference moves the estimate by "
            f"{moved}. Compare with the quasi method.",
            "unresolved",
        )
    return Caution(
        f"The estimate has not settled in N: at N = {found.n} it is {moved} from the fit at "
        "another N. Leave N automatic, look for outliers, or use the likelihood method.",
        "unsettled",
    )


def about_basis(found: Estimate) -> Iterator[Caution]:
    if not isinstance(found.objective, Mismatch):
        return
    operators, total = found.objective.operators, found.space.summary.count
    n = operators.basis.n
    if operators.condition > ILL_CONDITIONED:
        state = f"has condition number {operators.condition:.0e}"
        if operators.rank < n:
            state = f"has rank {operators.rank} of {n}, and the fit uses that part alone"
        yield Caution(
            f"The basis is ill-conditioned on this data: M {state}. "
            "Lower N, narrow the RBFs, or choose another family.",
            "ill-conditioned",
        )
    if unreached := operators.unreached():
        yield Caution(
            f"The data hardly reaches {unreached} of the {n} basis functions, so a handful of "
            "points can steer the fit. Lower N, or place RBFs at the data's quantiles.",
            "unreached",
        )
    if found.count < total:
        yield Caution(
            f"The steps are uneven, so this objective uses the {found.count:,} pairs at the "
            f"commonest step and has left out {total - found.count:,}. The quasi method uses all.",
            "left-out",
        )


def about_agreement(
    found: Estimate, uncertainty: Uncertainty, reference: Estimate
) -> Iterator[Caution]:
    """Compare with the quasi fit, which is consistent at any step and nearly efficient."""
    if found is reference or found.blind_to_time or not reference.optimum.converged:
        return
    # The error of σ in σ x^γ depends on the units of x, and γ speaks for both.
    base = np.where(found.space.logarithmic, np.nan, reference.uncertainty.errors)
    size = np.abs(reference.theta)
    errors = uncertainty.errors
    allowed = 3 * np.hypot(np.where(np.isnan(errors), 3 * base, errors), base)
    apart = np.abs(found.theta - reference.theta) > np.maximum(allowed, 0.01 * size)
    apart &= ~uncertainty.unidentified
    matching = isinstance(found.objective, Mismatch)
    if apart.any():
        remedy = "Check the residuals: the model may not suit the data."
        if matching:
            remedy = "Try another N, J or basis; if they still differ, doubt the model."
        elif isinstance(found.objective, QuasiLikelihood):
            remedy = "Prefer quasi with N automatic: it has no error from the size of the step."
        yield Caution(
            f"This fit and the quasi reference disagree on {_names(found, apart)} by more than "
            f"their errors allow. {remedy}",
            "disagreement",
        )
    elif matching and (noisy := (errors > 5 * base) & (errors > size / 4)).any():
        ratio = np.max(errors[noisy] / base[noisy])
        yield Caution(
            f"With this basis the estimate of {_names(found, noisy)} is mostly noise: its error "
            f"is {'over ' * bool(ratio > 100)}{min(ratio, 100):.0f} times the reference fit's. "
            "Try another N, J or objective, or rely on the reference.",
            "noisy",
        )


def about_record(reference: Estimate) -> Iterator[Caution]:
    """Whether the record is long enough and fine enough."""
    space = reference.space
    model, summary, moves = space.model, space.summary, space.summary.increments
    centred = (moves.x - summary.extent.mean) / summary.extent.sd**2
    correlation = 1 + moves.sums[1] @ centred
    if correlation < min(max(0.1, 2.5 / np.sqrt(summary.count)), 0.5):
        yield Caution(
            f"The sampling is too coarse to resolve the dynamics: one value says almost nothing "
            f"about the next (correlation {correlation:z.2f}). Use a smaller step or lag.",
            "coarse",
        )
        return
    rates = set(model.drift_parameters) - set(space.fixed)
    if not (model.can_revert and rates):
        return
    # The drift's mean slope over the data, which is κ for κ (μ − x).
    weights = -moves.sums[0] * centred
    drift = model.coefficients(moves.x, reference.theta)[0]
    rate = weights @ (drift - moves.sums[0] @ drift)
    relaxations = rate * summary.mean_step * summary.count / summary.lag
    if relaxations >= _FEW_RELAXATIONS:
        return
    slopes = model.sensitivities(moves.x, reference.theta)[:, 0] @ weights
    error = np.sqrt(slopes @ np.nan_to_num(reference.uncertainty.covariance) @ slopes)
    if not rate > _UNIT_ROOT * error or relaxations < 1:
        yield Caution(
            "There is no evidence of mean reversion: a random walk could have made this record. "
            f"It spans {_count(relaxations)} relaxation times, so any rate is biased upward and "
            "the resting level is a guess. Use a longer record, or a model without reversion.",
            "no-reversion",
        )
    elif abs(slopes @ space.free) > 0:
        yield Caution(
            f"The record spans only {_count(relaxations)} relaxation times, so the reversion rate "
            f"is biased upward, by roughly {400 / relaxations:.0f}% of its estimate. Use a longer "
            "record; sampling more often will not help.",
            "few-relaxations",
        )


def _count(relaxations: float) -> str:
    return "under two" if relaxations < 2 else f"about {relaxations:.0f}"


def about_residuals(reference: Estimate) -> Iterator[Caution]:
    """Whether the data behaves as the fitted model says it should."""
    objective, theta = reference.objective, reference.theta
    if not isinstance(objective, QuasiLikelihood):
        return
    summary = reference.space.summary
    standardised = objective.residuals(theta, summary.sample)
    memory = residuals.memory(standardised, summary.sample, summary.lag)
    if memory.doubtful:
        value = memory.correlations[memory.strongest]
        cause = "smoothing, a seasonal cycle or a hidden variable"
        if value < 0 and memory.strongest == 0:
            cause = "measurement noise"
        yield Caution(
            f"The residuals are autocorrelated ({value:+.2f} at lag {memory.strongest + 1}), which "
            f"suggests {cause}; estimates and error bars may both be off. "
            "Fit at a longer lag, thin the data, or remove any cycle.",
            "autocorrelated",
        )

    levels = residuals.levels(objective, theta)
    shape = residuals.shape(standardised, summary.lag)
    if shape.doubtful or np.abs(standardised).max() > _OUTLIER:
        wrong_law = _breaks_own_law(reference, standardised)
    else:
        wrong_law = (
            levels.kurtosis > 3 * max(shape.kurtosis, 0) + 1
        )  # Jumps that the sample missed.
    if wrong_law:
        yield Caution(
            "The residuals are far from the model's law, which suggests jumps, outliers or heavy "
            "tails. Look at the largest moves, or try a model with another diffusion.",
            "wrong-law",
        )
    if levels.noise_ratio is not None:
        yield Caution(
            f"The diffusion misses the data: at some levels of x the moves are "
            f"{number(levels.noise_ratio, 0.1)} times as large as the model says. "
            "Try a diffusion that depends on x in another way.",
            "wrong-diffusion",
        )
    if levels.drift_miss is not None:
        yield Caution(
            "The drift misses the data: the average move at some levels of x is not the model's. "
            "Compare with the model-free drift, and try another formula.",
            "wrong-drift",
        )


def _breaks_own_law(reference: Estimate, standardised: np.ndarray) -> bool:
    """The model's law need not be Gaussian. Asking it is slow, so it is asked only in doubt."""
    summary = reference.space.summary
    evenly = np.arange(0, len(standardised), -(-len(standardised) // _LAW_PAIRS))
    extremes = np.argsort(np.abs(standardised))[-20:]
    try:
        pairs = summary.sample[np.concatenate([evenly, extremes])]
        scores = normal_scores(reference.space, reference.theta, pairs)
    except InputError:
        return True
    outlying = np.abs(scores).max() > _OUTLIER
    return bool(outlying) or residuals.shape(scores[: len(evenly)], summary.lag).doubtful
