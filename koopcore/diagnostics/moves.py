"""Whether the data moves as the fitted model says it should, and which addition would help if
not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.diagnostics import residuals
from koopcore.errors import InputError
from koopcore.estimation.uncertainty.autocorrelation import by_level, may_cluster, memory
from koopcore.likelihood.estimate import LikelihoodEstimate
from koopcore.likelihood.predictions import LARGEST_SCORE
from koopcore.likelihood.summed.ladder import QuasiEstimate
from koopcore.models.additions import ADDITIONS
from koopcore.models.additions.season import Season
from koopcore.models.model import Model
from koopcore.notation import number
from koopcore.numerics import ranks

_LAW_PAIRS = 4000
_OUTLIER = 5.5
# As shares of a typical move: a noise that cannot be told from none, and the most that an ODE
# solver at its usual tolerance gets wrong.
LEAST_NOISE, _SOLVER_ERROR = 1e-4, 0.03
_CAUSES = {
    "noise": "measurement noise, which inflates the rate and the diffusion at any lag",
    "blur": "blur: each value is an average over its step, which shrinks the rate and the "
    "diffusion",
    "memory": "smoothing, a seasonal cycle or a hidden variable; estimates and error bars may both "
    "be off",
}


@dataclass(frozen=True)
class _View:
    """One variable's residuals in time order, with where it was. The last two are asked when
    needed."""

    name: str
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
    if deterministic := _about_determinism(reference, views):
        yield deterministic
        return
    offer, cautions = partial(_offer, reference.space.model, data), {}
    for view, fine in zip(views, views if finest is reference else _views(finest), strict=True):
        if not (np.isfinite(view.values).all() and view.values.std() > 0):
            text = (
                "The residuals could not be computed, so they were not checked. Look for outliers."
            )
            cautions["unchecked"] = Caution(text, "unchecked")
            continue
        for caution in _faults(view, fine, offer):
            cautions.setdefault(caution.code, caution)
    yield from cautions.values()


def _about_determinism(reference: Any, views: list[_View]) -> Caution | None:
    """Tiny errors that remember their past are a solver's or rounding's, and no fault of the model.

    With a hidden state any smooth record could be foreseen as well, so nothing is said then.
    """
    space, fitted = reference.space, reference.residuals
    if space.state_space.hides or space.hides_variables:
        return None
    moves = fitted.pulls * np.sqrt(fitted.variances) + fitted.errors
    share = np.sqrt(np.nansum(fitted.errors**2, axis=1) / np.nansum(moves**2, axis=1)).max()
    tests = (memory(view.values, view.position, view.lag) for view in views)
    if not (share < LEAST_NOISE or (share < _SOLVER_ERROR and any(t.doubtful for t in tests))):
        return None
    return Caution(
        f"The data looks deterministic: the drift misses a typical move by {100 * share:.2g}%, and "
        "that is not like an SDE's noise. The diffusion only measures a solver's error or "
        "rounding, and the error bars mean little.",
        "deterministic",
    )


def _offer(model: Model, data: Dataset, symptom: str) -> list[Remedy]:
    """The additions that answer a `symptom`, and that the model lacks."""
    dated = data.stamps is not None and data.stamps.dtype.kind == "M"
    yearly = dated and data.time_unit == "years" and data.dt < 0.3 and data.dt * len(data) > 3
    return [
        Remedy(f"Allow for {kind.title.lower()}", {"additions": model.extras.plus([name]).names})
        for name, kind in ADDITIONS.items()
        if symptom in kind.answers
        and name not in model.additions
        and {*kind.needs} <= {*model.additions}
        and (yearly or kind is not Season)
    ]


def _advice(offers: list[Remedy], otherwise: str) -> str:
    return f"{' or '.join(offer.label for offer in offers).capitalize()}." if offers else otherwise


def _faults(view: _View, fine: _View, offer: Callable[..., list[Remedy]]) -> Iterator[Caution]:
    for each in [view] if fine is view else [fine, view]:
        if (test := memory(each.values, each.position, each.lag)).doubtful:
            first = offer(test.cause)
            offers = first or offer("memory") or offer("autocorrelated")
            yield Caution(
                f"The residuals{view.whose} are autocorrelated "
                f"({test.correlations[test.strongest]:+.2f} at lag "
                f"{(test.strongest + 1) * each.lag}), which suggests "
                f"{_CAUSES[test.cause if first else 'memory']}. "
                + _advice(offers, "Remove any cycle, or try a model with another variable."),
                "autocorrelated",
                *offers,
            )
            break
    # A wrong diffusion also makes spells, as x is slow. So sizes are judged at their own level.
    clustered = fine.may_cluster and residuals.clusters(
        by_level(fine.values, fine.x), fine.position, fine.lag
    )
    if clustered:
        yield Caution(
            f"The volatility{view.whose} clusters: large moves follow large moves, at any level "
            f"of {view.name}. The fitted noise is an average over calm and wild spells. "
            "Sandwich errors allow for this and a bootstrap does not. "
            + _advice(offer("clustered"), "For the noise of one spell, fit a window."),
            "clustered",
            *offer("clustered"),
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
        offers = offer("wrong-law") or offer("clustered")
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
            f"The diffusion{view.whose} misses the data: at some levels of {view.name} the "
            f"moves are {number(levels.noise_ratio, 0.1)} times as large as the model says. "
            f"Try a diffusion that depends on {view.name} in another way.",
            "wrong-diffusion",
            *offer("wrong-diffusion"),
        )
    if levels.drift_miss is not None:
        yield Caution(
            f"The drift{view.whose} misses the data: the average move at some levels of "
            f"{view.name} is not the model's. Compare with the model-free drift, and try another "
            "formula.",
            "wrong-drift",
            *offer("wrong-drift"),
        )


def _views(reference: QuasiEstimate | LikelihoodEstimate) -> list[_View]:
    space, found = reference.space, reference.residuals
    lag, spells = space.summary.lag, may_cluster(space)
    if isinstance(reference, QuasiEstimate):  # Its sums let the tests by level see every pair.
        values = found.scores[0]
        tests = partial(_levels, reference), partial(_breaks_own_law, reference, values)
        return [
            _View(
                space.model.variables[0],
                "",
                values,
                found.position,
                found.levels[0],
                lag,
                spells,
                *tests,
            )
        ]
    views: list[_View] = []
    normal = cache(lambda: reference.normal_scores(reference.theta).scores)
    for k, name in enumerate(space.joint.data.variables):
        if (known := ~np.isnan(found.scores[k])).sum() >= 10 or not views:
            values = np.clip(found.scores[k, known], -LARGEST_SCORE, LARGEST_SCORE)
            whose = f" of {name}" if len(found.scores) > 1 else ""
            levels = partial(
                _worst_levels, values, found.pulls[k, known], found.levels[:, known], lag
            )
            breaks = partial(_is_not_normal, normal, k, lag)
            views.append(
                _View(
                    name,
                    whose,
                    values,
                    found.position[known],
                    found.levels[k, known],
                    lag,
                    spells,
                    levels,
                    breaks,
                )
            )
    return views


def _is_not_normal(scores: Callable[[], np.ndarray], k: int, lag: int) -> bool:
    values = np.clip(scores()[k, ~np.isnan(scores()[k])], -LARGEST_SCORE, LARGEST_SCORE)
    return bool(np.abs(values).max() > _OUTLIER) or residuals.shape(values, lag).doubtful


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
        scores = reference.normal_scores(reference.theta, np.concatenate([evenly, extremes]))
    except InputError:
        return True
    outlying = np.abs(scores).max() > _OUTLIER
    return bool(outlying) or residuals.shape(scores[: len(evenly)], summary.lag).doubtful
