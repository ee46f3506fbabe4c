"""Measurement noise."""

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Variables, Written
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace


@dataclass(frozen=True)
class Noise(Addition):
    name = "noise"
    title = "Measurement noise"
    labels: ClassVar = {"noise": ("sigma_R", "error")}
    about = "Each value is read with an independent error."
    answers = ("noise",)
    separable = True

    def parameters(self, model: Variables) -> list[Parameter]:
        return [
            Parameter(
                f"noise{suffix}", "noise", POSITIVE, (1, 0), variable=i, idle=0, power=2, example=1
            )
            for i, suffix in enumerate(model.suffixes)
        ]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        return replace(space, errors=tuple(sp.Symbol(p.name) for p in self.parameters(model)))

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        sizes = {p.name: float(scales.jitter[p.variable]) for p in self.parameters(model)}
        return [Guess(sizes, noise_left=0.6)]

    def write(self, written: Written, model: Variables) -> None:
        for parameter in self.parameters(model):
            size = written.names[parameter.name]
            error = written.either(rf" + {size}\,\varepsilon", f" + {size} * error")
            written.errors[parameter.variable] += error
