"""A hidden force that swings to and fro."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Variables, Written, driven
from koopcore.models.additions.memory import within_domain
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace

_SIZE = Parameter("swing_size", "oscillation", POSITIVE, (1, -1), idle=0, power=2, example=1)
# Readings cannot show a cycle of under two steps, and a swing that fades within a step is `memory`.
_PERIOD = Parameter(
    "swing_period", "oscillation", POSITIVE, (0, 1), power=0, example=12, limits=(2, math.inf)
)
_TIME = replace(_PERIOD, name="swing_time", limits=(1, math.inf))
# In steps. No search leads from one period to a quite different one.
_PERIODS = (4, 7, 12, 20, 35, 60, 100)


@dataclass(frozen=True)
class Oscillation(Addition):
    """Each variable that noise drives is pushed by a damped oscillator of its own, which noise
    keeps going. They share their undamped period, and the time in which a swing fades."""

    name = "oscillation"
    title = "A hidden oscillation"
    labels: ClassVar = {
        "swing_size": ("sigma_G", "size"),
        "swing_period": ("T_G", "period"),
        "swing_time": ("tau_G", "time scale"),
    }
    about = "Something unseen swings to and fro, in cycles that keep no fixed clock."
    answers = ("autocorrelated",)

    def parameters(self, model: Variables) -> list[Parameter]:
        sizes = [
            replace(_SIZE, name=_SIZE.name + suffix, variable=i) for i, suffix in driven(model)
        ]
        return [*sizes, _PERIOD, _TIME]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        period, time = sp.symbols([_PERIOD.name, _TIME.name])
        frequency = 2 * sp.pi / period
        for i, suffix in driven(model):
            force, slope, size = sp.symbols(
                [f"_swing{suffix}", f"_slope{suffix}", _SIZE.name + suffix]
            )
            push = within_domain(space, i, force, size, 1 / frequency)
            # The slope is counted per radian, so that both have the stationary sd `size`.
            space = space.pushed(i, push).joined(force, frequency * slope, 0, size)
            space = space.joined(
                slope, -frequency * force - 2 * slope / time, 2 * size / sp.sqrt(time), size
            )
            space = space.reporting("oscillation", push)
        return space

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        sizes = {p.name: scales.size(p, p.example) / 2 for p in self.parameters(model)[:-2]}
        periods = (steps * scales.step for steps in _PERIODS)
        return [
            Guess(sizes | {_PERIOD.name: period, _TIME.name: period / 2}, noise_left=0.6)
            for period in periods
        ]

    def write(self, written: Written, model: Variables) -> None:
        for i, suffix in driven(model):
            force = written.indexed(written.either("G", "swing"), i)
            written.pushes[i] += f" + {force}"
            size = "oscillator of sd", _SIZE.name + suffix
            written.define(force, size, (", period", _PERIOD.name), (" and time", _TIME.name))
