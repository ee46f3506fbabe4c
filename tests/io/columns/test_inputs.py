import io

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from koopcore.io import load_table, to_csv
from koopcore.io.columns.inputs import course, formula_name, named_inputs, unused_columns

RIVER = """Date,Rain (mm),Level (m),R,Site
2020-01-01,0,1.5,3,a
2020-01-02,4,,1,a
2020-01-03,1,1.9,4,a
2020-01-03,1,2.0,4,a
2020-01-04,0,1.7,1,a
2020-01-05,2,1.6,5,a
2020-01-06,7,,9,a
"""


def table(text=RIVER):
    return load_table(io.StringIO(text))


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Wind speed (m/s)", "Wind_speed"),
        ("Débit [l]", "Debit"),
        ("Rain （mm）", "Rain"),
        ("2m temp", "u_2m_temp"),
        ("雨", "u"),
        ("=cmd|' /C'!A0", "cmd_C_A0"),
        ("x", "x_2"),
    ],
)
def test_any_title_gives_a_name_that_a_formula_takes(title, name):
    assert formula_name(title, {"x"}) == name
    assert kc.Model(f"{name} - x", "s").parameters == (name, "s")


def test_a_name_is_an_input_only_if_it_spells_a_free_column_of_numbers():
    names = ["rain", "r", "Site", "Date", "level", "k"]
    assert named_inputs(table(), names, {"column": "Level"}) == {"rain": "Rain (mm)"}
    assert named_inputs(table(), ["rain"], {}) == {"rain": "Rain (mm)"}
    assert named_inputs(table("t,a\n0,1.5\n1,1.2\n2,1.9\n"), ["a"], {}) == {}
    assert unused_columns(table(), {"column": "Level", "inputs": {"u": "R"}}) == ["Rain (mm)"]


def test_a_float_is_a_constant_and_a_whole_number_a_position():
    data = kc.read(io.StringIO(RIVER), column="Level", inputs={"N": -999.0, "u": 3})
    assert data.inputs["N"].tolist() == [-999] * 4 and data.inputs["u"].tolist() == [3, 4, 1, 5]
    with pytest.raises(kc.InputError, match=r"write 763\.0"):
        kc.read(io.StringIO(RIVER), column="Level", inputs={"N": 763})


def test_csv_keeps_inputs_repeats_and_rows_with_no_reading():
    data = kc.read(io.StringIO(RIVER), column="Level", inputs={"rain": "Rain"})
    written, given = (pd.read_csv(io.StringIO(text)) for text in (to_csv(data), RIVER))
    assert list(written)[1:] == ["Level (m)", "rain (mm)"]
    np.testing.assert_array_equal(written.iloc[:, 1:], given[["Level (m)", "Rain (mm)"]])
    again = kc.read(io.StringIO(to_csv(data)), column="Level", inputs={"rain": "rain"})
    np.testing.assert_allclose(again.inputs.times, data.inputs.times)


def test_a_future_keeps_its_dates_and_may_have_no_gaps():
    dated = course(table("Date,u\n2020-02-01,1\n2020-02-02,5\n2020-02-03,2\n"), "u")
    assert dated[pd.Timestamp("2020-02-02")] == 5
    # A column that merely rises is no clock.
    assert course(table("heat,u\n1,1\n2,5\n3,2\n"), "u") == [1, 5, 2]
    with pytest.raises(kc.InputError, match="2 values for 3 rows"):
        course(table("heat,u\n1,1\n2,\n3,2\n"), "u")
