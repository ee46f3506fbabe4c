"""Automatic starting values: a search over the data's own scales, then a coarse Euler fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.quasi.objective import QuasiLikelihood
from koopcore.estimation.quasi.polynomials import EulerMoments
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.search.signs import positive_signs
from koopcore.models.typical import plain_value
from koopcore.operators.summary import Increments, Summary

_BINS = 32
_MOST_CANDIDATES = 1500
_BEST_GUESSES = 4
_DISTANT_GUESSES = 3
# Iterations for each of several guesses: one that needs more is sliding down an endless valley.
_BRIEFLY = 15
# In χ², with room for the error of the coarse fit.
_AS_DEEP = 30


def starting_point(space: ModelSpace, given: Mapping[str, float]) -> np.ndarray:
    """Guess every parameter that is neither fixed nor `given`, from the data alone."""
    held = ModelSpace(space.model, space.summary, {**given, **space.fixed})
    fits = _coarse_fits(QuasiLikelihood(EulerMoments(held), _binned(space.summary)))
    if not fits:
        raise InputError(
            "The model's formulas are undefined, or its diffusion is zero, somewhere on the data "
            "for every starting value tried. Check the formulas and any fixed or starting values."
        )
    return fits[0].theta


def valleys(space: ModelSpace, theta: np.ndarray) -> list[np.ndarray]:
    """The floors of the coarse fit's valleys that are about as deep as θ's, without θ's own."""
    if not _rugged(space).any() or has_polynomial_drift(space, theta):
        return []
    objective = QuasiLikelihood(EulerMoments(space), _binned(space.summary))
    seen = [minimise(objective, theta, tolerance=0.1)]
    for fit in _coarse_fits(objective):
        deep = (fit.value - seen[0].value) * space.count < _AS_DEEP
        if deep and not any(_alike(fit.theta, other.theta, _rugged(space)) for other in seen):
            seen.append(fit)
    return [fit.theta for fit in seen[1:]]


def has_polynomial_drift(space: ModelSpace, theta: np.ndarray) -> bool:
    """Whether, over the data's range, it has a degree under 8: its eighth differences vanish."""
    if space.model.has_linear_drift:
        return True
    extent = space.summary.extent
    drift = space.model.coefficients(np.linspace(extent.low, extent.high, 12), theta)[0]
    return bool(np.abs(np.diff(drift, 8)).max() <= 1e-9 * np.abs(drift).max())


def _rugged(space: ModelSpace) -> np.ndarray:
    """The free parameters that can give a drift several valleys."""
    model = space.model
    bending = space.among(model.drift_parameters) & ~space.among(model.linear_parameters)
    return space.free & bending & (not model.has_linear_drift)


def _alike(one: np.ndarray, other: np.ndarray, which: np.ndarray, share: float = 0.1) -> bool:
    return bool((np.abs(one - other) <= share * np.maximum(abs(one), abs(other)))[which].all())


def _coarse_fits(objective: QuasiLikelihood) -> list[Optimum]:
    """Euler fits from the best guesses, lowest first. On rugged ground, also from distant ones."""
    space, bins = objective.space, objective.increments
    guesses, rugged = _guess_drift(space, bins), _rugged(space)
    chosen = list(guesses[:_BEST_GUESSES])
    # However a polynomial is written, its fit is at heart a regression, with one answer.
    far_too = rugged.any() and not has_polynomial_drift(space, guesses[0])
    for guess in guesses[_BEST_GUESSES:] if far_too else ():
        if not any(_alike(guess, other, rugged, 0.6) for other in chosen):
            chosen.append(guess)
        if len(chosen) == _BEST_GUESSES + _DISTANT_GUESSES:
            break
    fits = []
    for guess in chosen:
        start = _guess_diffusion(space, bins, guess)
        fit = minimise(objective, start, 0.3, iterations=_BRIEFLY if rugged.any() else 50)
        if np.isfinite(fit.value):
            fits.append(replace(fit, path=fit.path * positive_signs(space, fit.theta)))
        if fit.converged and not rugged.any():
            break
    return sorted(fits, key=lambda fit: fit.value)


def _binned(summary: Summary) -> Increments:
    """Euler's sufficient statistics in bins of x, which no single point can dominate."""
    moves = summary.increments
    label = moves.bins(_BINS)
    mass, first, second = moves.sums[:3]
    low = summary.extent.low
    terms = mass, mass * (moves.x - low), mass * moves.step, first, second / moves.step
    mass, x, step, first, rate = np.array([np.bincount(label, term) for term in terms])
    x, step = np.clip(low + x / mass, low, summary.extent.high), step / mass
    return Increments(x, step, np.array([mass, first, rate * step]), x, moves.count)


