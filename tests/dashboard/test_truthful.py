"""The screen says nothing false."""

import numpy as np
import pytest

import koopcore as kc
from koopcore.parallel import Inline
from koopcore.studies import lessons

SMALL = {"draws": 4, "draw_steps": 250, "steps": 250, "rivals": '["quasi"]'}


def study_of(app):
    assert not (app.error or app.exception)
    return app.session_state["held"]["study"][1][0]


def captions(app):
    return " ".join(each.value for each in app.caption).replace("\\", "")


@pytest.mark.parametrize("added", ["noise", "blur", "jumps"])
def test_compare_draws_what_was_simulated_and_holds_it_to_the_truth(open_page, added):
    app = open_page("compare", simulated_with=f'["{added}"]', **SMALL)
    study, seed = study_of(app), np.random.SeedSequence(0, spawn_key=(0,))
    first = kc.fit(kc.simulate(f"ou+{added}", steps=250, seed=seed), "ou")
    assert study.truth == kc.MODELS["ou"].example and f"+ {added}" in captions(app)
    np.testing.assert_allclose(study.estimates[0, 1], first.theta)


def test_compare_keeps_the_thinning(open_page):
    study = study_of(open_page("compare", thin=3, **SMALL))
    again = kc.monte_carlo("ou", None, "quasi", steps=250, replicates=4, thin=3, executor=Inline())
    np.testing.assert_allclose(study.estimates[:, 1], again.estimates[:, 0])


def test_compare_offers_only_parameters_that_have_a_truth(open_page):
    app = open_page("compare", additions='["memory"]', **SMALL | {"draws": 1, "rivals": "[]"})
    assert study_of(app).truth["memory_size"] == 0
    assert len(app.segmented_control("parameter").options) == 4


@pytest.mark.parametrize("other", [{"generator": "cir"}, {"scale": 100}], ids=str)
def test_compare_says_when_a_fit_stands_in_for_the_truth(open_page, other):
    app = open_page("compare", **other, **SMALL)
    assert "no true values" in app.info[0].value and "from the reference fit" in captions(app)


def test_eulers_false_equation_is_not_the_headline(open_page):
    model = {"model": "custom", "drift": lessons.QUINTIC, "generator": "double_well"}
    app = open_page(**model, dt=0.4, steps=5000, reference="euler", **lessons.WELL_FIT)
    assert "With the operator fit's estimates" in captions(app)


def test_noise_from_an_older_link_is_named(open_page):
    app = open_page(noise=0.3, move_truth=1, steps=100)
    assert app.multiselect("simulated_with").placeholder == "Noise of s.d. 0.3"


def test_only_a_view_that_takes_a_click_asks_for_one(open_page):
    app = open_page("landscape", landscape_view="surface", picked="kappa:0.2,mu:0.08")
    assert "Click a point" not in captions(app)
    assert "Click a point" in captions(
        app.segmented_control("landscape_view").set_value("contours").run()
    )
    next(button for button in app.button if "Clear" in button.label).click().run()
    assert any("At the estimate" in each.value for each in app.markdown)
