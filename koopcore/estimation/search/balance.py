"""Guesses at θ by orders of magnitude, for a model whose inputs and readings have their own units.

Each term of a drift should move its variable by about its own size, in some time between a step
and the record. Each reading should be as large as the data's. In logarithms those are nearly linear
equations, in the parameters and in the sizes of any hidden variables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopcore.data.inputs import Conditions
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.models.compiled import called, compiled
from koopcore.models.typical import plain_value

_NEWTON_STEPS, _NUDGE = 4, 1e-4
# How firmly each parameter is held near 1, and each hidden variable near the readings' size.
_RIDGE, _HIDDEN_RIDGE = 1e-3, 0.3


class _Term(NamedTuple):
    """`value` should be from `least` to `most` times the size of a `variable`, or of 1 if None."""

    value: sp.Expr
    variable: int | None
    least: float
    most: float


class _Sizes(NamedTuple):
    """Of each of the data's variables, on its own scale: the mean, the root mean square, the sd,
    the typical move, and the mean at the start of a series."""

    mean: np.ndarray
    size: np.ndarray
    sd: np.ndarray
    move: np.ndarray
    first: np.ndarray


def _sizes(space: ModelSpace) -> _Sizes:
    data, terms = space.joint.data, space.model.terms
    values = data.values.T
    if terms.observations:
        laws = (terms.observations[terms.readable.index(name)] for name in data.variables)
        values = np.array([law.on_own_scale(y) for law, y in zip(laws, values, strict=True)])
    mean, sd = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    squares, firsts = np.diff(values) ** 2, values[:, data.series[:-1]]
    move = np.sqrt(np.nan_to_num(squares).sum(axis=1) / np.isfinite(squares).sum(axis=1))
    first = np.where(np.isnan(firsts), mean[:, None], firsts).mean(axis=1)
    return _Sizes(mean, np.hypot(mean, sd), sd, np.where(move > 0, move, sd), first)


def _terms(space: ModelSpace, sizes: _Sizes) -> Iterator[_Term]:
    terms, data = space.model.without().terms, space.joint.data
    step = space.summary.mean_step
    span = step * np.diff(data.series).mean() / 2
    spread = sizes.sd[0] / sizes.size[0]
    for i, x in enumerate(terms.state):
        for part in sp.Add.make_args(sp.expand_mul(terms.drift[i])):
            yield _Term(part, i, (1 if part.has(*terms.state) else spread) / span, 1 / step)
        yield _Term(terms.diffusion[i], i, spread / span**0.5 / 10, spread / step**0.5 / 2)
        if x.name in data.variables and not terms.observations:
            size = sizes.size[data.variables.index(x.name)]
            yield _Term(x, None, size, size)
    for k, name in enumerate(data.variables if terms.observations else ()):
        each = terms.observations[terms.readable.index(name)]
        if each.law.counts and not each.arguments[0].has(sp.exp):
            yield _Term(each.arguments[0], None, *[np.nanmean(data.values[:, k])] * 2)
        else:
            yield _Term(sp.expand_log(each.location, force=True), None, *[sizes.size[k]] * 2)
        spreads = (2, 50) if each.law.counts else (sizes.move[k] / 10, sizes.move[k])
        yield from (_Term(argument, None, *spreads) for argument in each.arguments[1:])
    early = np.nanmean(data.values[data.series[:-1], 0]) / np.nanmean(np.abs(data.values[:, 0]))
    early = max(abs(np.nan_to_num(early, nan=1)), 1e-3)
    for i, start in terms.initial:
        for part in sp.Add.make_args(start):
            share = early if part.has(*terms.parameters) else 1
            yield _Term(part, i, share, share)


def balanced(space: ModelSpace, base: np.ndarray, count: int) -> np.ndarray:
    """Copies of `base`, with a draw for each of the model's own parameters that is free.

    The first has every term in the middle of its range.
    """
    model, data, sizes = space.model, space.joint.data, _sizes(space)
    terms = [term for term in _terms(space, sizes) if term.value != 0]
    function = compiled(tuple(term.value for term in terms), model.terms.arguments)
    free = space.free & space.among(model.typed_parameters)
    signs, size = np.sign([plain_value(ends) for ends in model.bounds.values()]), len(model.state)
    time, inputs = space.times if model.inputs else (space.times, np.empty((0, 1)))
    usual = Conditions(np.median(time), np.sqrt(np.nanmean(np.square(inputs), axis=1)))

    def thetas_at(logs: np.ndarray) -> np.ndarray:
        thetas = np.tile(base, (len(logs), 1))
        thetas[:, free] = signs[free] * np.exp(logs[:, size:])
        return thetas

    def magnitudes(logs: np.ndarray) -> np.ndarray:
        values = called(function, np.exp(logs[:, :size].T), usual, thetas_at(logs).T)
        units = [0 if term.variable is None else logs[:, term.variable] for term in terms]
        rows = (np.log(np.abs(value)) - unit for value, unit in zip(values, units, strict=True))
        return np.column_stack([np.broadcast_to(row, len(logs)) for row in rows])

    least, most = np.log([(term.least, term.most) for term in terms]).T
    shares = np.random.default_rng(0).random((count, len(terms)))
    shares[0] = 0.5
    prior = np.r_[np.full(size, np.log(sizes.size[0])), np.zeros(free.sum())]
    ridge = np.diag(np.r_[np.full(size, _HIDDEN_RIDGE), np.full(free.sum(), _RIDGE)])
    # A term that must have one size counts for more than one that may have many.
    weights = 1 / (0.1 + np.abs(most - least) / 4)
    logs = np.tile(prior, (count, 1))
    for _ in range(_NEWTON_STEPS):
        nudged = magnitudes(logs[0] + _NUDGE * np.eye(len(prior))) - magnitudes(logs[:1])
        slopes = np.nan_to_num(nudged.T / _NUDGE, posinf=0, neginf=0)
        misses = np.nan_to_num(
            least + shares * (most - least) - magnitudes(logs), posinf=0, neginf=0
        )
        sides = np.hstack([misses * weights, (prior - logs) @ ridge])
        logs += np.linalg.lstsq(np.vstack([slopes * weights[:, None], ridge]), sides.T)[0].T
    thetas = thetas_at(logs)
    thetas = np.where((space.low < thetas) & (thetas < space.high), thetas, base)
    for name, value in _starts_read(space, sizes, data.variables).items():
        thetas[:, model.parameters.index(name)] = value
    return thetas


def _starts_read(space: ModelSpace, sizes: _Sizes, seen: tuple[str, ...]) -> dict[str, float]:
    """The free parameters that are the start of a variable which the first readings show."""
    terms = space.model.terms
    values: dict[str, float] = {}
    shown = {sp.expand_log(each.location, force=True): each.name for each in terms.observations}
    shown = shown or {x: x.name for x in terms.state}
    for i, start in terms.initial:
        name = str(start)
        if name in space.names and name not in space.fixed and shown.get(terms.state[i]) in seen:
            value, (low, high) = sizes.first[seen.index(shown[terms.state[i]])], terms.domains[i]
            values |= {name: float(value)} if low < value < high else {}
    return values
