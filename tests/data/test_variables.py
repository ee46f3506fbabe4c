import io

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from koopcore.io import to_csv

TABLE = np.arange(24.0).reshape(12, 2) ** 2


def test_without_variables_columns_are_still_paths():
    data = kc.Dataset(TABLE, 1)
    assert (data.variables, len(data.paths)) == ((), 2)


@pytest.mark.parametrize(
    "source",
    [TABLE, TABLE.tolist(), pd.DataFrame(TABLE[:, ::-1], columns=["v", "x"]), pd.DataFrame(TABLE)],
)
def test_a_table_is_one_path_and_a_list_of_them_is_many(source):
    np.testing.assert_array_equal(kc.Dataset(source, 1, variables=["x", "v"]).paths, [TABLE])
    assert len(kc.Dataset([source] * 3, 1, variables=["x", "v"]).paths) == 3


def test_an_empty_row_is_a_gap_and_an_empty_cell_is_not():
    table = TABLE.copy()
    table[3, 0], table[7] = np.inf, np.nan
    data = kc.Dataset(table, 1, variables=["x", "v"])
    assert (data.offsets.tolist(), data.series.tolist()) == ([0, 7, 11], [0, 11])
    assert data.only("x", "v", complete=True).offsets.tolist() == [0, 3, 6, 10]


def test_a_file_is_read_by_name_prepared_by_column_and_written_back():
    rows = [f"{2000 + k}-01-01,{k % 2 or 'a'}a,{k + 1},{'' if k == 4 else 2**k}" for k in range(12)]
    text = io.StringIO("\n".join(["date,note,Hare (kg),Lynx", *rows]))
    data = kc.read(text, variables={"y": "Lynx", "x": "Hare (kg)"})
    assert data.variables == ("y", "x") and data.columns[1].unit == "kg"
    assert data.values[3].tolist() == [8, 4] and np.isnan(data.values[4, 0])
    flat = kc.prepare(data, log=True, detrend=True).values[:, 0]
    assert np.nanstd(flat) < 1e-12
    again = kc.read(io.StringIO(to_csv(data)), variables=["y", "x (kg)"])
    np.testing.assert_array_equal(again.values, data.values)


def test_a_declared_range_makes_an_angle():
    header = "#! FIELDS time phi\n#! SET min_phi -pi\n#! SET max_phi pi\n"
    text = header + "".join(f"{k / 10} {3 * np.sin(k):.3f}\n" for k in range(40))
    assert kc.read(io.StringIO(text)).columns[0].wrap == (-np.pi, np.pi)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [(["x", "x"], "named twice"), (["x", "y", "z"], "2 columns"), ([], "1 to 6")],
)
def test_bad_variables(variables, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.Dataset(TABLE, 1, variables=variables)
