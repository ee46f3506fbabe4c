"""The settings of a model's inputs: which names they are, and what drives a simulation."""

from collections.abc import Iterable
from typing import Any

from koopcore.io.columns.inputs import formula_name
from koopcore.models.description import declaration
from koopcore.models.formula import FUNCTIONS
from koopcore.models.model import Model
from pages.state import models
from pages.state.options import CUSTOM, Options

# Before a column's name, where a setting could also hold a number or a formula.
COLUMN = "column:"
SHAPES = ("Step", "Pulse", "Sine", "Constant")


def names_in_use(model: Model) -> set[str]:
    """Those that a new input or parameter cannot have."""
    names = (*model.parameters, *model.typed_parameters, *model.variables, *model.readable)
    return {*names, *model.inputs, *FUNCTIONS, "t", "pi", "dt", "dW", "X"}


def names_for(columns: Iterable[str], model: Model) -> dict[str, str]:
    """Each column under a name that the model's formulas could use."""
    named: dict[str, str] = {}
    for column in columns:
        named[formula_name(column, {*names_in_use(model), *named})] = column
    return named


def with_input(options: Options, name: str) -> dict[str, Any]:
    """The settings that add a term in this input to the drift of the first variable read."""
    model = models.model_of(options)
    settings = models.same_data(options) | models.settings_of(declaration(model), typed=True)
    term = f" + {formula_name(f'b_{name}', names_in_use(model))}*{name}"
    settings["inputs"] = dict(model.inputs) | {name: "linear"}
    if settings["model"] == CUSTOM:
        return settings | {"drift": settings["drift"] + term}
    read = [model.variables[i] for i in model.terms.observed]
    read += [variable for variable in model.variables if variable not in options.hidden]
    drifts = settings["drifts"]
    return settings | {"drifts": drifts | {read[0]: drifts[read[0]] + term}}


def shape_formula(shape: str, duration: float) -> str:
    """One of the `SHAPES` as a formula in t, for a record of this duration."""

    def at(share: float) -> str:
        rounded = float(f"{share * duration:.2g}")
        return f"{rounded:g}"

    return {
        "Step": f"step(t - {at(0.5)})",
        "Pulse": f"step(t - {at(0.3)}) - step(t - {at(0.5)})",
        "Sine": f"sin(2*pi*t/{at(0.2)})",
        "Constant": "1",
    }[shape]


def drives_of(options: Options, model: Model, duration: float) -> dict[str, str]:
    """What each input of a simulation follows: as set, as in the model's example, or a sine."""
    usual = dict.fromkeys(model.inputs, shape_formula("Sine", duration))
    given = usual | model.example_inputs | options.drives
    return {name: str(given[name]) for name in model.inputs}
