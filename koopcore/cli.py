"""The command line: open the dashboard, fit a file, or reproduce the paper."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import koopcore as kc
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError, require_choice
from koopcore.estimation.matching import TRUNCATIONS
from koopcore.estimation.methods import methods
from koopcore.examples import dashboard_folder
from koopcore.operators.basis import BASES, PLACEMENTS
from koopcore.parallel import Progress
from koopcore.studies.paper import SIZES

# Name -> (type, help). Each becomes a flag, and an argument of the same name if it is given.
_READING: dict[str, tuple[Any, str]] = {
    "time": (str, "the time column, or 'none'"),
    "path_id": (str, "the column that tells paths apart, or 'none'"),
    "dt": (str, "the step, such as 0.1 or 1/252"),
    "time_unit": (str, "the unit to measure time in"),
    "sheet": (str, "a workbook's sheet, by name or by position from 0"),
    "table": (int, "which of several tables, from 0"),
    "separator": (str, "a character, or tab or space"),
    "decimal": (str, "the decimal mark: . or ,"),
    "date_order": (str, "dmy, mdy or ymd"),
    "direction": (str, "forward, or backward for ages"),
    "encoding": (str, "such as cp1252"),
}
_PREPARING: dict[str, tuple[Any, str]] = {
    "scale": (float, "multiply the values by this"),
    "shift": (float, "then add this"),
    "season": (parse_step, "remove a cycle of this period"),
    "thin": (int, "keep every THINth value"),
}
_FITTING: dict[str, tuple[Any, str]] = {
    "method": (str, f"{', '.join(methods())} (default: quasi)"),
    "basis": (str, f"{', '.join(BASES)} or auto (default: rbf)"),
    "n": (int, "the number of basis functions"),
    "j": (int, "the number of slow modes to keep"),
    "truncation": (str, ", ".join(TRUNCATIONS)),
    "width": (float, "a factor on the width of RBFs"),
    "placement": (str, f"of RBFs: {', '.join(PLACEMENTS)}"),
    "lag": (int, "fit pairs this many steps apart"),
    "bootstrap": (int, "take errors from this many bootstrap refits"),
    "seed": (int, "the bootstrap's seed"),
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

    fit = commands.add_parser("fit", help="fit a model to a file")
    fit.set_defaults(run=_fit)
    fit.add_argument("file", help="the data, or - for standard input")
    fit.add_argument("--model", help=", ".join(kc.MODELS))
    fit.add_argument("--drift", help="your own drift, in place of --model")
    fit.add_argument("--diffusion", help="your own diffusion")
    fit.add_argument("--json", action="store_true", help="print the result as JSON")
    groups = [fit.add_argument_group(title) for title in ("reading", "preparation", "estimation")]
    groups[0].add_argument("--column", action="append", help="the values; repeat for more paths")
    groups[0].add_argument("--missing", action="append", help="a mark for a missing value")
    groups[1].add_argument("--from", dest="first", help="the first date or time to keep")
    groups[1].add_argument("--to", dest="last", help="the last date or time to keep")
    groups[1].add_argument("--log", action="store_true", help="take logarithms")
    groups[1].add_argument("--detrend", action="store_true", help="remove a linear trend")
    for group, flags in zip(groups, (_READING, _PREPARING, _FITTING), strict=True):
        for name, (kind, meaning) in flags.items():
            group.add_argument(f"--{name.replace('_', '-')}", type=kind, help=meaning)
    groups[2].add_argument("--debias", action="store_true", help="correct a short record's bias")
    for name, meaning in (("fixed", "hold a parameter"), ("start", "start a parameter here")):
        groups[2].add_argument(
            f"--{name}", action="append", default=[], metavar="NAME=VALUE", help=meaning
        )

    reproduce = commands.add_parser("reproduce", help="run the paper's experiments")
    reproduce.set_defaults(run=_reproduce)
    reproduce.add_argument(
        "experiments", nargs="*", help="table1, convergence, maps, basis (default: all)"
    )
    reproduce.add_argument("--size", choices=list(SIZES), default="quick")
    reproduce.add_argument(
        "--out", type=Path, default=Path("reproduction"), help="the folder to write to"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if not arguments or (
        arguments[0].startswith("--") and arguments[0] not in ("--help", "--version")
    ):
        return _dashboard(arguments)
    if hasattr(sys.stdout, "reconfigure"):  # A legacy console cannot print every symbol.
        sys.stdout.reconfigure(errors="replace")
    try:
        options = _parser().parse_args(_joined(arguments))
        options.run(options)
    except (InputError, OSError) as error:
        print(f"koopcore: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _joined(arguments: list[str]) -> list[str]:
    """Write `--drift -a*x` as `--drift=-a*x`, or argparse would take the formula for a flag."""
    words = iter(arguments)
    return [f"{w}={next(words, '')}" if w in ("--drift", "--diffusion") else w for w in words]


def _dashboard(flags: list[str]) -> int:
    from streamlit.web.cli import main as streamlit

    # Streamlit takes the settings in .streamlit from the folder of the script.
    return streamlit(
        ["run", os.fspath(dashboard_folder() / "app.py"), *flags], prog_name="koopcore"
    )


def _given(options: argparse.Namespace, names: Sequence[str] | dict[str, Any]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}


def _fit(options: argparse.Namespace) -> None:
    typed = _given(options, ("drift", "diffusion"))
    if len(typed) != (0 if options.model else 2):
        raise InputError(
            "Give either --model, such as --model ou, or both --drift and --diffusion."
        )
    if options.model:
        require_choice("model", options.model, kc.MODELS)
    model = options.model or kc.Model(**typed)
    reading = _given(options, (*_READING, "column", "missing"))
    reading |= {name: False for name in ("time", "path_id") if reading.get(name) == "none"}
    if len(reading.get("column", ())) == 1:
        reading["column"] = reading["column"][0]
    data = kc.prepare(
        kc.read(sys.stdin.buffer if options.file == "-" else options.file, **reading),
        window=(options.first, options.last),
        **_given(options, (*_PREPARING, "log", "detrend")),
    )
    values: dict[str, Any] = {
        name: dict(item.partition("=")[::2] for item in getattr(options, name))
        for name in ("fixed", "start")
    }
    values |= _given(options, (*_FITTING, "debias"))
    result = kc.fit(data, model, **values, progress=_bar("Bootstrap"))
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if options.json else result)


def _reproduce(options: argparse.Namespace) -> None:
    from koopcore.export.reproduction import EXPERIMENTS  # Loads Plotly, which `fit` does without.

    for name in options.experiments:
        require_choice("experiment", name, EXPERIMENTS)
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.experiments or EXPERIMENTS:
        outcome = EXPERIMENTS[name](SIZES[options.size], _bar(name))
        outcome.write(options.out, name)
        print(f"\n{outcome.title}")
        for table in outcome.tables.values():
            print(table.to_string(index=False, na_rep="", float_format="{:.3g}".format), end="\n\n")
    print(f"The tables and figures are in {options.out}.")


def _bar(label: str) -> Progress:
    """A progress bar on standard error, redrawn only when it grows."""
    drawn = -1

    def draw(done: int, total: int) -> None:
        nonlocal drawn
        if (filled := 40 * done // total) > drawn:
            drawn = filled
            line = f"\r{label:12}[{'#' * filled:<40}] {done / total:4.0%}"
            print(line, end="\n" if done == total else "", file=sys.stderr, flush=True)

    return draw
