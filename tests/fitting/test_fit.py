import inspect
import json
import pickle

import numpy as np
import pytest

import koopcore as kc
from koopcore.fitting.methods import methods, settings_for
from koopcore.fitting.result import soundest
from koopcore.parallel import Inline

OU = {"kappa": 1.0, "mu": 0.5, "sigma": 0.8}


@pytest.fixture(scope="module")
def data():
    return kc.simulate("ou", OU, 0.1, 4000)


@pytest.mark.parametrize("method", methods())
@pytest.mark.parametrize(
    ("shift", "scale", "clock"), [(6.5e-5, 1e-7, 1e-9), (1e9, 1e4, 1000), (50, 0.02, 3.15e10)]
)
def test_the_answer_does_not_depend_on_units(data, method, shift, scale, clock):
    def fit(series, rate):
        return kc.fit(series, "ou", method, fixed={"kappa": rate} if "moments" in method else None)

    plain, moved = (
        fit(data, 1),
        fit(kc.Dataset(shift + scale * data.values, 0.1 * clock), 1 / clock),
    )
    factors = np.array([1 / clock, scale, scale / clock**0.5])
    np.testing.assert_allclose((moved.theta - [0, shift, 0]) / factors, plain.theta, rtol=2e-3)
    np.testing.assert_allclose(
        list(moved.stderr.values()) / factors, list(plain.stderr.values()), rtol=0.01
    )
    assert [w.code for w in moved.warnings] == [w.code for w in plain.warnings]


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_a_power_law_does_not_depend_on_units(scale):
    data = kc.simulate("ckls", steps=4000)
    plain, moved = (kc.fit(kc.Dataset(s * data.values, data.dt), "ckls") for s in (1, scale))
    factors = [1, scale, scale ** (1 - moved.params["gamma"]), 1]
    np.testing.assert_allclose(moved.theta / factors, plain.theta, rtol=2e-3)


def test_parameters_carry_their_units():
    data = kc.Dataset(kc.simulate("cir").values, 1 / 12, unit="%", time_unit="years")
    assert kc.fit(data, "ou").units == {"kappa": "1/year", "mu": "%", "sigma": "%/√year"}
    assert kc.fit(data, "cir").units["sigma"] == "√%/√year"


@pytest.mark.parametrize("method", ["quasi", "frobenius"])
def test_the_truth_never_reaches_the_optimiser(data, method):
    misled = kc.Dataset(data.values, data.dt, truth={"kappa": 50, "mu": -9, "sigma": 7})
    assert kc.fit(misled, "ou", method).params == kc.fit(data, "ou", method).params


@pytest.mark.parametrize("method", ["quasi", "likelihood", "constrained"])
def test_a_far_start_ends_at_the_same_estimate(data, method):
    far = kc.fit(data, "ou", method, start={"kappa": 6, "mu": -1, "sigma": 3})
    np.testing.assert_allclose(far.theta, kc.fit(data, "ou", method).theta, rtol=2e-3)


def test_a_fixed_parameter_stays_and_has_no_error(data):
    result = kc.fit(data, "ou", fixed={"mu": 0})
    x, y = data.values[:-1], data.values[1:]
    assert result.params["kappa"] == pytest.approx(-np.log(x @ y / (x @ x)) / 0.1, rel=1e-3)
    assert (result.params["mu"], result.stderr["mu"], result.interval()["mu"]) == (0, 0, (0, 0))


def test_intervals_keep_within_bounds():
    result = kc.fit(kc.simulate("ou", steps=12), "ou")
    assert result.params["sigma"] < 8 * result.stderr["sigma"]
    wide = result.interval(1 - 1e-15)
    assert wide["sigma"][0] > 0
    assert wide["kappa"][0] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"method": "quasi", "lag": 6},
        {"method": "frobenius", "n": 3},
        {"method": "constrained", "basis": "hermite", "n": 4, "j": 3, "lag": 4},
    ],
    ids=str,
)
def test_intervals_cover_the_truth(options):
    """With 200 paths, 89% is four standard errors below 95%, and 100% has chance 1 in 28,000."""
    study = kc.monte_carlo(
        "ou", OU, {"": options}, dt=0.1, steps=4000, replicates=200, executor=Inline()
    )
    assert study.table().coverage.between(0.89, 0.999).all()


