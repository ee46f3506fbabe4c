"""A noise level that changes."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Variables, Written
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace

# Past these limits the spells are only heavy tails, or take the diffusion's place.
_SIZE = Parameter("vol_size", "volatility", POSITIVE, idle=0, power=0, example=0.4, limits=(0, 3))
_TIME = Parameter(
    "vol_time", "volatility", POSITIVE, (0, 1), power=0, example=50, limits=(1 / 4, math.inf)
)


@dataclass(frozen=True)
class Volatility(Addition):
    """Every noise is scaled by exp(H − vol_size²), with H an OU process, so that b² stays the
    mean variance."""

    name = "volatility"
    title = "Changing volatility"
    labels: ClassVar = {"vol_size": ("sigma_H", "spread"), "vol_time": ("tau_H", "time scale")}
    about = "Calm and stormy spells come and go."
    answers = ("clustered",)

    def parameters(self, model: Variables) -> list[Parameter]:
        return [_SIZE, _TIME]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        log_level, size, time = sp.symbols(["_log_level", _SIZE.name, _TIME.name])
        level = sp.exp(log_level - size**2)
        scaled = tuple(b * level for b in space.diffusion)
        space = replace(space, diffusion=scaled, noise_level=space.noise_level * level)
        return space.relaxing(log_level, size, time).reporting("level", level)

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        return [Guess({_SIZE.name: _SIZE.example, _TIME.name: 25 * scales.step})]

    def write(self, written: Written, model: Variables) -> None:
        factor = written.either(r"\,e^{H}", " * level")
        written.factors = [others + factor for others in written.factors]
        symbol = written.either("H", "log(level)")
        written.define(symbol, ("OU of sd", _SIZE.name), (" and time", _TIME.name))
