"""`koopcore forecast`: fit a file, and say what comes next."""

import argparse
import sys
from typing import Any

from koopcore.analysis.question import Question, usual_horizon
from koopcore.cli.fitting import add_fit_flags, fitted
from koopcore.cli.flags import bar, by_name
from koopcore.cli.model import model_of
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.export.forecasts import about_arrival, about_level, forecast_csv


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("forecast", help="fit a model to a file, and forecast from it")
    command.set_defaults(run=_run)
    group = command.add_argument_group(
        "forecast",
        "It starts from the last value, or from --start VALUE; for a system, --start NAME=VALUE. "
        "Values are in the file's own units.",
    )
    group.add_argument("--horizon", help="in the data's time unit (default: a tenth of the record)")
    group.add_argument("--level", type=float, help="also give its chance, and the time to reach it")
    group.add_argument("--of", metavar="NAME", help="a system's variable (default: the first)")
    group.add_argument("--no-uncertainty", action="store_true", help="take the estimate as true")
    group.add_argument("--backtest", action="store_true", help="also try it on the past")
    group.add_argument("--csv", action="store_true", help="print every time as CSV")
    add_fit_flags(command)


def _horizon(text: str) -> float:
    try:
        return parse_step(text)
    except InputError:
        raise InputError(
            f"The horizon is {text[:30]}. Give a positive number, in the data's time unit."
        ) from None


def _take_start(options: argparse.Namespace) -> Any:
    """A --start that names no parameter is the forecast's."""
    variables = model_of(options).variables
    own = [
        item
        for item in options.start
        if "=" not in item or item.partition("=")[0].strip() in variables
    ]
    options.start = [item for item in options.start if item not in own]
    texts = by_name(own, "start", variables[0] if len(variables) == 1 else options.of or "")
    try:
        return {name: float(text) for name, text in texts.items()} or None
    except ValueError:
        raise InputError("--start needs a number, as in --start 1.5 or --start x=1.5.") from None


def _run(options: argparse.Namespace) -> None:
    horizon = None if options.horizon is None else _horizon(options.horizon)
    start, result, level = _take_start(options), fitted(options), options.level
    horizon = horizon or usual_horizon(result.data)
    asked = Question(
        horizon, level, start, not options.no_uncertainty, options.of, options.seed or 0
    )
    ahead, passage = asked.forecast(result), None if level is None else asked.passage(result)
    lines, warnings = [ahead.summary()], ahead.warnings
    if passage:
        lines += [about_level(ahead, level), about_arrival(passage, horizon)]
        warnings = list(dict.fromkeys(warnings + passage.warnings))
    if options.csv:
        sys.stdout.write(forecast_csv(ahead, level, passage))
    else:
        table = ahead.table(level).drop(columns=["2.5%", "10%", "90%", "97.5%"])
        steps = len(table) - 1
        shown = next((count for count in (10, 12, 9, 8, 7, 6) if steps % count == 0), 10)
        rows = table.iloc[:: -max(steps // shown, 1)].iloc[::-1]
        lines += ["", rows.to_string(index=False, float_format="{:.5g}".format), ""]
    if options.backtest:
        with bar("Backtest") as progress:
            found = asked.backtest(result, progress)
        lines += [found.table().to_string(index=False), found.summary(), ""]
    lines += [f"Note: {note}" for note in ahead.notes]
    lines += [f"Note: Passage time: {note}" for note in (passage.notes if passage else ())]
    lines += [f"Warning: {warning}" for warning in warnings]
    print(*lines, sep="\n", file=sys.stderr if options.csv else sys.stdout)
