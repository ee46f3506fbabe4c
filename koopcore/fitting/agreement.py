"""Data and a model, made to agree: on their variables, their circles, their clock and their
domain."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from koopcore.data.calendars import TIME_UNITS, units_per_year
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks, counted, listed
from koopcore.data.timeline import Timeline, wrapped
from koopcore.errors import InputError
from koopcore.fitting.measurements import as_measured
from koopcore.models.additions.season import Season
from koopcore.models.model import Model, redeclared
from koopcore.models.parameter import REAL_LINE

# Incomplete rows up to this share are left out where the filter would be slow or approximate.
_FEW_INCOMPLETE = 0.1


def agreed(data: Dataset, model: Model) -> tuple[Dataset, Model]:
    """Both as they are fitted. One variable comes as data with no `variables`."""
    if not (data.variables or data.columns[0].wrap or not model.is_simple):
        return within_domain(data, model), model
    both = data.memo.shelf("agreed", 8).get(model, lambda: _agreed(data, model))
    return both[0], model if both[1] == model else both[1]


def _agreed(data: Dataset, model: Model) -> tuple[Dataset, Model]:
    data = as_measured(_named(data, model), model)
    if model.observe:  # The readings are not the state, so its domain and circles are not theirs.
        return data, _with_period(data, model)
    names = data.seen_as(model.variables)
    circles, domains = (
        dict(zip(model.variables, each, strict=True)) for each in (model.wraps, model.domains)
    )
    declared = {name: column.wrap for name, column in names.items()}
    wraps = {
        name: circles[name] or (declared.get(name) if domains[name] == REAL_LINE else None)
        for name in circles
    }
    if wraps != circles:
        model = redeclared(model, wrap=wraps)
    if any(declared[name] != wraps[name] for name in names):
        columns = [
            replace(c, wrap=wraps[name]) for c, name in zip(data.columns, names, strict=True)
        ]
        values = wrapped(data.values.reshape(len(data), -1), [c.wrap for c in columns])
        data = _changed(
            data,
            replace(data.timeline(), values=values.reshape(data.values.shape)),
            columns=columns,
        )
    return within_domain(data, model), _with_period(data, model)


def _changed(data: Dataset, line: Timeline, note: str = "", columns: Any = None) -> Dataset:
    remarks = Remarks([*data.notes, *[note] * bool(note)], list(data.doubts))
    return Dataset.from_timeline(line, remarks, truth=data.truth, columns=columns or data.columns)


def _named(data: Dataset, model: Model) -> Dataset:
    if not data.variables:
        return data
    shared = tuple(name for name in model.readable if name in data.variables)
    if len(data.variables) == len(model.readable) == 1:
        shared = data.variables
    if len(shared) < min(len(model.readable), len(data.variables)):
        example = ", ".join(f"{name!r}: ..." for name in model.readable[:2])
        raise InputError(
            f"The data has the variables {listed(data.variables)}, and the model "
            f"{listed(model.readable)}. "
            f"Give the data's columns the model's names, as in variables={{{example}}}."
        )
    data = data.only(*shared, flat=len(model.readable) == 1)
    filtered = model.state_space().is_sequential or (model.terms.linear and len(data) < 200_000)
    if len(shared) == len(model.variables) > 1 and not (filtered or data.complete):
        complete = np.isfinite(data.values).all(axis=1)
        if 0 < (count := np.count_nonzero(~complete)) <= _FEW_INCOMPLETE * len(data):
            note = (
                f"Left out {counted(count, 'row')} with a missing variable, and the steps to and "
                "from."
            )
            return _changed(data, data.timeline().rows(np.flatnonzero(complete)), note)
    return data


def _with_period(data: Dataset, model: Model) -> Model:
    if not (season := model.extras.find(Season)):
        return model
    dated = (
        data.stamps is not None and data.stamps.dtype.kind == "M" and data.time_unit in TIME_UNITS
    )
    period = season.period or 1.0
    if season.period is None and dated and data.time_unit != "years":
        period = units_per_year(data.time_unit)
        model = model.plus(period=period)
    span = (
        np.ptp(data.model_time(np.concatenate([data.offsets[:-1], data.offsets[1:] - 1]))) + data.dt
    )
    if not 2 * data.dt * season.harmonics < period * (1 - 1e-6) or period > 1.01 * span:
        raise InputError(
            f"A season of period {period:g} needs over two steps to each harmonic's cycle, and a "
            f"record as long. The step is {data.dt:g} and the record spans {span:g}. Give another "
            "period, or leave the season out."
        )
    return model


def within_domain(data: Dataset, model: Model) -> Dataset:
    """`data`, less a few values exactly on an edge, where a model has no density. Else refuses."""
    if np.isinf(model.domains).all() or model.state_space().noisy:
        return data
    for i, name in enumerate(data.seen_as(model.variables)):
        domain = model.domains[model.variables.index(name)]
        inside = data.memo.get(
            ("inside", i, domain), partial(_without_edges, data, i, name, domain, model.title)
        )
        data = data if inside is None else inside
    return data


def _without_edges(
    data: Dataset, i: int, name: str, domain: tuple[float, float], title: str
) -> Dataset | None:
    (low, high), values = domain, data.values.reshape(len(data), -1)[:, i]
    least, most = data.memo.get(
        ("range", i), lambda: (np.fmin.reduce(values), np.fmax.reduce(values))
    )
    if not (least <= low or high <= most):
        return None
    on_edge = (values == low) | (values == high)
    beyond = (values < low) | (values > high)
    needs = f"{low:g} < {name} < {high:g}".removeprefix("-inf < ").replace(
        f"0 < {name} < inf", f"{name} > 0"
    )
    if beyond.any():
        raise InputError(
            f"{title} needs {needs}, but {_some(values, beyond | on_edge, 'outside')}. "
            "Choose a model on the whole line, such as ou, or shift, rescale or window the data."
        )
    count = np.count_nonzero(on_edge)
    # Leaving out more would hide how long the series stays near the edge.
    if count > max(len(values) / 50, min(3, len(values) / 10)):
        raise InputError(
            f"{title} needs {needs}, but {_some(values, on_edge, 'on the edge of')}. That is "
            "too many to leave out. Shift or window the data, or choose a model on the whole "
            "line, such as ou."
        )
    edges = " or ".join(f"{edge:g}" for edge in np.unique(values[on_edge]))
    note = (
        f"Left out {counted(count, 'value')} of exactly {edges}, on the edge of the model's "
        f"domain {needs}, and the steps to and from {'it' if count == 1 else 'them'}."
    )
    return _changed(data, data.timeline().rows(np.flatnonzero(~on_edge)), note)


def _some(values: np.ndarray, which: np.ndarray, where: str) -> str:
    places = np.flatnonzero(which)
    examples = ", ".join(f"{values[k]:g} (value {k + 1:,})" for k in places[:3])
    return f"{len(places):,} of {len(values):,} values lie {where} that domain, such as {examples}"
