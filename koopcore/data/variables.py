"""What a data set's columns stand for."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from koopcore.data.remarks import as_label, quoted
from koopcore.data.transforms import Transform
from koopcore.errors import InputError, require_choice

MAX_VARIABLES, MAX_INPUTS = 6, 24


@dataclass(frozen=True)
class Variable:
    """`name` is the model's word for a column, and `title` the source's. An angle has a `wrap`.

    `transforms` are what `prepare` has done to its values.
    """

    name: str
    title: str
    unit: str = ""
    wrap: tuple[float, float] | None = None
    transforms: tuple[Transform, ...] = field(default=(), repr=False)

    @property
    def original(self) -> "Variable":
        """As it was before any preparation."""
        first = self.transforms[0] if self.transforms else self
        return Variable(self.name, first.title, first.unit, first.wrap)


def variable_names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    names = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if not (1 <= len(names) <= MAX_VARIABLES and all(isinstance(n, str) and n for n in names)):
        raise InputError(f"Give variables as 1 to {MAX_VARIABLES} names, such as ['x', 'v'].")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The variable {quoted(name)} is named twice. Give each its own name.")
    return names


def input_names(given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) or not isinstance(given, Iterable) else tuple(given)
    if len(names) > MAX_INPUTS or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"Give up to {MAX_INPUTS} inputs, each under a name such as 'rain'.")
    return tuple(dict.fromkeys(names))


def circle(limits: Any, role: str) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise InputError(f"{role} needs two finite ends, low and high, such as (0, 360).")
    return low, high


def described(names: tuple[str, ...], wrap: Any, unit: str) -> tuple[Variable, ...]:
    if not all(isinstance(label, str) for label in (*names, unit)):
        raise InputError("The name and the unit must be text, such as 'Level' and 'm'.")
    wraps = wrap if isinstance(wrap, Mapping) else dict.fromkeys(names, wrap)
    for name in wraps:
        require_choice("variable", name, names)
    return tuple(
        Variable(
            name,
            as_label(name),
            as_label(unit),
            None if wraps.get(name) is None else circle(wraps[name], "A wrap"),
        )
        for name in names
    )
