"""Sudden moves."""

from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Variables, Written, driven
from koopcore.models.parameter import POSITIVE, REAL_LINE, Parameter, Scales
from koopcore.models.state_space import Jumps, StateSpace

# More than two to a step are only more diffusion.
_RATE = Parameter(
    "jump_rate", "jumps", POSITIVE, (0, -1), idle=0, power=0, example=0.05, limits=(0, 2)
)


@dataclass(frozen=True)
class PoissonJumps(Addition):
    """The variables that noise drives all jump at the same times, each by its own amount."""

    name = "jumps"
    title = "Jumps"
    labels: ClassVar = {
        "jump_rate": ("lambda_J", "rate"),
        "jump_mean": ("mu_J", "mean"),
        "jump_size": ("sigma_J", "size"),
    }
    about = "Now and then comes a sudden move."
    answers = ("wrong-law",)

    def parameters(self, model: Variables) -> list[Parameter]:
        parameters = [_RATE]
        for i, suffix in driven(model):
            mean = Parameter(f"jump_mean{suffix}", "jumps", REAL_LINE, (1, 0), i, relative=True)
            size = replace(mean, name=f"jump_size{suffix}", bounds=POSITIVE, power=0, example=5)
            parameters += [mean, size]
        return parameters

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        variables, suffixes = zip(*driven(model), strict=True)
        means = tuple(sp.Symbol(f"jump_mean{suffix}") for suffix in suffixes)
        sds = tuple(sp.Symbol(f"jump_size{suffix}") * space.noise_level for suffix in suffixes)
        return replace(space, jumps=Jumps(sp.Symbol(_RATE.name), variables, means, sds))

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        (halves,) = super().guesses(model, scales)
        rate = {_RATE.name: scales.size(_RATE, _RATE.example)}
        return [Guess(halves.values | rate, noise_left=0.6)]

    def write(self, written: Written, model: Variables) -> None:
        for i, suffix in driven(model):
            jump = written.indexed(written.either("J", "jumps"), i)
            size = rf"{written.states[i]}\,(e^{{{jump}}} - 1)" if written.positive[i] else jump
            written.terms[i] += written.either(rf" + {size}\,\mathrm{{d}}N", f" + {jump}")
            law = ("mean", f"jump_mean{suffix}"), (", sd", f"jump_size{suffix}")
            written.define(jump, *law, (", at rate", _RATE.name))
