"""Values on or beyond the edge of a model's domain."""

from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks, counted
from koopcore.data.timeline import offsets_of, path_numbers
from koopcore.errors import InputError
from koopcore.models.model import Model


def within_domain(data: Dataset, model: Model) -> Dataset:
    """`data`, less a few values exactly on an edge, where a model has no density. Else refuses."""
    if np.isinf(model.domain).all():
        return data
    return data.memo.get(("inside", model.domain), lambda: _without_edges(data, model)) or data


def _without_edges(data: Dataset, model: Model) -> Dataset | None:
    (low, high), values = model.domain, data.values
    if low < values.min() and values.max() < high:
        return None
    on_edge = (values == low) | (values == high)
    beyond = (values < low) | (values > high)
    needs = f"{low:g} < x < {high:g}".removeprefix("-inf < ").replace("0 < x < inf", "x > 0")
    if beyond.any():
        raise InputError(
            f"{model.title} needs {needs}, but {_some(values, beyond | on_edge, 'outside')}. "
            "Choose a model on the whole line, such as ou, or shift, rescale or window the data."
        )
    count = np.count_nonzero(on_edge)
    # Leaving out more would hide how long the series stays near the edge.
    if count > max(len(values) / 50, min(3, len(values) / 10)):
        raise InputError(
            f"{model.title} needs {needs}, but {_some(values, on_edge, 'on the edge of')}. That is "
            "too many to leave out. Shift or window the data, or choose a model on the whole "
            "line, such as ou."
        )
    remarks = Remarks(list(data.notes), list(data.doubts))
    edges = " or ".join(f"{edge:g}" for edge in np.unique(values[on_edge]))
    remarks.note(
        f"Left out {counted(count, 'value')} of exactly {edges}, on the edge of the model's "
        f"domain {needs}, and the steps to and from {'it' if count == 1 else 'them'}."
    )
    line, kept = data.timeline(), np.flatnonzero(~on_edge)
    linked = (np.diff(kept) == 1) & (np.diff(path_numbers(line.offsets)[kept]) == 0)
    line = replace(
        line,
        values=values[kept],
        offsets=offsets_of(linked),
        times=line.clock()[kept],
        stamps=None if line.stamps is None else line.stamps[kept],
    )
    return Dataset.from_timeline(line, remarks, data.name, data.unit, data.truth)


def _some(values: np.ndarray, which: np.ndarray, where: str) -> str:
    found = np.flatnonzero(which)
    examples = ", ".join(f"{values[k]:g} (value {k + 1:,})" for k in found[:3])
    return f"{len(found):,} of {len(values):,} values lie {where} that domain, such as {examples}"
