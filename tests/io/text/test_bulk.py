"""The short cut for long files must give what the general rules give."""

import numpy as np
import pandas as pd
import pytest

from koopcore.io import interpret, load_table
from koopcore.io.text import bulk

ROWS = 3000
VALUES = np.round(100 + np.cumsum(np.random.default_rng(0).normal(size=ROWS)), 2)
STAMPS = pd.date_range("2020-01-01", periods=ROWS, freq="h")
FORMS = {
    "iso": ("time,x", [f"{t},{x}" for t, x in zip(STAMPS, VALUES, strict=True)]),
    "continental": (
        "Zeit;x;",
        [
            f"{t:%d.%m.%Y %H:%M};{str(x).replace('.', ',')};"
            for t, x in zip(STAMPS, VALUES, strict=True)
        ],
    ),
    "labelled": ("who,t,x", [f"n{n // 500},{n % 500},{x}" for n, x in enumerate(VALUES)]),
    "spaces": ("# t x", [f"{n / 4} {x}" for n, x in enumerate(VALUES)]),
    "one column": ("x", [str(x) for x in VALUES]),
}
IN_THE_MIDDLE = {
    "nothing": lambda line: line,
    "blank line": lambda line: f"\n{line}",
    "comment": lambda line: f"#{line}",
    "message": lambda line: "restarted",
    "bad cell": lambda line: f"{line}oops",
    "second table": lambda line: f"\nAnother table\n{line}",
}


@pytest.mark.parametrize("change", IN_THE_MIDDLE)
@pytest.mark.parametrize("form", FORMS)
def test_the_short_cut_changes_nothing(form, change, monkeypatch):
    header, lines = FORMS[form]
    middle = IN_THE_MIDDLE[change](lines[1600])
    text = "\n".join(["# A title", header, *lines[:1600], middle, *lines[1601:], "The end"])
    general = load_table(text.encode())
    monkeypatch.setattr(bulk, "END_BYTES", 2000)
    quick = load_table(text.encode())

    ours, expected = interpret(quick).data, interpret(general).data
    assert [path.tolist() for path in ours.paths] == [path.tolist() for path in expected.paths]
    assert (ours.dt, ours.name, set(ours.notes)) == (expected.dt, "x", set(expected.notes))
    if change == "nothing":
        assert ours.values.tolist() == VALUES.tolist()
        assert quick.require("x", "value").array is not None, "the short cut was not taken"
