import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import koopcore as kc

SHARES = (0.01, 0.05, 0.5, 0.95, 0.99)
OU = {"kappa": 0.5, "mu": 3.0, "sigma": 0.4}


def known(model, params, dt=0.1, **more):
    return kc.fit(kc.simulate(model, params, dt, 200, seed=1, **more), model, fixed=params)


def ou_law(x, t, kappa, mu, sigma):
    sd = sigma * np.sqrt(-np.expm1(-2 * kappa * t) / (2 * kappa))
    return stats.norm(mu + (x - mu) * np.exp(-kappa * t), sd)


def cir_law(x, t, kappa, mu, sigma):
    scale = -(sigma**2) * np.expm1(-kappa * t) / (4 * kappa)
    return stats.ncx2(4 * kappa * mu / sigma**2, x * np.exp(-kappa * t) / scale, scale=scale)


def gbm_law(x, t, mu, sigma):
    return stats.lognorm(sigma * np.sqrt(t), scale=x * np.exp((mu - sigma**2 / 2) * t))


@pytest.mark.parametrize(
    ("model", "params", "law", "start", "horizon"),
    [
        ("ou", OU, ou_law, 5, 4),
        ("ou", OU, ou_law, 30, 5000),
        ("ou", OU, ou_law, 2, 1e-4),
        ("cir", {"kappa": 0.2, "mu": 0.08, "sigma": 0.1}, cir_law, 0.05, 5),
        ("cir", {"kappa": 0.5, "mu": 0.02, "sigma": 0.2}, cir_law, 1e-4, 5),
        ("gbm", {"mu": 0.05, "sigma": 0.2}, gbm_law, 100, 1),
        ("gbm", {"mu": 0.1, "sigma": 0.5}, gbm_law, 100, 100),
        (kc.Model("mu*x", "sigma*x"), {"mu": 0.3, "sigma": 0.1}, gbm_law, 2, 30),
    ],
)
def test_quantiles_match_the_closed_forms(model, params, law, start, horizon):
    ahead = kc.forecast(known(model, params), horizon, start)
    assert (ahead.times[0], ahead.times[-1], ahead.error) == (0, horizon, 0)
    exact = law(start, ahead.times[1:], **params)
    for share in SHARES:
        assert ahead.quantile(share)[1:] == pytest.approx(exact.ppf(share), rel=0.01)
    assert ahead.mean[1:] == pytest.approx(exact.mean(), rel=0.003)
    level = exact.ppf(0.8)[-1]
    assert ahead.probability(above=level)[-1] == pytest.approx(0.2, abs=0.002)
    assert ahead.probability(below=level)[-1] == pytest.approx(0.8, abs=0.002)


def test_an_uncertain_drift_adds_its_own_variance():
    result = kc.fit(kc.simulate("brownian", steps=400, seed=2), "brownian", fixed={"sigma": 1})
    ahead = kc.forecast(result, 20, start=0)
    exact = stats.norm(20 * result.params["mu"], np.hypot(20**0.5, 20 * result.stderr["mu"]))
    for share in (0.05, 0.5, 0.95):
        assert ahead.quantile(share)[-1] == pytest.approx(exact.ppf(share), abs=0.02 * exact.std())
    assert np.array_equal(ahead.mean, kc.forecast(result, 20, start=0).mean)


def test_a_rate_that_may_be_zero_spreads_almost_as_a_random_walk():
    result = kc.fit(kc.simulate("brownian", {"mu": 0, "sigma": 1}, 0.1, 300, seed=0), "ou")
    assert result.interval()["kappa"][0] == 0
    wide, narrow = (np.ptp(kc.forecast(result, 30, uncertainty=u).band(), axis=0) for u in (1, 0))
    assert 1.3 * narrow[-1] < wide[-1] < 2 * 3.29 * 30**0.5


def test_a_rate_at_its_bound_with_a_far_off_level_gives_no_wild_draws():
    values = kc.simulate("gbm", {"mu": 2, "sigma": 0.2}, 1 / 252, 125, seed=0).values
    result = kc.fit(kc.Dataset(values, 1 / 252), "ou")
    assert abs(result.params["mu"]) > 10 * values.max()
    wide, narrow = (
        np.array(kc.forecast(result, 0.02, uncertainty=u).band())[:, -1] for u in (1, 0)
    )
    # Any pull that the data allows is back towards the record's middle, and never past it.
    assert values.mean() < wide[0] < narrow[0] < wide[1] < narrow[1] + np.ptp(narrow) / 2


def test_a_system_follows_its_matrix_exponential():
    result = known("oscillator", {"k": 4, "g": 0.5, "sigma": 1})
    ahead = kc.forecast(result, 2, start={"x": 1, "v": 0}, variable="v")
    slopes = np.array([[0, 1], [-4, -0.5]])
    flow, rest = linalg.expm(2 * slopes), linalg.solve_continuous_lyapunov(slopes, -np.diag([0, 1]))
    exact = stats.norm(flow[1, 0], np.sqrt((rest - flow @ rest @ flow.T)[1, 1]))
    assert ahead.probability(above=exact.ppf(0.9))[-1] == pytest.approx(0.1, abs=3 * ahead.error)
    assert ahead.mean[-1] == pytest.approx(exact.mean(), abs=0.02)


def test_a_hidden_velocity_comes_from_the_filter():
    params = {"k": 4, "g": 0.1, "sigma": 0.2}
    whole = kc.simulate("oscillator", params, 0.05, 200, x0=(0, 8)).values
    result = kc.fit(kc.Dataset(whole[:, 0], 0.05), "oscillator", fixed=params)
    exact = linalg.expm(0.7 * np.array([[0, 1], [-4, -0.1]])) @ whole[-1]
    assert kc.forecast(result, 0.7).mean[-1] == pytest.approx(exact[0], abs=0.05)


