"""First guesses at θ, from likely sizes in the data's own units and least squares on its moves."""

import numpy as np

from koopcore.estimation.search.balance import balanced
from koopcore.estimation.search.euler import Moves
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.models.compiled import evaluated
from koopcore.models.switches import time_parameters
from koopcore.models.typical import plain_value

_MOST_CANDIDATES = 1500


def plain_theta(space: ModelSpace) -> np.ndarray:
    """Fixed values, additions that do nothing, and otherwise something unremarkable."""
    model = space.model
    values = {p.name: p.idle for p in model.described.values() if p.idle is not None} | space.fixed
    return np.array(
        [values.get(name, plain_value(model.bounds[name])) for name in model.parameters]
    )


def likely_sizes(space: ModelSpace, noises: np.ndarray) -> np.ndarray:
    """Levels, widths and rates for variables with these variances per unit time."""
    values = []
    for extent, noise in zip(space.summary.extents, noises, strict=True):
        size, sd = max(abs(extent.low), abs(extent.high)), extent.sd
        rate = noise / (2 * sd**2)
        levels = [extent.mean, extent.high + sd, extent.low - sd, 2 * size, extent.mean + sd / 2]
        widths = [sd, sd / 3, 3 * sd, sd**2, size**2, 1 / size, 1 / sd**2]
        waves = [k / sd for k in (0.3, 0.6, 1, 1.5, 2.5, 4)]
        scales = [noise**power / size**k for power in (1, 0.5) for k in (0, power, 2 * power)]
        values += [*levels, 1, 0.5, 2, -1, 0, *widths, *waves, rate, 1 / rate, *scales]
    if space.hides_variables or space.model.is_system or space.model.without().terms.clocked:
        # The data's strongest cycle, and the pace of a smooth path.
        pairs = space.summary.sample
        x, step = np.atleast_2d(pairs.x)[0], space.summary.mean_step / space.summary.lag
        power = np.abs(np.fft.rfft(np.nan_to_num(x - np.nanmean(x)), 8 * len(x)))[8:]
        paces = [2 * np.pi * (8 + power.argmax()) / (8 * len(x) * step), np.sqrt(2 * rate / step)]
        values += [
            *(pace**k for pace in paces for k in (1, 2)),
            2 * np.pi / paces[0],
            paces[0] / (2 * np.pi),
        ]
    return np.array(values)


def candidates(
    space: ModelSpace,
    names: list[str],
    base: np.ndarray,
    values: np.ndarray,
    most: int = _MOST_CANDIDATES,
) -> np.ndarray:
    """Copies of `base` with the named parameters set to some of the `values`, or of the times."""
    columns = [space.model.parameters.index(name) for name in names]
    if len(values) ** len(names) <= most:
        picks = np.indices([len(values)] * len(names)).reshape(
            len(names), len(values) ** len(names)
        )
    else:
        picks = np.random.default_rng(0).integers(len(values), size=(len(names), most))
    thetas = np.tile(base, (picks.shape[1], 1))
    for name, column, pick in zip(names, columns, picks, strict=True):
        picked = _times_for(space, name, values)[pick]
        inside = (space.low[column] < picked) & (picked < space.high[column])
        thetas[inside, column] = picked[inside]
    return thetas


def _times_for(space: ModelSpace, name: str, values: np.ndarray) -> np.ndarray:
    """For a parameter that is a time, as many from the record as there are other `values`."""
    origins, targets, durations = time_parameters(space.model)
    times = space.summary.probes[1]
    first, span, count = np.min(times), np.ptp(times), len(values)
    if name in origins | targets:
        # A time that a trend points to may be still to come.
        return first + span * np.linspace(0.02, 0.98 if name in origins else 2, count)
    if name in durations and span:
        return np.geomspace(space.summary.mean_step, 3 * span, count)
    return values


def _noises(moves: Moves) -> np.ndarray:
    return (moves.second / moves.step).sum(axis=1)


