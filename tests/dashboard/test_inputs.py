"""Inputs, readings, scenarios and derived quantities, on the pages and the command line."""

import io
import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from koopcore.cli import main
from koopcore.export.forecasts import scenarios_csv
from koopcore.export.tables import with_interval
from koopcore.plots.forecasts import chance, fan
from pages.controls import saving
from pages.layout.show import plain
from pages.state.options import decode

MANUAL = (Path(__file__).parents[2] / "docs/inputs.md").read_text("utf-8")
DRIFT = "c*rain - k*(x - base)"
TYPED = {"model": "custom", "drift": DRIFT, "diffusion": "s"}
# With no delay there is no operator fit, which is slow.
HELD = TYPED | {"inputs": '{"rain": "hold"}', "delays": 0}
FLAGS = ["river.csv", "--drift", DRIFT, "--diffusion", "s"]
STORM = "Day,Rain (mm)\n199,0\n200,15\n201,20\n202,0\n"


@pytest.fixture
def river(tmp_path, monkeypatch):
    """The library's fit to the manual's file, which is in the working folder."""
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"^```python\n(.*?)^```", MANUAL, re.M | re.S)[1], names)
    return kc.fit(kc.read("river.csv", column="Level", inputs={"rain": "Rain"}), names["model"])


@pytest.fixture
def uploaded(open_page, river):
    def run(route, table=None, **settings):
        content = Path("river.csv").read_text() if table is None else table.to_csv(index=False)
        app = open_page("data", steps=100).segmented_control("source").set_value("upload").run()
        app.sidebar.file_uploader[0].set_value(("river.csv", content.encode(), "text/csv")).run()
        chosen = decode(settings)[0]
        vars(app.session_state["options"]).update({k: getattr(chosen, k) for k in settings})
        app.query_params.clear()
        return app.switch_page(f"pages/{route}.py").run()

    return run


def said(app):
    main = app.main
    parts = (*main.markdown, *main.caption, *main.error, *main.warning, *main.info)
    text = " ".join(each.value for each in parts)
    return text.replace("\\", "").replace("\u2060", "").replace("\u00a0", " ")


def press(app, label):
    return next(button for button in app.button if button.label == plain(label)).click().run()


def assert_reference_is(app, result):
    expected = [plain(with_interval(result, name)) for name in result.params]
    assert list(app.table[0].value[plain("Reference: quasi")])[: len(expected)] == expected


def test_a_name_that_spells_a_column_is_offered_and_then_held(uploaded, river):
    app = uploaded("fit", **TYPED, auto_basis=0, delays=0, derived="half = log(2)/k; q/2")
    app = press(press(app, "Use rain as an input"), "Take rain held")
    assert_reference_is(app, river)
    label, cell = app.table[0].value.iloc[-1, :2]
    half = float(cell.replace("\\", "").split()[0])
    assert label == "half" and half == pytest.approx(np.log(2) / river.params["k"], rel=0.01)
    assert "q is not a parameter" in said(app)


def test_the_offer_can_be_declined(uploaded):
    app = press(uploaded("data", **TYPED, auto_basis=0), "No, estimate")
    assert "is a column" not in said(app) and not app.session_state["options"].inputs


def test_check_offers_the_column_that_the_residuals_follow(uploaded):
    table = pd.read_csv("river.csv").assign(Wind=np.random.default_rng(0).normal(size=200))
    app = uploaded("check", table, column=["Level (m)"], delays=0)
    assert "follow Rain (mm)" in said(app) and "Wind" not in said(app)
    app = press(app, "Use Rain (mm) as an input")
    assert app.session_state["options"].drift == "kappa*(mu - x) + b_Rain*Rain"
    assert "no other column beyond chance: Wind" in said(app)


def test_missing_inputs_offer_to_interpolate(uploaded):
    table = pd.read_csv("river.csv")
    table.loc[20, "Rain (mm)"] = np.nan
    app = uploaded("fit", table, **HELD)
    assert "missing in row 21" in said(app) and "prepare(" not in said(app)
    data = kc.read(table, column="Level", inputs={"rain": "Rain"})
    model = kc.Model(DRIFT, "s", inputs={"rain": "hold"})
    filled = kc.prepare(data, interpolate="hold")
    assert_reference_is(press(app, "Interpolate"), kc.fit(filled, model))


