"""Text as instruments and data services write it: settings, record types, stacked headers."""

import io
import math

import numpy as np
import pandas as pd
import pytest

from koopcore.io import interpret, load_table, read

VALUES = [1.5, 2.25, 1.75, 3.5, 2.5, 1.25, 2.75, 3.25, 0.5, 2.5, 1.5, 0.75]


def lines(template):
    return "".join(template.format(n=n, v=v, w=9 - v) + "\n" for n, v in enumerate(VALUES))


def pasted(text, **options):
    return read(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("head", "tag", "foot"),
    [
        ("HDR,TANK LEVEL\n", "LVL", "FTR,12\n"),
        ("HDR,TANK LEVEL\n", "LVL", ""),
        ("HDR\n", "LVL", "FTR\n"),
        ("HDR,TANK LEVEL,\n", "LVL", "FTR,12,\n"),
        ("HDR,TANK LEVEL,20200102\n", "LVL", "TRL,12,4711\n"),
        ("AAA,20200102\n", "LVL", "ZZZ,12\n"),
        ("100,LEVELS\n", "300", "900,12\n"),
        ("C,REPORT\nI,stamp,level\n", "D", "C,12\n"),
    ],
)
@pytest.mark.parametrize("separator", ",|;\t")
def test_header_and_trailer_records_are_neither_names_nor_data(head, tag, foot, separator):
    text = head + lines(tag + ",2020010210{n:02}00,{v}") + foot
    data = pasted(text.replace(",", separator))
    assert (data.values.tolist(), data.dt, data.time_unit) == (VALUES, 1, "minutes")
    assert data.name in ("x", "level")
    assert not data.doubts


def test_record_files_may_be_joined_end_to_end():
    days = ("HDR,LEVEL\n" + lines(f"LVL,2020010{d}10{{n:02}}00,{{v}}") + "FTR,12\n" for d in "23")
    assert [path.tolist() for path in pasted("".join(days)).paths] == [VALUES, VALUES]


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\n"
    "Date\t2020/01/02\nTime\t10:15:00.5\n***End_of_Header***\t\n\t\nChannels\t2\t\n"
    "Samples\t12\t12\t\nDate\t2020/01/02\t2020/01/02\t\nTime\t10:15:00.5\t10:15:00.5\t\n"
    "Y_Unit_Label\tNewtons\tVolts\t\nX_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\n"
    "Delta_X\t0.250000\t0.250000\t\n***End_of_Header***\t\t\t\n"
)


@pytest.mark.parametrize(
    "body",
    [
        "X_Value\tForce\tComment\n" + lines("\t{v}"),
        "X_Value\tForce\tProbe\tComment\n" + lines("\t{v}\t{w}"),
        "X_Value\tForce\tComment\n" + "".join(f"{n / 4}\t{v}\n" for n, v in enumerate(VALUES)),
        "X_Value\tForce\tX_Value\tProbe\tComment\n"
        + "".join(f"{n / 4}\t{v}\t{n / 4}\t{-v}\n" for n, v in enumerate(VALUES)),
    ],
    ids=["one channel", "two channels", "with times", "times for each channel"],
)
@pytest.mark.parametrize("swap", [("", ""), (".", ","), ("\t", ",")])
def test_labview(body, swap):
    data = pasted((LABVIEW + body).replace(*swap))
    assert (data.values.tolist(), data.name, data.unit) == (VALUES, "Force", "Newtons")
    assert (data.dt, data.time_unit, data.dt_assumed) == (0.25, "seconds", False)


@pytest.mark.parametrize(
    ("line", "dt", "unit"),
    [
        ("Sample Rate,500", 0.002, "seconds"),
        ("Sampling frequency: 2 kHz", 0.0005, "seconds"),
        ("Sample rate (Hz);50", 0.02, "seconds"),
        ("sampling_rate_hz=50", 0.02, "seconds"),
        ("Sample Interval\t4.0E-03", 0.004, ""),
        ("Interval=\t5 ms", 5, "milliseconds"),
        ("Logging interval: 00:01:30", 90, "seconds"),
        ("# dt = 0.1", 0.1, ""),
        ("# Time step [ps]: 2", 2, "ps"),
    ],
)
@pytest.mark.parametrize("names", ["", "force\n"])
def test_a_step_in_the_header(line, dt, unit, names):
    data = pasted(f"Gain: 10\n{line}\n{names}" + lines("{v}"))
    assert (data.values.tolist(), data.name) == (VALUES, names.strip() or "x")
    assert (data.dt, data.time_unit, data.doubts) == (dt, unit, [])


