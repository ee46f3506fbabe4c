"""`koopcore forecast`: fit a file, and say what comes next."""

import argparse
import sys
from typing import Any

from koopcore.analysis.forecast import Forecast
from koopcore.analysis.question import Question, scenario_horizon
from koopcore.cli.fitting import add_fit_flags, fitted
from koopcore.cli.flags import bar, by_name
from koopcore.cli.inputs import add_scenario_flags, scenarios_of
from koopcore.cli.model import model_of
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.export.forecasts import about_arrival, about_level, by_scenario, scenarios_csv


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
    add_scenario_flags(command)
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
    values = [
        item
        for item in options.start
        if "=" not in item or item.partition("=")[0].strip() in variables
    ]
    options.start = [item for item in options.start if item not in values]
    texts = by_name(values, "start", variables[0] if len(variables) == 1 else options.of or "")
    try:
        return {name: float(text) for name, text in texts.items()} or None
    except ValueError:
        raise InputError("--start needs a number, as in --start 1.5 or --start x=1.5.") from None


def _some_rows(ahead: Forecast, level: float | None) -> str:
    table = ahead.table(level).drop(columns=["2.5%", "10%", "90%", "97.5%"])
    steps = len(table) - 1
    shown = next((count for count in (10, 12, 9, 8, 7, 6) if steps % count == 0), 10)
    rows = table.iloc[:: -max(steps // shown, 1)].iloc[::-1]
    return rows.to_string(index=False, float_format="{:.5g}".format)


def _run(options: argparse.Namespace) -> None:
    horizon = None if options.horizon is None else _horizon(options.horizon)
    start, result, level = _take_start(options), fitted(options), options.level
    inputs, versus = scenarios_of(options, result)
    horizon = horizon or scenario_horizon(result, inputs, versus or inputs)
    asked = Question(
        horizon,
        level,
        start,
        not options.no_uncertainty,
        options.of,
        options.seed or 0,
        inputs,
        versus,
    )
    aheads = [question.forecast(result) for question in asked.scenarios]
    passages = [question.passage(result) for question in asked.scenarios if level is not None]
    lines = []
    for k, (label, ahead) in enumerate(by_scenario(aheads)):
        lines.append(label + ahead.summary())
        if passages:
            lines += [about_level(ahead, level), about_arrival(passages[k], horizon)]
        if not options.csv:
            lines += ["", _some_rows(ahead, level), ""]
    if options.csv:
        sys.stdout.write(scenarios_csv(aheads, level, passages))
    if options.backtest:
        with bar("Backtest") as progress:
            trial = asked.backtest(result, progress)
        lines += [trial.table().to_string(index=False), trial.summary(), ""]
    for label, ahead in by_scenario(aheads):
        lines += [f"Note: {label}{note}" for note in ahead.notes]
    for label, passage in by_scenario(passages):
        lines += [f"Note: {label}Passage time: {note}" for note in passage.notes]
    warnings = [w for ahead in aheads for w in ahead.warnings]
    warnings += [w for passage in passages for w in passage.warnings]
    lines += [f"Warning: {warning}" for warning in dict.fromkeys(warnings)]
    print(*lines, sep="\n", file=sys.stderr if options.csv else sys.stdout)
