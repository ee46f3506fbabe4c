"""What a model may also allow for. Each addition is one class in one file, listed here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from koopcore.errors import InputError, require_choice
from koopcore.models.additions.base import Addition
from koopcore.models.additions.blur import Blur
from koopcore.models.additions.jumps import PoissonJumps
from koopcore.models.additions.memory import Memory
from koopcore.models.additions.noise import Noise
from koopcore.models.additions.oscillation import Oscillation
from koopcore.models.additions.pace import Pace
from koopcore.models.additions.regimes import Regimes
from koopcore.models.additions.scatter import Scatter
from koopcore.models.additions.season import Season
from koopcore.models.additions.volatility import Volatility

Kind = TypeVar("Kind", bound=Addition)

# In the order in which they are applied: volatility scales a hidden force, and then the jumps.
ADDITIONS: dict[str, type[Addition]] = {
    kind.name: kind
    for kind in (
        Noise,
        Blur,
        Memory,
        Oscillation,
        Volatility,
        Scatter,
        Pace,
        PoissonJumps,
        Season,
        Regimes,
    )
}


def _option_names(kind: type[Addition] | Addition) -> list[str]:
    return [option.name for option in fields(kind)]


@dataclass(frozen=True)
class Additions:
    """Those that one model has, each with its options."""

    chosen: tuple[Addition, ...] = ()

    def __iter__(self) -> Iterator[Addition]:
        return iter(self.chosen)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(addition.name for addition in self)

    @property
    def options(self) -> dict[str, Any]:
        """The keywords of `plus` that are not at their defaults."""
        return {
            option.name: getattr(addition, option.name)
            for addition in self
            for option in fields(addition)
            if getattr(addition, option.name) != option.default
        }

    def __getattr__(self, option: str) -> Any:
        """An option's value, or its default if the addition that owns it is not chosen."""
        for kind in ADDITIONS.values():
            if option in _option_names(kind):
                return getattr(self.find(kind) or kind, option)
        raise AttributeError(option)

    def find(self, kind: type[Kind]) -> Kind | None:
        return next((addition for addition in self if isinstance(addition, kind)), None)

    def plus(self, names: Iterable[str], **options: Any) -> "Additions":
        """An option of None is left as it is."""
        chosen = {addition.name: addition for addition in self}
        for name in names:
            require_choice("addition", name, ADDITIONS | chosen)
            chosen[name] = chosen.get(name) or ADDITIONS[name]()
        kinds = ADDITIONS | chosen
        owners = {option: name for name, kind in kinds.items() for option in _option_names(kind)}
        for option, value in options.items():
            require_choice("option", option, owners)
            if value is None:
                continue
            if (owner := owners[option]) not in chosen:
                raise InputError(f"{option} belongs to {owner}. Add {owner}, or leave it out.")
            chosen[owner] = replace(chosen[owner], **{option: value})
        return Additions(tuple(chosen[name] for name in kinds if name in chosen))

    def without(self, names: Iterable[str]) -> "Additions":
        dropped = set(names)
        return Additions(tuple(addition for addition in self if addition.name not in dropped))
