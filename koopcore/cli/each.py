"""`koopcore each`: a fit of each series of a file."""

import argparse
import json
import sys

import koopcore as kc
from koopcore.cli.fitting import add_fit_flags, fit_arguments
from koopcore.cli.flags import bar
from koopcore.errors import InputError
from koopcore.export.change import each_record, each_table, parts_csv


def add_command(commands: argparse._SubParsersAction) -> None:
    command = commands.add_parser("each", help="fit a model to each series of a file")
    command.set_defaults(run=_run)
    output = command.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print the result as JSON")
    output.add_argument("--csv", action="store_true", help="print every number as CSV")
    add_fit_flags(command)


def _run(options: argparse.Namespace) -> None:
    data, model, arguments = fit_arguments(options)
    if len(data.labels) < 2:
        raise InputError(
            "The file was read as one series. Give --column '*' if each of its columns or rows is "
            "one, or --path-id for the column that tells them apart."
        )
    with bar("Series") as progress:
        each = kc.fit_each(data, model, **arguments, progress=progress)
    remarks = [each.summary(), *(f"Note: {note}" for note in each.notes)]
    if options.json:
        print(json.dumps(each_record(each), indent=2, allow_nan=False))
    elif options.csv:
        sys.stdout.write(parts_csv(each))
        print(*remarks, sep="\n", file=sys.stderr)
    else:
        table = each_table(each)
        warnings = ["Warnings", *table.pop("Warnings")]
        rows = table.to_string(index=False, na_rep="", float_format="{:.4g}".format).splitlines()
        lines = [f"{row}  {warning}".rstrip() for row, warning in zip(rows, warnings, strict=True)]
        print(*lines, "", *remarks, sep="\n")
        if each.pooled:
            print(f"\nAll together: {each.pooled}")
