"""Tables with time across the top, whose rows start late, end early or are empty."""

import io

import numpy as np
import pandas as pd
import pytest

from koopcore.errors import InputError
from koopcore.io import load_table, read

YEARS = list(range(1990, 2050))
FULL = np.random.default_rng(0).normal(5, 1, 60).round(2)
LATE = np.where(np.arange(60) < 48, np.nan, np.arange(60.0))  # It only rises.
FRAME = pd.DataFrame([LATE, np.full(60, np.nan), FULL, LATE + 1], columns=YEARS)
FRAME.insert(0, "Land", ["Upper Vale", "Nowhere", "Fenwick", "Marsh"])
FRAME.insert(1, "Code", ["UPV", "NOW", "FEN", "MAR"])
FRAME.insert(2, "Measure", "Output, real")
TEXT = FRAME.to_csv(index=False)

SOURCES = {
    "plain": TEXT.encode(),
    "titles and a footer": f"Source,Us,\n\nUpdated,2050-01-02,\n\n{TEXT}\nEnd.\n".encode(),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=",").encode(),
    "newest first": FRAME[["Land", "Code", *YEARS[::-1]]].to_csv(index=False).encode(),
    "a remark after the years": FRAME.assign(Remark="revised").to_csv(index=False).encode(),
    "years as R names them": FRAME.rename(columns={y: f"X{y}" for y in YEARS}).to_csv().encode(),
    "years with their code": FRAME.rename(columns={y: f"{y} [YR{y}]" for y in YEARS})
    .to_csv(index=False, na_rep="..")
    .encode(),
    "a data frame": FRAME,
    "a data frame indexed by name": FRAME.set_index("Land"),
    "Parquet": FRAME.rename(columns=str).to_parquet(),
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_each_row_is_a_series_however_late_it_starts(source):
    data = read(source, "Fenwick")
    assert (data.values.tolist(), data.dt, data.time_unit) == (FULL.tolist(), 1, "years")
    assert not data.doubts
    late = read(source, "Upper Vale")
    assert (late.values.tolist(), late.times[0]) == (list(range(48, 60)), 2038)


def test_with_no_choice_the_first_row_is_read_with_a_doubt():
    data = read(TEXT.encode())
    assert data.name == "Upper Vale"
    assert "only because it comes first" in data.doubts[0]


def test_a_row_is_known_by_any_label_and_an_empty_one_is_refused():
    assert read(TEXT.encode(), "FEN").name == "Fenwick"
    with pytest.raises(InputError, match="no finite values in 'Nowhere'"):
        read(TEXT.encode(), "Nowhere")


def test_a_repeated_first_label_takes_the_others_and_keeps_its_numbered_name():
    text = FRAME.assign(Land="Fenwick").drop(columns="Measure").to_csv(index=False).encode()
    assert load_table(text).columns[1:3] == ["Fenwick UPV", "Fenwick NOW"]
    assert read(text, "Fenwick (3)").values.tolist() == FULL.tolist()


def test_colons_are_missing_and_flagged_numbers_are_values():
    months = "\t".join(f"2020-{month:02} " for month in range(1, 9))
    text = (
        f"unit,geo\\TIME_PERIOD\t{months}\n"
        "PC,AA\t: \t: \t: \t: \t: c\t: z\t1.5 \t1.25 p\n"
        "PC,BB\t2.0 \t2.5 b\t2.25 \t3.0 d\t2.75 u\t2.5 \t3.5 ep\t3.25 bep\n"
    )
    data = read(text.encode(), "PC,BB")
    assert data.values.tolist() == [2, 2.5, 2.25, 3, 2.75, 2.5, 3.5, 3.25]
    assert (data.dt, data.doubts) == (1 / 12, [])
    assert not read(text.encode(), "PC,AA").doubts


def test_columns_of_flags_between_the_years_are_skipped():
    text = "TIME,2001,,2002,,2003,,2004,,2005,,2006,\nAA,1,,3,p,2,,5,e,4,,6,\n"
    assert read(text.encode()).values.tolist() == [1, 3, 2, 5, 4, 6]


@pytest.mark.parametrize("corner", ["", "Land ", "Name of land "])
def test_between_spaces_a_label_may_be_several_words(corner):
    text = f"{corner}2001 2002 2003 2004 2005 2006\nFen 1 3 2 5 4 6\nUpper Vale 9 7 8 5 6 4\n"
    assert read(io.StringIO(text), "Fen").values.tolist() == [1, 3, 2, 5, 4, 6]
    assert read(io.StringIO(text), "Upper Vale").values.tolist() == [9, 7, 8, 5, 6, 4]


def test_each_header_of_times_starts_a_table():
    text = TEXT + "\n" + TEXT.replace("Fenwick", "Moor")
    assert load_table(text.encode()).table_count == 2
    assert read(text.encode(), "Moor").values.tolist() == FULL.tolist()


@pytest.mark.parametrize("side", [pd.date_range("2020-01-01", periods=10), range(1, 11)])
def test_a_table_with_times_down_its_side_stays_upright(side):
    frame = pd.DataFrame(FULL.reshape(10, 6), pd.Index(side, name="day"), YEARS[:6])
    data = read(frame.to_csv().encode(), "1992")
    assert data.values.tolist() == FULL[2::6].tolist()


def test_a_line_that_lists_years_is_no_header_of_a_narrow_table():
    data = read(b"Years 2001 2002 2003 2004 2005 2006\nt level\n0 1.5\n1 2.5\n2 1.25\n3 4.5\n")
    assert (data.name, data.values.tolist()) == ("level", [1.5, 2.5, 1.25, 4.5])
