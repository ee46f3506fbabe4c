"""Each warning fires on data made to deserve it, and none on a long record of the right model."""

import numpy as np
import pytest

import koopcore as kc
from koopcore.cautions import TITLES
from koopcore.estimation.uncertainty.autocorrelation import Memory

OU = {"kappa": 1.0, "mu": 0.0, "sigma": 1.0}


def ou(steps=8000, dt=0.1, **options):
    return kc.simulate("ou", OU, dt, steps, **options)


def warned(data, model="ou", *method, **options):
    warnings = kc.fit(data, model, *method, **options).warnings
    assert all(warning.code in TITLES and warning.endswith(".") for warning in warnings)
    return {warning.code: warning for warning in warnings}


def altered(change):
    return kc.Dataset(change(np.array(ou().values)), 0.1)


@pytest.mark.parametrize(
    ("name", "steps", "method"),
    [
        ("ou", 20_000, "quasi"),
        ("ou", 1_000_000, "quasi"),
        ("ou", 20_000, "constrained"),
        ("cir", 20_000, "quasi"),
        ("gbm", 20_000, "quasi"),
        ("ckls", 10_000, "quasi"),
        ("double_well", 10_000, "quasi"),
    ],
)
def test_a_long_record_of_the_right_model_is_quiet_nine_times_in_ten(name, steps, method):
    noisy = [warned(kc.simulate(name, steps=steps, seed=s), name, method) for s in range(20)]
    assert sum(map(bool, noisy)) <= 2, noisy


def test_a_search_that_runs_out_of_steps(monkeypatch):
    from koopcore.estimation.search import optimise
    from koopcore.likelihood.summed import ladder

    def hurried(objective, start, **_):
        return optimise.minimise(objective, start, iterations=1)

    monkeypatch.setattr(ladder, "minimise", hurried)
    result = kc.fit(ou(), "ou", "euler", start={"kappa": 30, "mu": 5, "sigma": 9})
    assert (result.converged, result.warnings[0].code) == (False, "not-converged")
    assert np.isnan(list(result.stderr.values())).all()


def test_a_parameter_at_its_bound():
    model = kc.Model("-k*x", "s", bounds={"k": (0, 0.5)})
    assert "estimate of k is at a bound" in warned(ou(), model)["at-bound"]
    assert kc.fit(ou(), model).params["k"] == 0.5


def test_a_product_of_parameters_is_named():
    model = kc.Model("-p*q*x", "s")
    assert "leave p and q not identified" in warned(ou(), model)["not-identified"]
    result = kc.fit(ou(), model)
    assert result.params["p"] * result.params["q"] == pytest.approx(1, abs=0.2)
    assert np.isnan(result.stderr["p"]) and result.stderr["s"] > 0


def test_two_polynomials_cannot_see_the_diffusion():
    warning = warned(ou(), "ou", "frobenius", basis="chebyshev", n=2)["not-identified"]
    assert "leave sigma not" in warning and "Raise N" in warning


def test_functions_that_the_data_hardly_reaches():
    with_outlier = altered(lambda x: np.where(np.arange(len(x)) == 100, 30, x))
    assert "unreached" in warned(with_outlier, "ou", "frobenius", n=10)


def test_short_records():
    assert "biased upward" in warned(ou(300))["few-relaxations"]
    assert "few-pairs" in warned(ou(30))
    walks = (kc.simulate("brownian", {"mu": 0, "sigma": 1}, seed=seed) for seed in range(40))
    assert sum("no-reversion" in warned(walk) for walk in walks) >= 34  # A test at the 5% level.


def test_coarse_sampling():
    assert "coarse" in warned(ou(dt=6))


@pytest.mark.parametrize("lag", [1, 3, 25])
def test_noise_and_blur_are_told_apart_at_any_lag(lag):
    noisy = ou(40_000, 0.02, noise=0.1)
    blurred = kc.Dataset(ou(80_000, 0.01).values[1:].reshape(-1, 10).mean(axis=1), 0.1)
    for data, cause in ((noisy, "measurement noise"), (blurred, "blur")):
        warnings = warned(data, lag=lag)
        assert cause in warnings["autocorrelated"] and "clustered" not in warnings
        assert "longer lag" not in " ".join(warnings.values())


