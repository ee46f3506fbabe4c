"""Numbers as people write them: decimal commas, thousands, currencies, Fortran exponents."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.data.remarks import Remarks, quoted
from koopcore.io.cells.shapes import Shaped, byte_span, text_array

_CURRENCY = r"(?:US|[RACS]|HK|NZ)?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|INR|kr\.?|zł"
_UNIT = r"(?:[kmµμunM]?(?:s|m|g|V|A|W|Hz)|[hk]?Pa|K|m?bar|ppm|sec|min)"
# A statistical office's marks, such as p for provisional. Eurostat lists several in this order.
_FLAGS = r"(?=[a-z])b?c?d?e?f?n?p?r?u?"
_GAP = "'’ "
_PATTERNS = {
    mark: re.compile(
        rf"(?P<open>\()?(?P<sign>[-+–])?\s?(?P<before>{_CURRENCY})?\s?(?P<inner>[-+–])?"
        rf"(?P<digits>(?:(?:\d{{1,3}}(?:[{group}{_GAP}]\d{{3}})+|{lakh}\d+)(?:{fraction})?"
        rf"|[{mark}]\d+)(?:[eEdD][-+]?\d+)?)"
        rf"(?P<last>-)?\s?(?P<after>{_CURRENCY}|[%‰]|°[CF]?|(?<= ){_UNIT})?"
        rf"(?(open)\))(?:\*+| \(?{_FLAGS}\)?)?",
        re.ASCII,
    )
    for mark, group, lakh, fraction in (
        (".", ",", r"\d\d?(?:,\d\d)+,\d{3}|", r"\.\d*"),
        (",", ".", "", r",\d+"),
    )
}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_MISSING = re.compile(
    r"[-–—.?*_/:]*|[-+]?nan(\(ind\))?|na|n[/.][adv]\.?|nd|nat|<na>|null|\\n|none|nil|missing"
    r"|#(n/?[av]|value!|div/0!|num!|ref!|name\?|wert!|zahl!|n/a n/a)|#+|: ?[a-z]{1,3}",
    re.IGNORECASE,
)
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberStyle:
    """What the table as a whole says of its decimal mark.

    `mark` is None if no cell settles it. `expected` is the mark that the separator or the dates
    suggest, or "" for none. A `forced` mark is the user's and holds for every cell.
    """

    mark: str | None = None
    expected: str = ""
    forced: bool = False


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    unreadable: np.ndarray  # rows that hold neither a number nor a mark for a missing one
    unit: str
    remarks: Remarks


def _match(cell: str, mark: str) -> re.Match[str] | None:
    return _PATTERNS[mark].fullmatch(_plain_spaces(cell)) if len(cell) < 100 else None


def _plain_spaces(cell: str) -> str:
    return cell if cell.isascii() else re.sub(r"\s", " ", cell)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return bool(_match(cell, ".") or _match(cell, ",") or _INFINITE.fullmatch(cell))


def _only_mark(cell: str) -> str | None:
    """The decimal mark, if the cell is a number with one of the two only."""
    dot, comma = _match(cell, "."), _match(cell, ",")
    return None if bool(dot) == bool(comma) else "." if dot else ","


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the telling cells use, if any cell tells."""
    votes = []
    for cell in cells:
        below_one = re.fullmatch(r"-?0([.,])\d+", cell)
        votes.append(below_one[1] if below_one else _only_mark(cell))
    dots, commas = votes.count("."), votes.count(",")
    return None if dots == commas == 0 else "." if dots >= commas else ","


def parse_numbers(cells: pa.Array, style: NumberStyle, name: str) -> Numbers:
    """Every cell as a float, NaN where there is none."""
    remarks = Remarks()
    if style.mark == "." or (style.mark is None and style.expected == "."):
        try:
            return Numbers(_cast(cells), np.empty(0, int), "", remarks)
        except pa.ArrowInvalid:
            pass
    shaped = Shaped.of(cells)
    mark = style.mark if style.forced and style.mark else _column_mark(shaped, style, name, remarks)
    values = _values(shaped, mark)
    if not style.forced and any(_only_mark(shape) == _OTHER[mark] for shape in shaped.shapes):
        remarks.doubt(f"{quoted(name)} mixes decimal points and decimal commas; check its values.")
        values = np.where(np.isnan(values), _values(shaped, _OTHER[mark]), values)
    unreadable = np.flatnonzero(np.isnan(values) & ~shaped.each(is_missing, bool))
    matches = filter(None, (_match(shape, mark) for shape in shaped.shapes))
    units = sorted({unit for match in matches if (unit := match["before"] or match["after"])})
    if len(units) > 1:
        remarks.doubt(f"{quoted(name)} mixes the units {' and '.join(units)}; none was converted.")
    elif units:
        remarks.note(f"The {units[0]} sign was dropped, and the numbers are as written.")
    if mark == ",":
        remarks.note("The decimal mark is a comma.")
    return Numbers(values, unreadable, units[0] if len(units) == 1 else "", remarks)