def guess_drift(space: ModelSpace, moves: Moves) -> np.ndarray:
    """Candidates, best first, each with its linear parameters solved by least squares."""
    model, (x, t, step, mass, first, second, count) = space.model, moves
    linear = [name for name in model.linear_parameters if name not in space.fixed]
    others = [name for name in model.drift_parameters if name not in (*linear, *space.fixed)]
    most = min(
        _MOST_CANDIDATES,
        12_000_000 // ((len(linear) + 1) * len(model.terms.fields) * len(step)) + 40,
    )
    thetas = candidates(
        space, others, plain_theta(space), likely_sizes(space, _noises(moves)), most
    )
    if model.terms.is_measured:
        thetas = np.vstack([balanced(space, plain_theta(space), min(most, 200)), thetas])
        starts = space.among([p.name for p in model.described.values() if p.role == "start"])
        thetas[:, starts] = thetas[0, starts]
    if x.ndim > 1:  # Unlike a bin's moves, a single one says little about its own variance.
        second = (second / step).mean(axis=1, keepdims=True) * step
    weights = mass * step / np.sqrt(np.maximum(second, 1e-30 * second.max(axis=1, keepdims=True)))
    observed = (first / (mass * step) * weights).ravel()

    def drifts(at: np.ndarray) -> np.ndarray:
        fields = np.moveaxis(model.coefficients(x, at, t)[: len(first)], 0, -2)
        return (fields * weights).reshape(*at.shape[:-1], -1)

    if linear:
        columns = [model.parameters.index(name) for name in linear]
        trials = np.repeat(thetas[:, None], len(linear) + 1, axis=1)
        trials[..., columns] = np.eye(len(linear) + 1, len(linear), -1)
        tried = np.nan_to_num(drifts(trials), posinf=0, neginf=0)
        design = tried[:, 1:] - tried[:, :1]
        sizes = np.linalg.norm(design, axis=2) + 1e-300
        design /= sizes[..., None]
        normal = design @ design.transpose(0, 2, 1) + 1e-12 * np.eye(len(linear))
        target = design @ (observed - tried[:, 0])[..., None]
        solved = np.linalg.solve(normal, target)[..., 0] / sizes
        # A start on a bound can hide other parameters, so stay a little inside.
        low, high = space.low[columns], space.high[columns]
        margin = np.minimum(0.1 / (sizes * np.sqrt(count)), (high - low) / 4)
        thetas[:, columns] = np.clip(solved, low + margin, high - margin)
    misfit = ((drifts(thetas) - observed) ** 2).sum(axis=1)
    return thetas[np.unique(misfit, return_index=True)[1]]


def guess_diffusion(space: ModelSpace, moves: Moves, theta: np.ndarray) -> np.ndarray:
    model, (x, t, step, mass, first, second, _) = space.model, moves
    driven = np.flatnonzero(model.driven)
    rows = np.array(model.variance_rows)[driven]
    mean = model.coefficients(x, theta, t)[: len(first)] * step
    observed = np.maximum(second - mean * (2 * first - mean * mass), 1e-12 * second) / step
    typed = [model.diffusion_formulas[i].parameters for i in driven]
    decided = (*model.drift_parameters, *space.fixed, *model.noise_scales, *model.inputs)
    others = [name for name in dict.fromkeys(sum(typed, ())) if name not in decided]
    values = likely_sizes(space, observed.sum(axis=1))
    thetas = candidates(space, others, theta, values, min(_MOST_CANDIDATES, 200_000 // len(step)))
    observed = observed[driven, None]
    for name in (name for name in model.noise_scales if name not in space.fixed):
        column, scaled = model.parameters.index(name), [name in names for names in typed]
        factor = (
            (observed / model.coefficients(x, thetas, t)[rows])[scaled].sum(axis=2).mean(axis=0)
        )
        value = thetas[:, column] * factor ** (1 / model.noise_scales[name])
        thetas[:, column] = np.clip(value, space.low[column], space.high[column])
    variances = model.coefficients(x, thetas, t)[rows]
    misfit = (observed / variances + mass * np.log(variances)).sum(axis=(0, 2))
    ends = np.array([extent.quantiles[[0, -1]] for extent in space.summary.extents])
    everywhere = (model.coefficients(ends, thetas)[rows] > 0).all(
        axis=(0, 2)
    ) | model.state_space().noisy
    usable = np.isfinite(misfit) & everywhere
    # b² cannot tell s + r·step(…) from its twin that starts at −s and steps across zero.
    signs = np.sign(evaluated(model.terms, model.terms.diffusion, np.atleast_2d(x), thetas, t))
    if (keeps_sign := usable & (np.ptp(signs, axis=2) < 2).all(axis=0)).any():
        usable = keeps_sign
    return thetas[np.argmin(np.where(usable, misfit, np.inf))]