@pytest.mark.parametrize("lag", [1, 4])
@pytest.mark.parametrize("slope", [0.004, -0.02, 1.0])
def test_a_trend_is_named_and_its_remedy_removes_it(slope, lag):
    data = kc.Dataset(ou(2000).values + slope * np.arange(2001), 0.1)
    (remedy,) = warned(data, lag=lag)["trend"].remedies
    assert not warned(kc.prepare(data, **remedy.settings), lag=lag)
    assert "trend" not in warned(data, "brownian")


def test_neither_a_random_walk_nor_a_relaxation_is_a_trend():
    walks = (kc.simulate("brownian", {"mu": 0, "sigma": 1}, seed=seed) for seed in range(40))
    assert sum("trend" in warned(walk) for walk in walks) <= 2
    assert "trend" not in warned(ou(300, 0.01, x0=30))


def test_warnings_come_most_important_first():
    codes = list(warned(ou(30).values, "ou", "frobenius", n=12))
    assert len(codes) > 2 and codes == [code for code in TITLES if code in codes]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: np.convolve(x, np.ones(3) / 3, "valid"),
        lambda x: x + np.sin(np.arange(len(x)) * np.pi / 6),
    ],
    ids=["smoothed", "seasonal"],
)
def test_smoothing_and_seasons(change):
    assert "smoothing, a seasonal cycle" in warned(altered(change))["autocorrelated"]


def test_heavy_tails():
    kicks, values = np.random.default_rng(0).standard_t(4, 5000), [0.0]
    for kick in kicks:
        values.append(0.9 * values[-1] + kick)
    assert "wrong-law" in warned(kc.Dataset(values, 1))


def test_the_wrong_drift_and_the_wrong_diffusion():
    assert "wrong-drift" in warned(kc.simulate("double_well", steps=10_000))
    warnings = warned(kc.simulate("cir", steps=10_000))
    assert "wrong-diffusion" in warnings and "clustered" not in warnings


def test_a_biased_truncation_disagrees_with_the_reference():
    assert "disagreement" in warned(ou(), "ou", "frobenius", n=6, j=3, truncation="data")


def test_operator_objectives_say_how_many_uneven_pairs_they_left_out():
    kept = np.flatnonzero(np.random.default_rng(0).random(8001) < 0.6)
    data = kc.Dataset(ou().values[kept], times=0.1 * kept)
    others = np.count_nonzero(np.diff(kept) > 1)
    assert f"left out {others:,}" in warned(data, "ou", "frobenius")["left-out"]
    assert not warned(data)


def test_an_assumed_step_is_a_warning():
    assert "step of 1" in warned(ou().values)["data"]


@pytest.mark.parametrize(
    ("drift", "hint"),
    [("-kx", "write k*x"), ("-x*e^(x/30)", "write exp"), ("k*(m - y)", "Call it x")],
)
def test_likely_slips_in_a_formula(drift, hint):
    assert hint in warned(ou(), kc.Model(drift, "s"))["formula"]
    assert "formula" not in warned(ou(), kc.Model("flux - e*x", "s"))


def test_a_correlation_is_taken_among_the_paths_that_reach_its_lag():
    rng = np.random.default_rng(0)
    moves = [*rng.standard_normal((3000, 2)), *(4 * rng.standard_normal((300, 6)))]
    for path in moves[3000:]:
        path[5] = 0.5 * path[0] + 0.75**0.5 * path[5]
    data = kc.Dataset([np.append(0, path.cumsum()) for path in moves], 1)
    found = kc.check_residuals(kc.fit(data, "brownian")).memory.correlations[4]
    assert found == pytest.approx(0.5, abs=0.13)


def test_noise_in_a_short_record_is_seen_at_the_first_lag():
    correlations, errors = np.append(-0.4, np.zeros(19)), np.full(20, 0.11)
    assert Memory(correlations, errors, p_value=0.8).doubtful
    assert not Memory(correlations / 2, errors, p_value=0.8).doubtful
