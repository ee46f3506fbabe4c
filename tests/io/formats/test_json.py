"""JSON as pandas writes it and as web services return it."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest

from koopcore.errors import InputError
from koopcore.io import Limits, load_table, read

VALUES = np.random.default_rng(0).normal(5, 1, 24).round(3).tolist()
MONTHS = pd.date_range("1969-01-01", periods=24, freq="MS")
DATES = [f"{month:%Y-%m-%d}" for month in MONTHS]
PAIRS = list(zip(DATES, VALUES, strict=True))
RECORDS = [{"date": date, "value": value} for date, value in PAIRS]
ORIENTS = ["columns", "index", "split", "table", "records", "values"]


def encoded(document):
    return json.dumps(document).encode()


def assert_monthly(data):
    assert (data.values.tolist(), data.dt, data.doubts) == (VALUES, 1 / 12, [])
    assert np.array_equal(data.stamps, MONTHS)


REPLIES = {
    "records": RECORDS,
    "under a key": {"count": 24, "bbox": [1, 2, 3, 4], "result": {"items": RECORDS}},
    "after a page header": [{"page": 1, "total": 24}, RECORDS[::-1]],
    "nested records": {"features": [{"p": {"date": d, "value": {"n": str(v)}}} for d, v in PAIRS]},
    "columns": {"units": {"time": "iso", "x": "m"}, "monthly": {"time": DATES, "x": VALUES}},
    "columns in two branches": {"r": [{"timestamp": DATES, "q": {"quote": [{"close": VALUES}]}}]},
    "keyed by date": {"meta": {"a": "b"}, "series": {d: {"4. close": str(v)} for d, v in PAIRS}},
    "keyed by month": {"parameter": {"T": {d[:7].replace("-", ""): v for d, v in PAIRS}}},
    "pairs": {"data": {"result": [{"metric": {"job": "a"}, "values": PAIRS}]}},
    "rows with names": {"set": {"column_names": ["Date", "Value"], "data": PAIRS}},
    "rows under a header": [["date", "value"], *PAIRS],
    "a list for each column": [DATES, VALUES],
}


@pytest.mark.parametrize("document", REPLIES.values(), ids=REPLIES)
def test_replies(document):
    assert_monthly(read(encoded(document)))
    assert_monthly(read(gzip.compress(json.dumps(document, indent=2).encode("utf-16"))))


@pytest.mark.parametrize("rows", [RECORDS, PAIRS])
def test_json_lines(rows):
    assert_monthly(read(b"\r\n".join(map(encoded, rows))))


def test_json_lines_of_numbers_are_rows():
    data = read(b"\n".join(encoded([n / 2, value]) for n, value in enumerate(VALUES)))
    assert (data.values.tolist(), data.dt) == (VALUES, 0.5)


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ORIENTS)
@pytest.mark.parametrize("dates", ["iso", "epoch"])
def test_pandas_orients(orient, dates):
    series = pd.Series(VALUES, MONTHS, name="level")
    sources = [series.rename_axis("date").reset_index()]
    if orient not in ("records", "values"):
        sources += [series.to_frame()] + [series] * (orient != "columns")
    for source in sources:
        text = source.to_json(orient=orient, date_format="iso" if orient == "table" else dates)
        assert_monthly(read(text.encode()))


@pytest.mark.parametrize("orient", ORIENTS[:4])
def test_a_pandas_index_of_numbers(orient):
    timed = pd.DataFrame({"a": VALUES, "b": VALUES[::-1]}, np.arange(24) / 4)
    data = read(timed.to_json(orient=orient).encode(), "a")
    assert (data.values.tolist(), data.dt) == (VALUES, 0.25)
    bare = pd.DataFrame(np.c_[VALUES, VALUES[::-1]])
    data = read(bare.to_json(orient=orient).encode())
    assert (data.values.tolist(), data.dt_assumed) == (VALUES, True)


def test_nulls_and_absent_keys_are_missing_values():
    records = [*RECORDS[:5], {"date": DATES[5]}, {"date": DATES[6], "value": None}, *RECORDS[7:]]
    assert [path.tolist() for path in read(encoded(records)).paths] == [VALUES[:5], VALUES[7:]]


def test_a_step_beside_the_values():
    data = read(encoded({"meta": {"sample_rate": 50}, "signal": VALUES}))
    assert (data.values.tolist(), data.name, data.dt) == (VALUES, "signal", 0.02)


def test_several_series_are_several_tables():
    series = {"a": {"t": [*range(24)], "x": VALUES}, "b": {"t": [*range(0, 48, 2)], "x": VALUES}}
    for document in (series, list(series.values())):
        assert "2 tables" in read(encoded(document)).doubts[0]
        assert read(encoded(document), table=1).dt == 2


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (encoded(RECORDS)[:-20], "cut short at line 1"),
        (b"[" * 5000, "nested 5,000 deep"),
        (b'{"a":' * 51 + encoded(VALUES) + b"}" * 51, "limit is 50"),
        (b'{"error": "no such series", "code": 400}', "no series"),
        (b"{}", "no series"),
        (encoded(RECORDS * 50), "1,000 values"),
        (encoded([{f"k{n}": n} for n in range(100)]), "1,000 values"),
    ],
    ids=range(7),
)
def test_refusals(content, reason):
    with pytest.raises(InputError, match=reason):
        load_table(content, limits=Limits(megabytes=1, values=1000))


def test_half_a_character_is_harmless():
    assert_monthly(read(encoded([record | {"\ud800": "\ud800"} for record in RECORDS])))


def test_brackets_in_strings_are_no_depth():
    assert_monthly(read(encoded({"note": '\\"' + "[" * 99, "data": RECORDS})))


@pytest.mark.parametrize("wrapping", [b"```json\n%s\n```", b"// monthly\n%s"])
def test_a_fence_or_a_comment_is_skipped(wrapping):
    assert_monthly(read(wrapping % json.dumps(RECORDS, indent=1).encode()))
