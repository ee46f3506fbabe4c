import pickle

import numpy as np
import pandas as pd
import pytest

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError


def paths(data):
    return [path.tolist() for path in data.paths]


@pytest.mark.parametrize("shape", [(4,), (4, 1), (1, 4)])
def test_a_vector_in_any_orientation_is_one_path(shape):
    data = Dataset(np.array([3.0, 1, 4, 1]).reshape(shape), dt=0.5)
    assert paths(data) == [[3, 1, 4, 1]]
    assert data.clock().tolist() == [0, 0.5, 1, 1.5]
    assert (len(data), data.notes, data.doubts, data.times) == (4, [], [], None)


def test_a_list_holds_one_path_per_item_whatever_its_shape():
    assert paths(Dataset([[1, 2], [3, 4], [5, 6]], 1)) == [[1, 2], [3, 4], [5, 6]]
    assert paths(Dataset([[1, 2, 3], [], [4]], 1)) == [[1, 2, 3], [4]]


def test_time_runs_along_the_longer_axis_of_a_matrix():
    matrix = np.array([[1, 2, 3], [4, 5, 6]])
    for array, word in [(matrix, "row"), (matrix.T, "column")]:
        data = Dataset(array, 1)
        assert paths(data) == [[1, 2, 3], [4, 5, 6]]
        assert f"each {word} is a path" in data.notes[0]


def test_missing_values_break_a_path_and_keep_their_place_on_the_clock():
    data = Dataset([np.nan, 1, 2, None, 3, np.inf, 4, 5], dt=2)
    assert paths(data) == [[1, 2], [3], [4, 5]]
    assert data.clock().tolist() == [2, 4, 8, 12, 14]
    assert data.doubts == ["Treated 1 infinite value as missing."]


def test_masked_and_nullable_values_are_missing():
    assert paths(Dataset(np.ma.array([1, 2, 3, 4], mask=[0, 0, 1, 0]), 1)) == [[1, 2], [4]]
    assert paths(Dataset(pd.Series([1, 2, None, 4], dtype="Int64"), 1)) == [[1, 2], [4]]


def test_an_assumed_step_is_a_doubt():
    data = Dataset(pd.Series([1.0, 2, 3]))
    assert data.dt == 1 and data.dt_assumed
    assert "assumed" in data.doubts[0] and data.doubts[0] in data.notes


def test_the_callers_arrays_are_neither_shared_nor_frozen():
    values, times = np.arange(5.0), np.array([0, 1, 2.5, 2.7, 4.4])
    for data in (Dataset(values, 1), Dataset(values, times=times)):
        for mine in (data.values, data.clock(), data.stamps):
            assert not np.shares_memory(mine, values) and not np.shares_memory(mine, times)
        assert not data.values.flags.writeable
    assert values.flags.writeable and times.flags.writeable


def test_a_pickled_copy_is_equal_and_read_only():
    data = Dataset([[1, 2], [3, 4, 5]], "1/12", truth={"a": 1.0})
    copy = pickle.loads(pickle.dumps(data, protocol=4))
    assert (paths(copy), copy.dt, copy.truth) == ([[1, 2], [3, 4, 5]], 1 / 12, {"a": 1.0})
    assert not copy.values.flags.writeable


def test_with_values_keeps_the_clock_and_forgets_the_rest():
    data = Dataset([[1, 2], [3]], 0.1, truth={"a": 1.0})
    data.memo.get("summary", lambda: 1)
    other = data.with_values(np.array([7, 8, 9]))
    assert (paths(other), other.dt, other.truth) == ([[7, 8], [9]], 0.1, None)
    assert "summary" not in other.memo


@pytest.mark.parametrize(
    ("index", "dt", "unit"),
    [
        (pd.bdate_range("2020-01-01", periods=30), 1 / 252, "years"),
        (pd.bdate_range("2020-03-10", periods=30, tz="Europe/London"), 1 / 252, "years"),
        (pd.period_range("2020Q1", periods=30, freq="Q"), 0.25, "years"),
        (pd.date_range("2020-10-24 12:00", periods=30, freq="h", tz="Europe/Berlin"), 1, "hours"),
        (pd.timedelta_range(0, periods=30, freq="20ms"), 0.02, "seconds"),
        (pd.date_range("2020-01-01", periods=30).date, 1 / 365.25, "years"),
        (pd.date_range("2020-01-01", periods=30).strftime("%Y-%m-%d"), 1 / 365.25, "years"),
        (np.arange(30) * 0.1, 0.1, ""),
        (np.arange(1900, 2050, 5), 5, ""),
    ],
)
def test_a_time_index_gives_the_step(index, dt, unit):
    data = Dataset(pd.Series(np.arange(30.0), index=index, name="rate"))
    assert paths(data) == [list(range(30))]
    assert (data.dt, data.time_unit, data.name, data.doubts) == (dt, unit, "rate", [])


def test_each_column_of_a_frame_is_a_path():
    index = pd.date_range("2020-01-01", periods=3, freq="MS")[::-1]
    data = Dataset(pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, index))
    assert (paths(data), data.dt) == ([[3, 2, 1], [6, 5, 4]], 1 / 12)


def test_times_may_be_shared_or_given_per_path():
    values = [[1, 2, 3], [4, 5, 6]]
    for times in ([0, 2, 4], [[0, 2, 4], [10, 12, 14]], [0, 2, 4, 0, 2, 4]):
        data = Dataset(values, times=times)
        assert (paths(data), data.dt) == (values, 2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"values": []}, "empty"),
        ({"values": [np.nan]}, "no finite"),
        ({"values": "rates.csv"}, "koopcore.read"),
        ({"values": None}, "real numbers"),
        ({"values": [1j, 2]}, "real numbers"),
        ({"values": [1, [2, 3]]}, "real numbers"),
        ({"values": np.zeros((2, 3, 4))}, "one-dimensional"),
        ({"values": [1, 2], "dt": 0}, "positive"),
        ({"values": [1, 2], "times": [1, 2, 3]}, "3 times for 2 values"),
        ({"values": [1, 2], "times": ["01/02/2020", "02/02/2020"]}, "dates as text"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Dataset(**arguments)
