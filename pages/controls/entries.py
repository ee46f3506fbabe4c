"""Controls for one entry of a setting that has a text for each name."""

from collections.abc import Callable
from functools import partial
from typing import Any

from koopcore.models.formula import MAX_LENGTH
from pages.state import session


def store(setting: str, key: str, text: str | None) -> None:
    """An empty text removes the entry."""
    texts = getattr(session.options(), setting) | {key: (text or "").strip()}
    session.change(**{setting: {name: each for name, each in texts.items() if each}})


def text_box(
    widget: Callable[..., Any], setting: str, key: str, label: str, placeholder: str, meant: str
) -> None:
    session.bound(
        widget,
        f"{setting}-{key}",
        getattr(session.options(), setting).get(key, ""),
        partial(store, setting, key),
        label,
        placeholder=placeholder,
        max_chars=MAX_LENGTH,
        help=meant,
    )
