"""Starting values for any model that goes by one-step predictions."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from koopcore.errors import InputError
from koopcore.estimation.search.guesses import (
    Moves,
    candidates,
    guess_diffusion,
    guess_drift,
    likely_sizes,
    plain_theta,
)
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.objective import Predictions
from koopcore.models.compiled import confined
from koopcore.models.typical import added_sizes

_MOVES = 2000
_POPULATION, _SURVIVORS, _GENERATIONS = 240, 16, 14


def from_moves(space: ModelSpace) -> list[np.ndarray]:
    """The likeliest few, where every variable is seen."""
    model, summary = space.model, space.summary
    pairs = summary.scattered[np.isfinite(summary.scattered.x + summary.scattered.y).all(axis=0)]
    # Over the shortest steps of an uneven record, a move may be all error.
    pairs = pairs[pairs.step >= 0.3 * np.quantile(pairs.step, 0.75)]
    linear = set(model.drift_parameters) <= {*model.linear_parameters, *space.fixed}
    pairs = pairs.some(_MOVES if linear else _MOVES // 2)
    x = confined(pairs.x, model.domains)
    first, mass = summary.moves(pairs) / len(pairs), np.full(len(pairs), 1 / len(pairs))
    second = first**2 / mass
    moves = Moves(
        x, summary.data.model_time(pairs.position), pairs.step, mass, first, second, summary.count
    )
    even = moves._replace(second=(second / pairs.step).mean(axis=1, keepdims=True) * pairs.step)
    # Over a long step of a nearly smooth path, the drift half way is nearer the mean.
    ends = x + first / mass
    positive = np.array([[low == 0] for low, _ in model.domains]) & (ends > 0)
    middle = np.where(positive, np.sqrt(x * ends), (x + ends) / 2)
    rugged = not linear and (not model.has_linear_drift or model.terms.timed)
    guesses = [*guess_drift(space, even)[: 3 if rugged else 1]]
    if model.is_system and not model.has_linear_drift:
        guesses.append(guess_drift(space, even._replace(x=middle))[0])
    return [guess_diffusion(space, moves, guess) for guess in guesses]


def by_evolution(space: ModelSpace, predictions: Predictions) -> list[np.ndarray]:
    """With a variable hidden there are no moves to regress, so candidates are bred by their fit.

    Each is judged with its noise scaled to suit it, which spares the search those parameters.
    """
    model, rng, summary = space.model, np.random.default_rng(0), space.summary
    added = {name for names in model.added.values() for name in names}
    names = [name for name in model.parameters if name not in (*added, *space.fixed)]
    values, columns = (
        likely_sizes(space, summary.square_moves / summary.mean_step),
        space.among(names),
    )
    powers = np.array([model.noise_scales.get(name, np.inf) for name in model.parameters])
    powers[~columns] = np.inf
    thetas = candidates(space, names, plain_theta(space), values, _POPULATION)
    for generation in range(_GENERATIONS):
        ratio, spread, count = np.zeros((3, len(thetas)))
        for _, _, errors, variances in predictions.chunks(thetas):
            ratio += (errors**2 / variances).sum(axis=(0, 2))
            spread += np.log(variances).sum(axis=(0, 2))
            count += (errors[:, :1] != 0).sum() or errors[:, 0].size
        ratio, spread = ratio / count, spread / count
        misfit = spread + (np.log(ratio) if np.isfinite(powers).any() else ratio)
        best = np.argsort(np.where(np.isfinite(misfit), misfit, np.inf), kind="stable")[:_SURVIVORS]
        parents = thetas[best] * np.nan_to_num(ratio[best, None], nan=1, posinf=1) ** (1 / powers)
        children = parents[rng.integers(len(parents), size=_POPULATION)]
        chance = rng.random(children.shape) * columns.sum()
        nudged = children * np.exp(rng.standard_normal(children.shape) * 1.5 * 0.85**generation)
        trial = np.where(
            chance < 0.6, rng.choice(values, children.shape), np.where(chance < 2, nudged, children)
        )
        allowed = columns & (space.low < trial) & (trial < space.high)
        thetas = np.vstack([parents, np.where(allowed, trial, children)])
    return list(parents[[0, len(parents) // 2]])


def with_additions(
    space: ModelSpace, theta: np.ndarray, given: Mapping[str, float]
) -> list[np.ndarray]:
    """θ with a likely size for each addition. A hidden force may be quick or slow, so both are
    tried."""
    model, summary = space.model, space.summary
    pairs, step, values = summary.sample, summary.mean_step, model.named(theta)
    moves = summary.moves(pairs)
    typicals = np.sqrt(summary.square_moves)
    for name, move, typical, extent in zip(
        summary.data.variables, moves, typicals, summary.extents, strict=True
    ):
        sizes = dict(added_sizes(typical, step, abs(extent.mean) * model.jumps_in_log))
        # Noise makes one move undo the last, and is all that is left of the very shortest.
        undone = -np.nansum(move[1:] * move[:-1]) / len(move)
        brief = (pairs.step < 0.05 * step) & np.isfinite(move)
        noise = (
            np.nanmean(move[brief] ** 2) / 2
            if brief.sum() > 5
            else np.clip(undone, 0.02 * typical**2, 0.4 * typical**2)
        )
        sizes |= {
            "noise": np.sqrt(noise) or typical / 100,
            "jump_size": sizes["jump_size"] / 2,
            "vol_time": 25 * step,
        }
        sizes |= {"memory_size": sizes["memory_size"] / 2, "memory_time": 2 * step}
        suffix = model.suffixes[model.variables.index(name)]
        added = {key + suffix: size for key, size in sizes.items() if not key.startswith("season")}
        values |= {
            key: added[key] for names in model.added.values() for key in names if key in added
        }
    shared = {"noise", "memory"} & set(model.additions)
    values |= {
        name: values[name] * 0.6 ** (len(shared) / power)
        for name, power in model.noise_scales.items()
    }
    starts = [values]
    if "memory" in model.additions:
        slow = {"memory_time": 40 * step, "memory_size": values["memory_size"] / 2}
        faster = drift_rates(space, theta)
        starts.append(
            values
            | slow
            | {
                name: 3 * values[name]
                for name, on in zip(model.parameters, faster, strict=True)
                if on
            }
        )
    held = {**given, **space.fixed}
    return [
        np.clip([held.get(name, start[name]) for name in model.parameters], space.low, space.high)
        for start in starts
    ]


def drift_rates(space: ModelSpace, theta: np.ndarray) -> np.ndarray:
    """Which parameters, scaled together, would scale the drift."""
    with suppress(InputError, np.linalg.LinAlgError):
        base = space.model.without()
        rates = ModelSpace(base, space.summary, {}).rates(theta[: len(base.parameters)])
        return np.pad(rates, (0, len(theta) - len(rates))) & ~space.scales
    return np.zeros(len(theta), bool)
