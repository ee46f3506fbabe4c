import json
from pathlib import Path
from urllib.parse import parse_qsl

import pytest

import koopcore as kc
from koopcore.export.tables import with_interval
from koopcore.models.latex import breakable
from pages.layout.show import plain
from pages.state.options import DEFAULTS, encode
from pages.state.presets import PAGE_FOR, PRESETS

STORED = Path(__file__).parent / "format_1"


def assert_shows(app, result, column=1):
    expected = [plain(with_interval(result, name)) for name in result.params]
    assert list(app.table[0].value.iloc[:, column]) == expected


def open_menu(app):
    adopted = app.session_state["adopted"] if "adopted" in app.session_state else 0  # noqa: SIM401
    app.session_state[f"open-{adopted}"] = True
    return app.run()


def load(app, content):
    open_menu(app).sidebar.file_uploader[0].set_value(
        ("saved.json", content, "application/json")
    ).run()
    return app


@pytest.mark.parametrize("title", [title for title in PRESETS if "bounded" not in title])
def test_presets_open_on_a_finished_fit(open_page, title):
    app = open_menu(open_page())
    next(button for button in app.button if button.label == title).click().run()
    assert encode(app.session_state["options"]) == PRESETS[title]
    assert (app.table or title in PAGE_FOR) and app.get("plotly_chart")
    assert not (app.error or app.info)


def test_j_follows_n_and_never_exceeds_it(open_page):
    app = open_page()
    assert app.slider("n").set_value(9).run().slider("j").value == 9
    app.slider("j").set_value(6).run()
    assert app.slider("n").set_value(12).run().slider("j").value == 6
    assert app.selectbox("basis").set_value("spline").run().slider("n").value == 12
    app.selectbox("basis").set_value("rbf").run()
    assert app.slider("n").set_value(4).run().slider("j").value == 4
    assert_shows(app, kc.fit(kc.simulate("ou", steps=8000), "ou", "frobenius", n=4))


@pytest.mark.parametrize(
    "query",
    [
        {"n": "many"},
        {"n": 10**6},
        {"j": 9},
        {"model": "nonesuch"},
        {"steps": 10**12},
        {"truth": "sigma:-1"},
        {"noise": "nan"},
        {"colour": "red"},
    ],
    ids=str,
)
def test_a_bad_value_in_a_link_falls_back_with_a_notice(open_page, query):
    app = open_page(**query)
    assert "no usable value" in app.info[0].value
    assert app.session_state["options"] == DEFAULTS
    assert app.table and not app.error


def test_parameters_are_set_by_hand_fixed_and_fitted(open_page):
    app, data = open_page(), kc.simulate("ou", steps=8000)
    app.toggle("by_hand").set_value(True).run()
    least = float(app.metric[0].value)
    app.number_input("hand-mu").set_value(0.2).run()
    assert float(app.metric[0].value) > 2 * least
    app.checkbox("fix-mu").check().run()
    next(button for button in app.button if button.label == "Fit").click().run()
    assert_shows(app, kc.fit(data, "ou", fixed={"mu": 0.2}), column=2)
    app.number_input("hand-sigma").set_value(-1.0).run()
    assert "outside its bounds" in app.info[0].value


def test_a_fixed_value_does_not_carry_over_to_another_file(open_page):
    app = open_page(fixed="mu:27")
    app.segmented_control("source").set_value("upload").run()
    path = kc.example_path("treasury")
    app.sidebar.file_uploader[0].set_value((path.name, path.read_bytes(), "text/csv")).run()
    assert_shows(app, kc.fit(kc.read(path), "ou"), column=2)


def test_the_equation_takes_the_reference_fit_when_the_operator_fit_is_in_doubt(open_page):
    data = kc.simulate("ou", steps=8000)
    for query, result in (
        ({}, kc.fit(data, "ou", "frobenius")),
        ({"j": 2, "truncation": "data"}, kc.fit(data, "ou")),
    ):
        equation = breakable(result.model.latex(result.params, result.stderr))
        assert equation in open_page(**query).latex[1].value


def test_a_simulation_past_the_cap_is_refused_at_once(open_page):
    app = open_page(model="double_well", steps=5_000_000, dt=5)
    assert "limit" in app.error[0].value


def test_one_changed_value_in_a_long_upload_changes_the_fit(open_page):
    app, values = open_page(), kc.simulate("ou", steps=600_000).values.copy()
    app.segmented_control("source").set_value("upload").run()
    for outlier in (0.1, 50):
        values[123_457] = outlier
        content = "\n".join(map(repr, values.tolist())).encode()
        app.sidebar.file_uploader[0].set_value(("long.txt", content, "text/plain")).run()
        assert_shows(app, kc.fit(kc.Dataset(values, 1), "ou"), column=2)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"not json", "not a result"),
        (b"[1, 2]", "not a result"),
        (b'{"format_version": 1, "settings": 3}', "not a result"),
        (b'{"format_version": 99}', "newer koopcore"),
    ],
)
def test_a_file_that_is_no_result_changes_nothing(open_page, content, reason):
    app = load(open_page(n=7), content)
    assert reason in app.info[0].value
    assert app.slider("n").value == 7


def test_a_result_from_the_library_restores_its_model_and_options(open_page):
    model = kc.Model("k*(m - x)", "s*x^g", bounds={"k": (0, None)})
    data = kc.read(path := kc.example_path("treasury"))
    result = kc.fit(data, model, "constrained", basis="hermite", n=4, lag=2, fixed={"m": 6})
    app = load(open_page(), json.dumps(result.to_dict()).encode())
    app.sidebar.file_uploader[0].set_value((path.name, path.read_bytes(), "text/csv")).run()
    assert_shows(app, result)


# What a release wrote must open, whole, in every later one. Never regenerate the stored files.


def test_format_1_links_leave_out_these_defaults():
    stored = json.loads((STORED / "defaults.json").read_text("utf-8"))
    assert encode(DEFAULTS, defaults=True).items() >= stored.items()


def test_a_format_1_result_and_link_open_whole(open_page):
    content = (STORED / "result.json").read_bytes()
    stored, link = json.loads(content), (STORED / "link.txt").read_text("utf-8").strip()
    for app in (load(open_page(), content), open_page(**dict(parse_qsl(link)))):
        settings = encode(app.session_state["options"], defaults=True)
        assert settings.items() >= stored["settings"].items()
        assert not [notice for notice in app.info if "Restored" not in notice.value]
        for cell, name in zip(app.table[0].value.iloc[:, 1], stored["params"], strict=True):
            estimate = float(cell.replace("\\", "").split()[0])
            assert abs(estimate - stored["params"][name]) < 0.1 * stored["stderr"][name] + 1e-9
