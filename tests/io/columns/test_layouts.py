"""Tables whose likeliest-looking column or row is not the series."""

import numpy as np
import pandas as pd
import pytest

from koopcore.data.dataset import Dataset
from koopcore.io import read

WALK = (50 + np.random.default_rng(0).normal(size=25).cumsum()).round(2)
CLOCK = pd.date_range("2024-05-20 08:00", periods=25, freq="5min")


def from_csv(columns, header=True, **options):
    return read(pd.DataFrame(columns).to_csv(index=False, header=header).encode(), **options)


def test_a_total_is_taken_before_its_components():
    legends = ["Rg", r"Rg\sX\N", r"Rg\sY\N"]
    lines = ['@ xaxis label "Time (ps)"', '@ yaxis label "Rg (nm)"']
    lines += [f'@ s{k} legend "{legend}"' for k, legend in enumerate(legends)]
    lines += [f"{2 * k} {x} {x - 9:.2f} {x - 7:.2f}" for k, x in enumerate(WALK)]
    text = "\n".join(lines).encode()
    data = read(text)
    assert (data.name, data.unit, data.doubts) == ("Rg", "nm", [])
    assert data.values.tolist() == WALK.tolist()
    assert read(text, legends[1]).name == read(text, "Rg_X").name == "Rg_X"
    assert from_csv({"time": CLOCK, "speed_x": WALK / 2, "speed": WALK}).name == "speed"


@pytest.mark.parametrize("name", ["X", "x", "X.1", "...1"])
def test_old_row_numbers_are_not_the_value(name):
    numbers = np.cumsum(np.random.default_rng(1).integers(1, 4, 25))
    assert from_csv({"when": CLOCK, name: numbers, "level": WALK}).name == "level"


def test_a_position_called_x_is_still_the_value():
    assert from_csv({"when": CLOCK, "X": WALK.round(), "level": WALK}).name == "X"
    assert from_csv({"when": CLOCK, "X": 3 * np.arange(25), "Y": WALK}).name == "X"


@pytest.mark.parametrize("order", ["ohlc", "lhoc", "ochl"])
def test_the_close_is_found_without_a_header(order):
    ends = np.array([WALK[:-1], WALK[1:]])
    prices = {"o": ends[0], "c": ends[1], "h": ends.max(0) + 0.25, "l": ends.min(0) - 0.25}
    columns = (
        {"t": CLOCK[1:]}
        | {key: prices[key] for key in order}
        | {"v": np.random.default_rng(1).random(24)}
    )
    data = from_csv(columns, header=False)
    assert (data.values.tolist(), data.doubts) == (WALK[1:].tolist(), [])


def test_quantiles_are_no_prices():
    data = from_csv({"t": CLOCK} | {k: WALK + k for k in range(4)}, header=False)
    assert "only because it comes first" in data.doubts[0]


def dosing():
    """Two subjects, each dosed at 0 and 6 and read every 2 hours."""
    times = [0, 2, 4, 6, 6, 8, 10]
    dose = np.tile([1, 0, 0, 0, 1, 0, 0], 2)
    table = {"ID": np.repeat([1, 2], 7), "TIME": times * 2, "AMT": 80 * dose, "RATE": 8 * dose}
    return pd.DataFrame(table | {"DV": WALK[:14] * (1 - dose), "EVID": dose, "MDV": dose})


@pytest.mark.parametrize("lacking", [[], ["EVID"], ["MDV"], ["EVID", "MDV"]], ids=str)
@pytest.mark.parametrize("filler", [0, "."])
def test_doses_are_no_readings_and_break_no_path(lacking, filler):
    table = dosing()
    readings = table.DV[table.MDV == 0].to_numpy().reshape(2, 5).tolist()
    data = from_csv(
        table.assign(DV=table.DV.astype(object).replace(0, filler)).drop(columns=lacking)
    )
    assert ([path.tolist() for path in data.paths], data.dt) == (readings, 2)
    assert any("4 rows of doses" in note for note in data.notes)


def test_an_amount_of_money_is_no_dose():
    assert (
        len(from_csv({"when": CLOCK, "amt": WALK[::-1], "balance": WALK}, column="balance")) == 25
    )