def test_the_bootstrap_is_seeded_and_agrees_with_the_sandwich(data):
    def errors(**options):
        return list(kc.fit(data, "ou", executor=Inline(), **options).stderr.values())

    np.testing.assert_allclose(errors(bootstrap=150), errors(), rtol=0.25)
    assert errors(bootstrap=10) == errors(bootstrap=10) != errors(bootstrap=10, seed=1)


def test_the_operator_norm_says_why_it_has_no_errors_and_bootstraps(data):
    plain = kc.fit(data, "ou", "operator", n=3)
    assert np.isnan(list(plain.stderr.values())).all()
    assert "not smooth" in plain.warnings[0]
    resampled = kc.fit(data, "ou", "operator", n=3, bootstrap=20, executor=Inline())
    assert min(resampled.stderr.values()) > 0
    assert not resampled.warnings


@pytest.mark.parametrize("method", ["quasi", "operator"])
def test_a_result_is_plain_json_and_its_options_repeat_it(data, method):
    result = kc.fit(data, "ou", method, n=4, lag=2, fixed={"mu": 0.5})
    record = result.to_dict()
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    fresh = kc.Dataset(data.values, data.dt)
    assert kc.fit(fresh, "ou", **record["options"]).params == record["params"]
    assert pickle.loads(pickle.dumps(result)).to_dict() == record


@pytest.mark.parametrize(
    ("values", "model", "cause"),
    [
        ([*range(1, 20), -0.25, 3], "cir", r"x > 0.*1 of 21 values.*-0.25 \(value 20\).*Choose"),
        ([2.5] * 50, "ou", "constant"),
        ([1, 2, 4, 3], "ou", "Too few points"),
        ([1, np.nan, 2, np.nan] * 20, "ou", "Too few points"),
        (range(50), "vasicek", "Choose from: ou"),
        (range(50), kc.Model("-x", "1"), "no parameters"),
    ],
)
def test_unusable_data_is_refused_with_the_remedy(values, model, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.fit(kc.Dataset(list(values), 1), model)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n": 4, "j": 5}, "cannot exceed N"),
        ({"n": 2, "basis": "spline"}, "from 4"),
        ({"basis": "wavelet"}, "Choose from"),
        ({"truncation": "none"}, "Choose from"),
        ({"lag": 0}, "lag"),
        ({"fixed": {"rho": 1}}, "not a parameter"),
        ({"start": {"sigma": 0}}, "outside its bounds"),
        ({"bootstrap": 3}, "at least 10"),
    ],
)
def test_bad_options_are_named(data, options, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.fit(data, "ou", "frobenius", **options)


def test_the_soundest_fit_is_the_first_unless_it_has_doubts_of_its_own():
    data = kc.simulate("ou", steps=500)
    reference = kc.fit(data, "ou")
    good = kc.fit(data, "ou", "constrained", basis="hermite", n=3)
    assert soundest({"operator": good, "reference": reference}) == "operator"
    assert soundest({"operator": kc.fit(data, "ou", "moments"), "quasi": reference}) == "quasi"


def test_an_unchecked_fit_has_the_same_numbers_and_says_what_it_left_out():
    data = kc.simulate("ou", steps=2000, noise=0.01)
    full, quick = (kc.fit(data, "ou", "frobenius", check=check) for check in (True, False))
    assert quick.params == full.params and quick.stderr == full.stderr
    assert "autocorrelated" in {warning.code for warning in full.warnings}
    assert [warning.code for warning in quick.warnings] == ["unchecked"]
    assert kc.fit(data, "ou", **quick.options).warnings == quick.warnings


def test_studies_and_fits_share_their_defaults():
    of_fit, of_studies = (inspect.signature(f).parameters for f in (kc.fit, settings_for))
    assert all(each.default == of_fit[name].default for name, each in of_studies.items())
