"""A cycle in the drift and in the noise."""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from koopcore.errors import InputError, as_float, require_count, shown
from koopcore.models.additions.base import Addition, Guess, Variables, Written, driven
from koopcore.models.formula import T
from koopcore.models.parameter import Parameter, Scales
from koopcore.models.state_space import StateSpace
from koopcore.notation import latex_number, number

_MOST_HARMONICS = 6


@dataclass(frozen=True)
class Season(Addition):
    """The drift and log b of each variable that noise drives gain `harmonics` of a `period`.

    A period of None is a year for dates, and otherwise 1.
    """

    name = "season"
    title = "A season"
    about = "The drift and the noise follow a cycle."
    answers = ("memory",)

    period: float | None = None
    harmonics: int = 1

    def __post_init__(self) -> None:
        if self.period is not None:
            if not 0 < as_float(self.period) <= 1e300:
                raise InputError(f"The period is {shown(self.period)}. Give a positive number.")
            object.__setattr__(self, "period", float(self.period))
        harmonics = require_count("harmonics", self.harmonics, 1, _MOST_HARMONICS)
        object.__setattr__(self, "harmonics", harmonics)

    def _waves(self) -> dict[str, sp.Expr]:
        angle = 2 * sp.pi * T / sp.nsimplify(self.period or 1, rational=True)
        return {
            f"{wave.__name__}{k}": wave(k * angle)
            for k in range(1, self.harmonics + 1)
            for wave in (sp.cos, sp.sin)
        }

    def at(self, times: np.ndarray) -> dict[str, np.ndarray]:
        """Each wave's values, by the ending of its parameters' names."""
        return {name: sp.lambdify(T, wave)(times) for name, wave in self._waves().items()}

    def label(self, name: str) -> tuple[str, str]:
        kind, _, wave = name.rpartition("_")
        return (f"S_{wave}", "drift") if kind == "season" else (f"B_{wave}", "noise")

    def parameters(self, model: Variables) -> list[Parameter]:
        parameters = []
        for i, suffix in driven(model):
            in_drift = Parameter("season", "season", unit=(1, -1), variable=i, idle=0, example=0.5)
            in_noise = replace(in_drift, name="season_b", unit=(0, 0), example=0.2, limits=(-2, 2))
            for kind in (in_drift, in_noise):
                for wave in self._waves():
                    example = kind.example if wave == "cos1" else 0.0
                    name = f"{kind.name}_{wave}{suffix}"
                    parameters.append(replace(kind, name=name, example=example))
        return parameters

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        def cycle(kind: str, suffix: str) -> sp.Expr:
            waves = self._waves().items()
            return sp.Add(*(sp.Symbol(f"{kind}_{name}{suffix}") * wave for name, wave in waves))

        diffusion = list(space.diffusion)
        for i, suffix in driven(model):
            space = space.pushed(i, cycle("season", suffix))
            diffusion[i] *= sp.exp(cycle("season_b", suffix))
        return replace(space, diffusion=tuple(diffusion))

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        """Nothing to add: the regression that guesses the drift takes in the waves."""
        return [Guess({})]

    def write(self, written: Written, model: Variables) -> None:
        push, log_factor = ("S", "B") if written.latex else ("season", "season_b")
        for i, _ in driven(model):
            written.pushes[i] += f" + {written.indexed(push, i)}(t)"
            wave = f"{written.indexed(log_factor, i)}(t)"
            written.factors[i] += written.either(rf"\,e^{{{wave}}}", f" * exp({wave})")
        latex, text = r"\text{seasonal}", "seasonal"
        if self.period:
            latex = rf"\text{{of period }} {latex_number(self.period)}"
            text = f"of period {number(self.period)}"
        if self.harmonics > 1:
            latex += rf" \text{{, with {self.harmonics} harmonics}}"
            text += f", with {self.harmonics} harmonics"
        written.meanings.append(
            written.either(rf"S, B &\sim {latex}", f"season, season_b ~ {text}")
        )
