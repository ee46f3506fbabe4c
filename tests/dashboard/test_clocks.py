"""Every page and every download, over every kind of clock that the reader knows."""

import io
import json
import runpy

import numpy as np
import pandas as pd
import pytest
import streamlit as st

import koopcore as kc
from pages.layout.navigation import ROUTES

COUNT = 120
VALUES = kc.simulate("ou", {"kappa": 0.3, "mu": 5, "sigma": 1}, 1, COUNT - 1).values.round(4)
ROWS = np.arange(COUNT)


def spelled(start, freq, spelling):
    return pd.date_range(start, periods=COUNT, freq=freq).strftime(spelling)


# The time column's header and cells.
CLOCKS = {
    "times of day": ("time", spelled("10:00", "s", "%H:%M:%S")),
    "durations": ("elapsed", pd.to_timedelta(6 * ROWS, "h").astype(str)),
    "intervals, past midnight": ("time", spelled("08:00", "h", "%H:00 - %H:59")),
    "trading days": ("date", spelled("2020-01-01", "B", "%d.%m.%Y")),
    "months": ("month", spelled("1601-01-01", "MS", "%YM%m")),
    "opening hours": ("time", spelled("2020-03-02 09:00", "bh", "%Y-%m-%d %H:%M+02:00")),
    "milliseconds since 1970": ("timestamp", 1_700_000_000_000 + 250 * ROWS),
    "uneven numbers": ("t (ms)", np.random.default_rng(0).choice([1, 1, 1.7], COUNT).cumsum()),
    "ages": ("Age (yr BP)", 20 * ROWS),
    "none": ("note", ["ok"] * COUNT),
}
VIEWS = [(route, {}) for route in ROUTES if route != "learn"]  # Lessons make their own data.
VIEWS += [("check", {"check_view": "paths"})]
VIEWS += [("forecast", {"forecast_view": view}) for view in ("passage", "backtest")]


@pytest.fixture
def downloads(monkeypatch):
    """What each download button that has been drawn would give, by the file's name."""
    makers, button = {}, st.delta_generator.DeltaGenerator.download_button

    def record(place, label, make, name, **more):
        makers[name] = make
        return button(place, label, make, name, **more)

    monkeypatch.setattr(st.delta_generator.DeltaGenerator, "download_button", record)
    monkeypatch.setattr(st, "download_button", lambda *a, **k: record(st._main, *a, **k))
    return makers


def with_pasted(open_page, clock, **settings):
    header, cells = CLOCKS[clock]
    text = pd.DataFrame({header: cells, "Level (m)": VALUES}).to_csv(index=False)
    app = open_page("data", source="paste", **settings)
    return app.text_area("pasted").set_value(text).run(), kc.read(io.StringIO(text))


def assert_drawn(app, where):
    assert not app.exception and not app.error, (where, [error.value for error in app.error])
    assert app.get("plotly_chart"), where


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_page_and_download_takes_the_clock(open_page, downloads, tmp_path, clock):
    app, data = with_pasted(open_page, clock, noise_only=1)
    assert data.values.tolist() in (VALUES.tolist(), VALUES[::-1].tolist())
    for route, view in VIEWS:
        vars(app.session_state["options"]).update(view)
        assert_drawn(app.switch_page(f"pages/{route}.py").run(), (route, view))

    files = {name.removeprefix("koopcore_"): make() for name, make in downloads.items()}
    result = kc.fit(data, "ou")
    assert json.loads(files["result.json"])["reference"]["params"] == result.params
    assert "kappa" in files["estimates.csv"]
    assert "Level (m) has a median of" in files["report.html"]
    again = kc.read(io.StringIO(files["data.csv"]))
    assert (again.values.tolist(), again.dt) == (data.values.tolist(), pytest.approx(data.dt))
    (script := tmp_path / "again.py").write_text(files["fit.py"], "utf-8")
    ahead = runpy.run_path(script)["ahead"]
    assert all(text[0] == "\ufeff" for name, text in files.items() if name.endswith(".csv"))
    table = pd.read_csv(io.StringIO(files["forecast.csv"]))
    assert table["mean"].to_numpy() == pytest.approx(ahead.mean)
    assert (table.variable[0], table.unit[0]) == ("Level (m)", "m")


def test_a_search_draws_its_findings_against_times_of_day(open_page):
    app, _ = with_pasted(open_page, "times of day", terms="1, x", tried="")
    app = app.switch_page("pages/discover.py").run()
    app = next(button for button in app.button if button.label == "Discover").click().run()
    assert_drawn(app, "discover")
    assert app.main.latex


def test_a_time_of_day_is_drawn_as_the_time_since_the_first(open_page, downloads):
    app, _ = with_pasted(open_page, "times of day", horizon=10, additions="jumps")
    for route, last in (("fit", 119), ("forecast", 129)):
        assert_drawn(app.switch_page(f"pages/{route}.py").run(), route)
        figures = [json.loads(chart.proto.spec) for chart in app.get("plotly_chart")]
        (figure, *_) = (each for each in figures if "since 10:00:00 (seconds)" in str(each))
        assert max(figure["data"][1 if route == "forecast" else 0]["x"]) == last
    assert "\n10.0,10:02:09," in downloads["koopcore_forecast.csv"]()
