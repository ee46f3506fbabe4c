"""`koopcore discover`: from a file to a model."""

import argparse
import json

import koopcore as kc
from koopcore.cli.data import add_data_flags, data_of
from koopcore.cli.flags import add_repeated, bar, by_name
from koopcore.data.sampling import parse_step
from koopcore.export.discovery import candidate_table, discovery_record
from koopcore.models.additions import ADDITIONS
from koopcore.models.typed import interval, names_in

_ROWS = 8


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("discover", help="search for a model of a file")
    command.set_defaults(run=_run)
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    group = command.add_argument_group("search")
    group.add_argument("--terms", help="your own library for the drift, such as '1, x, x^3'")
    group.add_argument(
        "--additions", help=f"those to try, or none (default: {','.join(ADDITIONS)})"
    )
    group.add_argument("--period", type=parse_step, help="of a season (default: a year for dates)")
    group.add_argument(
        "--effort", type=float, default=1.0, help="times the usual work (default: 1)"
    )
    group.add_argument("--seconds", type=float, help="a time limit, in place of the effort")
    group.add_argument(
        "--backtest", action="store_true", help="say whether what the checks leave harms a forecast"
    )
    add_repeated(group, "wrap", "[NAME=]LOW,HIGH", "the range of an angle, such as -pi,pi")
    add_data_flags(command)


def _run(options: argparse.Namespace) -> None:
    data = data_of(options)
    sole = (data.variables or ("x",))[0] if len(data.columns) == 1 else ""
    wraps = {
        name: interval(text, f"range of the angle {name}")
        for name, text in by_name(options.wrap, "wrap", sole).items()
    }
    additions = options.additions
    if additions is not None:
        additions = [name for name in names_in(additions) if name != "none"]
    with bar("Search") as progress:
        discovery = kc.discover(
            data, options.terms, additions, period=options.period, wrap=wraps,
            effort=options.effort, seconds=options.seconds, progress=progress,
        )  # fmt: skip
    with bar("Backtest") as progress:
        tested = {"backtest": discovery.backtested(progress)} if options.backtest else {}
    if options.json:
        print(json.dumps(discovery_record(discovery) | tested, indent=2, allow_nan=False))
        return
    table = candidate_table(discovery)
    print(discovery, *tested.values())
    if not (discovery.passes or tested):
        print("Add --backtest to learn whether that matters to a forecast.")
    print(f"\nThe first {min(_ROWS, len(table))} of the {len(table)} models tried:")
    print(table.head(_ROWS).to_string(index=False))
