"""What the commands share: tables of flags, NAME=VALUE, and a progress bar."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from koopcore.errors import InputError
from koopcore.parallel import Progress

# Name -> (type, help). Each becomes a flag, and an argument of the same name if it is given.
Flags = Mapping[str, tuple[Any, str]]


def add_all(group: argparse._ArgumentGroup, flags: Flags) -> None:
    for name, (kind, meaning) in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=meaning)


def add_repeated(group: argparse._ArgumentGroup, name: str, form: str, meaning: str) -> None:
    group.add_argument(f"--{name}", action="append", default=[], metavar=form, help=meaning)


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def by_name(items: Iterable[str], flag: str, unnamed: str = "") -> dict[str, str]:
    """A repeated NAME=VALUE. A value with no name belongs to `unnamed`, if there is such."""
    values: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            if not unnamed:
                raise InputError(f"Say what --{flag} {item[:40]} is for, as in NAME={item[:40]}.")
            name, value = unnamed, name
        if name in values:
            raise InputError(f"--{flag} is given twice for {name[:40]}. Keep one.")
        values[name] = value
    return values


@contextmanager
def bar(label: str, always: bool = False) -> Iterator[Progress]:
    """A progress bar on standard error: only on a terminal, unless it is `always` wanted."""
    drawn = None

    def draw(done: int, total: int) -> None:
        nonlocal drawn
        if (filled := 40 * done // total) != drawn and (always or sys.stderr.isatty()):
            drawn = filled
            line = f"\r{label:12}[{'#' * filled:<40}] {done / total:4.0%}"
            print(line, end="", file=sys.stderr, flush=True)

    try:
        yield draw
        if drawn is not None:
            draw(1, 1)
    finally:
        if drawn is not None:
            print(file=sys.stderr)
