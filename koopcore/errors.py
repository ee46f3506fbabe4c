"""The one exception that users are meant to see."""

import math
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a `name` that is not among `choices`, and list those that are."""
    known = list(choices)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"There is no {kind} {name!r:.60}. Choose from: {', '.join(known)}.")


def require_count(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Refuse anything but a whole number from `low` to `high`."""
    if not (isinstance(value, Real) and low <= float(value) <= high and float(value).is_integer()):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} is {value!r:.30}. Give a whole number {span}.")
    return value if isinstance(value, int) else int(float(value))
