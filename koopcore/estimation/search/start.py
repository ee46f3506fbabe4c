"""Automatic starting values: a search over the data's own scales, then a coarse Euler fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.search.guesses import Moves, guess_diffusion, guess_drift
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.search.signs import positive_signs
from koopcore.likelihood.summed.objective import QuasiLikelihood
from koopcore.likelihood.summed.polynomials import EulerMoments
from koopcore.operators.summary import Increments, Summary

_BINS = 32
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
    moves = Moves(bins.x, 0.0, bins.step, bins.sums[0], bins.sums[1:2], bins.sums[2:3], bins.count)
    guesses, rugged = guess_drift(space, moves), _rugged(space)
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
        start = guess_diffusion(space, moves, guess)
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
