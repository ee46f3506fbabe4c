"""`koopcore change`: did a file's dynamics change, and when?"""

import argparse
import json
import sys
from typing import Any

import koopcore as kc
from koopcore.cli.fitting import add_fit_flags, fit_arguments
from koopcore.cli.flags import bar
from koopcore.data.sampling import parse_step
from koopcore.export.change import break_record, parts_csv, rolling_record


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("change", help="follow the parameters along a file's record")
    command.set_defaults(run=_run)
    group = command.add_argument_group("change", "Times are in the data's own unit.")
    group.add_argument("--window", type=parse_step, help="its length (default: a fifth of all)")
    group.add_argument("--every", type=parse_step, help="the time from one window to the next")
    meant = "look for one date at which something changed; with --window, do both"
    group.add_argument("--break", dest="find_break", action="store_true", help=meant)
    output = group.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the result as JSON")
    output.add_argument("--csv", action="store_true", help="print every window as CSV")
    add_fit_flags(command)


def _run(options: argparse.Namespace) -> None:
    data, model, arguments = fit_arguments(options)
    answers: list[object] = []
    record: dict[str, Any] = {}
    if options.window or options.every or options.csv or not options.find_break:
        with bar("Windows") as progress:
            moving = kc.rolling(
                data, model, options.window, step=options.every, progress=progress, **arguments
            )
        answers.append(moving.summary() if options.csv else moving)
        record["rolling"] = rolling_record(moving)
        sys.stdout.write(parts_csv(moving) if options.csv else "")
    if options.find_break:
        shared = {name: arguments[name] for name in ("start", "fixed", "seed") if name in arguments}
        with bar("Break") as progress:
            broken = kc.find_break(data, model, **shared, progress=progress)
        answers.append(f"Did something change? {broken.summary()}")
        answers.append(broken.result or broken.constant)
        record["break"] = break_record(broken)
    if options.json:
        print(json.dumps(record, indent=2, allow_nan=False))
    else:
        print(*answers, sep="\n\n", file=sys.stderr if options.csv else sys.stdout)
