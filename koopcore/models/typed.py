"""The parts of a model that a person types as one line of text."""

from collections.abc import Mapping
from typing import Any

from koopcore.errors import InputError
from koopcore.models.formula import parse
from koopcore.models.model import Model, redeclared
from koopcore.models.parameter import Interval


def names_in(text: str) -> tuple[str, ...]:
    """Parted by commas or spaces."""
    return tuple(text.replace(",", " ").split())


def interval(text: str, role: str) -> Interval:
    """From text such as "0, inf" or "-pi, pi"."""
    try:
        low, high = map(_end, text.replace("−", "-").strip("()[] ").split(","))
    except (ValueError, TypeError):
        raise InputError(f"Give the {role} as two numbers, such as 0, inf or -pi, pi.") from None
    return low, high


def _end(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(parse(text).value)


def interval_text(ends: Any) -> str:
    """What `interval` reads back exactly. None is an open end."""
    low, high = ends
    return f"{'-inf' if low is None else float(low)}, {'inf' if high is None else float(high)}"


def with_wraps(model: Model, wraps: Mapping[str, str]) -> Model:
    """`model`, with these variables as angles. Its law on the line does not hold on a circle."""
    if not wraps:
        return model
    circles = {name: interval(text, f"range of the angle {name}") for name, text in wraps.items()}
    return redeclared(model, wrap=circles, law=None)