def _candidates(space: ModelSpace, names: list[str], base: np.ndarray, noise: float) -> np.ndarray:
    """Copies of `base` with the named parameters set to likely sizes in the data's units."""
    extent = space.summary.extent
    size, sd = max(abs(extent.low), abs(extent.high)), extent.sd
    rate = noise / (2 * sd**2)
    levels = [extent.mean, extent.high + sd, extent.low - sd, 2 * size, extent.mean + sd / 2]
    widths = [sd, sd / 3, 3 * sd, sd**2, size**2, 1 / size, 1 / sd**2]
    waves = [k / sd for k in (0.3, 0.6, 1, 1.5, 2.5, 4)]
    noises = [noise**power / size**k for power in (1, 0.5) for k in (0, power, 2 * power)]
    values = np.array([*levels, 1, 0.5, 2, -1, 0, *widths, *waves, rate, 1 / rate, *noises])

    columns = [space.model.parameters.index(name) for name in names]
    if len(values) ** len(names) <= _MOST_CANDIDATES:
        picks = np.indices([len(values)] * len(names)).reshape(
            len(names), len(values) ** len(names)
        )
    else:
        picks = np.random.default_rng(0).integers(len(values), size=(len(names), _MOST_CANDIDATES))
    thetas = np.tile(base, (picks.shape[1], 1))
    for column, pick in zip(columns, picks, strict=True):
        inside = (space.low[column] < values[pick]) & (values[pick] < space.high[column])
        thetas[inside, column] = values[pick][inside]
    return thetas


def _guess_drift(space: ModelSpace, bins: Increments) -> np.ndarray:
    """Candidates, best first, each with its linear parameters solved by least squares."""
    model = space.model
    mass, first, second = bins.sums
    linear = [name for name in model.linear_parameters if name not in space.fixed]
    others = [name for name in model.drift_parameters if name not in (*linear, *space.fixed)]
    base = np.array(
        [space.fixed.get(name, plain_value(model.bounds[name])) for name in model.parameters]
    )
    thetas = _candidates(space, others, base, (second / bins.step).sum())

    observed = first / (mass * bins.step)
    weights = mass * bins.step / np.sqrt(np.maximum(second, 1e-30 * second.max()))
    if linear:
        columns = [model.parameters.index(name) for name in linear]
        trials = np.repeat(thetas[:, None], len(linear) + 1, axis=1)
        trials[..., columns] = np.eye(len(linear) + 1, len(linear), -1)
        drifts = np.nan_to_num(model.coefficients(bins.x, trials)[0] * weights, posinf=0, neginf=0)
        design = drifts[:, 1:] - drifts[:, :1]
        sizes = np.linalg.norm(design, axis=2) + 1e-300
        design /= sizes[..., None]
        normal = design @ design.transpose(0, 2, 1) + 1e-12 * np.eye(len(linear))
        target = design @ (observed * weights - drifts[:, 0])[..., None]
        solved = np.linalg.solve(normal, target)[..., 0] / sizes
        # A start on a bound can hide other parameters, so stay a little inside.
        low, high = space.low[columns], space.high[columns]
        margin = np.minimum(0.1 / (sizes * np.sqrt(bins.count)), (high - low) / 4)
        thetas[:, columns] = np.clip(solved, low + margin, high - margin)
    misfit = (((model.coefficients(bins.x, thetas)[0] - observed) * weights) ** 2).sum(axis=1)
    return thetas[np.unique(misfit, return_index=True)[1]]


def _guess_diffusion(space: ModelSpace, bins: Increments, theta: np.ndarray) -> np.ndarray:
    model = space.model
    mass, first, second = bins.sums
    mean = model.coefficients(bins.x, theta)[0] * bins.step
    observed = np.maximum(second - mean * (2 * first - mean * mass), 1e-12 * second) / bins.step
    scales = [name for name in model.noise_scales if name not in space.fixed]
    decided = (*model.drift_parameters, *space.fixed, *scales)
    others = [name for name in model.parameters if name not in decided]
    thetas = _candidates(space, others, theta, observed.sum())
    if scales:
        column = model.parameters.index(scales[0])
        factor = (observed / model.coefficients(bins.x, thetas)[1]).sum(axis=1)
        scaled = thetas[:, column] * factor ** (1 / model.noise_scales[scales[0]])
        thetas[:, column] = np.clip(scaled, space.low[column], space.high[column])
    variances = model.coefficients(bins.x, thetas)[1]
    misfit = (observed / variances + mass * np.log(variances)).sum(axis=1)
    everywhere = (model.coefficients(space.summary.extent.quantiles[[0, -1]], thetas)[1] > 0).all(1)
    return thetas[np.argmin(np.where(np.isfinite(misfit) & everywhere, misfit, np.inf))]
