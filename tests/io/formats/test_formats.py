"""Workbooks, array files, frames and archives; limits; and files that are none of these."""

import datetime
import gzip
import io
import pickle
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xlwt

from koopcore.errors import InputError
from koopcore.io import LIMITS, Limits, interpret, load_table, read

ASSETS = Path(__file__).parents[3] / "assets"
VALUES = [1.234, 2.5, 1.75, 3.0, 2.125]
TIMES = [0, 0.5, 1, 1.5, 2]
MONTHS = pd.date_range("2020-01-01", periods=5, freq="MS")
CSV = pd.DataFrame({"t": TIMES, "v": VALUES}).to_csv(index=False).encode()


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            dated = isinstance(cell, datetime.date)
            sheet.write(i, j, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if dated else "0.0"))
    return written(book.save)


def zipped(**files):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


def npy(array):
    return written(lambda stream: np.save(stream, array))


def mat(**variables):
    return written(lambda stream: scipy.io.savemat(stream, variables, do_compression=True))


ROWS = [["A title"], [], ["date", "v"], *zip(MONTHS.date, VALUES, strict=True)]
FRAME = pd.DataFrame({"note": "=1+1", "v": VALUES}, MONTHS)
DATED = {
    "xlsx": lambda: xlsx(data=ROWS),
    "xls": lambda: xls(ROWS),
    "ods": lambda: written(lambda stream: FRAME.to_excel(stream, engine="odf")),
    "parquet": FRAME.to_parquet,
    "frame": lambda: FRAME,
    "frame of text": lambda: FRAME.reset_index().astype(str),
    "records": lambda: npy(FRAME[["v"]].to_records()),
    "text in one column": lambda: xlsx(data=[[f"{d};{v}0"] for d, v in ROWS[3:]]),
}


@pytest.mark.parametrize("form", DATED)
def test_dated_forms(form):
    data = read(DATED[form]())
    assert (data.values.tolist(), data.dt, data.doubts) == (VALUES, 1 / 12, [])


@pytest.mark.parametrize(
    "make",
    [
        lambda: npy(np.c_[TIMES, VALUES]),
        lambda: npy(np.array([TIMES, VALUES])),
        lambda: written(lambda stream: np.savez(stream, x=VALUES, t=TIMES, seed=3)),
        lambda: mat(run={"x": VALUES, "time": TIMES, "label": "first"}, gain=2.0),
        lambda: gzip.compress(CSV),
        lambda: zipped(readme="notes", data=CSV),
        lambda: io.BytesIO(CSV),
    ],
)
def test_timed_forms(make):
    data = read(make())
    assert (data.values.tolist(), data.dt, data.doubts) == (VALUES, 0.5, [])


def test_the_name_of_a_file_does_not_matter(tmp_path):
    (path := tmp_path / "series.xls").write_bytes(CSV)
    with path.open() as text, path.open("rb") as binary:
        for source in (path, str(path), text, binary):
            assert read(source).values.tolist() == VALUES


def test_sheets():
    content = xlsx(Cover=[["Edition", 2]], Data=ROWS, Other=[["w"], [7], [8]])
    table = load_table(content)
    assert (table.sheets, table.sheet) == (["Cover", "Data", "Other"], "Data")
    assert read(content, sheet="Other").values.tolist() == read(content, sheet=2).values.tolist()
    with pytest.raises(InputError, match=r"no sheet 'x'.*'Cover', 'Data', 'Other'"):
        read(content, sheet="x")


def test_stored_numbers_keep_their_value_among_typed_decimal_commas():
    data = read(xlsx(data=[["t", "v"], [0, "1,5"], [1, 1.234], [2, "2,25"]]))
    assert data.values.tolist() == [1.5, 1.234, 2.25]


def test_arrays_of_different_lengths_are_different_tables():
    content = written(lambda stream: np.savez(stream, long=VALUES, short=[7, 9, 8]))
    assert read(content).values.tolist() == VALUES
    assert read(content, "short").values.tolist() == [7, 9, 8]


