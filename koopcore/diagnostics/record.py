"""Doubts about the record and the model, whichever method fitted them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.diagnostics import residuals
from koopcore.dynamics.rates import jacobian
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.uncertainty.reversion import Reversion

# The rate's relative bias is about 4 over the number of relaxation times: 10% here.
_FEW_RELAXATIONS = 40
# Dickey and Fuller's 5% point for a unit root, with a constant.
_UNIT_ROOT = 2.86
# The same point for rate × span.
_UNIT_ROOT_SPAN = 14.1
_BIASED = "so the reversion rate is biased upward"


def about_record(data: Dataset, reference: Any) -> Iterator[Caution]:
    """Whether the record is long enough, fine enough and steady enough."""
    space, model = reference.space, reference.space.model
    covariance = np.nan_to_num(reference.uncertainty.covariance)
    reversion = Reversion(data, space, reference.theta, covariance)
    if not reversion.applies:
        yield from _about_rates(space, reference.theta)
        return
    if reversion.forgets or reversion.correlation < 0.1:
        yield _too_coarse(reversion)
        return
    if not (model.can_revert and set(model.without().drift_parameters) - set(space.fixed)):
        return
    slopes, relaxations = reversion.slopes, reversion.relaxations
    error = np.sqrt(slopes @ covariance @ slopes)
    short = not relaxations >= _FEW_RELAXATIONS
    wanders = short and (not reversion.rate > _UNIT_ROOT * error or relaxations < 1)
    yield from _about_trend(data, reference, wanders)
    remedies = (
        [Remedy("Correct the bias", {"debias": True})] if short and reversion.correctable else []
    )
    if wanders:
        yield Caution(
            "There is no evidence of mean reversion: a random walk could have made this record. "
            f"It spans {_count(relaxations)} relaxation times, so any rate is biased upward and "
            "the resting level is a guess. Use a longer record, or a model without reversion.",
            "no-reversion",
            Remedy("Fit a random walk", {"model": "gbm" if model.domain[0] == 0 else "brownian"}),
            *remedies,
        )
    elif short and abs(slopes @ space.free) > 0:
        size = reversion.bias if remedies else 4 / relaxations
        amount = f"roughly {size:.0%}" if size >= 0.01 else "under 1%"
        yield Caution(
            f"The record spans only {_count(relaxations)} relaxation times, {_BIASED}, by "
            f"{amount} of its estimate. {'Correct it with debias, or use' if remedies else 'Use'}"
            " a longer record; sampling more often will not help.",
            "few-relaxations",
            *remedies,
        )


def _about_rates(space: ModelSpace, theta: np.ndarray) -> Iterator[Caution]:
    """The same from the eigenvalues of a linear drift, less those that are 0 whatever θ is."""
    model, summary = space.model, space.summary
    if not (
        model.has_linear_drift
        and model.can_revert
        # Inputs, a known start or a switch show a rate however short the record is.
        and not (model.inputs or model.initial or model.copies)
        and space.free[space.among(model.drift_parameters)].any()
    ):
        return
    thetas = np.array([theta, np.linspace(0.61, 0.83, len(theta))])
    slopes = np.nan_to_num(jacobian(model.terms, space.probes, thetas, space.times).mean(axis=1))
    values, generic = np.linalg.eigvals(slopes)
    rates = -values[np.argsort(np.abs(values))][np.count_nonzero(np.abs(generic) < 1e-9) :].real
    if not rates.size:
        return
    relaxations = rates.min() * summary.mean_step * summary.count / summary.lag
    if rates.min() * summary.mean_step > 2.3:
        text = (
            "The sampling is too coarse to resolve the dynamics: one value says almost nothing "
            "about the next. Use a smaller step."
        )
        yield Caution(text, "coarse")
    elif relaxations < _UNIT_ROOT_SPAN:
        yield Caution(
            "There is little evidence that the slowest part of the model reverts: the record spans "
            f"{_count(relaxations)} of its relaxation times, so its rate is biased upward and its "
            "resting level is a guess. Use a longer record, or a model without that reversion.",
            "no-reversion",
        )
    elif relaxations < _FEW_RELAXATIONS:
        yield Caution(
            f"The record spans only {_count(relaxations)} of the slowest relaxation times, so "
            f"that rate is biased upward, by up to {4 / relaxations:.0%} of its estimate. Use a "
            "longer record; sampling more often will not help.",
            "few-relaxations",
        )


def corrected(caution: Caution) -> Caution:
    """The same warning, for a fit whose bias has been taken out."""
    text = str(caution).replace("any rate is biased upward", "any rate is uncertain")
    if _BIASED in text:
        text = text.partition(_BIASED)[0] + (
            "so the reversion rate is uncertain, even with its bias corrected. Use a longer record."
        )
    remedies = (remedy for remedy in caution.remedies if "debias" not in remedy.settings)
    return Caution(text, caution.code, *remedies)


def _too_coarse(reversion: Reversion) -> Caution:
    lagged, correlation = reversion.space.summary.lag > 1, reversion.correlation
    text = (
        "The sampling is too coarse to resolve the dynamics: one value says almost nothing about "
        f"the next (correlation {correlation:z.2f})."
    )
    remedy = "Use a smaller step" + " or lag" * lagged
    if correlation < -3 / np.sqrt(reversion.space.count):
        text = f"Successive values have a correlation of {correlation:.2f}, and no diffusion makes "
        text += "a negative one."
        remedy += "; if these are changes or returns, fit their running sum"
    if reversion.unresolved.any():
        text += " The rate has only a lower limit, and no standard error."
    return Caution(f"{text} {remedy}.", "coarse", *[Remedy("Use lag 1", {"lag": 1})] * lagged)


def _about_trend(data: Dataset, reference: Any, wanders: bool) -> Iterator[Caution]:
    """A line through the record that neither the model nor a random walk's luck explains."""
    summary = reference.space.summary
    position, x = summary.sample.position, np.ravel(summary.sample.x)
    correlation = np.corrcoef(_times(data, position), x)[0, 1]
    if not correlation**2 > 0.15:
        return
    predicted, direction = reference.residuals, np.sign(correlation)
    moves = (np.ravel(summary.sample.y) - x) * direction
    pull = direction * residuals.trend(
        predicted.errors[0] / np.sqrt(predicted.variances[0]),
        predicted.levels[0],
        _times(data, predicted.position),
    )
    climb = moves.mean() / moves.std() * np.sqrt(summary.count / summary.lag)
    steady = correlation**2 > 0.95 or (correlation**2 > 0.7 and climb > 3.5)
    # A line explains nearly half of a random walk's variance, on average.
    followed = pull / np.sqrt(summary.lag) > 4 and not (wanders and correlation**2 < 0.45)
    if followed or (wanders and steady):
        yield Caution(
            f"The record has a clear trend: a {'rising' if correlation > 0 else 'falling'} line "
            f"explains {correlation**2:.0%} of its variance, which hides any reversion. "
            "Detrend it, or use a model with a steady drift, such as brownian.",
            "trend",
            Remedy("Remove the trend", {"detrend": True}),
        )


def _times(data: Dataset, position: np.ndarray) -> np.ndarray:
    if data.times is None:
        return position - data.offsets[np.searchsorted(data.offsets, position, "right") - 1]
    return data.times[position]


def _count(relaxations: float) -> str:
    return "under two" if relaxations < 2 else f"about {relaxations:.0f}"
