"""The flags that read and prepare a file."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

import koopcore as kc
from koopcore.cli.flags import Flags, add_all, add_repeated, by_name, given
from koopcore.data.sampling import parse_step
from koopcore.io import load_table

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
    reading.add_argument("--column", action="append", help="the values; repeat for more paths")
    add_repeated(
        reading, "variable", "NAME=COLUMN", "a system's variable; those left out are hidden"
    )
    reading.add_argument("--missing", action="append", help="a mark for a missing value")
    add_all(reading, _READING)
    preparing = command.add_argument_group("preparation")
    preparing.add_argument("--from", dest="first", help="the first date or time to keep")
    preparing.add_argument("--to", dest="last", help="the last date or time to keep")
    preparing.add_argument("--log", action="store_true", help="take logarithms")
    preparing.add_argument("--detrend", action="store_true", help="remove a linear trend")
    add_all(preparing, _PREPARING)


def data_of(options: argparse.Namespace, variables: Sequence[str] = ()) -> kc.Dataset:
    """Unless flags choose the columns, a system's `variables` take those of their own names."""
    source = sys.stdin.buffer.read() if options.file == "-" else options.file
    reading = given(options, (*_READING, "column", "missing"))
    reading |= {name: False for name in ("time", "path_id") if reading.get(name) == "none"}
    if len(reading.get("column", ())) == 1:
        reading["column"] = reading["column"][0]
    if options.variable:
        named = [item if "=" in item else f"{item}={item}" for item in options.variable]
        reading["variables"] = by_name(named, "variable")
    elif len(variables) > 1 and not options.column:
        reading["variables"] = _namesakes(source, variables, given(options, _LOADING)) or None
    return kc.prepare(
        kc.read(source, **reading),
        window=(options.first, options.last),
        **given(options, (*_PREPARING, "log", "detrend")),
    )


def _namesakes(source: Any, variables: Sequence[str], loading: dict[str, Any]) -> dict[str, str]:
    table = load_table(source, **loading)
    return {name: name for name in variables if table.find(name) is not None}
