"""A hidden force, which gives the moves a memory."""

import math
from dataclasses import dataclass
from typing import ClassVar

import sympy as sp

from koopcore.models.additions.base import Addition, Guess, Twin, Variables, Written, driven
from koopcore.models.formula import Magnitude
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace
from koopcore.notation import number

# A force that is quicker than an eighth of a step is only more diffusion.
_TIME = Parameter(
    "memory_time", "memory", POSITIVE, (0, 1), power=0, example=3, limits=(1 / 8, math.inf)
)


@dataclass(frozen=True)
class Memory(Addition):
    """Each variable that noise drives has an OU force of its own. They share a time scale."""

    name = "memory"
    title = "A hidden force"
    labels: ClassVar = {"memory_size": ("sigma_F", "size"), "memory_time": ("tau_F", "time scale")}
    about = "Something unseen pushes for a while."
    answers = ("memory",)

    def parameters(self, model: Variables) -> list[Parameter]:
        sizes = [
            Parameter(
                f"memory_size{suffix}", "memory", POSITIVE, (1, -1), i, idle=0, power=2, example=1
            )
            for i, suffix in driven(model)
        ]
        return [*sizes, _TIME]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        time = sp.Symbol(_TIME.name)
        for i, suffix in driven(model):
            force, size = sp.Symbol(f"_force{suffix}"), sp.Symbol(f"memory_size{suffix}")
            push = within_domain(space, i, force, size, time)
            space = space.pushed(i, push).relaxing(force, size, time).reporting("force", push)
        return space

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        """A force may be quick or slow, and no search leads from the one to the other."""
        sizes = {p.name: scales.size(p, p.example) for p in self.parameters(model)[:-1]}
        quick = {name: size / 2 for name, size in sizes.items()}
        slow = {name: size / 4 for name, size in sizes.items()}
        return [
            Guess(quick | {_TIME.name: 2 * scales.step}, noise_left=0.6),
            Guess(slow | {_TIME.name: 40 * scales.step}, noise_left=0.6, slower=3),
        ]

    def twin(self, values: dict[str, float], rate: float, variance: float) -> Twin | None:
        """The drift's time scale and the force's can swap. The quicker is called the force's."""
        size, time = values["memory_size"], values[_TIME.name]
        square = (2 * size**2 / time + variance * (time**-2 - rate**2)) / (2 * rate)
        if not square > 0:
            return None
        return Twin(
            {"memory_size": math.sqrt(square), _TIME.name: 1 / rate},
            faster=1 / (rate * time),
            usual=1 / rate < time,
            text="The data cannot tell the hidden force's time scale from the drift's own: the two "
            f"can swap, to memory_time = {number(1 / rate)}, and fit as well. Forecasts are the "
            "same. Fix whichever you know.",
            label="Swap the time scales",
        )

    def write(self, written: Written, model: Variables) -> None:
        for i, suffix in driven(model):
            force = written.indexed(written.either("F", "force"), i)
            written.pushes[i] += f" + {force}"
            written.define(force, ("OU of sd", f"memory_size{suffix}"), (" and time", _TIME.name))


def within_domain(
    space: StateSpace, i: int, force: sp.Expr, size: sp.Expr, time: sp.Expr
) -> sp.Expr:
    """The force, which within its reach of an edge gives way to an inward push of its usual size.

    The reach is how far it typically moves the variable before it ends, or the drift answers it.
    Without this a force would pin the variable to the edge, where the model has no density.
    """
    x, share, inward_push = space.state[i], sp.S.One, sp.S.Zero
    per_reach = (1 / time + Magnitude(space.drift[i].diff(x))) / size
    for edge, inward in zip(space.domains[i], (1, -1), strict=True):
        if math.isfinite(edge):
            shortfall = 1 - Magnitude(x - edge) * per_reach
            nearness = ((shortfall + Magnitude(shortfall)) / 2) ** 2
            share *= 1 - nearness
            inward_push += inward * size * nearness
    return force * share + inward_push
