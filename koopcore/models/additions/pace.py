"""A drift that is quicker in the volatility's stormy spells."""

from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Variables, Written
from koopcore.models.parameter import Parameter
from koopcore.models.state_space import StateSpace

_POWER = Parameter("pace", "pace", idle=0, example=2, limits=(-4, 4))


@dataclass(frozen=True)
class Pace(Addition):
    """The model's own drift is scaled by the volatility's level to the power `pace`. At 2 the
    whole model runs on a random clock, as in Clark (1973). Without volatility it does nothing."""

    name = "pace"
    title = "Drift in spells"
    labels: ClassVar = {"pace": ("p_H", "power")}
    about = "With changing volatility, the drift is also quicker in its stormy spells."
    answers = ("wrong-drift",)
    needs = ("volatility",)

    def parameters(self, model: Variables) -> list[Parameter]:
        return [_POWER]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        factor = space.noise_level ** sp.Symbol(_POWER.name)
        unforced = dict.fromkeys(space.state[space.declared :], sp.S.Zero)
        for i in range(space.declared):
            space = space.pushed(i, (factor - 1) * space.drift[i].xreplace(unforced))
        return space

    def write(self, written: Written, model: Variables) -> None:
        power = written.names[_POWER.name]
        latex = rf"\text{{own drift}} &\times e^{{{power}\,H}}"
        written.meanings.append(written.either(latex, f"own drift * level^{power}"))
