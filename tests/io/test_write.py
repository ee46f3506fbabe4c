import io

import numpy as np
import pandas as pd
import pytest

from koopcore.data.dataset import Dataset
from koopcore.io import read, spreadsheet_text, to_csv

VALUES = np.random.default_rng(0).normal(size=60)
GAPPY = np.where(np.isin(np.arange(60), [20, 22]), np.nan, VALUES)
WEEKDAYS = pd.bdate_range("2020-01-01", periods=60)


@pytest.mark.parametrize(
    "data",
    [
        Dataset(VALUES, 1 / 12, name="time", time_unit="years"),
        Dataset(VALUES, 1),
        Dataset(GAPPY, 0.1, name="path"),
        Dataset([VALUES[:30], VALUES[30:]], 1e-9, name='a,"b"', unit="m"),
        Dataset(VALUES, times=np.cumsum(np.abs(VALUES) + 0.1)),
        Dataset(VALUES, times=200_001 + 100 * np.arange(60), time_unit="ps"),
        Dataset(GAPPY, times=WEEKDAYS),
        Dataset(VALUES, 1 / 250, times=WEEKDAYS),
        Dataset(VALUES, times=pd.date_range("2020-01-01", periods=60, freq="250ms")),
    ],
    ids=repr,
)
def test_an_export_reads_back_the_same(data):
    back = read(io.StringIO(to_csv(data)))
    assert [path.tolist() for path in back.paths] == [path.tolist() for path in data.paths]
    assert back.dt == pytest.approx(data.dt, rel=1e-12)
    assert (back.uneven, back.time_unit, back.unit) == (data.uneven, data.time_unit, data.unit)


def test_dates_are_exported_as_dates():
    assert to_csv(Dataset([1, 2], times=WEEKDAYS[:2])) == "date,x\n2020-01-01,1.0\n2020-01-02,2.0\n"


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\tx"])
def test_text_that_looks_like_a_formula_is_guarded(text):
    assert spreadsheet_text(text) == "'" + text


def test_only_the_formula_like_name_is_guarded():
    assert to_csv(Dataset([-1], 1, name="=cmd()")) == "time,'=cmd()\n0.0,-1.0\n"
    assert spreadsheet_text("rate = 1") == "rate = 1"
