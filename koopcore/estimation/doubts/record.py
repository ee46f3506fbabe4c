"""Doubts about the record and the model, whichever method fitted them."""

from collections.abc import Iterator

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.doubts import residuals
from koopcore.estimation.doubts.cautions import Caution, Remedy
from koopcore.estimation.likelihood import normal_scores
from koopcore.estimation.quasi.ladder import QuasiEstimate
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.screen import may_cluster
from koopcore.notation import number

# The rate's relative bias is about 4 over the number of relaxation times: 10% here.
_FEW_RELAXATIONS = 40
# Dickey and Fuller's 5% point for a unit root, with a constant.
_UNIT_ROOT = 2.86
_LAW_PAIRS = 4000
_OUTLIER = 5.5
_BIASED = "so the reversion rate is biased upward"
_CAUSES = {
    "noise": "measurement noise. It inflates the rate and the diffusion at any lag, so read both "
    "as upper limits",
    "blur": "blur: each value is an average over its step. That shrinks the rate and the "
    "diffusion, so use values taken at an instant, such as month-end ones, if there are any",
    "memory": "smoothing, a seasonal cycle or a hidden variable; estimates and error bars may "
    "both be off. Remove any cycle, or use the unsmoothed series",
}


def about_record(data: Dataset, reference: QuasiEstimate) -> Iterator[Caution]:
    """Whether the record is long enough, fine enough and steady enough."""
    space, model = reference.space, reference.space.model
    found = Reversion(data, space, reference.theta)
    if found.forgets or found.correlation < 0.1:
        yield _too_coarse(found)
        return
    if not (model.can_revert and set(model.drift_parameters) - set(space.fixed)):
        return
    slopes, relaxations = found.slopes, found.relaxations
    error = np.sqrt(slopes @ np.nan_to_num(reference.uncertainty.covariance) @ slopes)
    short = not relaxations >= _FEW_RELAXATIONS
    wanders = short and (not found.rate > _UNIT_ROOT * error or relaxations < 1)
    yield from _about_trend(data, reference, wanders)
    remedies = [Remedy("Correct the bias", {"debias": True})] if short and found.correctable else []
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
        size = found.bias if remedies else 4 / relaxations
        yield Caution(
            f"The record spans only {_count(relaxations)} relaxation times, {_BIASED}, by roughly "
            f"{size:.0%} of its estimate. {'Correct it with debias, or use' if remedies else 'Use'}"
            " a longer record; sampling more often will not help.",
            "few-relaxations",
            *remedies,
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


def _too_coarse(found: Reversion) -> Caution:
    lagged, correlation = found.space.summary.lag > 1, found.correlation
    text = (
        "The sampling is too coarse to resolve the dynamics: one value says almost nothing about "
        f"the next (correlation {correlation:z.2f})."
    )
    remedy = "Use a smaller step" + " or lag" * lagged
    if correlation < -3 / np.sqrt(found.space.count):
        text = f"Successive values have a correlation of {correlation:.2f}, and no diffusion makes "
        text += "a negative one."
        remedy += "; if these are changes or returns, fit their running sum"
    if found.unresolved.any():
        text += " The rate has only a lower limit, and no standard error."
    return Caution(f"{text} {remedy}.", "coarse", *[Remedy("Use lag 1", {"lag": 1})] * lagged)


def _about_trend(data: Dataset, reference: QuasiEstimate, wanders: bool) -> Iterator[Caution]:
    """A line through the record that neither the model nor a random walk's luck explains."""
    summary = reference.space.summary
    pairs, position = summary.sample, summary.sample.position
    if data.times is None:
        times = position - data.offsets[np.searchsorted(data.offsets, position, "right") - 1]
    else:
        times = data.times[position]
    correlation = np.corrcoef(times, pairs.x)[0, 1]
    if not correlation**2 > 0.15:
        return
    standardised = reference.objective.residuals(reference.theta, pairs)
    moves = (pairs.y - pairs.x) * np.sign(correlation)
    pull = residuals.trend(standardised, pairs.x, times) * np.sign(correlation)
    climb = moves.mean() / moves.std() * np.sqrt(summary.count / summary.lag)
    steady = correlation**2 > 0.95 or (correlation**2 > 0.7 and climb > 3.5)
    if pull / np.sqrt(summary.lag) > 4 or (wanders and steady):
        yield Caution(
            f"The record has a clear trend: a {'rising' if correlation > 0 else 'falling'} line "
            f"explains {correlation**2:.0%} of its variance, which hides any reversion. "
            "Detrend it, or use a model with a steady drift, such as brownian.",
            "trend",
            Remedy("Remove the trend", {"detrend": True}),
        )


def _count(relaxations: float) -> str:
    return "under two" if relaxations < 2 else f"about {relaxations:.0f}"


def about_residuals(reference: QuasiEstimate, finest: QuasiEstimate) -> Iterator[Caution]:
    """Whether the data behaves as the fitted model says it should. `finest` is the fit at lag 1."""
    summary = reference.space.summary
    pairs, lag = summary.sample, summary.lag
    standardised = reference.objective.residuals(reference.theta, pairs)
    views = [(standardised, pairs, lag)]
    if lag > 1:
        single = finest.space.summary
        views.insert(
            0, (finest.objective.residuals(finest.theta, single.sample), single.sample, single.lag)
        )

    for values, sample, apart in views:
        if (memory := residuals.memory(values, sample.position, apart)).doubtful:
            yield Caution(
                f"The residuals are autocorrelated ({memory.correlations[memory.strongest]:+.2f} "
                f"at lag {(memory.strongest + 1) * apart}), which suggests "
                f"{_CAUSES[memory.cause]}.",
                "autocorrelated",
            )
            break
    # A wrong diffusion also makes spells, as x is slow. So sizes are judged at their own level.
    values, sample, apart = views[0]
    clustered = may_cluster(finest.space) and residuals.clusters(
        residuals.by_level(values, sample.x), sample.position, apart
    )
    if clustered:
        yield Caution(
            "The volatility clusters: large moves follow large moves, at any level of x. The "
            "fitted noise is an average over calm and wild spells. Sandwich errors allow for "
            "this and a bootstrap does not; for the noise of one spell, fit a window.",
            "clustered",
        )

    levels = _levels(reference)
    shape = residuals.shape(standardised, lag)
    if shape.doubtful or np.abs(standardised).max() > _OUTLIER:
        wrong_law = _breaks_own_law(reference, standardised)
    else:
        # Jumps that the sample missed.
        wrong_law = levels.kurtosis > 3 * max(shape.kurtosis, 0) + 1
    if wrong_law and clustered:
        # Spells make heavy tails by themselves, and a size taken from 24 neighbours adds a little.
        calm = residuals.shape(residuals.calmed(standardised, lag), lag)
        wrong_law = calm.doubtful and (calm.kurtosis > 1.5 or abs(calm.skewness) > 0.3)
    if wrong_law:
        yield Caution(
            "The residuals are far from the model's law, which suggests jumps, outliers or heavy "
            "tails. Look at the largest moves, or try a model with another diffusion.",
            "wrong-law",
        )
    # Wild spells carry x to both extremes, which is no fault of the diffusion's shape.
    if levels.noise_ratio is not None and (not clustered or residuals.tilts(standardised, pairs.x)):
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


def _levels(reference: QuasiEstimate) -> residuals.Levels:
    moves, lag = reference.objective.increments, reference.space.summary.lag
    mean, variance = reference.objective.predict(reference.theta)[0]
    sd = np.sqrt(variance)
    sums = moves.about(mean) / sd ** np.arange(5)[:, None]
    label = moves.bins(residuals.level_bins(moves.count, lag))
    return residuals.levels(sums, mean / sd, label, moves.count / lag)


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
