"""What people see of a parameter: the part of the model that it is in, a symbol and a word."""

from typing import NamedTuple

from koopcore.models.equation import Equation
from koopcore.notation import latex_symbol, symbol


class Label(NamedTuple):
    """The symbol is `spelled` as in a formula, such as tau_F. A model's own has no `word`."""

    part: str
    spelled: str
    word: str = ""

    @property
    def symbol(self) -> str:
        return symbol(self.spelled)

    @property
    def latex(self) -> str:
        return latex_symbol(self.spelled)

    def __str__(self) -> str:
        return f"{self.word} {self.symbol}".lstrip()


def labels_of(model: Equation) -> dict[str, Label]:
    """By each parameter's name, with those of one part together."""
    labels = {
        name: Label(parameter.role.title(), name)
        for name, parameter in model.typed_parameters.items()
        if name in model.parameters
    }
    for addition in model.extras:
        for parameter in model.added_parameters[addition.name]:
            stem = parameter.name.removesuffix(model.suffixes[parameter.variable])
            spelled, word = addition.label(stem)
            labels[parameter.name] = Label(
                addition.name.title(), spelled + parameter.name.removeprefix(stem), word
            )
    parts = [label.part for label in labels.values()]
    return dict(sorted(labels.items(), key=lambda item: parts.index(item[1].part)))
