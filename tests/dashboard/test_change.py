"""The Change page and Fit's view of each series, from a link to the files that they give."""

import json

import numpy as np
import pytest

import koopcore as kc
from benchmarks.change import ou_path
from koopcore.cli import main
from koopcore.export.report import report
from koopcore.export.script import Recipe, script
from pages.layout.show import plain
from pages.state.presets import PRESETS

STEPPED = {
    "generator": "custom",
    "generator_formulas": json.dumps({"drift": "3*step(t - 60) - x", "diffusion": "s"}),
    "steps": 300,
    "dt": 0.5,
}


def words(app):
    return " ".join(each.value for each in (*app.markdown, *app.info, *app.error))


def press(app, label):
    return next(button for button in app.button if button.label == label).click().run()


def test_the_button_finds_a_break_whose_model_can_be_used(open_page):
    app = open_page("change", **STEPPED)
    data = app.session_state["held"]["data"][1]
    app.select_slider("window").set_value(45.0).run()
    assert plain(kc.rolling(data, "ou", 45).summary()) in words(app)
    assert plain("Yes, at ") in words(press(app, "Did something change?"))
    assert app.query_params["find_break"] in ("1", ["1"])
    assert "step(t - tc)" in press(app, "Use this model").session_state["options"].drift
    assert app.session_state["held"]["data"][1] is data and not app.error


def test_regimes_have_their_options_and_their_equations(open_page):
    regimes = json.dumps(["regimes"])
    query = {"additions": regimes, "simulated_with": regimes, "varying": json.dumps(["sigma"])}
    truth = "sigma_1:0.01,sigma_2:0.05,switch_12:0.25,switch_21:0.25"
    app = open_page("change", **query, truth=truth, steps=1500)
    assert app.multiselect("varying").value == ["sigma"] and app.selectbox("count").value == 2
    assert not app.error and len(app.latex) == 2 and words(app).count("A stay lasts") == 2


def test_each_series_is_offered_only_for_several_and_one_can_be_opened(open_page):
    assert "fit_view" not in [each.key for each in open_page().segmented_control]
    app = open_page(paths=3, steps=400, fit_view="each")
    second = kc.fit(app.session_state["held"]["data"][1].between(401, 802), "ou")
    assert app.get("plotly_chart") and not app.error
    assert app.dataframe[0].value.iloc[1, 1] == pytest.approx(second.params["kappa"], abs=0.01)
    app = open_page(paths=3, steps=400, fit_view="each", series=1)
    assert app.table and not (app.dataframe or app.error) and press(app, "All series").dataframe


def test_the_preset_opens_on_a_growing_timescale(open_page):
    app = open_page("change", **PRESETS["Nearing a tipping point"])
    assert "truly moves" in words(app) and "slowest timescale" in words(app).partition("Chance")[0]


def test_the_script_the_report_and_the_commands_give_the_librarys_answers(tmp_path, capsys):
    rng, file = np.random.default_rng(0), tmp_path / "wide.csv"
    rows = [[f"Land {k}", *ou_path(rng, 59, 1, mu=k).round(3)] for k in range(3)]
    rows = [["Country", *range(1960, 2020)], *rows]
    file.write_text("\n".join(",".join(map(str, row)) for row in rows))
    data = kc.read(file, column="*")
    assert data.labels == ("Land 0", "Land 1", "Land 2")
    fits = {"Reference": kc.fit(data, "ou")}
    asked = {"rolling": {"window": 30.0, "n": 3}, "find_break": {"fixed": {}}, "fit_each": {}}
    answers = kc.rolling(data, "ou", 30, n=3), kc.find_break(data, "ou"), kc.fit_each(data, "ou")

    exec(script(Recipe("upload", str(file), {"column": "*"}), fits, changes=asked), {})
    scripted, flags = capsys.readouterr().out, [str(file), "--column", "*", "--model", "ou"]
    assert main(["change", *flags, "--window", "30", "--n", "3", "--break"]) == 0
    assert main(["each", *flags]) == 0
    printed, page = capsys.readouterr().out, report(fits, changes=asked).replace("&lt;", "<")
    assert all(each.summary() in text for each in answers for text in (scripted, printed, page))

    assert main(["each", *flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["series"][2]["mu"] == answers[2].table().mu["Land 2"]
    assert main(["each", str(file), "--model", "ou"]) == 2