def test_a_table_does_not_share_a_frames_memory_and_can_be_pickled():
    frame = pd.DataFrame({"t": TIMES, "v": VALUES})
    tables = [load_table(frame), pickle.loads(pickle.dumps(load_table(CSV)))]
    frame.loc[0, "v"] = 9
    for table in tables:
        assert interpret(table).data.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 4, "binary"),
        (b"%PDF-1.7 1 2 3", "PDF"),
        (b"<html><td>1</td></html>", "HTML"),
        (b'[{"t": 1, "v": 2}]', "no series"),
        (pickle.dumps([1.0, 2.0], 4), "pickle"),
        (npy(np.array([1.0, None])), "pickled"),
        (npy(np.zeros(3, complex)), "real numbers"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("https://example.invalid/data.csv", "not fetched"),
        ("no/such/file.csv", "Cannot open"),
        ("1\n2\n3\n", "StringIO"),
        (np.arange(3), "koopcore.Dataset"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_table_is_refused_by_name(source, cause):
    with pytest.raises(InputError, match=cause):
        read(source)


def sparse_workbook():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    return written(book.save)


def repeating_workbook():
    row = '<table:table-row table:number-rows-repeated="1000000">'
    cell = '<table:table-cell table:number-columns-repeated="9000" office:value-type="float"/>'
    return zipped(**{"content.xml": row + cell})


@pytest.mark.parametrize("make", [sparse_workbook, repeating_workbook])
def test_a_small_workbook_of_billions_of_cells_is_refused(make):
    with pytest.raises(InputError, match="limit of 10,000,000 values"):
        load_table(make(), limits=LIMITS)


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"1\n" * 1001,
        lambda: b"1,2,3\n" * 501,
        lambda: b"x" * (2**20 + 1),
        lambda: gzip.compress(bytes(2**21)),
        lambda: zipped(**{"xl/worksheets/sheet1.xml": bytes(2**22)}),
        lambda: xlsx(data=[[1.5]] * 1001),
        lambda: npy(np.zeros(1001)),
        lambda: mat(x=np.zeros(5000)),
        lambda: pd.DataFrame({"x": np.zeros(1001)}).to_parquet(),
        lambda: pd.DataFrame({"x": 1.0, "text": ["a" * 9000] * 500}).to_parquet(),
    ],
)
def test_limits(make):
    with pytest.raises(InputError, match="limit of"):
        load_table(make(), limits=Limits(megabytes=1, values=1000))


def test_a_table_at_the_limit_is_read():
    assert len(load_table(b"t,x\n" + b"1,2.5\n" * 1000, limits=Limits(1, 1000))) == 1000


@pytest.mark.parametrize(
    ("form", "count"), [("text", 400), ("parquet", 60), ("records", 60), ("xls", 8)]
)
def test_damaged_bytes_give_data_or_a_one_line_message(form, count, recwarn):
    rng = np.random.default_rng(0)
    original = FRAME.to_csv().encode() if form == "text" else DATED[form]()
    pool = list(b'\n\r\t ,;."-:e#019\0\xff') if form == "text" else range(256)
    for _ in range(count):
        content = np.frombuffer(original, np.uint8).copy()
        content[rng.integers(len(content), size=4)] = rng.choice(pool, 4)
        try:
            assert np.isfinite(read(content.tobytes()).values).all()
        except InputError as error:
            assert "\n" not in str(error)
    assert not recwarn.list


def test_the_examples_read_without_doubts():
    treasury, nino = (read(ASSETS / f"{name}.csv") for name in ("treasury_10y", "el_nino"))
    assert (len(treasury), treasury.dt, len(treasury.paths)) == (14_802, 1 / 252, 1)
    assert (len(nino), nino.dt, nino.values[:2].tolist()) == (61 * 12, 1 / 12, [23.11, 24.2])
    assert treasury.doubts == nino.doubts == []


@pytest.mark.parametrize("form", ["parquet", "npy"])
def test_reads_in_many_threads_leave_the_warning_filters_alone(form):
    stream, values = io.BytesIO(), np.random.default_rng(0).random(50_000)
    if form == "npy":
        np.save(stream, values)
    else:
        pd.DataFrame({"x": values}).to_parquet(stream)
    read(stream.getvalue())  # Imports may add filters of their own.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as threads:
        assert set(map(len, threads.map(read, [stream.getvalue()] * 40))) == {50_000}
    assert warnings.filters == before
