"""The basis that real data opens on, and what can be done about a warning."""

from dataclasses import replace

import pytest

import koopcore as kc
from koopcore.cautions import TITLES, Remedy
from koopcore.export.tables import with_interval
from pages.layout.show import plain
from pages.state.options import DEFAULTS, Options, encode
from pages.state.remedies import changes

TREASURY = kc.example_path("treasury")


def shows(app, result, column=1):
    expected = [plain(with_interval(result, name)) for name in result.params]
    return list(app.table[0].value.iloc[:, column]) == expected


def says_it_chose(app):
    return any("no evidence" in caption.value for caption in app.caption)


def press(app, label):
    return next(button for button in app.button if button.label == label).click().run()


def give(app, source):
    app.segmented_control("source").set_value(source).run()
    if source == "upload":
        app.sidebar.file_uploader[0].set_value(("a.csv", TREASURY.read_bytes(), "text/csv")).run()
    elif source == "paste":
        app.text_area("pasted").set_value(TREASURY.read_text()).run()
    return app


@pytest.mark.parametrize("source", ["example", "upload", "paste"])
def test_real_data_opens_on_the_automatic_basis_and_simulation_gets_its_own_back(open_page, source):
    app = give(open_page(n=7), source)
    assert shows(app, kc.fit(kc.read(TREASURY), "ou", "frobenius", basis="auto"))
    assert says_it_chose(app)
    assert give(app, "simulate").session_state["options"] == Options(n=7)


def test_the_basis_follows_the_model_until_it_is_set(open_page):
    app, data = give(open_page(), "example"), kc.read(TREASURY)
    app.selectbox("model").set_value("cir").run()
    assert shows(app, chosen := kc.fit(data, "cir", "frobenius", basis="auto"))
    linked = open_page(**encode(app.session_state["options"]))
    assert shows(linked, chosen) and says_it_chose(linked)

    app.slider("n").set_value(13).run().selectbox("model").set_value("ou").run()
    assert app.slider("n").value == 13 and not says_it_chose(app)


def test_a_link_to_real_data_keeps_the_basis_that_it_implies(open_page):
    app = open_page(v=1, source="example")
    assert shows(app, kc.fit(kc.read(TREASURY), "ou", "frobenius", basis="rbf", n=5))
    assert not says_it_chose(app)


def test_the_most_important_warning_stands_alone(open_page):
    app, data = open_page(source="example"), kc.read(TREASURY)
    warnings = {*kc.fit(data, "ou", "frobenius").warnings, *kc.fit(data, "ou").warnings}
    first, *rest = sorted(warnings, key=lambda warning: list(TITLES).index(warning.code))
    (shown,) = app.warning
    assert TITLES[first.code] in shown.value and "\n" not in shown.value
    assert f"{len(rest)} more warnings" in app.main.expander[0].label


@pytest.mark.parametrize("route", ["fit", "check"])
def test_a_remedy_is_applied_and_undone(open_page, route):
    app = press(open_page(route, steps=2000), "Correct the bias").switch_page("pages/fit.py").run()
    data = kc.simulate("ou", steps=2000)
    assert shows(app, kc.fit(data, "ou", debias=True), column=2)
    assert "Correct the bias" not in [button.label for button in app.button]
    assert shows(press(app, "Undo: Correct the bias"), kc.fit(data, "ou"), column=2)
    assert not [button for button in app.button if "Undo" in button.label]


@pytest.mark.parametrize(
    ("now", "settings", "expected"),
    [
        ({}, {"detrend": True, "thin": 1}, {"detrend": True}),
        ({}, {"season": 1.0, "window": (None, 50)}, {"season": "1.0", "last": "50"}),
        ({"fixed": {"mu": 1.0}}, {"fixed": {"kappa": 2}}, {"fixed": {"mu": 1.0, "kappa": 2.0}}),
        ({"fixed": {"mu": 1.0}}, {"fixed": {}}, {"fixed": {}}),
        ({"fixed": {"mu": 1.0, "kappa": 2.0}}, {"fixed": {"mu": 1.0}}, {"fixed": {"mu": 1.0}}),
        ({"rivals": ("euler",)}, {"rivals": ["quasi"]}, {"rivals": ("euler", "quasi")}),
        ({}, {"basis": "auto"}, {"auto_basis": True}),
        ({}, {"method": "likelihood"}, {"reference": "likelihood"}),
        ({}, {"model": "cir"}, {"model": "cir", "generator": "ou"}),
        (
            {"source": "example", "fixed": {"mu": -1}},
            {"model": "cir"},
            {"model": "cir", "fixed": {}},
        ),
        ({}, {"detrend": True, "nonesuch": 1}, {}),
        ({}, {"n": 1000}, {}),
        ({}, {"fixed": {"sigma": -1}}, {}),
    ],
    ids=str,
)
def test_a_remedy_becomes_settings_or_is_not_offered(now, settings, expected):
    assert changes(replace(DEFAULTS, **now), Remedy("", settings)) == expected


def test_the_truth_moves_beside_the_fit(open_page):
    app = open_page()
    assert not app.main.select_slider
    app.toggle("move_truth").set_value(True).run().select_slider("true-kappa").set_value(1.0).run()
    data = kc.simulate("ou", dict(kc.MODELS["ou"].example) | {"kappa": 1.0}, steps=8000)
    assert shows(app, kc.fit(data, "ou"), column=2)


def test_a_second_visitor_to_an_example_draws_no_figure_again(open_page, monkeypatch):
    first = open_page(seed=77, steps=500)
    monkeypatch.setattr("koopcore.plots.style.figure", None)
    second = open_page(seed=77, steps=500)
    charts = [[chart.proto.spec for chart in app.get("plotly_chart")] for app in (first, second)]
    assert charts[0] == charts[1] and len(charts[0]) == 4
    assert open_page(seed=77, steps=500, n=6).error  # Another setting does need a new one.


def test_a_formulas_error_is_shown_beside_its_box(open_page):
    app = open_page(model="custom", drift="a*(x")
    assert any(app.error[0].value in each.value for each in app.sidebar.markdown)
