"""The flags that read and prepare a file."""

import argparse
import sys

import koopcore as kc
from koopcore.cli.flags import Flags, add_all, add_repeated, by_name, given
from koopcore.cli.inputs import NO_COLUMN, input_choices, inputs_in_formulas
from koopcore.data.inputs import INTERPOLATIONS
from koopcore.data.remarks import quoted
from koopcore.data.sampling import parse_step
from koopcore.io import interpret
from koopcore.io.columns.inputs import namesakes
from koopcore.io.read import table_with

_READING: Flags = {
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
_PREPARING: Flags = {
    "scale": (float, "multiply the values by this"),
    "shift": (float, "then add this"),
    "season": (parse_step, "remove a cycle of this period"),
    "thin": (int, "keep every THINth value"),
}
_LOADING = ("sheet", "table", "separator", "decimal", "encoding")


def add_data_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", help="the data, or - for standard input")
    reading = command.add_argument_group("reading")
    reading.add_argument(
        "--column", action="append", help="the values; repeat for more paths, or give '*' for all"
    )
    add_repeated(
        reading, "variable", "NAME=COLUMN", "a system's variable; those left out are hidden"
    )
    add_repeated(reading, "input", "NAME[=COLUMN]", "a column, or a number, that drives the system")
    reading.add_argument("--missing", action="append", help="a mark for a missing value")
    add_all(reading, _READING)
    preparing = command.add_argument_group("preparation")
    preparing.add_argument("--from", dest="first", help="the first date or time to keep")
    preparing.add_argument("--to", dest="last", help="the last date or time to keep")
    preparing.add_argument("--log", action="store_true", help="take logarithms")
    preparing.add_argument("--detrend", action="store_true", help="remove a linear trend")
    preparing.add_argument(
        "--interpolate",
        nargs="?",
        const="linear",
        choices=INTERPOLATIONS,
        help="fill in missing inputs (default: linear)",
    )
    add_all(preparing, _PREPARING)


def data_of(options: argparse.Namespace, model: kc.Model | None = None) -> kc.Dataset:
    """Unless flags choose the columns, the `model`'s names take the columns that they spell."""
    source = sys.stdin.buffer.read() if options.file == "-" else options.file
    reading = given(options, (*_READING, "column", "missing"))
    reading |= {name: False for name in ("time", "path_id") if reading.get(name) == "none"}
    if len(reading.get("column", ())) == 1:
        reading["column"] = reading["column"][0]
    loading = {name: reading.pop(name) for name in _LOADING if name in reading}
    table = table_with(source, reading.get("column"), **loading)
    if options.variable:
        named = [item if "=" in item else f"{item}={item}" for item in options.variable]
        reading["variables"] = by_name(named, "variable")
    elif model and len(model.readable) > 1 and not options.column:
        present = [name for name in model.readable if table.find(name) is not None]
        reading["variables"] = {name: name for name in present} or None
    elif model and not options.column:
        reading["column"] = namesakes(table, model.observe).get(model.readable[0])
    reading["inputs"] = input_choices(options, table, model)
    spelled = inputs_in_formulas(options, table, model, reading)
    reading["inputs"] |= spelled
    data = interpret(table, **reading).data
    data.notes += [
        f"{name} is the column {quoted(column)}, so it is an input and is not estimated. To "
        f"estimate it, add --input {name}={NO_COLUMN}."
        for name, column in spelled.items()
    ]
    return kc.prepare(
        data,
        window=(options.first, options.last),
        **given(options, (*_PREPARING, "log", "detrend", "interpolate")),
    )
