"""Columns of any Arrow type, in a DataFrame or a Parquet file."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from koopcore.data.dataset import Dataset
from koopcore.io import read

VALUES = np.random.default_rng(0).normal(size=8)
HOURS = pd.date_range("2020-01-01", periods=8, freq="h")
CLOCKS = {
    "timestamps": pa.array(HOURS),
    "with a zone": pa.array(HOURS.tz_localize("Europe/Paris")),
    "in a dictionary": pa.array(HOURS).dictionary_encode(),
    "durations": pa.array(HOURS - HOURS[0]),
    "times of day": pa.array(HOURS.time),
}
UNUSED = {
    "binary": pa.array([b"\xff\xfe%d" % k for k in range(8)]),
    "large binary": pa.array([b"\xff"] * 8, pa.large_binary()),
    "fixed binary": pa.array([b"\xff" * 16] * 8, pa.binary(16)),
    "lists": pa.array([[b"\xff"]] * 8),
    "structs": pa.array([{"a": 1}] * 8),
}


def sources(table):
    frame, file = table.to_pandas(types_mapper=pd.ArrowDtype), io.BytesIO()
    pq.write_table(table, file)
    indexed = frame.set_index("when")
    return frame, indexed, frame.to_parquet(), indexed.to_parquet(), file.getvalue()


def assert_hourly(data):
    assert (data.values.tolist(), data.dt, data.time_unit) == (VALUES.tolist(), 1, "hours")


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_arrow_backed_times_are_times(clock):
    frame, indexed, *files = sources(pa.table({"when": clock, "v": VALUES}))
    for source in (frame, indexed, *files):
        assert_hourly(read(source))
    assert_hourly(Dataset(indexed.v))
    assert_hourly(Dataset(frame.v, times=frame.when))


@pytest.mark.parametrize("unused", UNUSED.values(), ids=UNUSED)
def test_an_unused_column_does_no_harm(unused):
    for source in sources(pa.table({"when": CLOCKS["timestamps"], "blob": unused, "v": VALUES})):
        assert_hourly(read(source))


def test_binary_ids_tell_paths_apart():
    ids = pa.array([b"\xfe"] * 4 + [b"\xff"] * 4)
    for source in sources(pa.table({"when": [0.0, 1, 2, 3] * 2, "id": ids, "v": VALUES})):
        assert [len(path) for path in read(source, "v", "when", "id").paths] == [4, 4]
