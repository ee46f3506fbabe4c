"""Fits with inputs, readings and a start: what they find, and what they say."""

import json
import pickle

import numpy as np
import pytest

import koopcore as kc
from benchmarks.inputs import held, linear, ou_path, showers

HELD = kc.Model("c*rain - k*x", "s", inputs={"rain": "hold"})
COUNTS = kc.Model("k*(m - x)", "s", observe={"n": "poisson(exp(x))"})
RAIN = showers(np.random.default_rng(0), 600)
LEVEL = ou_path(np.random.default_rng(1), 0.3, held(RAIN), 0.5)
RIVER = kc.Dataset(LEVEL, dt=1, inputs={"rain": RAIN})


def warning(result, code):
    (only,) = [each for each in result.warnings if each.code == code][:1]
    return only


def test_a_held_input_is_a_regression():
    design = np.column_stack([LEVEL[:-1], RAIN[:-1]])
    decay, push = np.linalg.lstsq(design, LEVEL[1:])[0]
    result = kc.fit(RIVER, HELD)
    assert result.params["k"] == pytest.approx(-np.log(decay), rel=2e-3) and not result.warnings
    assert result.params["c"] == pytest.approx(push * -np.log(decay) / (1 - decay), rel=2e-3)
    assert json.loads(json.dumps(result.to_dict()))["model"]["inputs"] == {"rain": "hold"}
    assert pickle.loads(pickle.dumps(result)).model == HELD != kc.Model(HELD.drift, "s")


@pytest.mark.parametrize("unit", [1, 86_400])
def test_a_building_needs_no_start_in_any_unit_of_time(unit):
    days = kc.simulate("building", steps=200)
    data = kc.Dataset(days.values, days.dt * unit, inputs=days.inputs)
    result, truth = kc.fit(data, "building"), days.truth
    for name, factor in {"Ri": 1, "Ro": 1, "Ci": unit, "Cw": unit, "Ti0": 1}.items():
        assert abs(result.params[name] - truth[name] * factor) < 3.5 * result.stderr[name]
    # The start rests on the first few readings, so it is known about as well as one of them.
    assert 0.4 < result.stderr["Ti0"] / truth["noise"] < 1.2


def test_a_columns_name_in_a_formula_is_no_parameter():
    result = kc.fit(RIVER, kc.Model("c*rain - k*x", "s"))
    assert result.model.parameters == ("c", "k", "s") and "rain is an input" in result.notes[0]


@pytest.mark.parametrize(("true", "taken"), [("hold", "linear"), ("linear", "hold")])
def test_the_other_interpolation_is_offered_if_it_fits_better(true, taken):
    pushes = held(RAIN) if true == "hold" else linear(RAIN)
    data = kc.Dataset(ou_path(np.random.default_rng(1), 0.3, pushes, 0.5), 1, inputs={"rain": RAIN})
    result = kc.fit(data, kc.Model(HELD.drift, "s", inputs={"rain": taken}))
    assert warning(result, "interpolation").remedies[0].settings == {"inputs": {"rain": true}}


def test_the_column_that_residuals_follow_is_offered_and_no_other():
    wander = np.random.default_rng(2).normal(size=600).cumsum()
    data = kc.Dataset(LEVEL, dt=1, inputs={"other": wander, "rain": RAIN})
    remedies = warning(kc.fit(data, "ou"), "follows-input").remedies
    assert [remedy.settings for remedy in remedies] == [{"input": "rain"}]
    assert not kc.fit(data, HELD).warnings


def test_an_input_that_never_changes_is_not_identified():
    result = kc.fit(kc.Dataset(LEVEL, dt=1, inputs={"rain": 2}), HELD)
    assert "rain never changes" in warning(result, "not-identified")


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (kc.Dataset(LEVEL, dt=1), HELD, "needs the input rain, and the data has none"),
        (
            kc.Dataset(LEVEL, 1, inputs={"rain": np.where(np.isin(range(600), [5, 9]), np.nan, 1)}),
            HELD,
            "missing in rows 6 and 10 .* interpolate",
        ),
        (kc.Dataset(np.arange(-1, 30), dt=1), COUNTS, "n is negative, as in -1"),
        (kc.Dataset(np.arange(30) / 2, dt=1), COUNTS, r"n is fractional, as in 0\.5"),
    ],
)
def test_data_that_the_model_cannot_read_is_refused(data, model, message):
    with pytest.raises(kc.InputError, match=message):
        kc.fit(data, model)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"observe": {"y": "gauss(x, 1)"}}, "needs a law"),
        ({"observe": {"y": "normal(x)"}}, r"as normal\(mean, sd\)"),
        ({"observe": {"y": "poisson(3)"}}, "does not depend on the state"),
        ({"observe": {"y": "poisson(__import__('os'))"}}, "not allowed"),
        ({"initial": {"x": "2*x"}}, "depends on the state"),
        ({"inputs": {"u": "cubic"}}, "no interpolation"),
        ({"inputs": ["x"]}, "both an input and a variable"),
    ],
)
def test_a_bad_declaration_is_refused(more, message):
    with pytest.raises(kc.InputError, match=message):
        kc.Model("u - x", "s", **more)


