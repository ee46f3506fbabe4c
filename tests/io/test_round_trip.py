"""A known series, written in a random combination of forms, must come back as it was."""

import numpy as np
import pandas as pd
import pytest

from koopcore.io import read

LENGTH = 70
CALENDARS = {"B": 1 / 252, "D": 1 / 365.25, "7D": 7 / 365.25, "ME": 1 / 12, "QE": 1 / 4}
DAY_PATTERNS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%Y", "%b %d, %Y"]
CLOCK_PATTERNS = ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M%S"]
PREAMBLES = [
    [],
    ["Station report 2021", ""],
    ["# instrument: model 7", "# 3 channels, 12 bits"],
    ["% exported 2021-03-04 10:00"],
    ["Measurements at Zürich, corrected in 2019.", "See section 4.2 for details.", ""],
]
FOOTERS = [[], ["", "Source: the 2021 survey"], ["End of data"], ["", ""]]


class Form:
    """One random way to write a table as text."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.separator = self.pick([",", ";", "\t", "|", "   "])
        self.decimal = self.pick(".,")
        self.thousands = self.pick(["", "", "'", "," if self.decimal == "." else "."])
        self.currency = self.pick(["", "", "€"])
        self.quote_all = self.chance(0.2)
        self.missing = self.pick(["NA", ".", "null", "-9999", *[""] * (self.separator != "   ")])

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, value):
        if np.isnan(value):
            return self.missing
        marks = {ord(","): self.thousands, ord("."): self.decimal}
        return f"{value:,.2f}".translate(marks) + self.currency

    def times(self):
        """The time cells, and the step that they stand for."""
        if self.chance(0.3):
            step = self.pick([0.5, 1 / 12, 0.002, 10])
            return [f"{step * n:.4f}".replace(".", self.decimal) for n in range(LENGTH)], step
        if self.chance(0.3):
            stamps = pd.date_range("2021-03-14 22:00", periods=LENGTH, freq="15min")
            return list(stamps.strftime(self.pick(CLOCK_PATTERNS))), 15
        frequency = self.pick(list(CALENDARS))
        stamps = pd.date_range("1998-12-01", periods=LENGTH, freq=frequency)
        return list(stamps.strftime(self.pick(DAY_PATTERNS))), CALENDARS[frequency]

    def line(self, cells):
        needs_quotes = [self.quote_all or self.separator[0] in cell for cell in cells]
        cells = [f'"{c}"' if quote else c for c, quote in zip(cells, needs_quotes, strict=True)]
        return self.separator.join(cells)

    def file(self, header, rows):
        order = self.pick(["rising", "rising", "falling", "shuffled"]) if header else "rising"
        if order != "rising":
            rows = rows[::-1] if order == "falling" else self.rng.permutation(rows).tolist()
        ending = self.separator * self.chance(0.2)
        body = [self.line(row) + ending for row in header + rows]
        if self.chance(0.2):
            body.insert(self.rng.integers(1, len(body)), "")
        lines = [*self.pick(PREAMBLES), *body, *self.pick(FOOTERS)]
        text = self.pick(["\n", "\r\n", "\r"]).join(lines)
        return text.encode(self.pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(250))
def test_random_forms(seed):
    form = Form(seed)
    times, step = form.times()
    names = ["a", "b", "c"][: form.pick([1, 1, 3])]
    level = form.pick([0, 50, 1000, 250_000])
    series = np.round(level + np.cumsum(form.rng.normal(size=(len(names), LENGTH)), axis=1), 2)
    if form.chance(0.5):
        series[0, 30:37] = np.nan
    expected = [
        part for path in series for part in np.split(path, [30, 37]) if np.isnan(path).any()
    ]
    expected = expected[::2] + [path for path in series if not np.isnan(path).any()]

    columns = {"time": times * len(names), "level": [form.number(v) for v in series.ravel()]}
    if len(names) > 1:
        columns["site"] = np.repeat(names, LENGTH).tolist()
    if form.chance(0.3):
        columns["gain"] = ["2"] * series.size
    header = []
    if form.chance(0.8):
        columns = {name: columns[name] for name in form.rng.permutation(list(columns)).tolist()}
        header = [list(columns)] + [["(unit)"] * len(columns)] * form.chance(0.2)
    content = form.file(header, [list(row) for row in zip(*columns.values(), strict=True)])

    data = read(content)
    assert sorted(path.tolist() for path in data.paths) == sorted(p.tolist() for p in expected)
    assert (data.dt, data.uneven) == (pytest.approx(step, rel=1e-12), False)
