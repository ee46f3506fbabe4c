"""Each quirk of delimited text, in a file small enough to check by eye."""

import io

import numpy as np
import pytest

from koopcore.errors import InputError
from koopcore.io import interpret, load_table, read

VALUES = [1.5, 2.25, 1.75, 3.5]
ROWS = "0,1.5\n0.5,2.25\n1,1.75\n1.5,3.5\n"
SPACED = ROWS.replace(",", "  ")
DATED = "2020-01-01,1.5\n2020-02-01,2.25\n2020-03-01,1.75\n2020-04-01,3.5\n"


def pasted(text, **options):
    return read(io.StringIO(text), **options)


def paths(data):
    return [path.tolist() for path in data.paths]


def each_row(template, rows=ROWS):
    return "".join(
        template.format(*row.split(","), n=n) + "\n" for n, row in enumerate(rows.split(), 1)
    )


LAYOUTS = {
    "no header": (ROWS, "x"),
    "titles": ("Run 7 of 2020\n\nOperator,Ada\nPoints,4\ntime,v\n" + ROWS, "v"),
    "a title that starts with a number": ("2020 results\ntime v\n" + SPACED, "v"),
    "a title of two words": ("Run 7\n\n" + SPACED, "x"),
    "a comment of two parts": ("# 3 channels, 12 bits\n" + ROWS, "x"),
    "units row": ("time,v\ns,mV\n" + ROWS, "v"),
    "rule under the header": ("time  v\n----  ---\n" + SPACED + "----  ---\n", "v"),
    "blank line under the header": ("time,v\n\n" + ROWS, "v"),
    "footer": ("time,v\n" + ROWS + "\nTotal,9\nSource: 3 sensors\n", "v"),
    "commented header": ("# made on 2020-01-01\n# t v\n" + SPACED, "v"),
    "commented header with commas": ("% t,v\n" + ROWS, "v"),
    "keyword before the names": ("#! FIELDS time d1\n#! SET min_d1 -pi\n" + SPACED, "d1"),
    "plot labels": ('@ xaxis label "Time (ps)"\n@ s0 legend "Rg"\n' + SPACED + "&\n", "Rg"),
    "comments inside": ("t,v\n" + ROWS.replace("\n1,", "\n# restart 2\n1,"), "v"),
    "repeated header": ("t,v\n" + ROWS.replace("\n1,", "\nt,v\n1,"), "v"),
    "names with spaces": ("Time (s)   Bead position (nm)\n" + SPACED, "Bead position (nm)"),
    "units after a space": ("t [s] v [m]\n" + SPACED, "v [m]"),
    "trailing separators": ("t,v,\n" + each_row("{},{},"), "v"),
    "trailing separators on rows only": ("t,v\n" + each_row("{},{},"), "v"),
    "empty rows and columns": (",,,\n,t,,v\n" + each_row(",{},,{}\n,,,"), "v"),
    "everything quoted": ('"t","v"\n' + each_row('"{}","{}"'), "v"),
    "whole lines quoted": ('"t,v"\n' + each_row('"{},{}"'), "v"),
    "a line break in a name": ('t,"mean\nlevel"\n' + ROWS, "mean level"),
    "a stray quote": ('The 5" pipe\nt,v\n' + ROWS, "v"),
    "separators in quoted text": ("t,v,note\n" + each_row('{},{},"a, ""b""; c"'), "v"),
    "separator hint": ("sep=|\nt|v\n" + each_row("{}|{}"), "v"),
    "tabs for alignment": ("t\t\tv\n0\t\t1.5\n0.5\t2.25\n1\t\t1.75\n1.5\t3.5\n", "v"),
    "unnamed index": (",t,v\n" + each_row("{n},{},{}"), "v"),
    "row names": ('"t" "v"\n' + each_row('"{n}" {} {}'), "v"),
    "numbered columns": (",0,1\n" + each_row("{n},{},{}"), "1"),
    "id and constant": ("id,t,gain,v\n" + each_row("{n}0,{},2,{}"), "v"),
    "time last": ("v,time\n" + each_row("{1},{0}"), "v"),
    "count of points": ("4\n" + SPACED, "x"),
    "newest first": ("t,v\n" + "\n".join(ROWS.split()[::-1]), "v"),
    "prices": ("t,Open,Adj Close,Close,Volume\n" + each_row("{},{n}.1,{n}.2,{},{n}00"), "Close"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    text, name = LAYOUTS[layout]
    data = pasted(text)
    assert (paths(data), data.dt, data.name, data.doubts) == ([VALUES], 0.5, name, [])


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("1,5|-2,25|3", [1.5, -2.25, 3], ""),
        ("1.234,5|987,25|1.000.000", [1234.5, 987.25, 1e6], ""),
        ("1,234.5|987.25|12,34,567.5", [1234.5, 987.25, 1234567.5], ""),
        ("1 234,5|1\u00a0235,5|1\u202f236", [1234.5, 1235.5, 1236], ""),
        ("1'234.5|1’235.5|7", [1234.5, 1235.5, 7], ""),
        ("$1,234.50|($2.50)|-$3.00", [1234.5, -2.5, -3], "$"),
        ("1,50 €|-2,50 €|3,00- €", [1.5, -2.5, -3], "€"),
        ("4.5%|−0.25 %|+1%", [4.5, -0.25, 1], "%"),
        ("1.0D+03|-2.5d-1|.5E1", [1000, -0.25, 5], ""),
        ("0,125|1,250|2,375", [0.125, 1.25, 2.375], ""),
        ("987|993|998|1.012", [987, 993, 998, 1012], ""),
        ("1.5*|2.5 p|3.5", [1.5, 2.5, 3.5], ""),
    ],
)
def test_numbers(cells, values, unit):
    data = pasted("t;v\n" + "".join(f"{t};{cell}\n" for t, cell in enumerate(cells.split("|"))))
    assert (data.values.tolist(), data.unit, data.doubts) == (values, unit, [])


