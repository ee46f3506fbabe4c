"""Whether the data has what a model measures: its inputs, and readings that its laws could give."""

from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks, counted, listed
from koopcore.data.sampling import commonest_step
from koopcore.data.timeline import path_numbers
from koopcore.errors import InputError
from koopcore.likelihood.readings import counts_repeats
from koopcore.models.model import Model, redeclared
from koopcore.notation import listing


class MissingInputs(InputError):
    """Some rows lack an input, which `prepare` can fill in."""


def with_named_inputs(data: Dataset, model: Model) -> Model:
    """A name in a formula that is one of the data's inputs is that input, and not a parameter."""
    if not (names := [name for name in model.typed_parameters if name in data.inputs]):
        return model
    return redeclared(model, inputs=dict(model.inputs) | dict.fromkeys(names, "linear"))


def as_measured(data: Dataset, model: Model) -> Dataset:
    """`data` as the filter will read it, with its notes to match. Else refuses."""
    space = model.state_space()
    _require_inputs(data, model)
    _require_possible(data, model)
    line, remarks = data.timeline(), Remarks(list(data.notes), list(data.doubts))
    if data.repeats and counts_repeats(data, space) and data.repeats.note in data.notes:
        said = f"{counted(len(data.repeats.rows), 'repeated reading')} at the same times count too."
        doubts = [doubt for doubt in data.doubts if doubt != data.repeats.note]
        remarks = Remarks(
            [said if note == data.repeats.note else note for note in data.notes], doubts
        )
    steps = np.diff(data.clock())[np.diff(path_numbers(data.series)) == 0]
    if space.is_sequential and len(data) - len(data.offsets) + 1 < len(steps) / 2:
        # Most readings stand alone between empty rows. The filter reads across those.
        step = commonest_step(steps)
        line = replace(line, offsets=data.series, dt=step, uneven=not np.allclose(steps, step))
    elif remarks.notes == data.notes:
        return data
    return Dataset.from_timeline(line, remarks, truth=data.truth, columns=data.columns)


def _require_inputs(data: Dataset, model: Model) -> None:
    names, inputs = list(model.inputs), data.inputs
    if lacking := [name for name in names if name not in inputs]:
        has = f"has the inputs {listed(inputs)}" if inputs else "has none"
        raise InputError(
            f"The model needs the input {listing(lacking)}, and the data {has}. Name its column "
            f"when you read the data, as in inputs={{{lacking[0]!r}: ...}}."
        )
    if not names:
        return
    rows = inputs.needed(names, data.series, from_start=bool(model.initial))
    for name, place in zip(names, inputs.places(names), strict=True):
        missing = rows[~np.isfinite(inputs.table[rows, place])]
        if data.repeats and counts_repeats(data, model.state_space()):
            repeated = data.repeats.rows[~np.isfinite(data.repeats.inputs[:, place])]
            missing = np.union1d(missing, inputs.rows[repeated])
        if len(missing):
            numbers = [f"{number + 1:,}" for number in np.sort(inputs.numbers[missing])[:6]]
            more = [f"{len(missing) - 6:,} more"] * (len(missing) > 6)
            raise MissingInputs(
                f"The input {name} is missing in row{'s' * (len(missing) > 1)} "
                f"{listing([*numbers, *more])} of the data. Fill it in, or interpolate it with "
                "prepare(data, interpolate=True)."
            )
    steps = np.diff(inputs.times[rows])
    if model.state_space().exposure and np.median(steps[steps > 0]) < 0.6 * data.dt:
        raise InputError(
            "Averaging needs a reading for each row of inputs, and the readings are sparser. "
            "Average the inputs over the same steps, or leave blur out."
        )


def _require_possible(data: Dataset, model: Model) -> None:
    laws = {each.name: each.law for each in model.terms.observations}
    for k, name in enumerate(data.seen_as(model.readable) if laws else ()):
        values = data.values.reshape(len(data), -1)[:, k]
        if data.repeats:
            values = np.append(
                values, data.repeats.values.reshape(len(data.repeats.rows), -1)[:, k]
            )
        impossible, needs = laws[name].impossible(values)
        if (places := np.flatnonzero(impossible)).size:
            examples = ", ".join(f"{values[i]:g} (value {i + 1:,})" for i in places[:3])
            negative = laws[name].counts and (values < 0).any()
            fault = (
                "negative" if negative else "fractional" if laws[name].counts else "not positive"
            )
            raise InputError(
                f"A {laws[name].title} reading needs {needs}, but {name} is {fault}, as in "
                f"{examples}. Correct those, or use a normal reading."
            )
