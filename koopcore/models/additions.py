"""What a model may also allow for: the parameters of each addition, and the terms that it adds."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from koopcore.errors import InputError, as_float, require_choice, require_count
from koopcore.models.formula import T


@dataclass(frozen=True)
class Addition:
    """Its first parameter is its size: at 0 it does nothing, and the others have no effect."""

    title: str
    about: str
    parameters: tuple[str, ...] = ()
    for_systems: bool = False


ADDITIONS = {
    "noise": Addition(
        "Measurement noise", "Each value is read with an independent error.", ("noise",), True
    ),
    "blur": Addition(
        "Averaging",
        "Each value is a mean over its step, as from a camera or over a month.",
        (),
        True,
    ),
    "memory": Addition(
        "A hidden force", "Something unseen pushes for a while.", ("memory_size", "memory_time")
    ),
    "volatility": Addition(
        "Changing volatility", "Calm and stormy spells come and go.", ("vol_size", "vol_time")
    ),
    "jumps": Addition(
        "Jumps", "Now and then comes a sudden move.", ("jump_rate", "jump_mean", "jump_size")
    ),
    "season": Addition("A season", "The drift and the noise follow a cycle.", (), True),
}
_MOST_HARMONICS = 6


def possible_additions(system: bool) -> list[str]:
    return [name for name, addition in ADDITIONS.items() if addition.for_systems or not system]


@dataclass(frozen=True)
class Additions:
    """A `period` of None is a year for dates, and otherwise 1."""

    names: tuple[str, ...] = ()
    exposure: float = 1.0
    period: float | None = None
    harmonics: int = 1

    @property
    def filtered(self) -> bool:
        """Whether they need the filter, as all but a season do."""
        return bool({*self.names} - {"season"})

    def plus(self, names: Iterable[str], **given: float | None) -> "Additions":
        names = (*self.names, *names)
        for name in names:
            require_choice("addition", name, ADDITIONS)
        options = {option: value for option, value in given.items() if value is not None}
        for option, value in options.items():
            owner, top = ("blur", 1) if option == "exposure" else ("season", 1e300)
            if owner not in names:
                raise InputError(f"{option} belongs to {owner}. Add {owner}, or leave it out.")
            if not 0 < as_float(value) <= top:
                limit = " up to 1, as a share of the step" if top == 1 else ""
                raise InputError(f"The {option} is {value!r:.30}. Give a positive number{limit}.")
        harmonics = options.get("harmonics", self.harmonics)
        return Additions(
            tuple(name for name in ADDITIONS if name in names),
            float(options.get("exposure", self.exposure)),
            float(options["period"]) if "period" in options else self.period,
            require_count("harmonics", harmonics, 1, _MOST_HARMONICS),
        )

    def without(self, names: Iterable[str]) -> "Additions":
        kept = replace(self, names=tuple(name for name in self.names if name not in names))
        return Additions().plus(kept.names, **kept.options)

    @property
    def options(self) -> dict[str, float]:
        """The keywords of `plus` that are in use and not at their defaults."""
        owners = {"exposure": "blur", "period": "season", "harmonics": "season"}
        return {
            option: getattr(self, option)
            for option, owner in owners.items()
            if owner in self.names and getattr(self, option) != getattr(Additions, option)
        }

    def waves(self, prefix: str, suffix: str) -> dict[str, sp.Expr]:
        """A season's parameters on one term of one variable, each with the wave that it scales."""
        angle = 2 * sp.pi * T / sp.nsimplify(self.period or 1, rational=True)
        return {
            f"{prefix}_{wave.__name__}{k}{suffix}": wave(k * angle)
            for k in range(1, self.harmonics + 1)
            for wave in (sp.cos, sp.sin)
            if "season" in self.names
        }

    def parameters(self, suffixes: Sequence[str], driven: Sequence[bool]) -> dict[str, list[str]]:
        """By addition. A season acts on the variables that noise drives."""
        names = {name: list(ADDITIONS[name].parameters) for name in self.names}
        if "noise" in names:
            names["noise"] = [f"noise{suffix}" for suffix in suffixes]
        for suffix in (suffix for suffix, noisy in zip(suffixes, driven, strict=True) if noisy):
            for prefix in ("season", "season_b") if "season" in names else ():
                names["season"] += self.waves(prefix, suffix)
        return names


def limits_of(parameter: str) -> tuple[float, float]:
    signed = parameter == "jump_mean" or parameter.startswith("season")
    return -math.inf if signed else 0.0, math.inf
