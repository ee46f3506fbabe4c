"""What every addition is: a change to the state space, with its parameters and its words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Protocol

from koopcore.models.parameter import Interval, Parameter, Scales
from koopcore.models.state_space import StateSpace


class Variables(Protocol):
    """What an addition may know of a model. A `suffix` tells the variables' parameters apart.

    The `typed_parameters` are those of its formulas, `ongoing` unless only a start has them.
    """

    suffixes: list[str]
    driven: tuple[bool, ...]
    typed_parameters: dict[str, Parameter]
    ongoing_parameters: tuple[str, ...]
    bounds: Mapping[str, Interval]


def driven(model: Variables) -> list[tuple[int, str]]:
    """The place and the suffix of each variable that has a noise of its own."""
    return [(i, suffix) for i, suffix in enumerate(model.suffixes) if model.driven[i]]


class Guess(NamedTuple):
    """Values to start a search from. The addition leaves the model's own noise only a share
    `noise_left` of its variance, and makes its drift seem `slower` by a factor."""

    values: dict[str, float]
    noise_left: float = 1.0
    slower: float = 1.0


class Twin(NamedTuple):
    """Other `values` that give the data the same law, once the drift is `faster` by a factor.

    The twin is `usual` if it is the one to report. `text` and `label` are for the warning.
    """

    values: dict[str, float]
    faster: float
    usual: bool
    text: str
    label: str


@dataclass
class Written:
    """An equation as it is being written, in LaTeX or as plain text.

    `names` has each parameter's symbol or value. For each of the `states`, additions append to its
    drift (`pushes`), its noise (`factors`), its other `terms`, and its reading's `errors`, or
    rewrite its `readings`. Each of the `meanings` is a line that says what a new symbol stands for.
    """

    latex: bool
    names: dict[str, str]
    states: list[str]
    positive: list[bool]
    meanings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.readings = list(self.states)
        self.pushes, self.factors, self.terms, self.errors = (
            [""] * len(self.states) for _ in range(4)
        )

    def whole_readings(self) -> list[str]:
        """None if every variable is read as it is."""
        readings = [value + error for value, error in zip(self.readings, self.errors, strict=True)]
        return [] if readings == self.states else readings

    def either(self, latex: str, text: str) -> str:
        return latex if self.latex else text

    def indexed(self, symbol: str, i: int) -> str:
        """A symbol that belongs to variable i."""
        if len(self.states) == 1:
            return symbol
        return self.either(f"{symbol}_{{{self.states[i]}}}", f"{symbol}_{self.states[i]}")

    def define(self, symbol: str, *parts: tuple[str, str]) -> None:
        """A line that gives a symbol's law, as words followed by parameters."""
        if self.latex:
            law = "".join(rf"\text{{{words} }} {self.names[name]} " for words, name in parts)
            self.meanings.append(rf"{symbol} &\sim {law.strip()}")
        else:
            law = "".join(f"{words} {self.names[name]}" for words, name in parts)
            self.meanings.append(f"{symbol} ~ {law}")


@dataclass(frozen=True)
class Addition:
    """Something that any model may also allow for. Its fields are its options.

    Attributes:
        title, about: its name and one sentence, for people.
        answers: the symptoms in the residuals for which it is offered: "clustered", "wrong-law",
            "wrong-drift", "wrong-diffusion", "autocorrelated", or autocorrelation like that of
            "noise", "blur" or "memory".
        needs: the other additions without which it is not worth trying.
        separable: whether each variable's part can be found unnecessary on its own.
        labels: a symbol and a word for each of its parameters, by name without the suffix.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    about: ClassVar[str]
    labels: ClassVar[Mapping[str, tuple[str, str]]] = {}
    answers: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()
    separable: ClassVar[bool] = False

    def parameters(self, model: Variables) -> list[Parameter]:
        return []

    def label(self, name: str) -> tuple[str, str]:
        return self.labels.get(name, (name, ""))

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        raise NotImplementedError

    def copies(self, model: Variables) -> dict[str, list[str]]:
        """Any of the model's own parameters that it replaces, each with several of its own."""
        return {}

    def example(self, model: Variables, scales: Scales) -> dict[str, float]:
        return {p.name: scales.size(p, p.example) for p in self.parameters(model)}

    def in_order(self, model: Variables, values: dict[str, float]) -> dict[str, float]:
        """Where its parameters could be numbered in several ways, the usual one."""
        return values

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        """Unless overridden, half of each parameter's example."""
        halves = {name: size / 2 for name, size in self.example(model, scales).items()}
        return [Guess(halves)]

    def twin(self, values: dict[str, float], rate: float, variance: float) -> Twin | None:
        """For one variable whose linear drift has this `rate`, and whose b² is `variance`."""
        return None

    def write(self, written: Written, model: Variables) -> None:
        """Unless overridden, a line that names it and its parameters."""
        values = ", ".join(written.names[p.name] for p in self.parameters(model))
        words = f"with {self.title.lower()}"
        written.meanings.append(
            written.either(rf"\text{{{words}}} &\quad {values}", f"{words} ({values})")
        )
