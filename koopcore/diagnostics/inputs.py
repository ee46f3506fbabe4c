"""Doubts about inputs: one that never changes, one that is missing from the model, and the way in
which one is carried between rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.special import stdtr

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.estimation.uncertainty.autocorrelation import SIGNIFICANCE
from koopcore.likelihood.estimate import ROUGH, LikelihoodEstimate, maximised
from koopcore.likelihood.predictions import LARGEST_SCORE, Residuals
from koopcore.models.model import Model
from koopcore.notation import listing

# Sums over so many stretches of the record are taken as independent, whatever the memory in each.
_BLOCKS = 20
# As for the residuals' own memory, a correlation under this is too small to matter.
_SMALL = 0.04
# A gain in log-likelihood that chance alone would seldom give.
_CLEAR_GAIN = 4.0
_TRIED_ALONE = 3


class InputLink(NamedTuple):
    """How closely the residuals follow the input `name`, apart from what their level explains."""

    name: str
    correlation: float
    p_value: float

    @property
    def doubtful(self) -> bool:
        return self.p_value < SIGNIFICANCE and abs(self.correlation) > _SMALL


def input_links(data: Dataset, residuals: Residuals, ends: np.ndarray) -> list[InputLink]:
    """For each of the data's inputs, the strongest first. Each residual is of a row in `ends`."""
    links = []
    for name, values in data.inputs.items():
        trials = [
            _link(scores, levels, values[ends - back])
            for scores, levels in zip(residuals.scores, residuals.levels, strict=True)
            for back in (0, 1)
        ]
        correlation, p_value = min(trials, key=lambda trial: trial[1])
        links.append(InputLink(name, correlation, min(p_value * len(trials) * len(data.inputs), 1)))
    return sorted(links, key=lambda link: (not link.doubtful, -abs(link.correlation)))


def _link(scores: np.ndarray, levels: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    known = np.isfinite(scores + levels + values)
    if known.sum() < 10 or not np.ptp(values[known]):
        return 0.0, 1.0
    table = np.array([np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE), values, levels])[:, known]
    table -= table.mean(axis=1, keepdims=True)
    level = table[2] / (np.linalg.norm(table[2]) or 1)
    scores, values = table[:2] - np.outer(table[:2] @ level, level)
    if not values @ values > 1e-12 * (table[1] @ table[1]):
        return 0.0, 1.0
    slope = scores @ values / (values @ values)
    parts = np.array_split(values * (scores - slope * values), min(_BLOCKS, len(values)))
    error = np.linalg.norm([part.sum() for part in parts]) / (values @ values)
    # A pulse lies in one stretch, and that says nothing of its spread.
    error = max(error, np.std(scores - slope * values) / np.linalg.norm(values))
    correlation = slope * np.linalg.norm(values) / np.linalg.norm(scores)
    return float(correlation), float(2 * stdtr(len(parts) - 1, -abs(slope) / error))


def links_of(data: Dataset, reference: Any) -> list[InputLink]:
    """Those of a quasi fit."""
    if not data.inputs:
        return []
    residuals = reference.residuals
    ahead = 0 if isinstance(reference, LikelihoodEstimate) else reference.space.summary.lag
    return input_links(data, residuals, residuals.position + ahead)


def about_inputs(data: Dataset, reference: Any) -> Iterator[Caution]:
    model = reference.space.model
    unused = [link for link in links_of(data, reference) if link.name not in model.inputs]
    if followed := [link for link in unused if link.doubtful]:
        names = [link.name for link in followed]
        yield Caution(
            f"The residuals follow {listing(names)} (correlation {followed[0].correlation:+.2f}"
            f"{' with the first' * (len(names) > 1)}), which the model leaves out. Add it to the "
            "drift as an input.",
            "follows-input",
            *(Remedy(f"Use {name} as an input", {"input": name}) for name in names[:3]),
        )
    if model.inputs and reference.optimum.converged:
        yield from _about_interpolation(data, reference)


def constant_inputs(data: Dataset, model: Model, unidentified: bool) -> Iterator[Caution]:
    """One that sets a start or a reading, as a dose or an error bar does, may well be constant."""
    terms = model.terms

    def only_drives(symbol: sp.Symbol) -> bool:
        return terms.dynamics_have(symbol) and not any(x0.has(symbol) for _, x0 in terms.initial)

    suspects = (u.name for u in terms.inputs if unidentified or only_drives(u))
    names = [name for name in suspects if not _changes(data, name)]
    if names:
        yield Caution(
            f"The input {listing(names)} never changes, so its effect is not identified: the data "
            "cannot tell it from a constant. Use a record in which it varies, or leave it out.",
            "not-identified",
        )


def _changes(data: Dataset, name: str) -> bool:
    rows = data.inputs.needed([name], data.series, from_start=True)
    values = data.inputs.table[rows, data.inputs.places([name])[0]]
    return bool(np.nanmax(values) > np.nanmin(values))


def _about_interpolation(data: Dataset, reference: LikelihoodEstimate) -> Iterator[Caution]:
    """Each input is tried the other way, and so are all together."""
    model, objective = reference.space.model, reference.objective
    readings = objective.readings
    assert readings.inputs is not None
    drives = np.array([model.terms.dynamics_have(u) for u in model.terms.inputs])
    moves = drives & np.diff(readings.inputs)[:, ~readings.first[1:]].any(axis=1)
    flips = [moves] if moves.any() else []
    if 1 < moves.sum() <= _TRIED_ALONE:
        flips += list(np.diag(moves)[moves])
    gains = []
    for flip in flips:
        other = replace(readings, held=tuple(np.logical_xor(readings.held, flip)))
        refit = maximised(
            objective.using(objective.predictions.reading(other)), reference.theta, ROUGH, 8
        )
        gains.append(
            np.nan_to_num((reference.optimum.value - refit.optimum.value) * reference.count)
        )
    if gains and (gain := max(gains)) > _CLEAR_GAIN:
        flipped = np.array(list(model.inputs))[flips[int(np.argmax(gains))]].tolist()
        kinds = {name: "linear" if model.inputs[name] == "hold" else "hold" for name in flipped}
        how = listing(f"{name} {'held' if kinds[name] == 'hold' else 'linear'}" for name in kinds)
        yield Caution(
            f"With {how} between rows, the log-likelihood is {gain:.0f} higher. That choice can "
            "change the estimates by far more than their errors, so use the one that is true of "
            "the measurement, or else the better one.",
            "interpolation",
            Remedy(f"Take {how}", {"inputs": dict(model.inputs) | kinds}),
        )
