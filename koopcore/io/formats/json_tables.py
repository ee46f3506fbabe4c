"""The tables in JSON or JSON Lines: records, rows, columns or keyed values, however nested."""

import json
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from koopcore.data.remarks import Remarks, quoted
from koopcore.errors import InputError
from koopcore.io.cells.kinds import Kind, kind_of
from koopcore.io.cells.names import names_time
from koopcore.io.cells.numerals import NumberStyle
from koopcore.io.formats.arrays import vectors_table
from koopcore.io.limits import Limits, check_columns, check_depth
from koopcore.io.table import Table, chosen_table

Columns = dict[str, list[Any]]
Place = tuple[str, ...]

_START = re.compile(rb'\s*(\{\s*["}]|\[\s*([{\["\]]|null\b|NaN\b)|\[[-\d][^\n\]]*,[^\n\]]*\]\s*\[)')
_TITLE = re.compile(rb"(?:\s*(?:```|//|#).*\n)*")  # comments, or a Markdown fence
_BETWEEN = re.compile(r"(?:[\s,]+|(?:```|//|#).*)*+")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_NAME_KEYS = re.compile(r"(?i)(col(umn)?|field|header|variable)s?_?(names)?|names|labels")
_MOST_SERIES = 1000  # a longer list is a table's rows, and is not searched for other tables
_SHORT_LIST = 8  # within a record, such as a pair of coordinates


def is_json(text: bytes) -> bool:
    head = _TITLE.sub(b"", text[:100_000], count=1)
    first, _, rest = head.lstrip().partition(b"\n")
    closed = sum(map(first.count, b"[{")) == sum(map(first.count, b"]}"))
    heads_text = closed and re.match(rb"\s*[\w#-]", rest)  # a title above delimited text
    return bool(_START.match(head) and not heads_text)


def json_table(
    text: bytes, table: int | None, decimal: str | None, limits: Limits, remarks: Remarks
) -> Table:
    """The tables that hold numbers are counted from the longest."""
    root = _parsed(text, limits)
    if isinstance(root, dict) and {"format_version", "model"} <= root.keys():
        raise InputError("The JSON is a saved result, not data. Choose the file that was fitted.")
    tables, cells = [], 0
    for place, columns in _tables(root, (), limits):
        cells += _length(columns) * max(1, len(columns) - 1)
        limits.check_values(cells)
        if _length(columns) > 1 and any(map(_has_numbers, columns.values())):
            tables.append((place, columns))
    if not tables:
        raise InputError(
            "The JSON holds no series of numbers. Give a list of records, or a list per column."
        )
    tables.sort(key=lambda item: -_length(item[1]))
    least = min(10, _length(tables[0][1]) / 2)  # a few numbers among the metadata are no table
    tables = [item for item in tables if _length(item[1]) >= least]
    index = chosen_table(table, len(tables), 0, remarks)
    place, columns = tables[index]
    if place:
        remarks.note(f"The table is under {quoted('.'.join(place))} in the JSON.")
    result = vectors_table(list(_vectors(columns)), remarks)
    for column in result.fields:
        column.style = NumberStyle(decimal, ".", forced=decimal is not None)
    result.table, result.table_count, result.decimal = index, len(tables), decimal or "."
    facts = islice(_flat(root).items(), 200) if isinstance(root, dict) else ()
    result.preamble = "\n".join(f"{k.rpartition('.')[2]:.100}: {v!s:.200}" for k, v in facts)
    return result


