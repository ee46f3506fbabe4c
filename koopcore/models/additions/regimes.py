"""Parameters that switch between a few sets of values."""

import math
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np
import sympy as sp

from koopcore.errors import InputError, require_choice, require_count
from koopcore.models.additions.base import Addition, Guess, Variables, Written
from koopcore.models.formula import Magnitude, Sign
from koopcore.models.parameter import POSITIVE, Parameter, Scales
from koopcore.models.state_space import StateSpace, Switching
from koopcore.notation import latex_symbol

MOST_REGIMES = 4
# After four switches to a step, one step's regime says nothing of the next.
_RATE = Parameter("switch", "regimes", POSITIVE, (0, -1), power=0, example=0.01, limits=(1e-7, 4))
# The likelihood has no bound as one regime's noise vanishes, so none is taken as less than this
# share of their mean (Hathaway, 1985).
_LEAST_NOISE = 0.01
# Searches start from stays of so many steps. The longer they are, the more of the record's slow
# wandering they explain, and so the faster the drift must be than it seems.
_STAYS, _FASTER = (1.5, 10, 80), (1, 2, 8)


@dataclass(frozen=True)
class Regimes(Addition):
    """A hidden Markov chain picks the values of the `varying` parameters: all, unless given.

    The regime holds through each step, so with OU this is Hamilton's (1989) switching AR(1).
    """

    name = "regimes"
    title = "Regimes"
    about = "The dynamics switch between a few sets of parameters."
    answers = ("clustered", "wrong-law", "memory")

    varying: tuple[str, ...] | None = None
    count: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", require_count("count", self.count, 2, MOST_REGIMES))
        if (names := self.varying) is not None:
            listed = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
            if not (names and (listed or isinstance(names, str))):
                raise InputError("Give varying as a list of parameters, such as ['mu'].")
            object.__setattr__(self, "varying", tuple(dict.fromkeys(names)) if listed else (names,))

    def copies(self, model: Variables) -> dict[str, list[str]]:
        for name in self.varying or ():
            require_choice("parameter that can vary", name, model.ongoing_parameters)
        names = self.varying or model.ongoing_parameters
        return {name: [f"{name}_{k + 1}" for k in range(self.count)] for name in names}

    def label(self, name: str) -> tuple[str, str]:
        stem, _, number = name.rpartition("_")
        if name in self.switches().values():
            return f"q_{number}", f"rate {number[0]}→{number[1]}"
        return (name, f"regime {number}") if stem and number.isdigit() else (name, "")

    def switches(self) -> dict[tuple[int, int], str]:
        return {(i, k): f"switch_{i + 1}{k + 1}" for i, k in permutations(range(self.count), 2)}

    def parameters(self, model: Variables) -> list[Parameter]:
        varied = [
            replace(model.typed_parameters[name], name=copy, origin=name)
            for name, copies in self.copies(model).items()
            for copy in copies
        ]
        varied = [p if p.power is None else replace(p, power=0) for p in varied]
        return [*varied, *(replace(_RATE, name=name) for name in self.switches().values())]

    def apply(self, space: StateSpace, model: Variables) -> StateSpace:
        regime, picks = sp.Symbol("_regime"), {}
        for name, copies in self.copies(model).items():
            values = sp.symbols(copies)
            if model.typed_parameters[name].power is not None:
                least = _LEAST_NOISE * sum(values) / self.count
                values = [(value + least + Magnitude(value - least)) / 2 for value in values]
            terms = (value * (1 - Sign(regime - k) ** 2) for k, value in enumerate(values))
            picks[sp.Symbol(name)] = sp.Add(*terms)
        rates = sp.zeros(self.count)
        for place, name in self.switches().items():
            rates[place] = sp.Symbol(name)
        switching = Switching(len(space), rates.as_immutable())
        return replace(space.xreplace(picks).joined(regime, 0), switching=switching)

    def example(self, model: Variables, scales: Scales) -> dict[str, float]:
        apart = self._apart(model, scales, dict.fromkeys(self.copies(model), 0.5))
        return super().example(model, scales) | apart

    def guesses(self, model: Variables, scales: Scales) -> list[Guess]:
        """The likelihood has many maxima. The regimes start apart in each parameter alone, and in
        all together, with short stays and with long ones."""
        names = list(self.copies(model))
        patterns = [{name: 1.0} for name in names[-3:]]
        if len(names) > 1:
            patterns += [dict.fromkeys(names, sign) | {names[-1]: 1.0} for sign in (1.0, -1.0)]
        guesses = []
        for pattern, (stay, faster) in product(patterns, zip(_STAYS, _FASTER, strict=True)):
            rate = 1 / (stay * scales.step * (self.count - 1))
            rates = dict.fromkeys(self.switches().values(), rate)
            # As far apart as one stay could tell, or a noise by a factor of about two.
            by = {
                name: sign * (0.35 if model.typed_parameters[name].power else (stay + 6) ** -0.5)
                for name, sign in pattern.items()
            }
            guesses.append(Guess(self._apart(model, scales, by) | rates, slower=faster))
        return guesses

    def _apart(self, model: Variables, scales: Scales, by: dict[str, float]) -> dict[str, float]:
        """Each parameter's copies, spread `by` so many of one step's errors to either side."""
        values: dict[str, float] = {}
        for name, copies in self.copies(model).items():
            centre, error = scales.values[name], scales.errors[name]
            moves = by.get(name, 0) * np.linspace(-1, 1, self.count)
            if model.bounds[copies[0]][0] == 0 and centre > 0:
                spread = centre * np.exp(moves * min(1.5 * error / centre, 2))
            else:
                spread = centre + moves * (error if math.isfinite(error) else abs(centre))
            values |= zip(copies, np.clip(spread, *model.bounds[copies[0]]).tolist(), strict=True)
        return values

    def in_order(self, model: Variables, values: dict[str, float]) -> dict[str, float]:
        """The regimes are numbered by the first parameter that varies, from its least value."""
        copies, switches = list(self.copies(model).values()), self.switches()
        order = np.argsort([values[name] for name in copies[0]], kind="stable").tolist()
        renamed = {names[k]: names[old] for names in copies for k, old in enumerate(order)}
        renamed |= {name: switches[order[i], order[k]] for (i, k), name in switches.items()}
        return values | {new: values[old] for new, old in renamed.items()}

    def write(self, written: Written, model: Variables) -> None:
        for name, copies in self.copies(model).items():
            values = written.either(r" \text{ or } ", " or ").join(map(written.names.get, copies))  # type: ignore[arg-type]
            line = written.either(rf"{latex_symbol(name)} &= {values}", f"{name} = {values}")
            written.meanings.append(line)
        rates = written.either(r",\ ", ", ").join(
            written.names[n] for n in self.switches().values()
        )
        written.meanings.append(
            written.either(
                rf"\text{{by regime}} &\quad \text{{switching at rates }} {rates}",
                f"by regime, switching at rates {rates}",
            )
        )
