"""Measurement noise that grows and shrinks with the volatility."""

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Variables, Written
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace

_SIZE = Parameter("scatter", "scatter", POSITIVE, (1, 0), idle=0, power=2, example=1)


@dataclass(frozen=True)
class Scatter(Addition):
    """An error of reading whose sd is scaled by the volatility's level, which gives it heavy tails.
    A tracker that loses its object in a crowd errs so. Without volatility it is plain noise."""

    name = "scatter"
    title = "Noise in spells"
    labels: ClassVar = {"scatter": ("sigma_S", "error")}
    about = "With changing volatility, values are read worse in its stormy spells."
    answers = ("noise",)
    needs = ("volatility",)
    separable = True

    def parameters(self, model: Variables) -> list[Parameter]:
        suffixes = enumerate(model.suffixes)
        return [replace(_SIZE, name=_SIZE.name + suffix, variable=i) for i, suffix in suffixes]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        sds = (sp.Symbol(p.name) * space.noise_level for p in self.parameters(model))
        pairs = zip(space.errors, sds, strict=True)
        errors = tuple(sp.sqrt(error**2 + sd**2) if error != 0 else sd for error, sd in pairs)
        return replace(space, errors=errors)

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        sizes = {p.name: float(scales.jitter[p.variable]) for p in self.parameters(model)}
        return [Guess(sizes, noise_left=0.6)]

    def write(self, written: Written, model: Variables) -> None:
        scaled = "vol_size" in written.names
        level = written.either(r"\,e^{H}", " * level") if scaled else ""
        for parameter in self.parameters(model):
            size = written.names[parameter.name] + level
            error = written.either(rf" + {size}\,\eta", f" + {size} * error")
            written.errors[parameter.variable] += error