def test_a_mark_that_could_group_thousands_is_a_doubt_until_it_is_set():
    text = "t;v\n0;1.234\n1;1.456\n2;1.378\n"
    assert "ambiguous" in pasted(text).doubts[0]
    for decimal, first in ((".", 1.234), (",", 1234)):
        data = pasted(text, decimal=decimal)
        assert (data.values[0], data.doubts) == (first, [])
    assert pasted(text.replace(";", ",")).doubts == []


def test_one_column_of_decimal_commas_is_told_from_two_columns():
    assert paths(pasted("v\n1,5\n2,25\n1,75\n")) == [[1.5, 2.25, 1.75]]
    assert paths(pasted("n,v\n1,5\n2,25\n3,75\n")) == [[5, 25, 75]]
    bare = pasted("1,5\n2,25\n1,75\n", dt=1)
    assert paths(bare) == [[1.5, 2.25, 1.75]] and "two columns" in bare.doubts[0]
    assert paths(pasted("1,5\n2,25\n1,75\n", separator="comma", column=1)) == [[5, 25, 75]]


@pytest.mark.parametrize("mark", ["", ".", "NA", "null", "NaN", "#N/A", "--", "-999", "-99.99"])
@pytest.mark.parametrize("template", ["{1}", "{0},{1}"])
def test_a_missing_value_breaks_the_path(mark, template):
    cells = ["1.5", "2.5", mark, "2.0", "3.5"]
    rows = [template.format(t, cell) for t, cell in enumerate(cells)]
    data = pasted("\n".join([template.format("t", "v"), *rows]), dt=1)
    assert paths(data) == [[1.5, 2.5], [2, 3.5]]
    assert [mark in doubt for doubt in data.doubts] == [True] * mark.startswith("-9")


def test_a_real_value_of_nines_is_kept_and_sentinels_can_be_set():
    assert len(pasted("v\n99.5\n99.99\n99.75\n99.25\n")) == 4
    text = "v\n1\n2\n-999\n0\n3\nkaputt\n4\n"
    assert pasted(text, missing=[]).values.tolist() == [1, 2, -999, 0, 3, 4]
    assert paths(pasted(text, missing=[0, "-999"])) == [[1, 2], [3], [4]]


