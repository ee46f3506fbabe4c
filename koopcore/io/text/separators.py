"""Which character separates the cells of a text."""

import csv
import re
from collections import Counter

import numpy as np

from koopcore.data.remarks import Remarks, quoted
from koopcore.errors import InputError
from koopcore.io.cells.grid import COMMENT, ONE_COLUMN, SPACES
from koopcore.io.cells.kinds import Kind, kind_of

# In order of preference.
SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", SPACES: "space"}
_BY_NAME = {name: mark for mark, name in SEPARATORS.items()} | {
    "\\t": "\t",
    "spaces": SPACES,
    "whitespace": SPACES,
    "none": ONE_COLUMN,
}
_RUN_TOGETHER = re.compile(rb"(\.\d+)(?=-\d*\.\d)")
_SPACED_DATES = (
    re.compile(rb"(?<!\S)(\d\d?\.? [A-Za-z]{3,9}\.?|[A-Za-z]{3,9}\.? +\d\d?,?) \d{4}(?!\S)"),
    re.compile(rb"(?<!\S)\d\d?:[\d:.]{2,15} [AaPp][Mm](?!\S)"),
)


def named_separator(separator: object) -> str:
    mark = _BY_NAME.get(separator, separator) if isinstance(separator, str) else None
    if not mark or len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\0':
        raise InputError(
            f"{quoted(separator)} cannot be a separator. Give one character, or one of: "
            f"{', '.join(SEPARATORS.values())}, none."
        )
    return mark


def mended(text: bytes) -> bytes:
    """Undo what hides separators: brackets round a list, quotes round lines, fields that touch."""
    if re.match(rb"\s*\[\s*-?[\d.]", text) and text.rstrip().endswith(b"]"):
        return b"\n".join(text.translate(None, b"[]").replace(b",", b" ").split()) + b"\n"
    lines = _sample(text)
    wrapped = [line[1:-1] for line in lines if re.fullmatch(r'"([^"]|"")*"', line)]
    if len(wrapped) > 0.8 * len(lines) and not any(kind_of(line).is_data for line in wrapped):
        return re.sub(rb'(?m)^"(.*)"$', rb"\1", text).replace(b'""', b'"')
    if any(
        _RUN_TOGETHER.search(line.encode()) for line in lines if " " in line and "," not in line
    ):
        return _RUN_TOGETHER.sub(rb"\1 ", text)
    return text


def with_dates_quoted(text: bytes) -> bytes:
    """For text that is cut at spaces: keep '4 Jan 2021' and '3:15 PM' in one cell each."""
    lines = _sample(text)
    for pattern in _SPACED_DATES:
        dates = [match[0] for line in lines if (match := pattern.search(line.encode()))]
        if sum(kind_of(cell.decode()).is_data for cell in dates) > len(lines) / 2:
            text = pattern.sub(rb'"\g<0>"', text)
    return text


def guess_separator(text: bytes, decimal: str | None, remarks: Remarks) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates."""
    lines = _sample(text)
    scores = {mark: _score(lines, mark) for mark in SEPARATORS}
    best = max(scores.values())
    whole = _score(lines, ONE_COLUMN)
    if whole >= 0.9 * best and _first_column_is_empty(lines):
        return "\t"
    if whole * 0.9 >= best:
        return ONE_COLUMN
    mark = next(mark for mark, score in scores.items() if score >= 0.9 * best)
    if whole >= 0.9 * best and _is_one_column(lines, mark, decimal, remarks):
        return ONE_COLUMN
    return mark


def _first_column_is_empty(lines: list[str]) -> bool:
    """Whether the numbers follow a tab, under a header that names what is before it."""
    indented = sum(line[0] == "\t" and kind_of(line.strip()) is Kind.NUMBER for line in lines)
    return indented > 1 and any(re.match(r"[^\W\d][^\t]*\t[^\W\d]", line) for line in lines)


def _sample(text: bytes) -> list[str]:
    if len(text) <= 12_000:
        lines = text.split(b"\n")
    else:
        lines = text[:3000].split(b"\n")[:-1][:100] or [text[:3000]]
        lines += text[-1000:].split(b"\n")[1:][-20:]
        for start in np.linspace(3000, len(text) - 2, 60).astype(int):
            begin = text.find(b"\n", start, start + 100_000) + 1
            if begin:
                lines += text[begin : begin + 600].split(b"\n", 2)[:2]
    decoded = (line[:600].decode(errors="ignore") for line in lines[:1000])
    return [line for line in decoded if line.strip() and not re.match(COMMENT, line)]


def _cells(line: str, mark: str) -> list[str]:
    if mark == ONE_COLUMN:
        cells = [line]
    elif mark == SPACES:
        cells = re.findall(r'"[^"]*"|[^ \t]+', line)
    else:
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    return [cell.strip().strip('"') for cell in cells]


def _is_data(cell: str, mark: str) -> bool:
    return kind_of(cell) is Kind.NUMBER if mark == ONE_COLUMN else kind_of(cell).is_data


def _digits(text: str) -> int:
    return sum(map(text.count, "0123456789"))


def _score(lines: list[str], mark: str) -> float:
    by_width: Counter[int] = Counter()
    for line in lines:
        cells = _cells(line, mark) if mark in line + ONE_COLUMN or mark == SPACES else []
        if len(cells) > 1 or mark == ONE_COLUMN:
            by_width[len(cells)] += sum(_digits(c) for c in cells if _is_data(c, mark))
    # Ragged rows count for less, so that tabs used for alignment are read as spaces.
    return (max(by_width.values(), default=0) + by_width.total()) / 2


def _is_one_column(lines: list[str], mark: str, decimal: str | None, remarks: Remarks) -> bool:
    """Lines like 1,5 are one number or two."""
    is_data = [kind_of(line.strip().strip('"')) is Kind.NUMBER for line in lines]
    if not any(is_data):
        return True
    if decimal == "," == mark:
        return True
    first = is_data.index(True)
    rows = [_cells(line, mark) for line, data in zip(lines, is_data, strict=True) if data]
    if first and len(_cells(lines[first - 1], mark)) == len(rows[0]) > 1:
        return False
    leading = [int(row[0]) for row in rows[:20] if row[0].isascii() and row[0].isdigit()]
    if len(leading) > 2 and np.all(np.diff(leading) > 0):
        return False
    padded = any(re.match(r"0\d", cell) for row in rows for cell in row[1:])
    if mark == SPACES and not first and not padded:
        return False
    if not first and not padded:
        remarks.doubt(
            f"Lines like {quoted(lines[0])} were read as one number each. If they are two "
            "columns, set the separator to comma."
        )
    return True
