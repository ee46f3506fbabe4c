"""Whether the data moves as the fitted model says it should, and which addition would help if
not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.diagnostics import residuals
from koopcore.errors import InputError
from koopcore.estimation.stepwise.estimate import StepEstimate
from koopcore.estimation.uncertainty.screen import may_cluster
from koopcore.likelihood.exact import LARGEST_SCORE, normal_scores
from koopcore.likelihood.summed.ladder import QuasiEstimate
from koopcore.models.additions import possible_additions
from koopcore.models.model import Model
from koopcore.notation import number
from koopcore.numerics import ranks

_LAW_PAIRS = 4000
_OUTLIER = 5.5
_CAUSES = {
    "noise": "measurement noise, which inflates the rate and the diffusion at any lag",
    "blur": "blur: each value is an average over its step, which shrinks the rate and the "
    "diffusion",
    "memory": "smoothing, a seasonal cycle or a hidden variable; estimates and error bars may both "
    "be off",
}
_OFFERS = {
    "noise": "measurement noise",
    "blur": "averaging",
    "memory": "a hidden force",
    "volatility": "changing volatility",
    "jumps": "jumps",
    "season": "a season",
}


@dataclass(frozen=True)
class _View:
    """One variable's residuals in time order, with where it was. The last two are asked when
    needed."""

    whose: str
    values: np.ndarray
    position: np.ndarray
    x: np.ndarray
    lag: int
    may_cluster: bool
    levels: Callable[[], residuals.Levels]
    breaks_law: Callable[[], bool]


def about_residuals(data: Dataset, reference: Any, finest: Any) -> Iterator[Caution]:
    """`finest` is the fit at lag 1. Each kind of fault is named once, for the first variable with
    it."""
    views = _views(reference)
    offer, found = partial(_offer, reference.space.model, data), {}
    for view, fine in zip(views, views if finest is reference else _views(finest), strict=True):
        if not (np.isfinite(view.values).all() and view.values.std() > 0):
            text = (
                "The residuals could not be computed, so they were not checked. Look for outliers."
            )
            found["unchecked"] = Caution(text, "unchecked")
            continue
        for caution in _faults(view, fine, offer):
            found.setdefault(caution.code, caution)
    yield from found.values()


def _offer(model: Model, data: Dataset, *wanted: str) -> list[Remedy]:
    """Those of the `wanted` additions that the model lacks and could take."""
    dated = data.stamps is not None and data.stamps.dtype.kind == "M"
    yearly = dated and data.time_unit == "years" and data.dt < 0.3 and data.dt * len(data) > 3
    return [
        Remedy(f"Allow for {_OFFERS[name]}", {"additions": model.extras.plus([name]).names})
        for name in wanted
        if name not in model.additions
        and name in possible_additions(model.is_system)
        and (name != "season" or yearly or model.extras.period)
    ]


def _advice(offers: list[Remedy], otherwise: str) -> str:
    return f"{' or '.join(offer.label for offer in offers).capitalize()}." if offers else otherwise


def _faults(view: _View, fine: _View, offer: Callable[..., list[Remedy]]) -> Iterator[Caution]:
    for each in [view] if fine is view else [fine, view]:
        if (memory := residuals.memory(each.values, each.position, each.lag)).doubtful:
            first = offer(memory.cause)
            offers = first + offer(
                *["season"] * (memory.cause == "memory" or not first), *["memory"] * (not first)
            )
            yield Caution(
                f"The residuals{view.whose} are autocorrelated "
                f"({memory.correlations[memory.strongest]:+.2f} at lag "
                f"{(memory.strongest + 1) * each.lag}), which suggests "
                f"{_CAUSES[memory.cause if first else 'memory']}. "
                + _advice(offers, "Remove any cycle, or try a model with another variable."),
                "autocorrelated",
                *offers,
            )
            break
    # A wrong diffusion also makes spells, as x is slow. So sizes are judged at their own level.
    clustered = fine.may_cluster and residuals.clusters(
        residuals.by_level(fine.values, fine.x), fine.position, fine.lag
    )
    if clustered:
        yield Caution(
            f"The volatility{view.whose} clusters: large moves follow large moves, at any level "
            "of x. The fitted noise is an average over calm and wild spells. Sandwich errors "
            "allow for this and a bootstrap does not. "
            + _advice(offer("volatility"), "For the noise of one spell, fit a window."),
            "clustered",
            *offer("volatility"),
        )

    levels, shape = view.levels(), residuals.shape(view.values, view.lag)
    if shape.doubtful or np.abs(view.values).max() > _OUTLIER:
        wrong_law = view.breaks_law()
    else:
        # Jumps that the sample missed.
        wrong_law = levels.kurtosis > 3 * max(shape.kurtosis, 0) + 1
    if wrong_law and clustered:
        # Spells make heavy tails by themselves, and a size taken from 24 neighbours adds a little.
        calm = residuals.shape(residuals.calmed(view.values, view.lag), view.lag)
        wrong_law = calm.doubtful and (calm.kurtosis > 1.5 or abs(calm.skewness) > 0.3)
    if wrong_law:
        offers = offer("jumps") or offer("volatility")
        yield Caution(
            f"The residuals{view.whose} are far from the model's law, which suggests jumps, "
            "outliers or heavy tails. "
            + _advice(offers, "Look at the largest moves, or try a model with another diffusion."),
            "wrong-law",
            *offers,
        )
    # Wild spells carry x to both extremes, which is no fault of the diffusion's shape.
    if levels.noise_ratio is not None and (not clustered or residuals.tilts(view.values, view.x)):
        yield Caution(
            f"The diffusion{view.whose} misses the data: at some levels of x the moves are "
            f"{number(levels.noise_ratio, 0.1)} times as large as the model says. "
            "Try a diffusion that depends on x in another way.",
            "wrong-diffusion",
        )
    if levels.drift_miss is not None:
        yield Caution(
            f"The drift{view.whose} misses the data: the average move at some levels of x is not "
            "the model's. Compare with the model-free drift, and try another formula.",
            "wrong-drift",
        )


def _views(reference: QuasiEstimate | StepEstimate) -> list[_View]:
    summary = reference.space.summary
    if isinstance(reference, QuasiEstimate):
        pairs = summary.sample
        values = reference.objective.residuals(reference.theta, pairs)
        tests = partial(_levels, reference), partial(_breaks_own_law, reference, values)
        spells = may_cluster(reference.space)
        return [_View("", values, pairs.position, pairs.x, summary.lag, spells, *tests)]
    found = reference.residuals
    views: list[_View] = []
    for name, scores, x, pulls in zip(
        summary.data.variables, found.scores, found.levels, found.pulls, strict=True
    ):
        if (known := ~np.isnan(scores)).sum() >= 10 or not views:
            values, lag = np.clip(scores[known], -LARGEST_SCORE, LARGEST_SCORE), summary.lag
            whose, position = f" of {name}" * (len(found.scores) > 1), found.position[known]
            levels = partial(_worst_levels, values, pulls[known], found.levels[:, known], lag)
            views.append(_View(whose, values, position, x[known], lag, True, levels, lambda: True))
    return views


def _worst_levels(
    values: np.ndarray, pulls: np.ndarray, places: np.ndarray, lag: int
) -> residuals.Levels:
    """In bins of each variable in turn."""
    size, squares = len(values), values * values
    sums = np.array([np.ones(size), values, squares, squares * values, squares * squares]) / size
    labels = ranks(places) * residuals.level_bins(size, lag) // size
    found = [residuals.levels(sums, pulls, label, size / lag) for label in labels]
    drift, noise = (
        next(filter(None, (getattr(each, key) for each in found)), None)
        for key in ("drift_miss", "noise_ratio")
    )
    return residuals.Levels(drift, noise, found[0].kurtosis)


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
