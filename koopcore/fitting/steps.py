"""Fit a model whose parameters place steps: scan each such parameter, with the others refitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum
from koopcore.estimation.uncertainty.scan import PLAUSIBLE, Profiled, Scan, profile
from koopcore.models.compiled import evaluated
from koopcore.models.switches import step_places
from koopcore.operators.joint import Joint
from koopcore.parallel import heartbeat

# Readings on each side of a step. With fewer, the noise there could shrink onto them.
FEWEST_BESIDE = 5
# In standard errors: how closely the other parameters follow the step.
_TOLERANCE = 0.3
_MOST_ROUNDS = 3


def with_steps_placed(
    data: Dataset, space: ModelSpace, starts: np.ndarray, settings: Settings
) -> Estimate:
    """The method's own estimate, if no free parameter places a step."""
    find = settings.method.find
    scanned = [] if settings.method.kind else _scanned(space, starts[0])
    if not scanned:
        return find(data, space, starts, settings)

    def holding_steps(theta: np.ndarray) -> ModelSpace:
        return space.holding(space.fixed | {space.names[k]: float(theta[k]) for k in scanned})

    starts = starts.copy()
    for k in scanned:
        starts[:, k] = np.clip(starts[0, k], *_places(space, k, starts[0])[[0, -1]])
    fit = find(data, holding_steps(starts[0]), starts, settings)
    for _ in range(_MOST_ROUNDS):
        theta, profiles, earlier = fit.theta, {}, fit
        for k in scanned:
            unit = _chi2_unit(fit, k)
            profiles[k] = _profile(fit, theta, k, unit)
            theta = profiles[k].points[profiles[k].best(unit)]
        if (theta != fit.theta)[scanned].any():
            fit = find(data, holding_steps(theta), theta[None], settings)
        # One step's best place depends on another's, and on which additions are in use.
        same_additions = (fit.space.free == earlier.space.free).all()
        if fit is earlier or (same_additions and len(scanned) == 1):
            break
    errors = fit.uncertainty.errors
    scans = tuple(
        Scan(k, each.points, each.chi2(_chi2_unit(fit, k)), errors) for k, each in profiles.items()
    )
    return replace(fit, scans=scans, remarks=(*fit.remarks, *_doubts(space, scans)))


def _scanned(space: ModelSpace, theta: np.ndarray) -> list[int]:
    free = (space.names.index(name) for name in step_places(space.model) if name not in space.fixed)
    return [k for k in free if len(_places(space, k, theta)) > 1]


def _places(space: ModelSpace, k: int, theta: np.ndarray) -> np.ndarray:
    """The rising values of parameter k that put its step on a reading, or else its own."""
    model, summary = space.model, space.summary
    if isinstance(summary, Joint):
        rows = summary.scattered.position
        x = summary.data.columns_for(model.variables)[rows].T
        t = summary.data.conditions(rows, model.inputs)
    else:
        x, t = summary.sample.x[None], np.zeros(1)
    (places,) = evaluated(model.terms, [step_places(model)[space.names[k]]], x, theta, t)
    places = np.sort(places[np.isfinite(places)])[FEWEST_BESIDE : 1 - FEWEST_BESIDE]
    places = np.unique(places[(space.low[k] <= places) & (places <= space.high[k])])
    return places if places.size else theta[[k]]


def _profile(fit: Estimate, theta: np.ndarray, k: int, unit: float) -> Profiled:
    def refit(start: np.ndarray) -> Optimum:
        heartbeat()
        values = fit.space.model.named(start)
        held = fit.space.holding({name: values[name] for name in fit.space.fixed})
        return fit.refit(start, held, _TOLERANCE)

    return profile(refit, theta, k, _places(fit.space, k, theta), unit)


def _chi2_unit(fit: Estimate, k: int) -> float:
    """The rise of the objective that is worth a χ² of 1, by the errors of what changes at the step.

    So heavy tails, which widen those errors, widen the place's interval too.
    """
    space = fit.space
    extremes = np.tile(fit.theta, (2, 1))
    extremes[:, k] = _places(space, k, fit.theta)[[0, -1]]
    early, late = (space.model.sensitivities(space.probes, at, space.times) for at in extremes)
    inverse = fit.influence.matrix @ fit.influence.frame.T
    units = fit.uncertainty.errors**2 / (2 * inverse.diagonal())
    units = units[(early != late).any(axis=(1, 2)) & (units > 0)]
    return float(units.max()) if units.size else 1 / fit.count


def _doubts(space: ModelSpace, scans: tuple[Scan, ...]) -> Iterator[Caution]:
    for scan in scans:
        name = space.names[scan.parameter]
        if step_places(space.model)[name].has(*space.model.state):
            yield Caution(
                f"The path crosses the step at {name} between readings, which the fit follows only "
                f"roughly. So {name} may be off by about one move, beyond its interval. A smooth "
                "step, such as tanh of the same difference over a width, is fitted accurately.",
                "unresolved",
            )
        if scan.chi2.max() < PLAUSIBLE:
            yield Caution(
                f"The data leaves {name} not identified: the step fits almost as well anywhere in "
                "the record, so there may be none. Its size is the largest of many tries, and so "
                "too large. Fix its place, or leave the step out.",
                "not-identified",
            )
