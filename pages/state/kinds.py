"""The kinds of setting, each a dataclass field that knows how to read its own text."""

import json
import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import field
from typing import Any

from koopcore.models.formula import MAX_LENGTH


def _setting(default: Any, parse: Callable[[str], Any], **metadata: Any) -> Any:
    """An empty text stands for None wherever that is the default."""

    def read(text: str) -> Any:
        return None if default is None and text == "" else parse(text)

    metadata["parse"] = read
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def choice(default: Any, choices: Iterable[Any]) -> Any:
    by_text = {as_text(each): each for each in choices}
    return _setting(default, by_text.__getitem__, choices=list(by_text.values()))


def flag() -> Any:
    return choice(False, (False, True))


def number(default: Any, low: float = -1e300, high: float = 1e300, kind: type = float) -> Any:
    def parse(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            raise ValueError
        return value

    return _setting(default, parse, limits=(kind(low), kind(high)))


def words(
    default: str = "", check: Callable[[str], object] = str, longest: int = MAX_LENGTH
) -> Any:
    def parse(text: str) -> str:
        if len(text) > longest:
            raise ValueError
        if text:
            check(text)
        return text

    return _setting(default, parse)


def names(default: tuple[str, ...] = (), allowed: Collection[str] = ()) -> Any:
    # `allowed` may be a registry that grows after this module is imported.

    def parse(text: str) -> tuple[str, ...]:
        given = json.loads(text) if text.count("[") < 100 else None
        if not isinstance(given, list) or not all(isinstance(name, str) for name in given):
            raise ValueError
        if allowed and set(given) - set(allowed):
            raise ValueError
        return tuple(dict.fromkeys(given))

    return _setting(default, parse, choices=list(allowed))


def assignments() -> Any:
    def parse(text: str) -> dict[str, float]:
        pairs = (item.split(":") for item in text.split(",") if text)
        values = {name: float(value) for name, value in pairs}
        if not all(map(math.isfinite, values.values())):
            raise ValueError
        return values

    return _setting({}, parse)


def texts(longest: int = MAX_LENGTH, allowed: Collection[str] = ()) -> Any:
    """A text for each variable, pair of variables, or setting."""

    def parse(text: str) -> dict[str, str]:
        given = json.loads(text or "{}") if text.count("[") + text.count("{") < 100 else None
        if not isinstance(given, dict) or not all(
            isinstance(each, str) and len(each) <= longest for each in given.values()
        ):
            raise ValueError
        if allowed and set(given.values()) - set(allowed):
            raise ValueError
        return given

    return _setting({}, parse)


def as_text(value: Any) -> str:
    if isinstance(value, dict) and any(isinstance(each, str) for each in value.values()):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return ",".join(f"{name}:{float(number)!r}" for name, number in value.items())
    if isinstance(value, tuple | list):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
