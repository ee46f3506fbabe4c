"""The one exception that users are meant to see."""

from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy."""


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a `name` that is not among `choices`, and list those that are."""
    known = list(choices)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"There is no {kind} {name!r:.60}. Choose from: {', '.join(known)}.")
