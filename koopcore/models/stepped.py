"""A model in which some parameters step to new values at one date."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from koopcore.models.equation import Formulas
from koopcore.models.formula import substituted
from koopcore.models.model import Model, redeclared


class Stepped(NamedTuple):
    """The name of the `date`, and of each stepping parameter's value `after` it."""

    model: Model
    date: str
    after: dict[str, str]


def stepped(model: Model, names: Sequence[str]) -> Stepped:
    """Its formulas are such as a person could type, so it can be fitted and forecast like any."""
    taken = {*model.parameters, *model.variables}
    date, after = _unused("tc", taken), {name: _unused(f"{name}_after", taken) for name in names}
    steps = {name: f"({name} + ({new} - {name})*step(t - {date}))" for name, new in after.items()}

    def rewritten(formulas: Formulas) -> Formulas:
        if isinstance(formulas, Mapping):
            return {variable: substituted(text, steps) for variable, text in formulas.items()}
        return substituted(formulas, steps)

    broken = redeclared(
        model,
        drift=rewritten(model.drift),
        diffusion=rewritten(model.diffusion),
        bounds={**model.bounds, **{new: model.bounds[name] for name, new in after.items()}},
        name="custom",
        title=f"{model.without().title} with a break",
        law=None,
    )
    return Stepped(broken, date, after)


def _unused(name: str, taken: Collection[str]) -> str:
    return next(each for k in count(1) if (each := name + f"{k}" * (k > 1)) not in taken)
