"""Starting values: a search over the data's own scales, a coarse Euler fit, and then a likely size
for each addition."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.search.euler import Moves, euler_misfit
from koopcore.estimation.search.guesses import guess_diffusion, guess_drift
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.search.signs import positive_signs
from koopcore.models.compiled import confined
from koopcore.models.parameter import Scales
from koopcore.models.switches import time_parameters
from koopcore.operators.summary import MIN_PAIRS, Summary

_BINS, _SAMPLED_MOVES = 32, 1000
_BEST_GUESSES = 4
_DISTANT_GUESSES = 3
# Iterations for each of several guesses: one that needs more is sliding down an endless valley.
_BRIEFLY = 15
# In χ², with room for the error of the coarse fit.
_AS_DEEP = 30

Guesser = Callable[[ModelSpace], list[np.ndarray]]


def starting_points(
    space: ModelSpace, given: Mapping[str, float], without_moves: Guesser | None = None
) -> np.ndarray:
    """Rows of θ, the likeliest first, that guess all that is neither fixed nor `given`.

    Where the data has no moves of the whole state, the model's own are guessed `without_moves`.
    """
    held = ModelSpace(space.model, space.summary, {**given, **space.fixed})
    if not held.free.any():
        return np.array([[held.fixed[name] for name in space.names]])
    if space.model.copies:
        guesses = [_from_pooled(held, without_moves)]
    elif (moves := _moves(held)) is None:
        assert without_moves
        guesses = without_moves(held)
    else:
        guesses = [fit.theta for each in moves for fit in _coarse_fits(held, each)[:1]]
        if without_moves and space.state_space.noisy and space.state_space.is_measured:
            guesses += without_moves(held)  # Such a record's moves may be mostly error.
    if not guesses:
        raise InputError(
            "The model's formulas are undefined, or its diffusion is zero, somewhere on the data "
            "for every starting value tried. Check the formulas and any fixed or starting values."
        )
    return np.array([start for guess in guesses for start in with_additions(held, guess)])


def _from_pooled(space: ModelSpace, without_moves: Guesser | None) -> np.ndarray:
    """θ with all the copies of a parameter alike, as it is guessed for the model without any."""
    model = space.model
    pooled = model.without(*(each.name for each in model.extras if each.copies(model)))
    fixed = {name: value for name, value in space.fixed.items() if name in pooled.parameters}
    guess = starting_points(ModelSpace(pooled, space.summary, fixed), {}, without_moves)[0]
    values = pooled.named(guess)
    return np.array([values.get(p.origin or p.name, 1.0) for p in model.described.values()])


def valleys(space: ModelSpace, theta: np.ndarray) -> list[np.ndarray]:
    """The floors of the coarse fit's valleys that are about as deep as θ's, without θ's own."""
    if (
        not _rugged(space).any()
        or has_polynomial_drift(space, theta)
        or not (moves := _moves(space))
    ):
        return []
    seen = [minimise(euler_misfit(space, moves[0]), theta, tolerance=0.1)]
    for fit in _coarse_fits(space, moves[0]):
        deep = (fit.value - seen[0].value) * space.count < _AS_DEEP
        if deep and not any(_alike(fit.theta, other.theta, _rugged(space)) for other in seen):
            seen.append(fit)
    return [fit.theta for fit in seen[1:]]


def has_polynomial_drift(space: ModelSpace, theta: np.ndarray) -> bool:
    """Whether, across the data's range, it has a degree under 8: its eighth differences vanish."""
    model = space.model
    if model.without().terms.clocked:
        return False
    if model.has_linear_drift:
        return True
    x = np.array([np.linspace(extent.low, extent.high, 12) for extent in space.summary.extents])
    drifts = model.coefficients(confined(x, model.domains), theta)[: len(x)]
    return bool(np.abs(np.diff(drifts, 8)).max() <= 1e-9 * np.abs(drifts).max())


