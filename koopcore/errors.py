"""The one exception that users are meant to see, and the checks of arguments that raise it."""

import math
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def as_float(value: object) -> float:
    """A real number as a float, and NaN for anything else, so that one comparison checks both.

    An integer such as 10**400, which `float` raises on, is infinite.
    """
    if not isinstance(value, Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def shown(value: object, most: int = 30) -> str:
    """A caller's value as a message gives it."""
    if isinstance(value, int) and abs(value) >= 10**most:  # Cut short, it would look smaller.
        return f"{Decimal(value):.3g}"
    return repr(value)[:most]


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a `name` that is not among `choices`, and list those that are."""
    known = list(choices)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"There is no {kind} {shown(name, 60)}. Choose from: {', '.join(known)}.")


def require_count(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Refuse anything but a whole number from `low` to `high`."""
    number = as_float(value)
    if not (low <= number <= high and number.is_integer()):
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        wanted = "smaller whole number" if number == high == math.inf else f"whole number {span}"
        raise InputError(f"{name} is {shown(value)}. Give a {wanted}.")
    return value if isinstance(value, int) else int(number)


def require_callback(name: str, function: object) -> None:
    """Refuse anything but a function or None, before the slow work that would first call it."""
    if function is not None and not callable(function):
        raise InputError(f"{name} is {shown(function)}. Give a function, or leave it out.")


def require_executor(executor: object) -> None:
    """Refuse anything but None or an object that takes tasks, as an `Executor` does."""
    takes_tasks = callable(getattr(executor, "submit", None)) and not isinstance(executor, type)
    if executor is not None and not takes_tasks:
        raise InputError(
            f"executor is {shown(executor)}. Give a concurrent.futures executor, such as "
            "ThreadPoolExecutor(4), or leave it out to use every core."
        )
