"""Wherever the dashboard stops, it offers a way on that works."""

import io
import re

import numpy as np
import pytest

import koopcore as kc
from koopcore.io import to_csv
from koopcore.models.catalogue import CATALOGUE
from pages.layout.text import advice
from pages.state.options import encode
from pages.state.roles import with_role

BOUNDED = [name for name, model in CATALOGUE.items() if np.isfinite(model.domains).any()]


def labels(app):
    return [button.label.replace("\\", "") for button in app.button]


def press(app, label):
    return app.button[labels(app).index(label)].click().run()


def paste(app, text):
    app.segmented_control("source").set_value("paste").run()
    return app.text_area("pasted").set_value(text).run()


def said(elements):
    return " ".join(each.value for each in elements).replace("\\", "").replace("\u2060", "")


# A law of reading already has its error, and the state's domain is not the readings'.
@pytest.mark.parametrize("model", [name for name in BOUNDED if not CATALOGUE[name].observe])
def test_every_bounded_model_offers_noise_for_values_outside_its_domain(open_page, model):
    app = open_page(model=model, steps=100, noise=10)
    assert "outside that domain" in said(app.error) and "Allow for measurement noise" in labels(app)


@pytest.mark.parametrize("route", ["fit", "spectrum", "check", "forecast", "compare"])
def test_the_offer_of_noise_is_on_each_page_and_gives_a_fit(open_page, route):
    app = open_page(route, model="cir", simulated_with='["noise"]', truth="noise:0.05", steps=300)
    app.session_state["options"].draws = 0
    assert not press(app, "Allow for measurement noise").error
    assert "Reference\\: quasi" in app.switch_page("pages/fit.py").run().table[0].value


def test_every_built_in_system_names_its_variables_roles():
    for name, model in kc.SYSTEMS.items():
        assert all(with_role(name, variable) != variable for variable in model.variables)


@pytest.mark.parametrize(
    ("model", "header", "meant"),
    [
        ("lotka_volterra", ["Lynx", "Hare"], "Hare as x (prey) and Lynx as y (predators)"),
        ("heston", ["Risk", "Share"], "Share as x (log price) and Risk as v (variance)"),
    ],
)
def test_columns_the_wrong_way_round_are_swapped_by_a_button(open_page, model, header, meant):
    data = kc.simulate(model, steps=150)
    rows = (f"{t},{b},{a}" for t, (a, b) in zip(data.clock(), data.values, strict=True))
    app = paste(open_page(model=model, steps=100), "\n".join([",".join(["t", *header]), *rows]))
    assert meant in said(app.warning)
    press(app, "Swap the columns")
    assert f"Fitted to {meant}" in said(app.caption)
    assert not app.error and "Swap the columns" not in labels(app)


@pytest.mark.parametrize("route", ["fit", "spectrum", "data"])
def test_a_readers_doubt_can_be_answered_once_for_every_page(open_page, route):
    values = kc.simulate("ou", steps=300).values.round(4)
    values[[40, 90, 200]] = -99.99
    text = "t,x\n" + "\n".join(f"{t},{x}" for t, x in enumerate(values))
    (doubt,) = kc.read(io.StringIO(text)).doubts
    app = paste(open_page(route, steps=100), text)
    assert doubt in said([*app.warning, *app.markdown])
    press(app, "That is right")
    for page in ("fit", "check", "data"):
        app.switch_page(f"pages/{page}.py").run()
        assert doubt not in said([*app.warning, *app.markdown])
    assert doubt in said(app.caption) and "99.99" not in str(encode(app.session_state["options"]))
    assert doubt in said(press(app, "Undo: That is right").warning)


@pytest.mark.parametrize(
    "query",
    [
        {"model": "custom", "domain": "1, 0"},
        {"model": "cir", "generator": "brownian"},
        {"model": "oscillator", "generator": "hopf"},
    ],
    ids=str,
)
def test_errors_name_controls_and_not_the_librarys_arguments(open_page, query):
    words = said(open_page(**query, steps=100, seed=4).error)
    assert words and not re.search(r"None|\w=|\w\+\w|as (ou|brownian)\b", words), words


def test_the_advice_on_a_domain_can_be_followed(open_page):
    app = open_page(model="custom", domain="1, 0", steps=100)
    assert "Write inf or -inf" in said(app.error)
    app.session_state["details"] = True
    assert not app.run().text_input("domain").set_value("-inf, inf").run().error


def test_the_warning_of_an_angle_names_its_button():
    angle = kc.simulate(kc.Model("m", "s", wrap=(0, 3)), steps=600)
    warning = kc.fit(kc.read(io.StringIO(to_csv(angle))), "brownian").warnings[0]
    assert warning.remedies[0].label in advice(warning) and "wrap\\=" not in advice(warning)
