"""Guesses at θ where a variable is hidden, so that there are no moves to regress."""

from dataclasses import replace

import numpy as np

from koopcore.estimation.search.balance import balanced
from koopcore.estimation.search.guesses import candidates, likely_sizes, plain_theta
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.start import with_additions
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.predictions import Gaussians
from koopcore.likelihood.readings import Readings

_ROWS, _POPULATION, _SURVIVORS, _GENERATIONS = 200, 120, 12, 12
_GUESSES, _ALIKE = 3, 0.25


def by_evolution(space: ModelSpace) -> list[np.ndarray]:
    """Candidates are bred by their fit to a glimpse of the data.

    Additions play no part, but for the noise of a model whose start may leave no other doubt.
    """
    model, rng, summary = space.model, np.random.default_rng(0), space.summary
    measured, base = model.terms.is_measured, plain_theta(space)
    kept = [name for name, alone in model.alone.items() if alone.noisy and measured]
    others = [name for name in model.additions if name not in kept]
    reduced = model.without(*others) if others else model
    plain = replace(reduced.state_space(space.fixed), parameters=model.terms.parameters)
    readings = Readings.in_turn(summary.data, plain)
    glimpse = Filter(plain, readings.part(_ROWS), levels=5, most_substeps=4 if measured else 2)
    # It takes many spells to show how the noise changes, and a linear model's rows cost little.
    if (glimpse.plan.branching or glimpse.plan.is_linear) and not measured:
        glimpse = glimpse.reading(readings.part(5 * _ROWS))
    names = [name for name in reduced.parameters if name not in space.fixed]
    values, bred = likely_sizes(space, summary.square_moves / summary.mean_step), space.among(names)
    powers = np.array([p.power or np.inf for p in model.described.values()])
    powers[~bred] = np.inf
    thetas = candidates(space, names, base, values, _POPULATION)
    pool, guesses = None, []
    if measured:
        pool = balanced(space, np.where(bred, with_additions(space, base)[0], base), _POPULATION)
        thetas[: 3 * _POPULATION // 4] = pool[: 3 * _POPULATION // 4]
    for generation in range(_GENERATIONS // 2 if measured else _GENERATIONS):
        misfit, ratio = _misfits(glimpse, thetas, rescaled=np.isfinite(powers).any())
        thetas = thetas * np.nan_to_num(ratio[:, None], nan=1, posinf=1) ** (1 / powers)
        sound = np.isfinite(misfit)
        parents = _best_of_each_kind(
            thetas[sound][misfit[sound].argsort()] if sound.any() else thetas
        )
        if measured and not generation:
            # Breeding can take a term to nothing, from where no search would bring it back.
            guesses = list(parents[:_GUESSES])
        children = parents[rng.integers(len(parents), size=_POPULATION)]
        # On average a child has 0.6 parameters drawn afresh, and 1.4 nudged.
        chance = rng.random(children.shape) * bred.sum()
        nudged = children * np.exp(rng.standard_normal(children.shape) * 1.5 * 0.85**generation)
        fresh = rng.choice(values, children.shape)
        if pool is not None:
            fresh = np.where(chance < 0.3, rng.permuted(pool, axis=0), fresh)
        trial = np.select([chance < 0.6, chance < 2], [fresh, nudged], children)
        allowed = bred & (space.low < trial) & (trial < space.high)
        thetas = np.vstack([parents, np.where(allowed, trial, children)])
    guesses.insert(0, parents[0])
    while len(guesses) < _GUESSES:
        guesses.append(parents[_distances(parents, np.array(guesses)).min(axis=1).argmax()])
    # A reading shows its time scales, but hardly which of them is the hidden variable's.
    slopes = (a.diff(x) for a, x in zip(plain.drift, plain.state, strict=True))
    damping = {str(name) for slope in slopes for name in slope.free_symbols}
    rates = np.flatnonzero(bred & space.among(damping))
    if glimpse.plan.is_linear and len(rates) > 1 and not measured:
        guesses.append(parents[0].copy())
        guesses[-1][rates] = parents[0][rates[::-1]]
    return guesses


def _distances(thetas: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each pair, the parameters' mean difference as a share of their size."""
    sizes = np.maximum(np.abs(thetas[:, None]), np.abs(others)) + np.finfo(float).tiny
    return (np.abs(thetas[:, None] - others) / sizes).mean(axis=2)


def _best_of_each_kind(ranked: np.ndarray) -> np.ndarray:
    """Near copies of a better candidate are passed over, or one valley would crowd out the rest."""
    alike, kept = _distances(ranked, ranked) < _ALIKE, [0]
    for k in range(1, len(ranked)):
        if len(kept) < _SURVIVORS and not alike[k, kept].any():
            kept.append(k)
    return ranked[kept]


def _misfits(filter_: Filter, thetas: np.ndarray, rescaled: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's misfit, and the factor by which its variances would best be multiplied.

    If `rescaled`, it is judged with that done, which spares the search the noise's scales.
    """
    chunks = list(filter_.chunks(thetas))
    if not (rescaled and isinstance(chunks[0], Gaussians)):
        logs = np.hstack([chunk.log_densities() for chunk in chunks])
        return -logs.sum(axis=1), np.ones(len(thetas))
    errors, variances = (np.concatenate([chunk[k] for chunk in chunks], axis=2) for k in (1, 2))
    count = np.isfinite(filter_.readings.y[:, filter_.readings.counted]).sum()
    ratio = (errors**2 / variances).sum(axis=(0, 2)) / count
    return np.log(variances).sum(axis=(0, 2)) / count + np.log(ratio), ratio
