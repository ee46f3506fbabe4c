"""Doubts about the record and the model, whichever method fitted them."""

from collections.abc import Iterator

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.doubts import residuals
from koopcore.estimation.doubts.cautions import Caution, Remedy
from koopcore.estimation.likelihood import normal_scores
from koopcore.estimation.quasi.ladder import QuasiEstimate
from koopcore.notation import number

# The rate's relative bias is about 4 over the number of relaxation times: 10% here.
_FEW_RELAXATIONS = 40
# Dickey and Fuller's 5% point for a unit root, with a constant.
_UNIT_ROOT = 2.86
_LAW_PAIRS = 4000
_OUTLIER = 5.5


def about_record(reference: QuasiEstimate) -> Iterator[Caution]:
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
            *[Remedy("Correct the bias", {"debias": True})] * model.has_linear_drift,
        )


def _count(relaxations: float) -> str:
    return "under two" if relaxations < 2 else f"about {relaxations:.0f}"


def about_residuals(reference: QuasiEstimate) -> Iterator[Caution]:
    """Whether the data behaves as the fitted model says it should."""
    objective, theta = reference.objective, reference.theta
    summary = reference.space.summary
    standardised = objective.residuals(theta, summary.sample)
    memory = residuals.memory(standardised, summary.sample.position, summary.lag)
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
        # Jumps that the sample missed.
        wrong_law = levels.kurtosis > 3 * max(shape.kurtosis, 0) + 1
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


def _breaks_own_law(reference: QuasiEstimate, standardised: np.ndarray) -> bool:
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
