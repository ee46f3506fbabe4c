"""The inputs that drive a simulation, from numbers, formulas in t or arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from koopcore.data.arrays import input_values
from koopcore.data.inputs import Forcing
from koopcore.data.remarks import counted
from koopcore.errors import InputError, require_choice
from koopcore.models.compiled import called, compiled
from koopcore.models.formula import T, parse
from koopcore.models.model import Model


def _by_path(given: Any) -> list[Any]:
    """A list of numbers is one path's values, and a list of anything else has an item for each."""
    if isinstance(given, np.ndarray) and given.ndim == 2:
        return list(given)
    listed = isinstance(given, list | tuple) and len(given) > 0
    many = listed and (isinstance(given[0], str) or hasattr(given[0], "__len__"))
    return list(given) if many else [given]


def lengths_given(inputs: Any) -> tuple[int, int]:
    """The rows of the shortest array and the most paths that any input has; or 0 if none says."""
    if not (inputs is None or hasattr(inputs, "keys")):
        raise InputError("Give inputs as a mapping from name to values, as in {'rain': array}.")
    lists = [] if inputs is None else [_by_path(inputs[name]) for name in inputs]
    arrays = (item for items in lists for item in items if not isinstance(item, str))
    rows = [len(item) for item in arrays if hasattr(item, "__len__") and np.size(item) > 1]
    return min(rows, default=0), max(map(len, lists), default=0)


def given_inputs(
    model: Model, inputs: Mapping[str, Any] | None, times: np.ndarray, paths: int
) -> list[Forcing | None]:
    """One for all the paths, or one for each. Those not given are the model's examples."""
    given = model.example_inputs | ({} if inputs is None else {k: inputs[k] for k in inputs})
    for name in () if inputs is None else inputs:
        if not model.inputs:
            raise InputError(f"The model has no inputs. Declare {name!r:.40} in Model(inputs=...).")
        require_choice("input", name, model.inputs)
    if not model.inputs:
        return [None]
    tables = []
    for name in model.inputs:
        if name not in given:
            raise InputError(
                f"The model needs the input {name}. Give it, as in inputs={{{name!r}: 1}}."
            )
        items = _by_path(given[name])
        if len(items) == 1 and paths > 1 and np.shape(items[0]) == (paths,) != times.shape:
            items = list(items[0])
        if len(items) not in (1, paths):
            raise InputError(
                f"The input {name} is given for {counted(len(items), 'path')}, and there "
                f"{'is' if paths == 1 else 'are'} {paths}. Give it once, or once for each."
            )
        tables.append(np.array([values_at(name, item, times) for item in items]))
    held = [kind == "hold" for kind in model.inputs.values()]
    return [Forcing(times, table, held) for table in np.stack(np.broadcast_arrays(*tables), 1)]


def values_at(name: str, given: Any, times: np.ndarray) -> np.ndarray:
    """An array may be longer, or lack the last row, where nothing comes after it."""
    if isinstance(given, str):
        formula = parse(given, f"input {name}", ("t",))
        if formula.parameters:
            raise InputError(
                f"The input {name} has the name {formula.parameters[0]} in it. Write it in numbers "
                "and t, as in 2*sin(t)."
            )
        (given,) = called(compiled((formula.value,), (T,)), (), times, ())
    values = input_values(name, given, [np.size(given)]) if np.size(given) else np.empty(0)
    if len(values) != 1 and len(values) < len(times) - 1:
        raise InputError(
            f"The input {name} has {counted(len(values), 'value')}, and the simulation "
            f"{counted(len(times), 'row')}. Give one for each row, or fewer steps."
        )
    values = values[np.minimum(np.arange(len(times)), len(values) - 1)]
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise InputError(f"The input {name} is missing in row {row + 1}. Give a finite number.")
    return values