def test_unreadable_cells_are_missing_and_a_doubt():
    text = "t,v\n0,1\n1,2\n2,<0.1\n3,4\n4,5\n"
    data = pasted(text)
    assert paths(data) == [[1, 2], [4, 5]] and "'<0.1'" in data.doubts[0]
    assert pasted(text, missing="<0.1").doubts == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    data = read(("t,Höhe €\n" + ROWS).replace("\n", ending).encode(encoding))
    assert (paths(data), data.name) == ([VALUES], "Höhe €")


def test_a_given_encoding_is_used():
    assert read(("t,Цена\n" + ROWS).encode("cp1251"), encoding="cp1251").name == "Цена"


def test_empty_cells_of_fixed_width_text_stay_in_their_column():
    text = "t     a     b\n0   1.5  10.5\n1        11.5\n2   2.5  12.5\n3   3.5\n4   4.5  14.5\n"
    assert paths(pasted(text, column="a")) == [[1.5], [2.5, 3.5, 4.5]]
    assert paths(pasted(text, column="b")) == [[10.5, 11.5, 12.5], [14.5]]


def test_fixed_width_fields_may_touch():
    text = "t a b\n0 23.4-0.4\n1 23.5 0.1\n2 23.1-0.7\n"
    assert paths(pasted(text, column="b")) == [[-0.4, 0.1, -0.7]]


def test_stacked_tables_are_kept_apart():
    text = "First\n\nt  a\n" + SPACED + "\n2. Second\n\nt  b\n0  7\n2  8\n4  6\n"
    first = pasted(text)
    assert paths(first) == [VALUES] and "2 tables" in first.doubts[0]
    for options in ({"table": 1}, {"column": "b"}):
        second = pasted(text, **options)
        assert (paths(second), second.dt) == ([[7, 8, 6]], 2)


def test_a_message_in_a_log_does_not_end_the_table():
    data = pasted("t,v\n0,1\n1,2\nsensor timeout\n3,4\n4,5\n5,3\n")
    assert paths(data) == [[1, 2], [4, 5, 3]] and "sensor timeout" in data.doubts[0]


def test_header_rows_give_units_aliases_and_unique_names():
    text = "Price,Close,Close\nTicker,A,B\nUnit,USD,EUR\nDate,,\n" + each_row("{},{},{n}", DATED)
    assert load_table(text.encode()).columns == ["Date", "Close A", "Close B"]
    assert (pasted(text).unit, pasted(text, column="B").values[-1]) == ("USD", 4)
    assert load_table(b"x,x,x\n1,2,3\n4,5,7\n").columns == ["x", "x (2)", "x (3)"]


@pytest.mark.parametrize(
    "text",
    [
        "particle,t,x\n1,0,1\n1,1,2\n1,2,4\n2,0,7\n2,1,5\n2,2,6\n",
        "t,who,x\n0,a,1\n0,b,7\n2,a,4\n2,b,6\n1,a,2\n1,b,5\n",
        "1,0,1\n1,1,2\n1,2,4\n2,0,7\n2,1,5\n2,2,6\n",
        "who,t,x\na,0,1\n,1,2\n,2,4\nb,0,7\n,1,5\n,2,6\n",
        "t,x\n0,1\n1,2\n2,4\n0,7\n1,5\n2,6\n",
        "1\n2\n4\n\n7\n5\n6\n",
        "t,run1,run2\n0,1,7\n1,2,5\n2,4,6\n",
    ],
)
def test_many_paths(text):
    assert paths(pasted(text)) == [[1, 2, 4], [7, 5, 6]]


def test_columns_by_name_position_or_list_and_roles_switched_off():
    text = "run,t,a,b\n1,4,1,5\n1,2,2,6\n2,4,3,7\n2,2,4,9\n"
    assert paths(pasted(text, column=["a", 3])) == [[2, 1], [4, 3], [6, 5], [9, 7]]
    assert paths(pasted(text, column="B", time=False, path_id=False)) == [[5, 6, 7, 9]]