def with_calibrations(times=CLOCK):
    sensor = pd.DataFrame({"when": times, "Event Type": "Sensor", "sugar": WALK})
    extra = {"when": [times[4] + pd.Timedelta("30s"), times[9]], "Event Type": "Check", "sugar": 9}
    return pd.concat([pd.DataFrame(extra), sensor]).sort_values("when", kind="stable")


def test_rows_of_another_kind_between_the_readings_are_left_out():
    data = from_csv(with_calibrations())
    assert ([path.tolist() for path in data.paths], data.uneven) == ([WALK.tolist()], False)
    assert "2 rows whose 'Event Type' is 'Check'" in data.doubts[0]
    assert 9 in from_csv(with_calibrations(), missing=[]).values


def test_kinds_that_share_one_schedule_are_one_series():
    kinds = np.where(np.arange(25) % 7 == 3, "estimate", "actual")
    data = from_csv({"when": CLOCK, "type": kinds, "level": WALK})
    assert (len(data), data.doubts) == (25, [])


def test_several_kinds_among_uneven_readings_are_a_doubt():
    times = CLOCK[0] + pd.to_timedelta(
        np.cumsum(np.random.default_rng(1).integers(60, 900, 25)), "s"
    )
    assert "'Event Type' marks several kinds" in from_csv(with_calibrations(times)).doubts[0]


@pytest.mark.parametrize("delay", [0, 3])
def test_an_individual_is_a_path_and_its_age_grows_with_time(delay):
    calves = np.repeat(np.arange(1, 6), 5)
    ages = np.tile([20, 90, 130, 260, 300], 5) + delay * calves
    data = from_csv({"Calf": calves, "age": ages, "girth": WALK})
    assert [path.tolist() for path in data.paths] == WALK.reshape(5, 5).tolist()
    assert data.times.tolist() == ages.tolist()
    assert "age of each 'Calf'" in data.doubts[-1]


def test_a_row_without_its_individual_does_not_change_the_roles():
    calves = [None, *np.repeat(np.arange(1, 6), 5)[1:]]
    data = from_csv({"Calf": calves, "age": [20, 90, 130, 260, 300] * 5, "girth": WALK})
    assert [len(path) for path in data.paths] == [4, 5, 5, 5, 5]


def test_an_age_in_each_core_still_runs_backward():
    data = from_csv(
        {"core": np.repeat(list("abcde"), 5), "age": [10, 20, 30, 40, 50] * 5, "d": WALK}
    )
    assert data.paths[0].tolist() == WALK[4::-1].tolist()


def test_a_time_that_may_number_individuals_is_a_doubt():
    columns = {"a": np.repeat(np.arange(1, 6), 5), "b": [20, 90, 130, 260, 300] * 5, "c": WALK}
    assert "may number the individuals" in from_csv(columns).doubts[0]


def test_what_is_fixed_for_each_subject_is_not_the_value():
    subjects = np.repeat(np.arange(1, 6), 5)
    data = from_csv(
        {"Subject": subjects, "Wt": 60.5 + subjects, "Time": [*range(5)] * 5, "c": WALK}
    )
    assert (data.name, data.doubts) == ("c", [])


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%d/%m/%Y,%H:%M", "%m.%d.%Y %H:%M"])
def test_the_date_order_is_the_one_that_runs_on_through_midnight(spelling):
    times = pd.date_range("2022-06-07 15:00", periods=25, freq="h")
    header = "date,time,x\n" if "," in spelling else "date,x\n"
    rows = "".join(f"{t:{spelling}},{x}\n" for t, x in zip(times, WALK, strict=True))
    data = read((header + rows).encode())
    assert (pd.Index(data.stamps).tolist(), data.doubts) == (times.tolist(), [])


def test_two_separate_days_leave_the_date_order_in_doubt():
    rows = [f"0{day}/06/2022 1{hour}:00,{day + hour / 8}" for day in (7, 8) for hour in range(5)]
    assert "ambiguous" in read("\n".join(["date,x", *rows]).encode()).doubts[0]


def test_a_table_of_months_is_named_by_its_title_and_a_frame_by_its_one_column():
    grid = pd.DataFrame(WALK[:24].reshape(2, 12), pd.Index([2001, 2002], name="Year"), range(1, 13))
    data = read(("Sea level (cm),,\n" + grid.to_csv()).encode())
    assert (data.name, data.unit, len(data)) == ("Sea level (cm)", "cm", 24)
    assert Dataset(pd.DataFrame({"Sea level": WALK}), 1).name == "Sea level"