def test_a_built_in_model_asks_for_its_inputs_and_takes_a_constant(uploaded):
    cases = kc.simulate("sir", steps=30).values
    table = pd.DataFrame({"day": range(31), "deaths": cases // 9, "cases": cases})
    app = uploaded("fit", table, model="sir", delays=0)
    assert "needs a column, or a number, for N" in said(app) and not app.error
    app.session_state["options"].input_columns = {"N": "10000"}
    app.query_params.clear()
    assert_reference_is(app.run(), kc.fit(kc.Dataset(cases, 1, inputs={"N": 10_000}), "sir"))


def test_two_scenarios_reach_the_page_and_every_download(uploaded, river, monkeypatch):
    files = {}
    monkeypatch.setattr(saving, "downloads", lambda scene: files.update(saving.files(scene)))
    app = uploaded("forecast", **HELD, versus='{"rain": "0"}', derived="c/k")
    app.session_state["scenarios"] = True
    app.run().main.file_uploader[0].set_value(("storm.csv", STORM.encode(), "text/csv")).run()
    storm, dry = (kc.forecast(river, 3, inputs={"rain": rain}) for rain in ([0, 15, 20], 0))
    assert storm.mean[-1] > dry.mean[-1] + 1
    made = {name: make() for name, make in files.values()}
    for text in (said(app), made["koopcore_report.html"]):
        assert storm.summary() in text and dry.summary() in text
    Path("again.py").write_text(made["koopcore_fit.py"], "utf-8")
    again = runpy.run_path("again.py")
    assert again["ahead"].mean == pytest.approx(storm.mean, rel=1e-4)
    assert again["ahead_b"].mean == pytest.approx(dry.mean)
    assert json.loads(made["koopcore_result.json"])["derived"]["c/k"]["value"] == pytest.approx(
        river.params["c"] / river.params["k"]
    )
    assert ",c/k," in made["koopcore_estimates.csv"]
    app.number_input("horizon").set_value(30.0).run()
    assert "hold its last value under Scenarios" in said(app)


def test_a_simulation_takes_a_shape_or_a_column(open_page):
    def drawn(app):
        traces = json.loads(app.get("plotly_chart")[0].proto.spec)["data"]
        return next(trace["y"] for trace in traces if trace["name"] == "Input")

    app = open_page("data", **HELD, steps=100, dt=1)
    pulse = drawn(app.selectbox("shape-rain").set_value("Pulse").run())
    assert (pulse[29], pulse[31], pulse[49], pulse[51]) == (0, 1, 1, 0)
    app.selectbox("shape-rain").set_value("Column").run()
    content = "\n".join(["rain", *map(str, rain := [k % 7 for k in range(40)])]).encode()
    app.main.file_uploader[0].set_value(("rain.csv", content, "text/csv")).run()
    assert drawn(app) == rain and not app.error


def test_a_typed_reading_and_start_outlast_another_model(open_page):
    app = open_page("data", model="custom", drift="k*(m - x)", diffusion="s", steps=100)
    for box, text in (("law-0", "poisson(exp(x))"), ("initial-x", "x0")):
        app.session_state["details"] = True
        app.run().text_input(box).set_value(text).run()
    app.selectbox("model").set_value("ou").run().selectbox("model").set_value("custom").run()
    counts = json.loads(app.get("plotly_chart")[0].proto.spec)["data"][0]["y"]
    assert all(count % 1 == 0 for count in counts) and app.number_input("truth-x0")


def test_a_study_keeps_the_records_inputs(river):
    study = kc.monte_carlo(river.model, river.params, ["quasi"], like=river.data, replicates=2)
    errors = np.abs(study.estimates[:, 0] - river.theta) / list(river.stderr.values())
    assert errors.min() > 0 and errors.max() < 4


def test_the_manuals_commands(river, capsys):
    for command in re.findall(r"^\$ koopcore (.*)", MANUAL, re.M):
        assert main(shlex.split(command)) == 0
    printed = capsys.readouterr().out
    assert str(river.derive("log(2)/k")) in printed
    assert f"Scenario B: {kc.forecast(river, 7, inputs={'rain': 5}).summary()}" in printed


def test_the_command_takes_a_columns_name_as_an_input_and_says_so(river, capsys, open_page):
    assert main(["fit", *FLAGS, "--json"]) == 0
    record = json.loads(content := capsys.readouterr().out)
    assert "rain" not in record["params"] and "rain=none" in " ".join(record["data"]["notes"])
    app = open_page("data", steps=100)
    app.session_state["open-1"] = True
    app.run().sidebar.file_uploader[0].set_value(("r.json", content.encode(), "text/json")).run()
    options = app.session_state["options"]
    assert (options.inputs, options.input_columns) == ({"rain": "linear"}, {"rain": "Rain (mm)"})
    assert main(["fit", *FLAGS, "--input", "rain=none", "--json"]) == 0
    assert "rain" in json.loads(capsys.readouterr().out)["params"]


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["fit", "river.csv", "--model", "building"], "--input To=COLUMN"),
        (["fit", *FLAGS, "--hold", "snow"], "not a name in the model"),
        (["forecast", *FLAGS, "--scenario", "rain=lots"], "Give hold, a number"),
        (["forecast", *FLAGS, "--future", "storm.csv", "--horizon", "9"], "--scenario rain=hold"),
    ],
)
def test_bad_flags_name_their_remedy(river, capsys, flags, reason):
    Path("storm.csv").write_text(STORM)
    assert main(flags) == 2 and reason in capsys.readouterr().err


def test_paths_that_run_away_break_no_chart_or_file():
    model = kc.Model("b*x^3 - x", "s")
    result = kc.fit(kc.simulate(model, {"b": 1, "s": 0.2}, steps=500, x0=0), model, fixed={"b": 1})
    ahead = kc.forecast(result, 3, start=1.05, uncertainty=False)
    assert 0.5 < ahead.escaped[-1] < 1
    figure = fan(ahead, result, 0.5)
    low, high = figure.layout.yaxis.range
    band = next(trace for trace in figure.data if trace.name == "90%")
    assert -5 < low < high == max(band.y) < 5 and len(band.y) == 2 * len(ahead.times)
    assert np.array_equal(chance(ahead, result, 0.5).data[-1].y, ahead.escaped)
    text = scenarios_csv([ahead])
    assert "inf" not in text
    assert pd.read_csv(io.StringIO(text))["escaped"].to_numpy() == pytest.approx(ahead.escaped)
