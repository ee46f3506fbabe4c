"""Nothing that was typed, uploaded or set is lost."""

from dataclasses import replace

import pytest

import koopcore as kc
from koopcore.cautions import Remedy
from pages.state import remedies
from pages.state.options import Options, encode

TYPED = {"model": "custom", "drift": "-k*tanh(x)", "diffusion": "s", "steps": 200}
SYSTEM = {
    "model": "system",
    "variables": "p, q",
    "drifts": '{"p": "-k*p + q", "q": "-b*q"}',
    "diffusions": '{"p": "s", "q": "s"}',
    "steps": 200,
}


def press(app, label):
    buttons = {button.label.replace("\\", ""): button for button in app.button}
    return buttons[label].click().run()


def settings(app):
    return replace(app.session_state["options"])


@pytest.mark.parametrize("slip", ["-k*tanh(x", "9^9^9^9"])
def test_a_reload_keeps_a_formula_with_a_slip_and_all_that_goes_with_it(open_page, slip):
    app = open_page(**TYPED, truth="k:2", fixed="s:1", additions='["season"]')
    table = app.table[0].value
    app.text_input("drift").set_value(slip).run()
    reloaded = open_page(**encode(settings(app)))
    assert settings(reloaded) == settings(app) and reloaded.text_input("drift").value == slip
    assert reloaded.error[0].value == app.error[0].value
    mended = reloaded.text_input("drift").set_value(TYPED["drift"]).run()
    assert mended.table[0].value.equals(table)


@pytest.mark.parametrize(
    ("typed", "others"),
    [(TYPED, ["cir"]), (TYPED, ["system", "ou"]), (SYSTEM, ["rotation"])],
    ids=str,
)
def test_a_typed_model_outlasts_a_look_at_others(open_page, typed, others):
    app = open_page("data", **typed, truth="k:2", dt="0.2", positive='["k"]')
    before, path = settings(app), app.get("plotly_chart")[0].proto.spec
    for name in (*others, typed["model"]):
        app.selectbox("model").set_value(name).run()
    for name in (*typed, "truth", "dt", "positive"):
        assert getattr(settings(app), name) == getattr(before, name)
    assert app.get("plotly_chart")[0].proto.spec == path


def test_until_it_is_edited_a_typed_model_starts_from_the_one_on_screen(open_page):
    app = open_page("data", steps=100)
    for name in ("cir", "double_well"):
        app.selectbox("model").set_value(name).run().selectbox("model").set_value("custom").run()
        assert app.text_input("drift").value == kc.MODELS[name].drift


def test_insisting_on_a_refused_file_keeps_the_working_one(open_page):
    app = open_page(steps=100).segmented_control("source").set_value("upload").run()

    def upload(name, content):
        app.sidebar.file_uploader[0].set_value((name, content, "text/plain")).run()

    upload("rates.csv", kc.example_path("treasury").read_bytes())
    app.switch_page("pages/data.py").run().text_input("first").set_value("1990").run()
    before = settings(app)
    for _ in range(2):
        upload("letter.txt", b"Dear reader,\nthere are no numbers here.\n")
        assert press(app, "Say how to read it").error
    assert settings(press(app, "Back to rates.csv")) == before
    assert app.get("plotly_chart") and not app.error


@pytest.fixture
def options(monkeypatch):
    state = {"options": Options()}
    monkeypatch.setattr(remedies.st, "session_state", state)
    return state["options"]


def undo(label):
    remedies.undo(next(each for each in remedies.applied() if each.label == label))
    return [each.label for each in remedies.applied()]


@pytest.mark.parametrize(("first", "second"), [("a", "b"), ("b", "a")])
def test_remedies_that_add_up_are_each_undone_alone(options, first, second):
    remedies.apply(Remedy("a", {"additions": ["noise"], "fixed": {"mu": 1}}))
    remedies.apply(Remedy("b", {"additions": ["noise", "jumps"], "fixed": {"kappa": 2}}))
    assert undo(first) == [second]
    left = {"a": (("noise",), {"mu": 1}), "b": (("jumps",), {"kappa": 2})}
    assert (options.additions, options.fixed) == left[second]
    assert undo(second) == [] and options == Options()


def test_undoing_a_remedy_takes_with_it_those_that_overwrote_it(options):
    remedies.apply(Remedy("cir", {"model": "cir"}))
    remedies.apply(Remedy("debias", {"debias": True}))
    remedies.apply(Remedy("ckls", {"model": "ckls"}))
    assert len(remedies.applied()) == 3
    assert undo("cir") == ["debias"] and options == Options(debias=True)
    options.debias = False
    assert not remedies.applied()


def test_a_freed_parameter_can_be_fixed_again(options):
    options.fixed = {"kappa": 5.0, "mu": 0.08}
    remedies.apply(Remedy("Free kappa", {"fixed": {"mu": 0.08}}))
    assert options.fixed == {"mu": 0.08}
    assert undo("Free kappa") == [] and options.fixed == {"kappa": 5.0, "mu": 0.08}


def test_a_slider_can_return_to_a_value_that_was_set_elsewhere(open_page):
    app = open_page(move_truth=1, truth="kappa:7.3", steps=300)
    for key, lower, first in (("true-kappa", 0.2, 7.3), ("steps", 100, 300)):
        app.select_slider(key).set_value(lower).run()
        assert app.select_slider(key).set_value(first).run().select_slider(key).value == first
    assert app.select_slider("true-kappa").set_value(14.6).run().table


@pytest.mark.parametrize(
    ("route", "name"),
    [
        ("data", "x0"),
        ("forecast", "horizon"),
        ("forecast", "level"),
        ("forecast", "forecast_start"),
        ("discover", "seconds"),
    ],
)
def test_an_emptied_box_goes_back_to_automatic(open_page, route, name):
    app = open_page(route, ["limits"], steps=200, **{name: 2})
    # The browser would fill an emptied box with its default.
    assert not any(box.proto.HasField("default") for box in app.number_input)
    app.session_state["limits"] = True
    app.number_input(name).set_value(None).run()
    assert getattr(settings(app), name) is None and not app.error


def test_an_emptied_box_that_needs_a_value_keeps_the_one_it_had(open_page):
    app = open_page("data", model="oscillator", steps=200, scale=2, seed=3)
    before = settings(app)
    for key, value in [(box.key, box.value) for box in app.number_input]:
        assert app.number_input(key).set_value(None).run().number_input(key).value == value
        assert settings(app) == before