def test_names_of_times_do_not_make_times():
    for name in ("T", "Reaction time", "10 Year"):
        data = pasted(f"{name},b\n20.5,1.5\n20.1,1.7\n20.9,1.2\n20.2,1.9\n20.3,1.1\n")
        assert data.dt_assumed and data.values[0] == 20.5


def test_time_may_run_across_the_page():
    assert paths(pasted("1.5 2.25 1.75 3.5")) == [VALUES]
    text = "Country,Code,2000,2001,2002,2003,2004,2005\nChad,TD,1,2,4,3,5,2\nPeru,PE,9,8,9,7,6,8\n"
    data = pasted(text, column="Peru")
    assert (paths(data), data.dt, data.time_unit) == ([[9, 8, 9, 7, 6, 8]], 1, "years")


def test_the_choices_of_a_reading_make_it_again():
    table = load_table(
        b"who;Datum;Kurs\na;13.01.2020;1,5\na;14.01.2020;2\nb;13.01.2020;3\nb;14.01.2020;4"
    )
    first = interpret(table)
    choices = (first.columns, first.time, first.path_id, None, first.date_order, first.direction)
    assert choices == (["Kurs"], "Datum", "who", None, "dmy", "forward")
    assert np.array_equal(interpret(table, *choices).data.values, first.data.values)
    assert (table.separator, table.decimal) == (";", ",")
    assert table.preview(1).to_numpy().tolist() == [["a", "13.01.2020", "1,5"]]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (" \n", {}, "empty"),
        ("just\nsome words\n", {}, "no rows of numbers"),
        ("date,who\n2020-01-01,a\n2020-01-02,b\n", {}, "no numbers"),
        ("date,v\n2020-01-01,1,5\n2020-01-02,2,25\n", {}, "contained commas"),
        ("date,v\n2020-01-01,987.5\n2020-01-02,1,012.5\n2020-01-03,1,013.5\n", {}, "more cells"),
        ("t,v\n" + ROWS, {"column": "w"}, "no value column 'w'.*'t', 'v'"),
        ("t,v\n" + ROWS, {"column": "t", "time": 0}, "twice"),
        ("t,v\n" + ROWS, {"table": 1}, "no table"),
        ("t,v\n" + ROWS, {"separator": "ab"}, "separator"),
        ("t,v\n" + ROWS, {"direction": "up"}, "forward, backward"),
        ("t;v\n0;1,5\n1;2,5\n", {"decimal": "."}, "other mark"),
        ("t,v,w\n0,1,a\n1,2,b\n", {"column": "w"}, "not numbers"),
        ("t,v,w\n0,1,a\n1,2,b\n", {"time": "w"}, "neither numbers nor dates"),
    ],
)
def test_refusals_name_the_cause(text, options, cause):
    with pytest.raises(InputError, match=cause):
        pasted(text, **options)


def test_dates_with_spaces_stay_whole_between_spaces():
    data = pasted("1 Jan 2020  1.5\n1 Feb 2020  2.25\n1 Mar 2020  1.75\n1 Apr 2020  3.5\n")
    assert (paths(data), data.dt) == ([VALUES], 1 / 12)


def test_compact_dates_are_times_under_any_name():
    data = pasted("obs,v\n20200131,1.5\n20200229,2.25\n20200331,1.75\n20200430,3.5\n")
    assert (paths(data), data.dt) == ([VALUES], 1 / 12)


def test_a_sign_after_spaces_does_not_make_a_date():
    assert paths(pasted("0,0000  0,25\n0,5000  -0,68\n1,0000  -0,17\n")) == [[0.25, -0.68, -0.17]]


def test_a_printed_list_is_one_series():
    assert paths(pasted(str(VALUES))) == [VALUES]


def test_a_leading_zero_is_a_name_only_if_the_series_is_far_from_it():
    wiggle = "0.1\n-0.2\n0.3\n" * 4
    assert len(pasted("0\n" + wiggle)) == 13
    assert len(pasted("0\n" + wiggle.replace("-", "").replace("0.", "50."))) == 12