def _parsed(text: bytes, limits: Limits) -> Any:
    """One document, or the list of several. Size and depth are checked before any is built."""
    limits.check_values(sum(map(text.count, (b",", b"[", b"{", b"\n"))) // 8)
    limits.check_values(text.count(b",") // 3)
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    moves = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    check_depth(int(np.cumsum(moves, dtype=np.int32).max(initial=0)))

    decoder, source = json.JSONDecoder(parse_int=float, strict=False), text.decode()
    documents, end = [], 0
    try:
        while (gap := _BETWEEN.match(source, end)) and gap.end() < len(source):
            document, end = decoder.raw_decode(source, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"The JSON is broken or cut short at line {error.lineno}, character {error.colno}. "
            "Save or download it again, or export it as CSV."
        ) from None
    except RecursionError:  # broken quotes hid the depth
        raise InputError("The JSON is broken. Save it again, or export it as CSV.") from None
    return documents[0] if len(documents) == 1 else documents


def _tables(node: Any, place: Place, limits: Limits) -> Iterator[tuple[Place, Columns]]:
    """Lists of one length form a table, even from different branches."""
    by_length: dict[int, dict[Place, list[Any]]] = {}
    for where, part in _parts(node, place, limits):
        if isinstance(part, list):
            by_length.setdefault(len(part), {})[where] = part
        else:
            yield where, part
    for lists in by_length.values():
        clocks = [cells for where, cells in lists.items() if where and names_time(where[-1])]
        leaves = [where[-1:] for where in lists]
        # Unless each branch has times of its own.
        apart = len(set(leaves)) < len(leaves) and any(cells != clocks[0] for cells in clocks)
        groups: dict[Place, Columns] = {}
        short = apart or len(set(leaves)) == len(leaves)
        for where, cells in lists.items():
            name = ".".join(where[-1:] if short else where[len(place) :])
            groups.setdefault(where[:-1] if apart else place, {})[name] = cells
        yield from groups.items()


def _parts(node: Any, place: Place, limits: Limits) -> Iterator[tuple[Place, Columns | list[Any]]]:
    """Whole tables, and lists of plain values."""
    if isinstance(node, dict):
        if keyed := _keyed(node, limits):
            yield place, keyed
            return
        for key, child in node.items():
            if _is_rows(child):
                yield (*place, key), _from_rows(child, node, limits)
            elif key != "index" or not _is_rows(node.get("data")):
                yield from _parts(child, (*place, key), limits)
    elif _is_rows(node):
        yield place, _from_rows(node, {}, limits)
    elif isinstance(node, list) and len(node) == 1:
        yield from _parts(node[0], place, limits)
    elif isinstance(node, list) and _is_plain(node):
        yield place, node
    elif isinstance(node, list):
        if all(item is None or isinstance(item, dict) for item in node):
            yield place, _from_records([_flat(item or {}) for item in node], limits)
        for number, item in enumerate(node if len(node) <= _MOST_SERIES else []):
            yield from _tables(item, (*place, str(number)), limits)


def _is_plain(values: Collection[Any]) -> bool:
    return {dict, list}.isdisjoint(map(type, values))


def _is_rows(node: Any) -> bool:
    return isinstance(node, list) and set(map(type, node)) == {list} and _is_plain(node[0])


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{'a': {'b': 1}} as {'a.b': 1}, without its long lists."""
    if not prefix and _is_plain(record.values()):
        return record
    flat = {}
    for key, value in record.items():
        if isinstance(value, list) and len(value) <= _SHORT_LIST:
            value = {str(number): item for number, item in enumerate(value)}
        if isinstance(value, dict):
            flat.update(_flat(value, f"{prefix}{key:.100}."[-200:]))
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _from_records(records: list[dict[str, Any]], limits: Limits) -> Columns:
    names = dict.fromkeys(chain.from_iterable(records))
    check_columns(len(names))
    limits.check_shape(len(records), len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _from_rows(rows: list[list[Any]], parent: dict[str, Any], limits: Limits) -> Columns:
    """Named by a list beside them, as in pandas' "split", or by their first row."""
    width = max(map(len, rows))
    limits.check_shape(len(rows), width)
    beside = (value for key, value in parent.items() if _NAME_KEYS.fullmatch(key))
    names = next((value for value in beside if isinstance(value, list) and len(value) == width), [])
    if not names and len(rows[0]) == width and all(_kind(cell) is Kind.TEXT for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    if not names and width > max(15, 2 * len(rows)):  # each list is a column
        return {f"\0{n}": row + [None] * (width - len(row)) for n, row in enumerate(rows)}
    check_columns(width)
    index = parent.get("index")
    columns = {"index": index} if isinstance(index, list) and len(index) == len(rows) else {}
    for n, name in enumerate(names or [""] * width):
        name = name.get("name", name.get("id")) if isinstance(name, dict) else name
        name = " ".join(map(str, name)) if isinstance(name, list) else name
        key = f"{name if isinstance(name, str) else ''}\0{n}"  # the number keeps equal names apart
        columns[key] = [row[n] if n < len(row) else None for row in rows]
    return columns


def _keyed(node: dict[str, Any], limits: Limits) -> Columns:
    """Values under their times or row labels: {time: x}, {time: {name: x}} or {name: {time: x}}."""
    outer, children = _key_rank(node), list(node.values())
    types = set(map(type, children)) - {type(None)}
    if outer and _is_plain(children):
        return {"index": list(node), "": children}
    if outer and len(node) > _SHORT_LIST and _is_rows(children) and len(children[0]) <= _SHORT_LIST:
        return {"index": list(node)} | _from_rows(children, {}, limits)
    if types != {dict}:
        return {}
    children = [child or {} for child in children]
    keys = dict.fromkeys(chain.from_iterable(children))
    inner = min(_key_rank(child) for child in children[:20])
    plain = all(_is_plain(child.values()) for child in children)
    alike = plain and len(node) > 1 and all(len(child) == len(keys) for child in children)
    if not (alike or (inner and plain) or (outer and len(node) > _SHORT_LIST)):
        return {}
    if plain and (inner, len(keys)) > (outer, len(node)):
        limits.check_shape(len(keys), len(node))
        columns = {name: [(child or {}).get(key) for key in keys] for name, child in node.items()}
        return {"index": list(keys)} | {f"{name}\0": cells for name, cells in columns.items()}
    columns = _from_records(list(map(_flat, children)), limits)
    return {"index": list(node)} | {f"{name}\0": cells for name, cells in columns.items()}


def _key_rank(node: dict[str, Any]) -> int:
    """2 if the keys are dates, 1 if they are numbers, and 0 if they are names."""
    kinds = set(map(_kind, islice(node, 20)))
    return 0 if not kinds or Kind.TEXT in kinds else 1 if Kind.NUMBER in kinds else 2


def _kind(cell: Any) -> Kind:
    if isinstance(cell, str):
        return kind_of(cell.encode(errors="replace").decode())
    return Kind.NUMBER if isinstance(cell, float) else Kind.MISSING


def _length(columns: Columns) -> int:
    return len(next(iter(columns.values()), []))


def _has_numbers(cells: list[Any]) -> bool:
    return Kind.NUMBER in map(_kind, islice((cell for cell in cells if cell is not None), 1000))


def _vectors(columns: Columns) -> Iterator[tuple[str, np.ndarray]]:
    for key, cells in columns.items():
        name = key.partition("\0")[0]
        if re.fullmatch(r"\('.*, .*\)", name[:200]):  # pandas writes stacked names as a tuple
            name = re.sub(r"[(),']", "", name)
        if key == "index" == next(iter(columns)) and len(columns) > 1:
            labels = [str(cell).removesuffix(".0") for cell in cells]
            if labels == list(map(str, range(len(labels)))):
                continue
            stamp = r"-?\d{10,}|(19|20)\d\d[01]\d+"  # since 1970, or 202003 and longer
            if any(re.fullmatch(stamp, label) for label in (labels[0], labels[-1])):
                name = "date"
            elif set(map(type, cells)) != {float} or cells == sorted(cells):  # else a price index
                name = ""
        if set(map(type, cells)) <= {float, type(None)}:
            yield name, np.array(cells, float)
        else:
            texts = (None if cell is None else str(cell) for cell in cells)
            yield name, np.fromiter(texts, object, len(cells))