def test_a_stated_step_gives_way_to_times_and_to_the_user():
    head = "Sample rate: 50 Hz\n"
    assert pasted(head + "t,v\n" + lines("{n},{v}")).dt == 1
    assert pasted(head + lines("{v}"), dt=3).dt == 3
    assert pasted(head + lines("{v}"), time_unit="milliseconds").dt == 20
    assert pasted("# dt = 0.1\n# stride = 10\n" + lines("{v}")).doubts
    for other in ("Interval: 95 %", "Sample rate: 0", "Heart rate: 60", "Sample rate: 1,000 Hz"):
        assert pasted(f"{other}\n" + lines("{v}")).dt_assumed


@pytest.mark.parametrize(
    "head",
    [
        "Columns: time, force, probe\nGain: 10\n",
        "# Column 1: time\n# Column 2: force\n# Column 3: probe\n",
        "Interval=\t1 s\nChannelTitle=\tforce\tprobe\nRange=\t10 V\t10 V\n",
        "Channel names\tforce\tprobe\nSample rate\t1\n",
        "#! FIELDS time force probe\n#! SET min_force -pi\n",
    ],
)
@pytest.mark.parametrize("row", ["{n}.5\t{v}\t{w}", "{n}.5,{v},{w}"])
def test_names_in_the_header(head, row):
    table = load_table(io.StringIO(head + lines(row)))
    assert table.columns[1:] == ["force", "probe"]
    assert interpret(table, "force").data.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("low", "high", "wrap"),
    [
        ("-pi", "pi", (-math.pi, math.pi)),
        ("0", "2*pi", (0, math.tau)),
        ("-pi/2", "+0.5pi", (-math.pi / 2, math.pi / 2)),
        ("-180", "180.0", (-180, 180)),
        ("pi", "-pi", None),
        ("0", "inf", None),
        ("0", "pi/0", None),
        ("0", "abs(3)", None),
    ],
)
def test_declared_ranges(low, high, wrap):
    head = f"#! FIELDS time t.phi d\n#! SET min_t.phi {low}\n#! SET max_t.phi {high}\n"
    table = load_table(io.StringIO(head + lines(" {n} {v} {w}")))
    assert [column.wrap for column in table.fields] == [None, wrap, None]


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("net,n,n,n,n\nwho,a,a,b,b\npart,ear,ear,ear,ear\naxis,x,y,x,y\n", "a ear x|b ear y"),
        ("day,d1,d1,d1,d2\nwho,a,a,b,a\nside,l,l,l,l\npart,ear,ear,ear,ear\naxis,x,y,x,x\n",
         "d1 a l ear x|d2 a l ear x"),
        ("who,a,a,b,b\n\npart,ear,ear,ear,ear\naxis,x,y,x,y\n", "a ear x|b ear y"),
        (",a,,b,\nframe,x,y,x,y\n", "a x|b y"),
        ("Trial 7,,,,\nwho,a,a,a,b\nframe,x,y,z,x\n", "a x|b x"),
    ],
)  # fmt: skip
def test_stacked_headers_name_a_column_together(head, names):
    table = load_table(io.StringIO(head + lines("{n},{w},{w},{w},{v}")))
    assert [table.columns[1], table.columns[4]] == names.split("|")
    assert interpret(table, table.columns[4]).data.values.tolist() == VALUES


@pytest.mark.parametrize(
    ("head", "released"),
    [
        ("who,a,a,b,b\n\npart,ear,ear,ear,ear\naxis,x,y,x,y\n", "axis|x|y|x (2)|y (2)"),
        ("who,a,a,b,b\n\nside,l,r,l,r\naxis,x,x,x,x\n", "side|l|r|l (2)|r (2)"),
        ("t,x,x,x,x\n,a,a,b,b\n,l,r,l,r\n", "t|x a|x a (2)|x b|x b (2)"),
        (",a,,b,\nframe,x,y,x,y\n", "frame|x a|y|x b|y (2)"),
        ("who,a,a,b,b\npart,ear,ear,ear,ear\nt,x,y,x,y\n", "t|x|y|x (2)|y (2)"),
    ],
)
def test_released_names_under_stacked_headers_read_the_same_columns(head, released):
    table, names = load_table(io.StringIO(head + lines("{n},{w},{w},{w},{v}"))), released.split("|")
    assert names[4] not in table.columns
    assert [table.find(name) for name in names] == table.fields
    assert interpret(table, names[4]).data.values.tolist() == VALUES