def _rugged(space: ModelSpace) -> np.ndarray:
    """The free parameters that can give a drift several valleys."""
    model = space.model
    bending = space.among(model.drift_parameters) & ~space.among(model.linear_parameters)
    return space.free & bending & (not model.has_linear_drift or model.without().terms.clocked)


def _alike(one: np.ndarray, other: np.ndarray, which: np.ndarray, share: float = 0.1) -> bool:
    return bool((np.abs(one - other) <= share * np.maximum(abs(one), abs(other)))[which].all())


def _coarse_fits(space: ModelSpace, moves: Moves) -> list[Optimum]:
    """Euler fits from the best guesses, lowest first. On rugged ground, also from distant ones."""
    guesses, rugged = guess_drift(space, moves), _rugged(space)
    chosen = list(guesses[:_BEST_GUESSES])
    # However a polynomial is written, its fit is at heart a regression, with one answer.
    far_too = rugged.any() and not has_polynomial_drift(space, guesses[0])
    for guess in guesses[_BEST_GUESSES:] if far_too else ():
        if not any(_alike(guess, other, rugged, 0.6) for other in chosen):
            chosen.append(guess)
        if len(chosen) == _BEST_GUESSES + _DISTANT_GUESSES:
            break
    # Euler's misfit takes each variable by itself, and sees nothing that is hidden.
    hidden = [name for name, alone in space.model.alone.items() if alone.hides]
    unseen = [
        p.name
        for p in space.model.described.values()
        if p.role in ("correlation", "start", *hidden)
    ]
    seen = space.holding(dict.fromkeys(unseen, np.nan) | space.fixed)
    objective, fits = euler_misfit(seen, moves), []
    times = dict.fromkeys(frozenset.union(*time_parameters(space.model)), np.nan)
    for guess in chosen:
        start = guess_diffusion(space, moves, guess)
        if times:  # While a change is still too small, one step would throw its time far away.
            start = minimise(objective, start, 0.3, seen.holding(times | seen.fixed), 3).theta
        fit = minimise(objective, start, 0.3, iterations=_BRIEFLY if rugged.any() else 50)
        if np.isfinite(fit.value):
            fits.append(replace(fit, path=fit.path * positive_signs(space, fit.theta)))
        if fit.converged and not rugged.any():
            break
    return sorted(fits, key=lambda fit: fit.value)


def _moves(space: ModelSpace) -> list[Moves] | None:
    """One or two views of the data's moves, or None if too few are of the whole state."""
    model, summary = space.model, space.summary
    if isinstance(summary, Summary):
        return [_binned(summary)]
    pairs = summary.scattered[np.isfinite(summary.scattered.x + summary.scattered.y).all(axis=0)]
    if space.hides_variables or len(pairs) < MIN_PAIRS:
        return None
    # Over the shortest steps of an uneven record, a move may be all error.
    pairs = pairs[pairs.step >= 0.3 * np.quantile(pairs.step, 0.75)].some(_SAMPLED_MOVES)
    move, mass = summary.moves(pairs), np.full(len(pairs), 1 / len(pairs))
    x, t = pairs.x, summary.data.conditions(pairs.position, model.inputs)
    # A diffusion may vanish at an edge, where one move, or a reading's error, would swamp the rest.
    low, high = np.array(model.domains).T[..., None]
    reach = np.sqrt(summary.square_moves)[:, None] if model.state_space().noisy else np.abs(move)
    margins = np.minimum(reach / 2, (high - low) / 4)
    x = np.clip(x, low + margins, high - margins)
    moves = Moves(x, t, pairs.step, mass, mass * move, mass * move**2, summary.count)
    if model.has_linear_drift or not model.is_system:
        return [moves]
    # Over a long step of a nearly smooth path, the drift half way is nearer the mean.
    ends = x + move
    positive = np.array([[low == 0] for low, _ in model.domains]) & (ends > 0)
    return [moves._replace(x=np.where(positive, np.sqrt(x * ends), (x + ends) / 2)), moves]


