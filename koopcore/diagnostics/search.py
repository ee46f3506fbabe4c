"""Doubts about one estimate: its search, and its agreement with the reference."""

from collections.abc import Iterator

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.signs import positive_signs
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.sandwich import Uncertainty
from koopcore.estimation.uncertainty.survey import Rival
from koopcore.notation import listing, number

_FEW_PAIRS = 50
_BOOTSTRAP = Remedy("Bootstrap the errors", {"bootstrap": 200})


def _names(estimate: Estimate, which: np.ndarray) -> str:
    return listing(np.array(estimate.space.model.parameters)[which].tolist())


def about_search(estimate: Estimate, uncertainty: Uncertainty) -> Iterator[Caution]:
    """Whether the optimiser found one well-defined minimum, with error bars."""
    space, theta = estimate.space, estimate.theta
    if not estimate.optimum.converged:
        yield Caution(
            "The fit has not converged, so these values are only where the search stopped, and "
            "have no error bars. Try another start, fix a parameter, or simplify the model.",
            "not-converged",
        )
    if (stuck := space.at_bound(theta)).any():
        yield Caution(
            f"The estimate of {_names(estimate, stuck)} is at a bound, where error bars do not "
            "hold. Fix it at a value that you trust, or choose another model.",
            "at-bound",
        )
    if estimate.blind_to_time:
        yield Caution(
            f"The time scale is not identified, so {_names(estimate, uncertainty.unidentified)} "
            "cannot be trusted: on a long path, moment matching cannot see the clock. Fix one "
            "rate, use many short paths started away from equilibrium, or use another method.",
            "time-scale",
        )
    elif uncertainty.unidentified.any():
        remedy = "Fix or remove a parameter: only a combination of them affects the model here."
        blind_basis = estimate.on_basis and not space.redundant(theta).any()
        if blind_basis:
            remedy = "Raise N or J, or change family: this basis cannot see every parameter."
        yield Caution(
            f"The data and method leave {_names(estimate, uncertainty.unidentified)} not "
            f"identified, and so without error bars. {remedy}",
            "not-identified",
            *(estimate.remedies if blind_basis else ()),
        )
    elif (lost := np.isnan(uncertainty.errors)).any() and estimate.optimum.converged:
        cause = "the objective's curvature could not be measured at the estimate"
        if not estimate.smooth:
            cause = "the operator norm is not smooth, so the sandwich formula does not apply"
        yield Caution(
            f"There are no error bars for {_names(estimate, lost)}, because {cause}. "
            "Ask for a bootstrap.",
            "no-errors",
            _BOOTSTRAP,
        )
    elif estimate.rival:
        yield _about_rival(estimate, estimate.rival)
    else:
        errors = uncertainty.errors
        tied = (np.abs(uncertainty.covariance) > 0.995 * np.outer(errors, errors)).sum(axis=1) > 1
        if (tied & ~space.logarithmic & (errors > np.abs(theta) / 2)).any():
            yield Caution(
                f"{_names(estimate, tied)} are barely identified: the data pins down only a "
                "combination of them. Fix one, or use data that covers a wider range.",
                "not-identified",
            )
    if estimate.count < _FEW_PAIRS:
        yield Caution(
            f"The fit rests on only {estimate.count} pairs, too few for its error bars to be "
            "reliable. Use a longer record, or ask for a bootstrap.",
            "few-pairs",
            _BOOTSTRAP,
        )
    yield from estimate.remarks
    yield from estimate.doubts()


def _about_rival(estimate: Estimate, rival: Rival) -> Caution:
    names, k = estimate.space.names, rival.parameter
    theta = rival.theta * positive_signs(estimate.space, rival.theta)
    other = f"{names[k]} = {number(theta[k])}"
    if abs(theta[k]) > 1000 * (abs(estimate.theta[k]) + estimate.uncertainty.errors[k]):
        other = f"a far larger {names[k]}"
    if rival.better:
        start = dict(zip(names, theta.tolist(), strict=True))
        return Caution(
            f"The search ended in one valley of several, and {other} fits better. "
            "Start from there, or fix a parameter.",
            "not-identified",
            Remedy("Start from the better fit", {"start": start}),
        )
    return Caution(
        f"The data leaves {_names(estimate, rival.apart)} not identified: {other} fits almost as "
        f"well as {number(estimate.theta[k])}, so the error bars are too narrow. Fix {names[k]} at "
        "a value that you trust, simplify the model, or use data that covers a wider range.",
        "not-identified",
        Remedy(f"Fix {names[k]}", {"fixed": {names[k]: float(estimate.theta[k])}}),
    )


def about_agreement(
    data: Dataset, estimate: Estimate, uncertainty: Uncertainty, reference: Estimate
) -> Iterator[Caution]:
    """Compare with the quasi fit, which is consistent at any step and nearly efficient."""
    if estimate is reference or estimate.blind_to_time or not reference.optimum.converged:
        return
    if not estimate.spare_refits and reference.rival:
        yield _about_rival(reference, reference.rival)
    # The error of σ in σ x^γ depends on the units of x, and γ speaks for both.
    unresolved = Reversion(data, reference.space, reference.theta).unresolved
    base = np.where(estimate.space.logarithmic | unresolved, np.nan, reference.uncertainty.errors)
    size = np.abs(reference.theta)
    errors = uncertainty.errors
    allowed = 3 * np.hypot(np.where(np.isnan(errors), 3 * base, errors), base)
    apart = np.abs(estimate.theta - reference.theta) > np.maximum(allowed, 0.01 * size)
    apart &= ~uncertainty.unidentified
    if apart.any():
        yield Caution(
            f"This fit and the quasi reference disagree on {_names(estimate, apart)} by more than "
            f"their errors allow. {estimate.if_it_disagrees}",
            "disagreement",
            *estimate.remedies,
        )
    elif estimate.on_basis and (noisy := (errors > 5 * base) & (errors > size / 4)).any():
        ratio = np.max(errors[noisy] / base[noisy])
        yield Caution(
            f"With this basis the estimate of {_names(estimate, noisy)} is mostly noise: its error "
            f"is {'over ' * bool(ratio > 100)}{min(ratio, 100):.0f} times the reference fit's. "
            "Try another N, J or objective, or rely on the reference.",
            "noisy",
            *estimate.remedies,
        )
