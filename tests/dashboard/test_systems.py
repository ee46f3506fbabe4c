"""Several variables: typing them, matching them to columns, and hiding them."""

import io
import json

import pytest

import koopcore as kc
from koopcore.export.tables import with_interval
from koopcore.io import to_csv
from koopcore.models.description import declaration
from pages.layout.show import plain
from pages.state import models
from pages.state.options import Options, decode, encode

TYPED = {
    "model": "system",
    "variables": "p, q",
    "drifts": '{"p": "-a*p + q", "q": "-b*q"}',
    "diffusions": '{"p": "s", "q": "s"}',
    "steps": 400,
}


def shows(app, result):
    expected = [plain(with_interval(result, name)) for name in result.params]
    return list(app.table[0].value["Reference\\: quasi"]) == expected


def edit(app, key, text):
    app.session_state["equations"] = True
    app.run().text_input(key).set_value(text)
    app.session_state["equations"] = True
    return app.run()


def paste(app, text):
    app.segmented_control("source").set_value("paste").run()
    return app.text_area("pasted").set_value(text).run()


@pytest.mark.parametrize(
    "model",
    [
        kc.SYSTEMS["heston"].plus("blur", "season", exposure=0.5, period=7, harmonics=2),
        kc.Model({"a": "w", "w": "-k*w"}, {"a": "0", "w": "s"}, wrap={"a": (0, 360)}),
        kc.Model("-k*sin(x)", "s", wrap=(-3, 3)).plus("noise"),
    ],
    ids=repr,
)
def test_a_model_survives_its_result_and_a_link(model):
    settings = models.settings_of(json.loads(json.dumps(declaration(model))), typed=True)
    options, refused = decode(encode(decode(settings)[0]))
    again = declaration(models.model_of(options))
    assert not refused and again | {"name": model.name} == declaration(model)


def test_a_system_opens_on_its_own_basis_and_leaves_none_behind(open_page):
    app = open_page(steps=2000).selectbox("model").set_value("hopf").run()
    assert shows(app, kc.fit(kc.simulate("hopf", steps=2000), "hopf"))
    assert app.slider("n").value > 10
    assert app.selectbox("model").set_value("ou").run().session_state["options"] == Options(
        steps=2000
    )


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("variables", "p, q, r", "drift of r is empty"),
        ("variables", "p, p", "named twice"),
        ("correlations-p,q", "1.5", "correlations"),
        ("domains-p", "wide", "two numbers"),
        ("drifts-q", "q^3", "blow|blew|infinite"),
    ],
)
def test_a_bad_system_is_refused_and_nothing_is_lost(open_page, key, text, cause):
    app = open_page(**TYPED)
    before, old = app.table[0].value, edit(app, "variables", "p, q").text_input(key).value
    said = edit(app, key, text).main.error[0].value
    assert any(words in said for words in cause.split("|")), said
    assert edit(app, key, old).table[0].value.equals(before)


def test_columns_are_matched_swapped_and_hidden(open_page):
    text = to_csv(kc.simulate("oscillator", steps=400)).replace("x,v", "speed,place", 1)
    app = paste(open_page(model="oscillator", steps=100), text)

    def choose(name, column):
        app.switch_page("pages/data.py").run().selectbox(f"column-{name}").set_value(column).run()
        return app.switch_page("pages/fit.py").run()

    def fit(**variables):
        return kc.fit(kc.read(io.StringIO(text), variables=variables), "oscillator")

    assert shows(app, fit(x="speed", v="place"))
    assert shows(choose("v", "speed"), fit(x="place", v="speed"))
    choose("x", "speed")
    assert shows(choose("v", "(hidden)"), fit(x="speed"))
    assert app.slider("delays").value == 1 and "Operator fit" in app.table[0].value


@pytest.mark.parametrize("route", ["basis", "spectrum", "landscape", "check", "compare"])
def test_a_page_without_an_operator_fit_says_so_or_does_without(open_page, route):
    hidden = {"model": "oscillator", "hidden": '["v"]', "delays": 0}
    app = open_page(route, **hidden, steps=300, compare_view="methods")
    assert app.get("plotly_chart") and not (app.error or app.exception)
    assert route != "basis" or any("the data lacks v" in each.value for each in app.caption)


@pytest.mark.parametrize("route", ["fit", "data", "basis", "spectrum"])
def test_three_variables_are_drawn_on_the_chosen_plane(open_page, route):
    app = open_page(route, model="lorenz", steps=300, n=10)
    before = [chart.proto.spec for chart in app.get("plotly_chart")]
    app.selectbox("axes").set_value("y,z").run()
    assert not app.error and before != [chart.proto.spec for chart in app.get("plotly_chart")]


def test_a_result_from_the_library_restores_its_system_and_columns(open_page):
    path = kc.example_path("us_economy")
    model = kc.Model({"p": "a*(m - p)", "q": "b*(p - q)"}, {"p": "s", "q": "r"}).plus("blur")
    result = kc.fit(kc.read(path, variables={"p": "Growth", "q": "Unemployment"}), model)
    app = open_page(steps=100)
    app.session_state["open-1"] = True
    saved = ("saved.json", json.dumps(result.to_dict()).encode(), "application/json")
    app.run().sidebar.file_uploader[0].set_value(saved).run()
    app.sidebar.file_uploader[0].set_value((path.name, path.read_bytes(), "text/csv")).run()
    assert shows(app, result)
