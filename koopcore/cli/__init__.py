"""The command line: open the dashboard, or run a command. Each command has a module here."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn, TextIO

import koopcore as kc
from koopcore.cli import changes, discovering, each, fitting, forecasting, reproducing, spectra
from koopcore.cli.model import SIGNED_FLAGS
from koopcore.errors import InputError
from koopcore.examples import dashboard_folder

_COMMANDS = (fitting, each, changes, spectra, discovering, forecasting, reproducing)
# The library's advice names its arguments. A command has flags instead.
_IN_FLAGS = {
    r"prepare\(data, interpolate=True\)": "--interpolate",
    r"\{'(\w+)': 'hold'\}": r"--scenario \1=hold",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See {self.prog} --help.")


def _parser() -> _Parser:
    parser = _Parser(
        prog="koopcore",
        description="Fit stochastic differential equations by matching Koopman operators.",
        epilog="With no command, opens the dashboard. Streamlit's flags, such as --server.port "
        "8600, pass through.",
    )
    parser.add_argument("--version", action="version", version=f"koopcore {kc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for command in _COMMANDS:
        command.add_command(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if not arguments or (
        arguments[0].startswith("--") and arguments[0] not in ("--help", "--version")
    ):
        return _dashboard(arguments)
    for stream in (sys.stdout, sys.stderr):
        _keep_symbols(stream)
    try:
        options = _parser().parse_args(_joined(arguments))
        options.run(options)
    except (InputError, OSError) as error:
        message = " ".join(str(error).split())
        for argument, flag in _IN_FLAGS.items():
            message = re.sub(argument, flag, message)
        print(f"koopcore: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _keep_symbols(stream: TextIO) -> None:
    """Windows writes redirected output in a code page that has no √ or Greek.

    A terminal has to be written in its own encoding, where such a symbol may become "?".
    """
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")


def _joined(arguments: list[str]) -> list[str]:
    """Write `--drift -a*x` as `--drift=-a*x`, or argparse would take the formula for a flag."""
    signed = (*SIGNED_FLAGS, "--level", "--start", "--horizon", "--centres", "--derive")
    words = iter(arguments)
    return [f"{w}={next(words, '')}" if w in signed else w for w in words]


def _dashboard(flags: list[str]) -> int:
    from streamlit.web.cli import main as streamlit

    # Streamlit takes the settings in .streamlit from the folder of the script.
    return streamlit(
        ["run", os.fspath(dashboard_folder() / "app.py"), *flags], prog_name="koopcore"
    )
