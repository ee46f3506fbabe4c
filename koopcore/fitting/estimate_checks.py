"""Doubts about one estimate: its search, its basis, and its agreement with the reference."""

from collections.abc import Iterator

import numpy as np

from koopcore.estimation.estimators import Estimate
from koopcore.estimation.likelihood import Likelihood
from koopcore.estimation.matching import Mismatch
from koopcore.estimation.quasi import QuasiLikelihood
from koopcore.estimation.uncertainty import Uncertainty
from koopcore.fitting.cautions import ILL_CONDITIONED, Caution
from koopcore.notation import listing

_FEW_PAIRS = 50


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
