"""No combination of controls shows a traceback, an invalid figure or a stale result."""

import json
import random

import plotly.graph_objects as go
import pytest
from streamlit.testing.v1 import AppTest

import koopcore as kc
from pages.layout.navigation import ROUTES
from pages.state.meaning import drop_conflicts
from pages.state.options import SPECS, decode, encode, reset

TEXTS = ["", "0", "1/12", "1990", "x", "-k*x", "s*sqrt(1 + x^2)", "a*t", "<b>", "0, inf", "-3"]
# These only make a step slow.
SLOW = {
    "size",
    "experiment",
    "bootstrap",
    "largest",
    "draw_steps",
    "sizes_steps",
    "against",
    "reference",
}
SLOW |= {"Draw a hundred", "Suggest a basis", "Discover", "Did something change?"}
SLOW_VIEWS = {"convergence", "paper", "ranking", "map", "backtest"}
LEAVES_THE_PAGE = {"Look for a better model"}
ODD_MODELS = [
    {"model": "custom", "drift": "-x", "diffusion": "s"},
    {"model": "custom", "drift": "-p*q*x", "diffusion": "1"},
    {"model": "custom", "drift": "a*x^3", "diffusion": "s", "generator": "ou"},
    {"model": "gbm"},
    {"model": "cir", "generator": "ou"},
]


def assert_sound(app, history):
    assert not app.exception, history
    assert not [error for error in app.error if "fault in koopcore" in error.value], history
    for chart in app.get("plotly_chart"):
        figure = json.loads(chart.proto.spec)
        assert go.Figure(figure).data, history
    assert not without_help(app), history


def without_help(app):
    """The labels of the controls that have no help, or hide its mark with their label."""
    protos = [getattr(node, "proto", None) for node in app._tree]
    protos = [proto.popover if hasattr(proto, "popover") else proto for proto in protos]
    return [
        proto.label
        for proto in protos
        if hasattr(proto, "help") and getattr(proto, "label", "")
        if hasattr(proto, "disabled")
        if not proto.help or getattr(getattr(proto, "label_visibility", 0), "value", 0)
    ]


def shown(app):
    """Everything that the page says and draws, but for how long things took."""
    tables = [table.value.iloc[:4].to_csv() for table in app.main.table]
    charts = [chart.proto.spec for chart in app.main.get("plotly_chart")]
    sliders = {slider.key: slider.value for slider in app.slider}
    return tables, charts, sliders, [each.value for each in (*app.main.latex, *app.main.error)]


def move_a_control(app, rng):
    kinds = ("selectbox", "slider", "select_slider", "number_input", "text_input", "checkbox")
    kinds += ("toggle", "radio", "multiselect", "button", "segmented_control")
    controls = [
        (kind, control)
        for kind in kinds
        for control in getattr(app, kind)
        if not ({control.key, control.label} & (SLOW | LEAVES_THE_PAGE) or control.disabled)
    ]
    kind, control = rng.choice(controls)
    choices = [c for c in SPECS.get(control.key, {}).get("choices", ()) if c not in SLOW_VIEWS]
    if kind == "button":
        control.click()
    elif kind in ("checkbox", "toggle"):
        control.set_value(not control.value)
    elif kind == "text_input":
        control.set_value(rng.choice(TEXTS))
    elif kind == "slider":
        control.set_value(rng.choice([control.min, control.max, control.value]))
    elif kind == "number_input":
        whole = isinstance(control.value, int)
        value = rng.choice([control.min, control.min + 2] if whole else [0.0, 0.3, 2.0, 12.0])
        control.set_value(value)
    elif control.key == "steps":
        control.set_value(rng.choice([100, 500, 4000]))
    elif offered := [c for c in choices if control.format_func(c) in control.options]:
        control.set_value([rng.choice(offered)] if kind == "multiselect" else rng.choice(offered))
    return control.key or control.label


@pytest.mark.parametrize("route", ROUTES)
def test_a_random_walk_over_the_controls(open_page, route):
    rng, history = random.Random(route), []
    app = open_page(route, steps=500, draws=3, draw_steps=100)
    for _ in range(14):
        app.session_state["more"] = True
        options = app.session_state["options"]  # Reset brings back a study of the usual size.
        options.draws, options.draw_steps = min(options.draws, 3), 100
        history.append(move_a_control(app, rng))
        assert_sound(app.run(), (history, encode(app.session_state["options"])))
    options = app.session_state["options"]
    reset(options, *decode(encode(options))[1])  # A link would carry neither these nor conflicts.
    drop_conflicts(options)
    app.session_state["more"] = False  # Nor that More options is open.
    app.run()
    fresh = open_page(route, **encode(app.session_state["options"]))
    assert shown(fresh) == shown(app), history


VIEWS = [("fit", {"hand": "mu:1", "move_truth": 1}), ("data", {}), ("spectrum", {"plane": 1})] + [
    (route, {f"{route}_view": view})
    for route in ("basis", "landscape", "spectrum", "check", "compare")
    for view in SPECS[f"{route}_view"]["choices"]
    if view not in ("", "paper", "convergence", "map")
]


@pytest.mark.parametrize(("route", "view"), VIEWS, ids=str)
def test_every_view_draws_for_random_and_odd_settings(open_page, route, view):
    rng = random.Random(str((route, view)))
    small = {"steps": 300, "draws": 2, "draw_steps": 100} | view
    has_sets = {"model": "double_well", "steps": 2000} if "sets" in view.values() else {}
    app = open_page(route, **small | has_sets)
    assert_sound(app, view)
    assert app.get("plotly_chart") and not app.error

    models = [rng.choice(ODD_MODELS), {"model": rng.choice(list(kc.MODELS))}]
    for model in models[: 1 if "ranking" in view.values() else 2]:
        names = ("basis", "truncation", "placement", *(["reference"] if route == "fit" else []))
        names += () if view.get("basis_view") else ("method",)
        query = model | {name: rng.choice(SPECS[name]["choices"]) for name in names}
        query |= {"n": rng.choice([1, 2, 4, 9]), "j": rng.choice([1, 3]), "lag": rng.choice([1, 4])}
        assert_sound(open_page(route, **small, **query), query)


def test_the_walk_would_notice_a_control_without_help():
    script = "import streamlit as st; st.slider('a'); st.button('b', help='b'); st.popover('c')"
    assert without_help(AppTest.from_string(script).run()) == ["a", "c"]


@pytest.mark.parametrize("source", ["example", "upload", "paste"])
def test_the_controls_of_real_data_have_help(open_page, source):
    app = open_page("data", source="example", model="custom")
    app.session_state["open-1"] = app.session_state["more"] = True
    assert_sound(app.segmented_control("source").set_value(source).run(), source)