def test_readings_carry_their_noise_and_jumps():
    params = OU | {"noise": 0.3, "jump_rate": 1, "jump_mean": 0.2, "jump_size": 0.1}
    ahead = kc.forecast(known("ou+noise+jumps", params), 12, start=3)
    assert ahead.mean[-1] == pytest.approx(3.4, abs=0.02)
    width = np.ptp(ahead.band(0.6827), axis=0)[-1] / 2
    assert width == pytest.approx(np.sqrt(0.16 + 0.05 + 0.09), rel=0.03)


def test_time_goes_on_from_the_end_of_the_data():
    result = known(kc.Model("a*cos(t)", "s"), {"a": 2, "s": 0.1})
    ahead = kc.forecast(result, 4)
    exact = result.data.values[-1] + 2 * (np.sin(20 + ahead.times) - np.sin(20))
    assert ahead.mean == pytest.approx(exact, abs=0.01)


def test_an_angle_keeps_to_its_circle_and_its_band_crosses_the_seam():
    result = known(kc.Model("w", "s", wrap=(0, 360)), {"w": 10, "s": 5})
    ahead = kc.forecast(result, 1, start=355)
    assert ahead.mean[-1] == pytest.approx(5, abs=0.2)
    assert [end[-1] for end in ahead.band(0.9)] == pytest.approx([-3.2, 13.2], abs=0.4)
    assert ahead.probability(above=180)[-1] == pytest.approx(stats.norm.cdf(-1), abs=0.01)


@pytest.mark.parametrize("rhythm", ["MS", "ME", "B"])
def test_the_preparation_is_undone_on_the_datas_own_dates(rhythm):
    dates = pd.date_range("2001-01-01", periods=1200, freq=rhythm)
    if rhythm != "B":
        dates = dates[:240]

    def pattern(when):
        years = np.asarray((when - dates[0]).days) / 365.25
        return np.exp(1 + 0.05 * years + 0.3 * np.sin(2 * np.pi * years))

    noise = kc.simulate("ou", {"kappa": 12, "mu": 0, "sigma": 0.02}, 1 / 100, len(dates) - 1).values
    data = kc.Dataset(pd.Series(pattern(dates) * np.exp(noise), dates), unit="€")
    data = kc.prepare(kc.prepare(data, log=True, scale=-3, shift=2), detrend=True, season=1)
    ahead = kc.forecast(kc.fit(data, "ou"), 1)
    assert ahead.unit == "€"
    assert ahead.quantile(0.5) == pytest.approx(pattern(pd.DatetimeIndex(ahead.dates)), rel=0.03)
    assert (ahead.quantile(0.05) <= ahead.quantile(0.95)).all()
    assert pd.Index(ahead.dates).isin(pd.date_range(dates[-1], periods=270, freq=rhythm)).all()


def test_a_model_that_fails_its_checks_says_so():
    result = kc.fit(kc.simulate("ou", OU, 0.1, 2000, noise=0.3), "ou")
    assert "fails its checks" in kc.forecast(result, 1).warnings[0]


def test_bad_questions_get_a_remedy():
    result = known("cir", OU)
    for horizon in (0, -1, np.nan, np.inf, "1", None):
        with pytest.raises(kc.InputError, match=r"horizon .* positive"):
            kc.forecast(result, horizon)
    with pytest.raises(kc.InputError, match="outside the model's domain"):
        kc.forecast(result, 1, start=-1)
    with pytest.raises(kc.InputError, match="no variable"):
        kc.forecast(result, 1, variable="y")


@pytest.mark.parametrize("side", [1, -1])
def test_paths_that_run_away_are_counted_on_their_side(side):
    # Without noise, x = 1 / (1 − t) leaves at t = 1.
    runaway = known(kc.Model("a*x^2", "s"), {"a": side, "s": 0.1}, dt=0.001, x0=side)
    ahead = kc.forecast(runaway, 2, start=side)
    assert ahead.escaped[0] == 0 and ahead.escaped[-1] == 1 and (np.diff(ahead.escaped) >= 0).all()
    assert ahead.times[np.argmax(ahead.escaped >= 0.5)] == pytest.approx(1, abs=0.03)
    median = ahead.quantile(0.5)
    assert np.interp(0.5, ahead.times, median) == pytest.approx(2 * side, rel=0.02)
    assert median[-1] == side * np.inf and ahead.probability(above=0)[-1] == (side > 0)
    assert "blow-up" in [warning.code for warning in ahead.warnings]
    assert "100% of the paths" in repr(ahead) and ahead.table().escaped.iloc[-1] == 1


def test_the_share_that_escapes_is_that_which_crosses_the_barrier():
    fold = known(kc.Model("x^2 - a", "s"), {"a": 1, "s": 0.8}, dt=0.01, x0=-1)
    ahead = kc.forecast(fold, 8, start=-1)
    crossed = kc.first_passage(fold, 30, start=-1).probability(8)
    assert 0.02 < crossed < 0.2 and ahead.escaped[-1] == pytest.approx(crossed, abs=0.006)
    assert np.isfinite(ahead.quantile(0.75)).all() and ahead.quantile(0.99)[-1] == np.inf
    assert np.isfinite(np.concatenate([ahead.mean, *ahead.density()])).all()


@pytest.mark.parametrize("model", ["van_der_pol", "ou+noise"])
def test_the_horizon_that_is_advised_is_accepted(model):
    result = kc.fit(kc.simulate(model, steps=500), model)
    with pytest.raises(kc.InputError, match="Choose one under") as refusal:
        kc.forecast(result, 1e7)
    advised = float(str(refusal.value).split()[-1].rstrip("."))
    assert "rough" not in [warning.code for warning in kc.forecast(result, advised).warnings]
