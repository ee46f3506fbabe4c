"""Tables from sources that store numbers as numbers: data frames, Parquet, NumPy and MATLAB."""

import io
import json
import math
import zipfile
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.data.arrays import as_stamps
from koopcore.data.remarks import Remarks, as_label, counted
from koopcore.errors import InputError
from koopcore.io.cells.grid import split
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.names import unit_in
from koopcore.io.cells.shapes import TEXT_TYPE
from koopcore.io.formats.content import members, refusing_damage
from koopcore.io.limits import Limits, check_columns
from koopcore.io.table import Column, Table, chosen_table
from koopcore.io.text.assemble import tabulate
from koopcore.io.text.header import unique_names
from koopcore.io.text.wide import times_across

_NO_SERIES = "The source holds no series of real numbers. Give a vector or a table with some rows."


def frame_table(frame: pd.DataFrame, limits: Limits, remarks: Remarks) -> Table:
    """The columns of a frame, led by its index unless that only counts the rows."""
    limits.check_shape(*frame.shape)
    named = [(_label(name), series) for name, series in frame.items()]
    index = frame.index
    if index.nlevels > 1 or index.name is not None or not _counts_rows(index):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        named = [(_label(level.name), level) for level in levels] + named
    if frame.empty:
        raise InputError(_NO_SERIES)
    table = _table([(name, _content(series)) for name, series in named], remarks)
    if table.fields[0].kind is Kind.TEXT and times_across([name for name, _ in named]):
        return _wide_table(table, limits)
    return table


def _wide_table(table: Table, limits: Limits) -> Table:
    """A frame with a label for each row and a time for each column is turned as its text is."""
    text = table.preview(len(table)).to_csv(sep="\t", index=False, lineterminator="\n")
    return tabulate(split(text.encode(), "\t", limits), None, ".", limits, table.remarks)


