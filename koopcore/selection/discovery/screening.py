"""What every term of the library would do to one fit's predictions over a whole step.

That makes the log-likelihood a parabola in all the coefficients at once, on which subsets of the
terms are compared at almost no cost.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.likelihood.estimate import filter_for
from koopcore.likelihood.predictions import Predictions
from koopcore.models.equation import MAX_PARAMETERS
from koopcore.models.formula import MAX_LENGTH
from koopcore.models.model import Model, redeclared
from koopcore.operators.joint import Joint
from koopcore.selection.discovery.library import Library

_NUDGE = 1e-6
# Each θ pays for every term in its model, so long libraries go a part at a time.
_TERMS_AT_ONCE = 5


class Parabola(NamedTuple):
    """The log-likelihood is −½ ‖root c − target‖², less `misfit` at the fit's own c.

    c are the coefficients of the library's centred terms, equation after equation. The other
    parameters are at their best for each c.
    """

    root: np.ndarray
    target: np.ndarray
    misfit: float


def parabola(
    summary: Joint, library: Library, model: Model, params: Mapping[str, float]
) -> Parabola:
    bare = model.without()
    units, own = _coefficients(summary, library, bare, params)
    others = {name: value for name, value in params.items() if name not in bare.drift_parameters}
    parts: list[tuple[np.ndarray, np.ndarray]] = []
    filter_ = filter_for(ModelSpace(model, summary, {})).suited(
        np.array([params[name] for name in model.parameters])
    )
    for wide, nudges in _widened(library, model, units):
        nudges = ({} if parts else others) | nudges
        thetas = np.tile([params.get(name, 0.0) for name in wide.parameters], (1 + len(nudges), 1))
        for theta, (name, unit) in zip(thetas[1:], nudges.items(), strict=True):
            theta[wide.parameters.index(name)] += _NUDGE * unit
        parts.append(_effects(replace(filter_, space=wide.state_space()), thetas))
    gradient, rows = (np.concatenate(each) for each in zip(*parts, strict=True))
    information, k = rows @ rows.T, len(others)

    sizes = np.sqrt(information.diagonal()) + 1e-300
    gradient, information = gradient / sizes, information / sizes / sizes[:, None]
    follows = information[k:, :k] @ np.linalg.pinv(information[:k, :k], 1e-9)
    gradient = gradient[k:] - follows @ gradient[:k]
    curvatures, axes = np.linalg.eigh(information[k:, k:] - follows @ information[:k, k:])
    axes, curvatures = axes[:, curvatures > 1e-10], curvatures[curvatures > 1e-10]
    root, pull = (axes * np.sqrt(curvatures)).T * sizes[k:], gradient @ axes / np.sqrt(curvatures)
    return Parabola(root / units.ravel(), root @ own + pull, float(pull @ pull / 2))


def _coefficients(
    summary: Joint, library: Library, model: Model, params: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficient with which each term would rival a move, and the model's own in that unit."""
    x, t = summary.probes
    values, units, own = library.values(x, t), [], []
    fields = model.coefficients(x, np.array([params[name] for name in model.parameters]), t)
    speeds = np.sqrt(summary.square_moves) / summary.mean_step
    for drift, variance, speed in zip(fields, fields[model.variance_rows], speeds, strict=False):
        local = speed * (np.sqrt(variance / variance.mean()) if variance.all() else 1)
        units.append(1 / (np.sqrt(((values / local) ** 2).mean(axis=1)) + 1e-300))
        own.append(np.linalg.lstsq((values / local).T * units[-1], drift / local)[0])
    return np.array(units), np.concatenate(own)


def _widened(
    library: Library, model: Model, units: np.ndarray
) -> Iterator[tuple[Model, dict[str, float]]]:
    """The model with a few more terms in one equation, and the unit of each one's coefficient."""
    texts = library.centred_texts
    for i, x in enumerate(library.variables):
        drift = model.drift[x] if model.is_system else model.drift
        room = (MAX_LENGTH - len(drift)) // (max(map(len, texts)) + 12)
        most = max(min(_TERMS_AT_ONCE, room, MAX_PARAMETERS - len(model.parameters)), 1)
        for some in np.array_split(np.arange(len(texts)), -(-len(texts) // most)):
            names = {library.name(f"new{k}"): k for k in some}
            wide = " + ".join((drift, *(f"{name}*{texts[k]}" for name, k in names.items())))
            yield (
                redeclared(model, drift=model.drift | {x: wide} if model.is_system else wide),
                {name: units[i, k] for name, k in names.items()},
            )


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
