"""A lesson's link opens that lesson's experiment, wherever its sliders stand."""

import json
from dataclasses import replace
from urllib.parse import parse_qsl

import numpy as np
import pytest
from scipy.linalg import expm

import koopcore as kc
from koopcore.export.tables import with_interval
from koopcore.studies import lessons
from pages.layout.show import plain
from pages.state.options import DEFAULTS, LESSONS

SEED = 2


def data_of(app):
    return app.session_state["held"]["data"][1]


def shows(app, result, names=()):
    cells = [cell for table in app.table for cell in table.value.to_numpy().ravel()]
    said = " ".join([*cells, *(each.value for each in app.markdown)]).replace("\u00a0", " ")
    return all(plain(with_interval(result, name)) in said for name in names or result.params)


def same_cloud(app):
    return np.array_equal(data_of(app).paths, lessons.cloud(-0.7, 20, SEED).paths)


def same_guess(app):
    by_hand = [app.number_input(f"hand-theta{k}").value for k in (1, 2)]
    return by_hand == [1.3, 0.8] and shows(app, lessons.bounded_fit(seed=SEED))


def same_sweep(app):
    data = kc.simulate("double_well", lessons.WELL, lessons.SIZES_STEP, 500, SEED)
    swept = app.segmented_control("basis_view").value == "against-n"
    return swept and shows(app, kc.fit(data, "double_well", "frobenius", basis="chebyshev", n=8))


def same_study(app):
    (study,) = app.session_state["held"]["study"][1]
    return np.allclose(study.estimates[:, ::-1], lessons.coarse_study(0.25, SEED).estimates)


def same_noise(app):
    fooled = kc.fit(data_of(app), "ou")
    assert fooled.params["kappa"] == pytest.approx(lessons.memory(0.5, SEED).ignoring[0])
    noise = app.multiselect("simulated_with").value, app.select_slider("true-noise").value
    return noise == (["noise"], 0.5) and shows(app, fooled)


def same_false_term(app):
    return all(shows(app, fit, ["c"]) for fit in lessons.quintic_fits(0.2, SEED).values())


def same_score(app):
    lesson = lessons.scores_by_size(250, SEED).families["rbf"][1]
    charted = json.loads(app.get("plotly_chart")[0].proto.spec)["data"]
    (curve,) = (trace["y"] for trace in charted if trace["name"] == "Gaussian RBFs")
    return np.allclose(curve[1:], lesson)


def same_swing(app):
    """One delay is Yule and Walker's autoregression on the oscillator's own correlations."""
    one, two = (expm(np.array([[0, 1], [-4, -0.5]]) * t)[0, 0] for t in (0.4, 0.8))
    weights = np.linalg.solve([[1, one], [one, 1]], [one, two])
    expected = 2 * np.pi * 0.4 / np.angle(np.roots([1, *-weights])).max()
    period = 2 * np.pi / abs(lessons.swing(1, SEED).rate.imag)
    said = float(app.success[0].value.replace("\\", "").split("turns every ")[1].rstrip("."))
    return said == pytest.approx(period, rel=0.01) and period == pytest.approx(expected, rel=0.02)


MOVED = {
    1: ({"cloud_start": -0.7, "cloud_paths": 20}, same_cloud),
    2: (
        {"matrix_steps": 1000, "matrix_n": 4},
        lambda app: shows(app, lessons.bounded_fit(1000, 4, SEED)),
    ),
    3: ({"theta1": 1.3, "theta2": 0.8}, same_guess),
    4: ({"well_sigma": 1.1, "well_j": 4}, lambda app: shows(app, lessons.well_fit(1.1, 4, SEED))),
    5: ({"sizes_steps": 500}, same_sweep),
    6: ({"coarse_dt": 0.25, "short_time": 10}, same_study),
    7: ({"cycle_sigma": 0.7}, lambda app: shows(app, lessons.cycle_fit(0.7, SEED))),
    8: ({"blur": 0.5}, same_noise),
    9: ({"quintic_dt": 0.2}, same_false_term),
    10: ({"score_steps": 250}, same_score),
    11: ({"cycle_delays": 1}, same_swing),
    12: ({"fold_pull": 0.6}, lambda app: shows(app, lessons.slowing(0.6, SEED).whole)),
}


@pytest.mark.parametrize("lesson", MOVED)
def test_a_link_opens_the_lesson_and_the_way_back_keeps_its_sliders(open_page, lesson):
    sliders, is_the_lesson = MOVED[lesson]
    assert all(value != getattr(DEFAULTS, name) for name, value in sliders.items())
    app = open_page("learn", lesson=lesson, lesson_seed=SEED, **sliders)
    assert app.get("plotly_chart") and not (app.error or app.exception)
    assert all(slider.proto.help for slider in (*app.slider, *app.select_slider))
    before, link = replace(app.session_state["options"]), app.get("page_link")[0].proto

    opened = open_page(link.page or "fit", **dict(parse_qsl(link.query_string)))
    assert opened.get("plotly_chart") and not (opened.error or opened.info or opened.exception)
    assert is_the_lesson(opened)
    for name in LESSONS:
        assert getattr(opened.session_state["options"], name) == getattr(before, name)
