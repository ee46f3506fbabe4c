"""Reads a workbook or a MATLAB file in a process of its own.

Their parsers are native code, which a damaged file can crash and a sparse one can make allocate
gigabytes. Run as a script, so that it starts quickly: the file comes on standard input, and a line
of JSON followed by the result goes to standard output.
"""

import contextlib
import datetime
import io
import json
import math
import re
import sys
from collections.abc import Iterator
from typing import Any

CELL_SEPARATOR = "\x1f"
_ENOUGH_ROWS = 30  # a sheet with this many rows of numbers is no cover page


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A stored 1.234 must not look like a thousand and more.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, str):
        return " ".join(cell.replace('"', "'").split())
    if isinstance(cell, datetime.timedelta):
        return (
            f"{cell.days} days {datetime.datetime.min + cell % datetime.timedelta(1):%H:%M:%S.%f}"
        )
    return str(cell)


def _workbook(content: bytes, most: int, sheet: str | int | None) -> tuple[dict[str, Any], bytes]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [item for item in book.sheets_metadata if item.typ == SheetTypeEnum.WorkSheet]
    names = [item.name for item in sheets]
    if sheet is None:
        wanted = [item.name for item in sheets if item.visible == SheetVisibleEnum.Visible] or names
    else:
        by_position = {str(place): name for place, name in enumerate(names)}
        wanted = [name for name in (sheet, by_position.get(str(sheet))) if name in names][:1]
    best: tuple[int, str | None, list[str]] = (-1, None, [])
    for name in wanted:
        cells = book.get_sheet_by_name(name)
        if cells.height * max(1, cells.width - 1) > most:
            raise MemoryError
        rows = cells.iter_rows() if cells.height else []
        lines = [CELL_SEPARATOR.join(map(_cell_text, row)) for row in rows]
        numeric = sum(bool(re.search(r"(^|\x1f)[-\d.,]+(\x1f|$)", line)) for line in lines[:1000])
        best = max(best, (numeric, name, lines), key=lambda entry: entry[0])
        if numeric >= _ENOUGH_ROWS:
            break
    return {"sheets": names, "sheet": best[1]}, "\n".join([*best[2], ""]).encode(errors="replace")


def _numeric_arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    import numpy as np

    if isinstance(value, dict):
        for key, item in value.items():
            if not key.startswith("__"):
                yield from _numeric_arrays(f"{name}.{key}" if name else key, item)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for place, item in enumerate(value):
            yield from _numeric_arrays(f"{name}[{place}]", item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim <= 2:
        yield name, value


def _matlab(content: bytes, most: int) -> tuple[dict[str, Any], bytes]:
    import numpy as np
    import scipy.io

    if sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(io.BytesIO(content))) > 2 * most:
        raise MemoryError
    arrays = dict(_numeric_arrays("", scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)))
    if sum(array.size for array in arrays.values()) > 2 * most:
        raise MemoryError
    packed = io.BytesIO()
    for array in arrays.values():
        np.save(packed, array, allow_pickle=False)
    return {"names": list(arrays)}, packed.getvalue()


def _main() -> None:
    request = json.loads(sys.argv[1])
    content = sys.stdin.buffer.read()
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (request["memory"], request["memory"]))
    try:
        if request["kind"] == "workbook":
            facts, result = _workbook(content, request["values"], request["sheet"])
        else:
            facts, result = _matlab(content, request["values"])
    except MemoryError:
        facts, result = {"too_large": True}, b""
    sys.stdout.buffer.write(json.dumps(facts).encode() + b"\n")
    sys.stdout.buffer.write(result)


if __name__ == "__main__":
    _main()