def _binned(summary: Summary) -> Moves:
    """Euler's sufficient statistics in bins of x, which no single point can dominate."""
    moves = summary.increments
    label = moves.bins(_BINS)
    mass, first, second = moves.sums[:3]
    low = summary.extent.low
    terms = mass, mass * (moves.x - low), mass * moves.step, first, second / moves.step
    mass, x, step, first, rate = np.array([np.bincount(label, term) for term in terms])
    x, step = np.clip(low + x / mass, low, summary.extent.high), step / mass
    return Moves(x, 0.0, step, mass, first[None], (rate * step)[None], moves.count)


def with_additions(space: ModelSpace, theta: np.ndarray) -> list[np.ndarray]:
    """θ with each combination of the additions' guesses, in all that is not fixed."""
    model = space.model
    if not (
        guessed := [each for each in model.extras if set(model.added[each.name]) - set(space.fixed)]
    ):
        return [theta]
    scales, starts = _scales(space, theta), []
    for guesses in product(*(addition.guesses(model, scales) for addition in guessed)):
        values = model.named(theta)
        for guess in guesses:
            values |= guess.values
            for name, power in model.noise_scales.items():
                values[name] *= guess.noise_left ** (1 / power)
            if guess.slower != 1:
                rates = np.array(model.parameters)[drift_rates(space, theta)]
                values |= {name: values[name] * guess.slower for name in rates}
        start = np.clip(list(values.values()), space.low, space.high)
        starts.append(np.array(list((model.named(start) | space.fixed).values())))
    return starts


def _scales(space: ModelSpace, theta: np.ndarray) -> Scales:
    """A variable that the data lacks is given the scales of the first that it has."""
    model, summary = space.model, space.joint
    pairs, step, moves = summary.sample, summary.mean_step, summary.moves(summary.sample)
    squares, jitters = summary.square_moves, []
    for move, square in zip(moves, squares, strict=True):
        # Noise makes one move undo the last, and is all that is left of the very shortest.
        undone = np.clip(-np.nansum(move[1:] * move[:-1]) / len(move), 0.02 * square, 0.4 * square)
        brief = move[(pairs.step < 0.05 * step) & np.isfinite(move)]
        jitters.append(np.sqrt(np.mean(brief**2) / 2 or undone if len(brief) > 5 else undone))
    seen = summary.data.variables
    columns = [seen.index(name) if name in seen else 0 for name in model.variables]
    means = np.array([abs(extent.mean) for extent in summary.extents])[columns]
    levels = np.where([low == 0 for low, _ in model.domains], means, 0)
    scales = Scales(step, np.sqrt(squares)[columns], levels, np.array(jitters)[columns])
    if model.observe:  # The readings may be on another scale, which a steady noise gives away.
        sizes = np.sqrt(space.coefficients(theta)[model.variance_rows].mean(axis=1) * step)
        steady = [b != 0 and not b.has(*model.state) for b in model.terms.diffusion]
        scales = scales._replace(move=np.where(steady, sizes, scales.move))
    if not model.copies:
        return scales
    plain, pooled = ModelSpace(model.without(), summary, {}), model.pooled(theta)
    errors = 1 / np.linalg.norm(plain.effects(pooled), axis=1)
    return scales._replace(values=plain.model.named(pooled), errors=plain.model.named(errors))


def drift_rates(space: ModelSpace, theta: np.ndarray) -> np.ndarray:
    """Which of the model's own parameters, scaled together, would scale the drift."""
    plain = ModelSpace(space.model.without(), space.summary, {})
    rates = np.array(plain.names)[plain.rates(space.model.pooled(theta))]
    origins = [p.origin or p.name for p in space.model.described.values()]
    return np.isin(origins, rates) & ~space.scales