def parquet_table(content: bytes, limits: Limits, remarks: Remarks) -> Table:
    import pyarrow.parquet as pq

    with refusing_damage("Parquet file"):
        facts = pq.read_metadata(pa.BufferReader(content))
        limits.check_shape(facts.num_rows, facts.num_columns)
        groups = [facts.row_group(group) for group in range(facts.num_row_groups)]
        chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
        limits.check_values(sum(chunk.num_values for chunk in chunks) // 2)
        limits.check_size(sum(c.total_uncompressed_size for c in chunks), "Expanded, the file is")
        # Text stays in its dictionary until it is known to fit.
        texts = list({c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY"})
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=texts).read()
        table.validate(full=True)
        limits.check_size(sum(map(_text_size, table.columns)), "Expanded, the file is")
        flat = [field.name for field in table.schema if not pa.types.is_nested(field.type)]
        return frame_table(_without_arrow_dtypes(table.select(flat)).to_pandas(), limits, remarks)


def _without_arrow_dtypes(table: pa.Table) -> pa.Table:
    """pandas notes an Arrow-backed column's type in words that it cannot always read back."""
    described = table.schema.pandas_metadata
    if not described:
        return table
    for column in described["columns"]:
        if str(column["numpy_type"]).endswith("[pyarrow]"):
            column["numpy_type"] = "object"
    return table.replace_schema_metadata({"pandas": json.dumps(described)})


def numpy_arrays(content: bytes, limits: Limits) -> dict[str, np.ndarray]:
    """The array of an .npy file, or those of an .npz. Nothing is unpickled."""
    sizes = members(content)
    limits.check_size(sum(sizes.values()), "Expanded, the file is")
    with refusing_damage("NumPy file"):
        if not sizes:
            return {"": _npy(io.BytesIO(content), limits)}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {name.removesuffix(".npy"): _npy(archive.open(name), limits) for name in sizes}


def arrays_table(
    arrays: dict[str, np.ndarray], table: int | None, limits: Limits, remarks: Remarks
) -> Table:
    """Arrays of one length make one table, longest first. Time runs along the longer axis."""
    by_length: dict[int, list[tuple[str, np.ndarray]]] = {}
    for name, array in arrays.items():
        for label, vector in _vectors(name, np.squeeze(array), remarks):
            by_length.setdefault(len(vector), []).append((label, vector))
    lengths = sorted(by_length, reverse=True)
    if not lengths:
        raise InputError(_NO_SERIES)
    index = chosen_table(table, len(lengths), 0, remarks)
    vectors = by_length[lengths[index]]
    limits.check_shape(lengths[index], len(vectors))
    with refusing_damage("array"):
        result = vectors_table(vectors, remarks)
    result.table, result.table_count = index, len(lengths)
    return result


def vectors_table(vectors: list[tuple[str, np.ndarray]], remarks: Remarks) -> Table:
    return _table([(name, _content(vector)) for name, vector in vectors], remarks)


def _npy(stream: IO[bytes], limits: Limits) -> np.ndarray:
    formats = np.lib.format
    old = formats.read_magic(stream) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects, which are never opened. "
            "Save it as numbers, with array.astype(float)."
        )
    limits.check_values(math.prod(shape) // 2)
    limits.check_size(math.prod(shape) * dtype.itemsize, "The array is")
    stream.seek(0)
    return formats.read_array(stream, allow_pickle=False)


def _vectors(name: str, array: np.ndarray, remarks: Remarks) -> list[tuple[str, np.ndarray]]:
    if array.dtype.names:
        parts = [_vectors(part, array[part], remarks) for part in array.dtype.names]
        return [vector for part in parts for vector in part]
    if array.size < 2 or array.dtype.kind not in "fiuMmUS":
        return []
    if array.ndim == 1:
        return [(name, array)]
    if array.ndim > 2:
        remarks.note(f"Left out an array of shape {array.shape}: it has too many dimensions.")
        return []
    if array.shape[0] < array.shape[1]:
        array = array.T
        remarks.note(f"Time runs along the longer axis, of {counted(len(array), 'value')}.")
    check_columns(array.shape[1])
    return [(f"{name}[{place}]" if name else "", part) for place, part in enumerate(array.T)]


def _table(contents: list[tuple[str, Any]], remarks: Remarks) -> Table:
    check_columns(len(contents))
    names = unique_names([name for name, _ in contents])
    columns = [
        Column(name, content, named=bool(given), unit=as_label(unit_in(given)))
        for name, (given, content) in zip(names, contents, strict=True)
    ]
    return Table(columns, remarks)


def _label(name: object) -> str:
    parts = name if isinstance(name, tuple) else () if name is None else (name,)
    return " ".join(" ".join(map(str, parts)).split())


def _counts_rows(index: pd.Index) -> bool:
    """An integer index that is no clock: 0, 1, 2..., or that shuffled or restarted."""
    if index.dtype.kind not in "iu":
        return False
    return not index.is_monotonic_increasing or np.array_equal(index, np.arange(len(index)))


def _content(values: Any) -> np.ndarray | pa.Array:
    """A copy as floats, dates or durations; anything else as text."""
    if values.dtype.kind in "fiu":
        with np.errstate(all="ignore"):
            return np.array(
                values if isinstance(values, np.ndarray) else values.astype(float), float
            )
    if values.dtype.kind in "Mm" or isinstance(values.dtype, pd.PeriodDtype):
        return as_stamps(values).copy()
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    series = pd.Series(values, dtype=object if values.dtype == object else None)
    if not isinstance(series.dtype, pd.StringDtype):
        series = series.map(_as_text, "ignore")
    cells = pa.chunked_array(pa.array(series.astype("str"))).cast(TEXT_TYPE).combine_chunks()
    return pc.utf8_trim_whitespace(pc.replace_substring(cells.fill_null(""), "−", "-"))


def _as_text(cell: object) -> str:
    """Bytes that are no text are spelled out, so that different ids stay different."""
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(cell).encode(errors="replace").decode()


def _text_size(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type):
        return 0
    return sum(
        pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0
        for chunk in column.chunks
    )
