import json
import re

import plotly.graph_objects as go

from koopcore.notation import number
from koopcore.selection.discovery import budget
from pages.layout.show import plain
from pages.state import models
from pages.state.options import decode, encode


def press(app, label):
    return next(button for button in app.button if button.label == label).click().run()


def test_one_press_finds_a_model_and_any_row_can_be_used(open_page):
    app = open_page("discover", generator="double_well", steps=2000, dt=0.25, seed=3)
    assert not app.main.latex
    app = press(app, "Discover")
    assert "X^{3}" in app.main.latex[0].value and "passes" in app.main.success[0].value
    charts = [json.loads(chart.proto.spec) for chart in app.get("plotly_chart")]
    assert len(charts) == 4 and all(go.Figure(chart["data"]).data for chart in charts)

    app = press(app, "Use this model")
    assert app.session_state["options"].model == "double_well"
    second = app.main.table[0].value.Drift[1].replace("\\", "")
    app.main.selectbox[0].set_value(1).run()
    (estimates,) = (each.value for each in app.main.markdown if "&ensp;" in each.value)
    app = press(app, "Use this model")
    options = app.session_state["options"]
    assert estimates.count("=") == len(options.start)
    assert all(plain(number(value)) in estimates for value in options.start.values())
    assert (options.model, options.drift, options.generator) == ("custom", second, "double_well")
    app = app.switch_page("pages/check.py").run()
    assert not app.exception and not app.error


def test_a_bad_library_is_explained(open_page):
    app = press(open_page("discover", terms="x, 2*x"), "Discover")
    assert "repeats" in app.error[0].value and not app.exception


def test_a_no_on_check_leads_to_discover(open_page):
    app = press(open_page("check", generator="double_well"), "Look for a better model")
    assert "simplest model" in app.main.subheader[0].value
    assert app.session_state["options"].generator == "double_well"


def test_data_from_a_typed_model_survives_the_use_of_another(open_page):
    typed = {"model": "custom", "drift": "-k*tanh(x)", "diffusion": "s"}
    app = press(open_page("discover", **typed, steps=1000, seconds=60), "Discover")
    before = models.generator_of(app.session_state["options"])
    app = press(app, "Use this model")
    options = app.session_state["options"]
    assert models.model_of(options) != before == models.generator_of(options)
    assert models.generator_of(decode(encode(options))[0]) == before
    app = app.switch_page("pages/data.py").run()
    assert not app.exception and app.selectbox(key="generator").value == "custom"


def test_a_search_that_ran_out_goes_further(open_page, monkeypatch):
    monkeypatch.setattr(budget, "_USUAL_WORK", 1e-9)
    app = press(open_page("discover", generator="double_well", steps=2000, dt=0.25), "Discover")
    assert "X^{3}" not in app.main.latex[0].value
    monkeypatch.undo()
    app = press(app, "Search further")
    assert "X^{3}" in app.main.latex[0].value
    assert "Search further" not in [button.label for button in app.button]


def test_a_link_tries_newer_additions_only_if_it_left_the_choice_alone(open_page):
    assert "regimes" in open_page("discover", ["limits"]).button_group("tried").value
    app = open_page("discover", ["limits"], tried='["noise"]')
    assert app.button_group("tried").value == ["noise"]


def test_check_offers_the_addition_that_helps_most_and_fit_applies_it(open_page):
    app = open_page("check", simulated_with='["jumps"]', steps=500)
    (label,) = (button.label for button in app.button if button.label.startswith("Allow for"))
    assert re.fullmatch(r"Allow for jumps \(\+\d+\)", label.replace("\\", ""))
    app = press(app.switch_page("pages/fit.py").run(), "Add what helps most")
    assert app.session_state["options"].additions == ("jumps",)
