import io

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from koopcore.data.inputs import Forcing

TABLE = """id,time,level,rain
b,1,,1
b,2,5,2
b,3,,3
b,4,6,
b,5,7,5
b,6,8,6
b,7,,7
a,2,2,20
a,1,1,10
a,3,4,30
"""


def read(text=TABLE, **options):
    return kc.read(io.StringIO(text), "level", "time", "id", inputs={"u": "rain"}, **options)


def test_inputs_keep_their_rows_and_change_nothing_else():
    data, plain = read(), kc.read(io.StringIO(TABLE), "level", "time", "id")
    for name in ("values", "times", "offsets", "series", "labels", "dt", "notes"):
        np.testing.assert_array_equal(getattr(data, name), getattr(plain, name))
    assert data.labels == ("b", "a") and not plain.inputs
    np.testing.assert_array_equal(data.inputs["u"], [2, np.nan, 5, 6, 10, 20, 30])
    np.testing.assert_array_equal(data.inputs.times, [1, 2, 3, 4, 5, 6, 7, 1, 2, 3])


def test_inputs_follow_a_window_a_thinning_and_a_reversal():
    data = read()
    assert kc.prepare(data, window=(3, None)).inputs.times.tolist() == [4, 5, 6, 7, 3]
    assert len(kc.prepare(data, thin=2).inputs.table) == len(data.inputs.table)
    np.testing.assert_array_equal(read(direction="backward").inputs["u"][:4], [6, 5, np.nan, 2])
    last = data.between(4, 7)
    assert last.labels == ("a",) and last.inputs["u"].tolist() == [10, 20, 30]


@pytest.mark.parametrize(("how", "filled"), [(True, 4), ("hold", 3)])
def test_a_missing_input_is_filled_from_its_own_series(how, filled):
    assert kc.prepare(read(), interpolate=how).inputs["u"][1] == pytest.approx(filled)


def test_rows_after_the_last_reading_keep_the_calendar():
    dates = pd.bdate_range("2021-01-04", periods=60)
    frame = pd.DataFrame({"date": dates, "y": np.r_[np.sin(range(50)), [np.nan] * 10], "u": 1.0})
    data = kc.read(frame, "y", inputs=["u"])
    np.testing.assert_allclose(np.diff(data.inputs.times), data.dt)


def test_an_input_may_be_a_number_or_a_series_for_each_path():
    inputs = {"dose": [2, 3], "u": [[1, 2, 3], [4, 5, 6, 7]], "n": 9}
    data = kc.Dataset([[1, 2, 3], [4, 5, 6, 8]], dt=1, inputs=inputs, labels=["p", "q"])
    assert data.inputs["dose"].tolist() == [2, 2, 2, 3, 3, 3, 3] and data.labels == ("p", "q")
    assert data.inputs["u"].tolist() == list(range(1, 8)) and set(data.inputs["n"]) == {9}
    with pytest.raises(kc.InputError, match="has 2 values where a path has 3 rows"):
        kc.Dataset([1, 2, 3], dt=1, inputs={"u": [1, 2]})


def test_repeated_readings_are_prepared_with_the_others():
    data = kc.Dataset([1, 2, 3, 4, 5, 6], times=[0, 0, 1, 1, 2, 2])
    repeats = kc.prepare(data, log=True, window=(1, None)).repeats
    assert repeats.rows.tolist() == [0, 1]
    np.testing.assert_allclose(repeats.values, np.log([4, 6]))
    assert kc.Dataset([1, 1, 3, 3, 5], times=[0, 0, 1, 1, 2]).repeats is None


def test_a_forcings_means_are_its_integrals():
    forcing = Forcing(np.array([0.0, 1, 3]), np.array([[0.0, 2, 6]] * 2), [False, True])
    means = forcing.means(np.array([-1, 0, 0.5, 2, 5]))
    np.testing.assert_allclose(means, [[0, 0.5, 2.5, 17 / 3], [0, 0, 4 / 3, 14 / 3]])
    np.testing.assert_allclose(forcing.at(np.array([1.0, 2.0])).inputs, [[2, 4], [2, 2]])