def _cast(cells: pa.Array) -> np.ndarray:
    present = pc.if_else(pc.equal(pc.binary_length(cells), 0), None, cells)
    return pc.cast(present, pa.float64()).to_numpy(zero_copy_only=False)


def _values(shaped: Shaped, mark: str) -> np.ndarray:
    spans, signs = np.zeros((len(shaped.shapes), 2), int), np.ones(len(shaped.shapes))
    for index, shape in enumerate(shaped.shapes):
        if match := _match(shape, mark):
            spans[index] = byte_span(shape, *match.span("digits"))
            if {"(", "-", "–"}.intersection(match.group("open", "sign", "inner", "last")):
                signs[index] = -1
    # Keep the bytes of each cell's digits, less the thousands separators.
    plain = np.zeros(256, np.uint8)
    plain[list(b"0123456789+-eEdD" + mark.encode())] = list(b"0123456789+-eeee.")
    content = plain[shaped.content]
    edges = np.zeros(len(content) + 1, np.int8)
    edges[(shaped.offsets[:-1] + spans[shaped.codes, 0])[spans[shaped.codes, 1] > 0]] += 1
    edges[(shaped.offsets[:-1] + spans[shaped.codes, 1])[spans[shaped.codes, 1] > 0]] -= 1
    keep = np.cumsum(edges[:-1], dtype=np.int8).view(bool) & (content > 0)
    lengths = [
        np.count_nonzero(plain[list(shape.encode()[start:end])])
        for shape, (start, end) in zip(shaped.shapes, spans, strict=True)
    ]
    offsets = np.r_[0, np.cumsum(np.array(lengths)[shaped.codes])]
    values = _cast(text_array(offsets, content[keep])) * signs[shaped.codes]
    values[shaped.each(lambda shape: bool(_INFINITE.fullmatch(shape)), bool)] = np.inf
    return values


def _column_mark(shaped: Shaped, style: NumberStyle, name: str, remarks: Remarks) -> str:
    marks = np.array([_only_mark(shape) or "" for shape in shaped.shapes])
    dots, commas = (shaped.counts()[marks == mark].sum() for mark in ".,")
    if dots or commas:
        return "." if dots >= commas else ","
    seen = [mark for mark in ".," if any(mark in s and is_number(s) for s in shaped.shapes)]
    if not seen:
        return style.mark or "."

    # Every cell is like 1.234 or 987, and the mark may as well group thousands.
    mark = seen[0]
    sizes = np.abs(_values(shaped, mark))
    has_mark = shaped.each(lambda shape: mark in shape and is_number(shape), bool)
    marked, whole = sizes[has_mark], np.unique(sizes[~has_mark & (sizes > 0)])
    if marked.min() < 1:
        return mark
    if style.mark:
        return style.mark
    # 987 next to 1.012 is a series that passes a thousand.
    passes = len(whole) > 2 and 30 * np.median(marked) < np.median(whole) and whole[-1] < 1000
    chosen = _OTHER[mark] if passes or (mark == "," and style.expected == ".") else mark
    if chosen != (style.expected or "."):
        remarks.doubt(_either_way(name, mark, chosen))
    elif chosen != mark or mark == ",":
        (remarks.note if passes or chosen == mark else remarks.doubt)(
            _either_way(name, mark, chosen)
        )
    return chosen


def _either_way(name: str, mark: str, chosen: str) -> str:
    role = "the decimal mark" if chosen == mark else "a thousands separator"
    return (
        f"In {quoted(name)}, numbers like 1{mark}234 are ambiguous, and '{mark}' was read as "
        f"{role}. Set the decimal mark if that is wrong."
    )
