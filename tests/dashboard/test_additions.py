"""What a model also allows for, and the slow fits that come of it."""

import json
import math
import threading

import pytest

import koopcore as kc
from koopcore.export.tables import with_interval
from koopcore.io import to_csv
from pages.compute import scene
from pages.layout import show
from pages.layout.show import plain

NOISY = {"simulated_with": '["noise"]', "steps": 2000}


def shows(app, result):
    expected = [plain(with_interval(result, name)) for name in result.params]
    return list(app.table[0].value["Reference\\: quasi"]) == expected


def press(app, words):
    return next(button for button in app.button if words in button.label).click().run()


def test_a_bias_appears_and_its_remedy_removes_it_on_the_same_data(open_page):
    app, data = open_page(**NOISY), kc.simulate("ou+noise", steps=2000)
    assert shows(app, biased := kc.fit(data, "ou"))
    start = press(app, "Add what helps most").session_state["options"].start
    assert shows(app, sound := kc.fit(data, "ou+noise", start=start))
    assert biased.interval()["sigma"][0] > 0.03 > sound.interval()["sigma"][0]
    assert app.multiselect("additions").value == ["noise"] and "sigma_{R}" in app.latex[0].value
    operator = kc.fit(data, "ou+noise", "frobenius", basis="hermite", start=start)
    assert app.table[0].value.iloc[-1]["Operator fit"] == plain(with_interval(operator, "noise"))
    assert app.slider("delays").value == 1 and app.slider("n").value == 10
    assert "Smoothed" in [
        trace["name"] for c in app.get("plotly_chart") for trace in json.loads(c.proto.spec)["data"]
    ]
    assert shows(press(app, "Undo"), biased) and app.slider("n").value == 5


def test_an_undeclared_angle_has_a_button(open_page):
    model = kc.Model("m", "s", wrap=(-math.pi, math.pi))
    data = kc.simulate(model, steps=600)
    app = open_page(model="brownian", steps=100)
    app.segmented_control("source").set_value("paste").run()
    app.text_area("pasted").set_value(to_csv(data)).run()
    assert "An angle" in app.warning[0].value
    estimate = press(app, "as an angle").table[0].value.iloc[1, 2].replace("\\", "").split()[0]
    assert float(estimate) == pytest.approx(kc.fit(data, model).params["s"], abs=1e-3)
    app.text_area("pasted").set_value(to_csv(kc.simulate("brownian", steps=100))).run()
    assert not app.session_state["options"].wraps


def test_sliders_neither_wait_for_the_filter_nor_repeat_it(open_page, monkeypatch):
    methods = []

    def counted(*arguments, **options):
        methods.append(options["method"])
        return kc.fit(*arguments, **options)

    monkeypatch.setattr(scene, "fit", counted)
    app = open_page("basis", **NOISY, additions='["noise"]', seed=1, delays=0)
    assert app.slider("n").set_value(7).run().get("plotly_chart") and "quasi" not in methods
    app.switch_page("pages/fit.py").run().slider("n").set_value(8).run()
    assert methods.count("quasi") == 1


@pytest.mark.parametrize("route", ["fit", "basis", "landscape", "spectrum"])
def test_with_jumps_the_charts_are_drawn_before_the_filter_may_start(open_page, monkeypatch, route):
    drawn, in_time, chart = threading.Event(), [], show.chart

    def held_back(*arguments, **options):
        if options["method"] == "quasi":
            in_time.append(drawn.wait(60))
        return kc.fit(*arguments, **options)

    monkeypatch.setattr(scene, "fit", held_back)
    monkeypatch.setattr(show, "chart", lambda *a, **k: (chart(*a, **k), drawn.set()))
    jumps = '["jumps"]'
    app = open_page(route, simulated_with=jumps, additions=jumps, steps=500 + len(route))
    assert in_time == [True] and not app.error
    assert not any("not checked" in each.value for each in (*app.markdown, *app.warning))


def test_a_name_that_an_addition_needs_is_refused(open_page):
    app = open_page(model="custom", drift="-noise*x", steps=100)
    assert "Rename it" in app.multiselect("additions").set_value(["noise"]).run().error[0].value
    assert app.text_input("drift").value == "-noise*x"


def test_noise_past_the_edge_of_the_domain_leaves_the_reference_fit(open_page):
    app = open_page(
        model="cir", additions='["noise"]', truth="noise:0.05", delays=0, **NOISY | {"steps": 300}
    )
    assert not app.error and "Operator fit" not in app.table[0].value
