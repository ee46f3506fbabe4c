"""Dates and times in their many spellings."""

import numpy as np
import pandas as pd
import pytest

from koopcore.errors import InputError
from koopcore.io import read

DAYS = pd.date_range("1999-12-20", periods=30)
MONTHS = pd.date_range("1998-01-01", periods=30, freq="MS")
QUARTERS = pd.date_range("1998-01-01", periods=30, freq="QS")
HOURS = pd.date_range("2018-10-20 10:37:00", periods=30, freq="h")
VALUES = np.random.default_rng(0).normal(size=30).round(4)


def table(cells, header="when", **options):
    rows = [f"{cell};{value}" for cell, value in zip(cells, VALUES, strict=False)]
    return read("\n".join([f"{header};v"] * bool(header) + rows).encode(), **options)


def assert_read_as(data, stamps):
    assert data.stamps.dtype.kind == "M"
    np.testing.assert_array_equal(data.stamps, stamps.to_numpy())
    assert (data.values.tolist(), len(data.paths), data.doubts) == (VALUES.tolist(), 1, [])


@pytest.mark.parametrize(
    ("stamps", "pattern"),
    [
        *((DAYS, p) for p in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d")),
        *((DAYS, p) for p in ("%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%b %d, %Y", "%d%b%Y")),
        *((DAYS, p) for p in ("%A, %d %B %Y", "%B %dth %Y", "%Y年%m月%d日", "%Y. %m. %d.")),
        *((MONTHS, p) for p in ("%Y-%m", "%YM%m", "%m/%Y", "%b-%y", "%Y %b", "%Y%m", "%Y.%m")),
        *((MONTHS, p) for p in ("%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y:%m")),
        *((HOURS, p) for p in ("%Y-%m-%dT%H:%M:%SZ", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S")),
        *((HOURS, p) for p in ("%m/%d/%Y %I:%M %p", "%d.%m.%Y %H.%M.%S", "%a %b %d %H:%M:%S %Y")),
        *((HOURS, p) for p in ("%d/%m/%Y, %H:%M:%S,000", "%Y-%m-%d %H:%M UTC", "%Y%m%d %H:%M")),
    ],
)
def test_spellings(stamps, pattern):
    assert_read_as(table(stamps.strftime(pattern)), stamps)


@pytest.mark.parametrize("pattern", ["{y}Q{q}", "{y}-Q{q}", "Q{q} {y}", "{q}Q{y}", "{y}:{q}"])
def test_quarters(pattern):
    assert_read_as(table([pattern.format(y=d.year, q=d.quarter) for d in QUARTERS]), QUARTERS)


def test_iso_weeks():
    mondays = pd.date_range("2020-10-05", periods=30, freq="7D")
    assert_read_as(table(mondays.strftime("%G-W%V")), mondays)


@pytest.mark.parametrize(
    "months",
    [
        "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
    ],
)
def test_month_names_in_other_languages(months):
    assert_read_as(table([f"1 {months.split()[d.month - 1]} {d.year}" for d in MONTHS]), MONTHS)


@pytest.mark.parametrize(
    ("stamps", "header", "pattern"),
    [
        (HOURS, "Date;Time", "%d/%m/%Y;%H:%M"),
        (HOURS, "<DATE>;<TIME>", "%Y%m%d;%H%M%S"),
        (HOURS.floor("h"), "Date;Hour", "%Y-%m-%d;%H"),
        (HOURS.floor("h"), "YY;MM;DD;hh", "%Y;%m;%d;%H"),
        (MONTHS, "Year;Month", "%Y;%m"),
        (MONTHS, "Month;Year", "%B;%Y"),
        (MONTHS, "year;period", "%Y;M%m"),
        (MONTHS, "", "%Y;%m"),
        (DAYS, "", "%Y;%m;%d"),
        (DAYS, "YEAR;DOY", "%Y;%j"),
    ],
)
def test_times_in_several_columns(stamps, header, pattern):
    assert_read_as(table(stamps.strftime(pattern), header), stamps)


def test_a_date_and_a_time_between_spaces_share_one_name():
    rows = [f"{stamp} {value}" for stamp, value in zip(HOURS, VALUES, strict=True)]
    data = read("\n".join(["stamp level", *rows]).encode())
    assert_read_as(data, HOURS)
    assert data.name == "level"


@pytest.mark.parametrize(
    ("header", "origin", "unit"),
    [
        ("time", "1970-01-01", "1s"),
        ("", "1970-01-01", "1ms"),
        ("timestamp", "1970-01-01", "1us"),
        ("Date", "1899-12-30", "1D"),
    ],
)
def test_counts_since_an_origin(header, origin, unit):
    counts = (HOURS - pd.Timestamp(origin)) / pd.Timedelta(unit)
    assert_read_as(table([f"{count:.6f}" for count in counts], header), HOURS)


@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M:%S%z", "%d.%m.%Y %H:%M %Z"])
def test_a_change_of_clocks_is_no_gap_when_the_zone_is_given(pattern):
    local = pd.date_range("2020-10-24 12:00", periods=30, freq="h", tz="Europe/Berlin")
    assert_read_as(table(local.strftime(pattern)), local.tz_convert(None))


def test_daily_stamps_keep_their_local_date():
    local = pd.bdate_range("2020-03-10", periods=30, tz="Europe/London")
    assert_read_as(table(local.astype(str)), local.tz_localize(None))


def test_no_pair_crosses_an_unmarked_change_of_clocks():
    local = pd.date_range("2020-10-24 12:00", periods=30, freq="h", tz="Europe/Berlin")
    data = table(local.strftime("%Y-%m-%d %H:%M"))
    assert [path.tolist() for path in data.paths] == [VALUES[:15].tolist(), VALUES[16:].tolist()]


@pytest.mark.parametrize(
    ("cells", "dt", "unit"),
    [
        (
            pd.date_range("2020-01-01 23:50", periods=30, freq="min").strftime("%H:%M:%S"),
            1,
            "minutes",
        ),
        ([f"00:{n // 2:02}.{5 * (n % 2)}" for n in range(30)], 0.5, "seconds"),
        (pd.timedelta_range(0, periods=30, freq="2h").astype(str), 2, "hours"),
    ],
)
def test_times_of_day_and_durations(cells, dt, unit):
    data = table(cells)
    assert (data.paths[0].tolist(), data.dt, data.time_unit) == (VALUES.tolist(), dt, unit)


def test_an_order_that_the_column_cannot_settle_is_a_doubt_until_it_is_set():
    cells = [f"{day:02}/03/2020" for day in range(1, 11)]
    assert "ambiguous" in table(cells).doubts[0]
    for order, dt in (("dmy", 1 / 365.25), ("mdy", 1 / 12)):
        data = table(cells, date_order=order)
        assert (data.dt, data.doubts) == (dt, [])


def test_an_impossible_order_is_refused():
    with pytest.raises(InputError, match="cannot be dates read month first"):
        table(DAYS.strftime("%d/%m/%Y"), date_order="mdy")


def test_a_date_that_does_not_exist_is_not_rolled_over():
    data = table(["2021-02-26", "2021-02-27", "2021-02-28", "2021-02-30", "2021-03-01"])
    assert len(data) == 4 and "'2021-02-30'" in data.doubts[0]


def test_two_digit_years_run_through_the_century():
    years = pd.date_range("1950-01-31", periods=30, freq="24ME")
    assert_read_as(table(years.strftime("%d/%m/%y")), years)


def test_dates_that_cannot_be_read_are_a_doubt():
    data = table([f"day {name}" for name in "abcdef"], "date", dt=1)
    assert "could not be read as times" in data.doubts[0]


def test_ages_run_against_time():
    data = table(range(100, 400, 10), "Age (yr BP)")
    assert (data.values.tolist(), data.dt, data.time_unit) == (VALUES[::-1].tolist(), 10, "years")
    assert (data.stamps[0], data.doubts) == (390, [])
    assert np.all(np.diff(data.clock()) == 10)
    assert "direction" in table(range(30), "age").doubts[0]
    assert table(range(30), "age", direction="forward").values.tolist() == VALUES.tolist()


def test_units_of_numeric_times_are_named_and_converted():
    cells = np.arange(30) * 20
    assert (table(cells, "time_ms").dt, table(cells, "t [ps]").time_unit) == (20, "ps")
    assert table(cells, "Time (ms)", time_unit="seconds").dt == 0.02
    assert table(cells, "frame", dt=0.5).clock()[-1] == 14.5


@pytest.mark.parametrize(
    ("head", "extra"),
    [
        ("Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec Annual", " 7.7"),
        ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", ""),
        ("year 1 2 3 4 5 6 7 8 9 10 11 12", ""),
        ("2000 2002", ""),
    ],
)
def test_a_year_by_month_grid_is_one_series(head, extra):
    cells = np.r_[VALUES, [-99.99] * 6].reshape(3, 12)
    rows = [f"{2000 + n} {' '.join(map(str, row))}{extra}" for n, row in enumerate(cells)]
    data = read("\n".join([head, *rows, "-99.99", "Index 3.4"]).encode(), missing=-99.99)
    assert_read_as(data, pd.date_range("2000-01-01", periods=30, freq="MS"))


def test_one_month_of_a_grid_is_a_yearly_series():
    text = b"Year,Q1,Q2,Q3,Q4\n2000,1,2,3,4\n2001,5,6,7,8\n2002,3,1\n"
    assert (read(text).values.tolist(), read(text).dt) == ([1, 2, 3, 4, 5, 6, 7, 8, 3, 1], 0.25)
    assert (read(text, "Q2").values.tolist(), read(text, "Q2").dt) == ([2, 6, 1], 1)