def test_rates_that_can_swap_are_said_to():
    model = kc.Model(
        {"A": "-ka*A", "C": "ka*A/V - ke*C"},
        {"A": "0", "C": "0"},
        observe={"y": "normal(C, e)"},
        initial={"A": 4, "C": 0},
    )
    data = kc.simulate(model, {"ka": 1.5, "V": 0.5, "ke": 0.2, "e": 0.1}, 0.25, 60)
    result = kc.fit(data, model)
    other = warning(result, "confounded").remedies[0].settings["start"]
    assert other["ka"] == pytest.approx(result.params["ke"], rel=0.05)


def test_a_derived_quantity_has_the_error_of_the_same_parameter():
    result = kc.fit(RIVER, HELD)
    direct = kc.fit(RIVER, kc.Model("k*(gain*rain - x)", "s", inputs={"rain": "hold"}))
    ratio = result.derive("c/k")
    assert ratio.value == pytest.approx(direct.params["gain"], rel=1e-3)
    assert ratio.stderr == pytest.approx(direct.stderr["gain"], rel=0.02)
    assert ratio.interval(0.9) == pytest.approx(direct.interval(0.9)["gain"], rel=2e-3)
    low, high = result.interval()["k"]
    assert result.derive("1/k").interval() == pytest.approx((1 / high, 1 / low))
    with pytest.raises(kc.InputError, match="a is not a parameter"):
        result.derive("a/k")


def test_the_operator_side_is_simulated_under_the_same_inputs():
    reference, result = kc.fit(RIVER, HELD), kc.fit(RIVER, HELD, "constrained")
    assert (
        np.abs(result.theta - [1, 0.3, 0.5]) < 3.5 * np.sqrt(result.covariance.diagonal())
    ).all()
    assert (np.sqrt(result.covariance.diagonal()) < result.theta / 3).all()
    modes = kc.spectrum(reference)
    assert modes.model.values[1] == pytest.approx(modes.data.values[1], abs=3 * modes.errors[1])


def test_a_simulation_follows_its_inputs():
    params = {"c": 1, "k": 0.3, "s": 1e-9}
    data = kc.simulate(HELD, params, 1, x0=0, inputs={"rain": [RAIN, 2 * RAIN]})
    expected = ou_path(np.random.default_rng(0), 0.3, held(RAIN), 0)
    np.testing.assert_allclose(data.paths, [expected, 2 * expected], atol=1e-5)
    ramp = kc.simulate(kc.Model("u", "s", inputs=["u"]), {"s": 1e-9}, 1, 5, x0=0, inputs={"u": "t"})
    np.testing.assert_allclose(ramp.values, np.arange(6) ** 2 / 2, atol=1e-6)


def test_regimes_are_found_in_order_and_only_where_they_are():
    model = kc.MODELS["ou"].plus("regimes", varying=["mu"])
    truth = {"kappa": 1, "sigma": 1, "mu_1": 3, "mu_2": 0, "switch_12": 0.02, "switch_21": 0.05}
    result = kc.fit(kc.simulate(model, truth, 1, 2000), model)
    ordered = {"mu_1": 0, "mu_2": 3, "switch_12": 0.05, "switch_21": 0.02}
    assert all(abs(result.params[p] - x) < 3.5 * result.stderr[p] for p, x in ordered.items())
    assert not result.warnings
    assert "no need of regimes" in warning(kc.fit(kc.simulate("ou"), model), "unnecessary")


def test_with_inputs_only_a_plain_rate_is_given_a_unit():
    model = kc.Model("c*rain - k*(x - base)", "s", inputs={"rain": "hold"})
    rain = np.random.default_rng(0).random(101)
    path = kc.simulate(model, dict.fromkeys(model.parameters, 1), 0.5, inputs={"rain": rain})
    data = kc.Dataset(path.values, 0.5, inputs={"rain": rain}, time_unit="days")
    assert kc.fit(data, model).units == {"c": "", "k": "1/day", "base": "", "s": ""}