@pytest.mark.parametrize(
    "spelling",
    [
        "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}",
        "{a:%d/%m/%Y %H:%M:%S} - {b:%d/%m/%Y %H:%M:%S} (CET)",
        "{a:%Y-%m-%dT%H:%MZ}/{b:%Y-%m-%dT%H:%MZ}",
        "{a:%Y-%m-%dT%H:%M}+00:00/{b:%Y-%m-%dT%H:%M}+00:00",
        "{a:%Y-%m-%dT%H:%M}/PT1H",
        "{a:%Y-%m-%d %H:%M} – {b:%H:%M}",
        "{a:%Y-%m-%d %H:%M}-{b:%H:%M}",
        "{a:%b %d %Y %I:%M %p} to {b:%b %d %Y %I:%M %p}",
        '"[{a}, {b})"',
        "{a:%Y-%m-%d},{a:%H:%M} - {b:%H:%M}",
    ],
)
def test_an_interval_is_stamped_by_its_start(spelling):
    edges = pd.date_range("2021-05-20 18:00", periods=13, freq="h")
    rows = zip(edges, edges[1:], VALUES, strict=False)
    data = pasted("".join(f"{spelling.format(a=a, b=b)},{v}\n" for a, b, v in rows))
    assert np.array_equal(data.stamps, edges[:-1])
    assert (data.values.tolist(), data.dt, data.time_unit) == (VALUES, 1, "hours")


def test_intervals_of_days():
    weeks = pd.period_range("2021-01-04", periods=12, freq="W")
    data = pasted(pd.Series(VALUES, weeks).to_csv())
    assert np.array_equal(data.stamps, weeks.start_time)


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009", "\u3000", "  ", " \u200b"])
def test_look_alike_spaces_are_spaces(space):
    ids = ["cell A"] * 3 + [f"cell{space}A"] * 3 + ["cell B"] * 3 + [f"cell B{space}"] * 3
    frame = pd.DataFrame({"track": ids, "t": [*range(6)] * 2, f"x{space}pos": VALUES})
    for source in (frame, frame.to_csv(index=False).encode(), frame.to_json().encode()):
        data = read(source, f"x{space}pos")
        assert ([path.tolist() for path in data.paths], data.name) == (
            [VALUES[:6], VALUES[6:]],
            "x pos",
        )


def test_labels_are_cut_in_every_format():
    long = "ab" * 50_000
    frame = pd.DataFrame({"t": range(12), long + "1": VALUES, long + "2": VALUES})
    texts = (frame.to_csv(index=False), frame.to_json(), f"t,v\n(s),({long})\n" + lines("{n},{v}"))
    for source in (frame, frame.to_parquet(), *map(str.encode, texts)):
        table = load_table(source, name=long)
        data = interpret(table).data
        assert data.values.tolist() == VALUES
        assert max(map(len, [table.name, *table.columns, data.name, data.unit])) <= 120
        assert max(map(len, data.notes)) < 300
    assert read(frame, long + "2").name.endswith("ab2")


@pytest.mark.parametrize("spelling", ["{0}-{1}", "{0} - {1}", "{0}/{2:02}", "{0}-{2:02}"])
def test_intervals_of_years(spelling):
    years = range(1999, 2011)
    cells = [spelling.format(year, year + 1, (year + 1) % 100) for year in years]
    data = read(pd.DataFrame({"year": cells, "v": VALUES}))
    assert (data.stamps.tolist(), data.dt, data.time_unit) == (list(years), 1, "years")


def test_header_rows_may_be_numbers():
    names = pd.MultiIndex.from_product([["left", "right"], [1, 2], ["force"]])
    for index in (pd.date_range("2020-01-01", periods=12), range(12)):
        frame = pd.DataFrame(np.outer(VALUES, [4, 3, 2, 1]), index, names)
        assert pasted(frame.to_csv(), column="right 2 force").values.tolist() == VALUES


def test_several_record_types_share_a_file():
    body = lines("LVL,2020010210{n:02}00,{v}\nTMP,2020010210{n:02}00,{w}")
    assert pasted(f"HDR,TANK\n{body}FTR,24\n").paths[0].tolist() == VALUES


@pytest.mark.parametrize(
    "head", ["a,force,b\nSample rate,2,2\n", '{"run": 7}\nfs=2\n[Data]\na,force,b\n']
)
def test_settings_on_either_side_of_the_names(head):
    data = pasted(head + lines("{w},{v},{w}"), column="force")
    assert (data.values.tolist(), data.dt, data.unit) == (VALUES, 0.5, "")


def test_a_bad_cell_in_the_first_record_is_no_header():
    data = pasted("HDR,TANK\n" + lines("LVL,2020010210{n:02}00,{v}").replace("1.5", "low", 1))
    assert (data.name, data.values.tolist()) == ("x", VALUES[1:])
    assert "'low'" in data.doubts[0]


def test_one_damaged_byte_does_not_change_the_encoding():
    text = "track,t,x\n" + lines("cellule\u00a0é,{n},{v}") + lines("b,{n},{w}")
    data = read(b"# \xff\n" + text.replace("\u00a0", " ", 3).encode())
    assert len(data.paths) == 2
