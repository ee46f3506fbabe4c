"""What every term of the library would do to one fit's predictions over a whole step.

That makes the log-likelihood a parabola in all the coefficients at once, on which subsets of the
terms are compared at almost no cost.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.estimate import filter_for
from koopcore.likelihood.filter import FEW_LEVELS
from koopcore.likelihood.predictions import Predictions
from koopcore.likelihood.readings import Readings
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace
from koopcore.operators.joint import Joint
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.library import Library

_NUDGE = 1e-6
# Each θ pays for every term in its model, so long libraries go a part at a time. Rows that
# are taken in turn have more overhead to share, and get parts twice as long.
_TERMS_AT_ONCE = 5


class Parabola(NamedTuple):
    """The log-likelihood is −½ ‖root c − target‖², less `misfit` at the fit's own c.

    c are the coefficients of the library's centred terms, equation after equation. The other
    parameters are at their best for each c.
    """

    root: np.ndarray
    target: np.ndarray
    misfit: float


def parabola(summary: Joint, library: Library, fit: Candidate) -> Parabola:
    model, params = fit.model, fit.params
    bare, theta = model.without(), np.array(list(params.values()))
    units, current = _coefficients(summary, library, bare, model.pooled(theta))
    origins = [p.origin or p.name for p in model.described.values()]
    others = np.flatnonzero(~np.isin(origins, bare.drift_parameters))
    filter_ = filter_for(ModelSpace(model, summary, {}), order=fit.order, levels=FEW_LEVELS).suited(
        theta
    )
    declared = replace(bare.terms, parameters=model.terms.parameters)
    if inputs := tuple(map(sp.Symbol, library.inputs)):  # Also those that the model lacks.
        declared = replace(declared, inputs=inputs, held=(any(declared.held),) * len(inputs))
        filter_ = replace(filter_, readings=Readings.in_turn(summary.data, declared))
    at_once = _TERMS_AT_ONCE * (1 if filter_.readings.x is not None else 2)
    parts: list[tuple[np.ndarray, np.ndarray]] = []
    for wide, new_units in _widened(library, declared, units, at_once):
        for addition in model.extras:  # They act on a new term as on the others.
            wide = addition.apply(wide, model)
        # The other parameters' effects are the same in every part.
        nudged = [*([] if parts else others), *range(len(theta), len(wide.parameters))]
        nudges = np.diag(_NUDGE * np.concatenate([theta, new_units]))[nudged]
        thetas = np.pad(theta, (0, len(new_units))) + np.pad(nudges, ((1, 0), (0, 0)))
        parts.append(_effects(replace(filter_, space=wide), thetas))
    gradient, rows = (np.concatenate(each) for each in zip(*parts, strict=True))
    information, k = rows @ rows.T, len(others)

    sizes = np.sqrt(information.diagonal()) + 1e-300
    gradient, information = gradient / sizes, information / sizes / sizes[:, None]
    follows = information[k:, :k] @ np.linalg.pinv(information[:k, :k], 1e-9)
    gradient = gradient[k:] - follows @ gradient[:k]
    curvatures, axes = np.linalg.eigh(information[k:, k:] - follows @ information[:k, k:])
    axes, curvatures = axes[:, curvatures > 1e-10], curvatures[curvatures > 1e-10]
    root, pull = (axes * np.sqrt(curvatures)).T * sizes[k:], gradient @ axes / np.sqrt(curvatures)
    return Parabola(root / units.ravel(), root @ current + pull, float(pull @ pull / 2))


def _coefficients(
    summary: Joint, library: Library, model: Model, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficient with which each term would rival a move, and the model's own in that unit."""
    x, conditions = summary.probes[0], partial(summary.data.conditions, summary.probed_rows)
    values, units, current = library.values(x, conditions(library.inputs)), [], []
    fields = model.coefficients(x, theta, conditions(model.inputs))
    speeds = np.sqrt(summary.square_moves) / summary.mean_step
    for drift, variance, speed in zip(fields, fields[model.variance_rows], speeds, strict=False):
        local = speed * (np.sqrt(variance / variance.mean()) if variance.all() else 1)
        units.append(1 / (np.sqrt(((values / local) ** 2).mean(axis=1)) + 1e-300))
        current.append(np.linalg.lstsq((values / local).T * units[-1], drift / local)[0])
    return np.array(units), np.concatenate(current)


def _widened(
    library: Library, space: StateSpace, units: np.ndarray, at_once: int
) -> Iterator[tuple[StateSpace, np.ndarray]]:
    """With a few more terms in one equation, and the unit of each one's coefficient."""
    terms = library.centred_terms
    for i in range(len(library.variables)):
        for some in np.array_split(np.arange(len(terms)), -(-len(terms) // at_once)):
            new = sp.symbols(f"_new:{len(some)}")
            wide = space.pushed(i, sp.Add(*(c * terms[k] for c, k in zip(new, some, strict=True))))
            yield replace(wide, parameters=(*space.parameters, *new)), units[i, some]


def _effects(predictions: Predictions, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient along each nudge from the first θ, and rows whose products are information."""
    changes, effects = zip(
        *(chunk.differences() for chunk in predictions.chunks(thetas)), strict=True
    )
    rows = _finite(np.concatenate(effects, axis=-1)).swapaxes(0, 1) / _NUDGE
    return -_finite(np.hstack(changes)).sum(axis=1) / _NUDGE, rows.reshape(len(rows), -1)


def _finite(values: np.ndarray) -> np.ndarray:
    values[~np.isfinite(values)] = 0
    return values
