"""The filter against one big Gaussian, which shares no step with it, and against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov
from scipy.signal import lfilter

import koopcore as kc

OU = {"kappa": 0.7, "mu": 3.0, "sigma": 1.0}


def autocovariance(drift, noise, times):
    """Of a stationary linear system, as (n, n, d, d)."""
    values, vectors = np.linalg.eig(drift)
    lags = times[:, None] - times
    flows = vectors * np.exp(np.abs(lags)[..., None, None] * values) @ np.linalg.inv(vectors)
    blocks = flows.real @ solve_continuous_lyapunov(drift, -noise)
    return np.where((lags >= 0)[..., None, None], blocks, blocks.mT)


def given_the_first(values, covariance, first=1):
    whole = stats.multivariate_normal(cov=covariance).logpdf(values)
    return whole - stats.multivariate_normal(cov=covariance[:first, :first]).logpdf(values[:first])


def held(data, model, params, method="quasi"):
    return kc.fit(data, model, method, fixed=params)


@pytest.mark.parametrize("uneven", [False, True])
def test_the_likelihood_with_gaps_and_many_paths(uneven):
    rng, paths, clocks, expected = np.random.default_rng(0), [], [], 0.0
    for length in (300, 40, 2, 90):
        times = np.cumsum(rng.uniform(0.02, 0.4, length) if uneven else np.full(length, 0.1))
        covariance = autocovariance(np.array([[-0.7]]), np.eye(1), times)[..., 0, 0]
        covariance += 0.09 * np.eye(length)
        values = np.linalg.cholesky(covariance) @ rng.standard_normal(length)
        seen = (rng.random(length) > 0.05) | (np.arange(length) < 2)
        expected += given_the_first(values[seen], covariance[np.ix_(seen, seen)])
        paths.append(np.where(seen, 3 + values, np.nan))
        clocks.append(times)
    data = kc.Dataset(paths, times=clocks)
    assert data.uneven == uneven and len(data.offsets) > len(data.series) == 5
    for method in ("quasi", "likelihood"):
        found = held(data, "ou+noise", OU | {"noise": 0.3}, method).log_likelihood
        assert found == pytest.approx(expected, abs=1e-4)


def test_a_hidden_force_and_its_smoothed_path():
    times, drift = 0.2 * np.arange(400), np.array([[-0.7, 1], [0, -0.5]])
    blocks = autocovariance(drift, np.diag([1, 2 * 1.5**2 / 2]), times)
    covariance = blocks[..., 0, 0] + 0.04 * np.eye(400)
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(400)
    params = OU | {"noise": 0.2, "memory_size": 1.5, "memory_time": 2}
    result = held(kc.Dataset(3 + values, 0.2), "ou+noise+memory", params)
    assert result.log_likelihood == pytest.approx(given_the_first(values, covariance), abs=1e-4)
    weights, found = np.linalg.solve(covariance, values), result.smoothed
    np.testing.assert_allclose(found.state[:, 0], 3 + blocks[..., 0, 0] @ weights, atol=1e-4)
    np.testing.assert_allclose(found.force, blocks[..., 1, 0] @ weights, atol=1e-3)
    left = blocks[..., 0, 0] - blocks[..., 0, 0] @ np.linalg.solve(covariance, blocks[..., 0, 0])
    np.testing.assert_allclose(found.sd[:, 0], np.sqrt(left.diagonal()), rtol=1e-4)


@pytest.mark.parametrize("exposure", [1, 0.4])
def test_blur_has_the_covariance_of_means_over_the_exposure(exposure):
    width, lags = 0.7 * 0.5 * exposure, np.abs(np.arange(200)[:, None] - np.arange(200))
    apart = np.exp(-0.7 * 0.5 * lags) * (np.sinh(width / 2) / (width / 2)) ** 2
    covariance = np.where(lags, apart, 2 * (width - 1 + np.exp(-width)) / width**2) / 1.4
    values = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(200)
    model = kc.MODELS["ou"].plus("blur", exposure=exposure)
    found = held(kc.Dataset(3 + values, 0.5), model, OU).log_likelihood
    assert found == pytest.approx(given_the_first(values, covariance), abs=1e-4)


@pytest.mark.parametrize("lost", [0.3, 1.0])
def test_a_variable_that_is_missing_sometimes_or_always(lost):
    rng, drift = np.random.default_rng(0), np.array([[0, 1], [-4, -0.5]])
    blocks = autocovariance(drift, np.diag([0, 1.0]), 0.3 * np.arange(200))
    covariance = blocks.transpose(0, 2, 1, 3).reshape(400, 400)
    values = np.linalg.cholesky(covariance) @ rng.standard_normal(400)
    seen = (np.arange(400) % 2 == 0) | ((rng.random(400) > lost) & (np.arange(400) > 1))
    data = kc.Dataset(np.where(seen, values, np.nan).reshape(-1, 2), 0.3, variables=["x", "v"])
    result = held(
        data if lost < 1 else data.only("x"), "oscillator", {"k": 4, "g": 0.5, "sigma": 1}
    )
    expected = given_the_first(values[seen], covariance[np.ix_(seen, seen)])
    assert result.log_likelihood == pytest.approx(expected, abs=1e-3)


def test_position_alone_finds_an_oscillator_from_an_automatic_start():
    truth = {"k": 400.0, "g": 3.0, "sigma": 0.01}
    positions = kc.simulate("oscillator", truth, 0.02, 4000).values[:, 0]
    result = kc.fit(kc.Dataset(positions, 0.02), "oscillator")
    assert not result.warnings and "hidden" in result.notes[0]
    assert all(abs(result.params[k] - truth[k]) < 3.5 * result.stderr[k] for k in truth)


def merton(rng, size):
    counts = rng.poisson(0.2, size)
    moves = 0.1 + rng.standard_normal(size) * np.sqrt(1 + 16 * counts) - counts
    n = np.arange(30)[:, None]
    parts = stats.poisson.pmf(n, 0.2) * stats.norm.pdf(moves, 0.1 - n, np.sqrt(1 + 16 * n))
    return np.append(0, moves.cumsum()), parts


@pytest.mark.parametrize(("method", "tolerance"), [("quasi", 0.001), ("likelihood", 0.3)])
def test_jumps_have_mertons_likelihood_and_posterior(method, tolerance):
    path, parts = merton(np.random.default_rng(0), 400)
    params = {"mu": 0.1, "sigma": 1, "jump_rate": 0.2, "jump_mean": -1, "jump_size": 4}
    result = held(kc.Dataset(path, 1), "brownian+jumps", params, method)
    assert result.log_likelihood == pytest.approx(np.log(parts.sum(axis=0)).sum(), abs=tolerance)
    np.testing.assert_allclose(result.smoothed.jump[1:], 1 - parts[0] / parts.sum(0), atol=1e-5)


def test_on_a_positive_domain_it_is_the_logarithm_that_jumps():
    path, _ = merton(np.random.default_rng(1), 3000)
    in_log = kc.fit(kc.Dataset(path / 100, 1), "brownian+jumps")
    result = kc.fit(kc.Dataset(np.exp(path / 100), 1), "gbm+jumps")
    for name in ("sigma", "jump_rate", "jump_mean", "jump_size"):
        assert abs(result.params[name] - in_log.params[name]) < 0.3 * in_log.stderr[name]


def test_the_grid_filter_is_kalmans_on_a_linear_model_that_it_cannot_recognise():
    data, params = kc.simulate("ou+noise", OU | {"noise": 0.4}, 0.2, 500), OU | {"noise": 0.4}
    disguised = kc.Model("kappa*(mu - x)*(sin(x)^2 + cos(x)^2)", "sigma").plus("noise")
    exact, grid = (held(data, m, params, "likelihood") for m in ("ou+noise", disguised))
    # They start from different laws: the stationary one, and a flat one.
    assert grid.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.3)


def test_a_changing_noise_level_is_recovered_and_followed():
    rng, size = np.random.default_rng(0), 6000
    level = lfilter([0.5 * np.sqrt(1 - 0.98**2)], [1, -0.98], rng.standard_normal(size))
    path = np.cumsum(np.exp(level - 0.25) * rng.standard_normal(size))
    result = kc.fit(kc.Dataset(path, 1), "brownian+volatility")
    truth = [0, 1, 0.5, -1 / np.log(0.98)]
    assert (np.abs(result.theta - truth) < 3 * np.array(list(result.stderr.values()))).all()
    assert np.corrcoef(np.log(result.smoothed.level[1:]), level[1:])[0, 1] > 0.85
    scores = kc.check_residuals(result)
    assert not (result.warnings or scores.clustering.doubtful) and scores.ks_p_value > 0.001


def test_noise_under_a_changing_level_has_a_particle_filters_likelihood():
    rng, size, count, decay = np.random.default_rng(0), 300, 5000, np.exp(-1 / 20)
    level = lfilter([0.5 * np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(size))
    values = np.cumsum(np.exp(level - 0.25) * rng.standard_normal(size)) + rng.standard_normal(size)
    # Each particle is a path of the level, with Kalman's filter for the state.
    h, mean, left = 0.5 * rng.standard_normal(count), np.full(count, values[0]), np.ones(count)
    expected = 0.0
    for value in values[1:]:
        h = decay * h + 0.5 * np.sqrt(1 - decay**2) * rng.standard_normal(count)
        ahead = left + np.exp(2 * h - 0.5)
        weights = stats.norm.pdf(value, mean, np.sqrt(ahead + 1))
        expected += np.log(weights.mean())
        kept = np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + 0.5) / count)
        gain = ahead / (ahead + 1)
        h, mean, left = h[kept], (mean + gain * (value - mean))[kept], gain[kept]
    params = {"mu": 0, "sigma": 1, "noise": 1, "vol_size": 0.5, "vol_time": 20}
    found = held(kc.Dataset(values, 1), "brownian+noise+volatility", params).log_likelihood
    assert found == pytest.approx(expected, abs=0.4)


def test_a_jump_that_blur_splits_between_two_values_counts_once():
    rng, size = np.random.default_rng(0), (3000, 40)
    kicks = rng.standard_normal(size) / 40**0.5
    kicks += (rng.random(size) < 0.05 / 40) * rng.normal(0, 8, size)
    means = kicks.cumsum().reshape(size).mean(axis=1)
    result = kc.fit(kc.Dataset(means, 1), "brownian+blur+jumps")
    for name, truth in {"sigma": 1, "jump_rate": 0.05, "jump_size": 8}.items():
        assert abs(result.params[name] - truth) < 3 * result.stderr[name]


def test_rounded_values_do_not_draw_the_noise_level_down_to_nothing():
    rng = np.random.default_rng(0)
    level = lfilter([0.5 * np.sqrt(1 - 0.98**2)], [1, -0.98], rng.standard_normal(2000))
    path = np.round(np.cumsum(np.exp(level - 0.25) * rng.standard_normal(2000)) / 0.5) * 0.5
    result = kc.fit(kc.Dataset(path, 1), "brownian+volatility")
    assert abs(result.params["vol_size"] - 0.5) < 3 * result.stderr["vol_size"] < 0.3


def test_fixes_a_second_apart_among_hourly_ones_are_noise_and_not_jumps():
    rng = np.random.default_rng(0)
    steps = np.where(rng.random(2000) < 0.1, 1 / 3600, 1.0)
    x = np.zeros(2000)
    for k, decay in enumerate(np.exp(-0.05 * steps[1:]), 1):
        x[k] = decay * x[k - 1] + 100 * np.sqrt((1 - decay**2) / 0.1) * rng.standard_normal()
    data = kc.Dataset(x + 15 * rng.standard_normal(2000), times=steps.cumsum())
    result = kc.fit(data, "ou+noise+jumps")
    assert result.params["noise"] == pytest.approx(15, rel=0.15)
    assert result.params["sigma"] == pytest.approx(100, rel=0.06)
    assert result.params["jump_rate"] == 0


@pytest.mark.parametrize("addition", ["noise", "volatility", "jumps", "season"])
def test_an_addition_that_is_not_needed_goes_to_nothing_and_does_no_harm(addition):
    data = kc.simulate("ou", OU, 0.1, 1500)
    result, plain = kc.fit(data, f"ou+{addition}"), kc.fit(data, "ou")
    assert [warning.code for warning in result.warnings] == ["unnecessary"]
    assert result.theta[3] == 0 and result.warnings[0].remedies[0].settings == {"additions": ()}
    np.testing.assert_allclose(result.theta[:3], plain.theta, rtol=2e-3)


def test_time_scales_that_can_swap_are_named():
    truth = OU | {"sigma": 0.3, "memory_size": 3, "memory_time": 0.2}
    data = kc.simulate("ou+memory", truth, 0.05, 4000)
    result = kc.fit(data, "ou+memory")
    (warning,) = (warning for warning in result.warnings if warning.code == "confounded")
    other = kc.fit(data, "ou+memory", **warning.remedies[0].settings)
    assert other.params["memory_time"] == pytest.approx(1 / result.params["kappa"], rel=0.01)
    assert other.log_likelihood == pytest.approx(result.log_likelihood, abs=0.01)


@pytest.mark.parametrize("addition", ["noise", "blur", "memory", "volatility", "jumps"])
def test_the_warning_offers_the_addition_that_answers_it(addition):
    data = kc.simulate(f"ou+{addition}", steps=4000)
    offered = [r.settings.get("additions") for w in kc.fit(data, "ou").warnings for r in w.remedies]
    assert (addition,) in offered


@pytest.mark.parametrize(
    ("model", "options", "remedy"),
    [
        ("ou+noise", {"method": "euler"}, "Use the quasi"),
        ("ou+volatility", {"method": "likelihood"}, "Use the quasi"),
        ("ou+noise", {"lag": 2}, "lag of 1"),
        ("oscillator", {"method": "frobenius", "delays": 0}, "lacks v"),
        (kc.MODELS["ou"].plus("season", period=0.1), {}, "another period"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_what_to_change(model, options, remedy):
    with pytest.raises(kc.InputError, match=remedy):
        kc.fit(kc.simulate("ou", steps=300), model, **options)


def test_an_operator_fit_says_what_it_ignores_and_takes_jumps():
    data = kc.simulate("ou+jumps", steps=20_000)
    result = kc.fit(data, "ou+noise+jumps", "constrained", basis="fourier", n=11)
    assert result.model.additions == ("jumps",) and result.warnings[0].code == "ignored"
    errors = np.abs(result.theta - list(data.truth.values())) / list(result.stderr.values())
    assert errors.max() < 3.5 and result.stderr["jump_size"] < 0.2 * data.truth["jump_size"]


def test_a_basis_that_cannot_see_jumps_keeps_them_in_range_and_offers_one_that_can():
    data = kc.simulate("ou+jumps", steps=8000)
    blind = kc.fit(data, "ou+jumps", "frobenius")
    assert np.abs(blind.theta[-2:]).max() <= np.ptp(data.values)
    (settings, *_) = (r.settings for w in blind.warnings for r in w.remedies if "n" in r.settings)
    sound = kc.fit(data, "ou+jumps", **settings)
    errors = np.abs(sound.theta - list(data.truth.values())) / list(sound.stderr.values())
    assert errors.max() < 3 and not sound.warnings


def test_a_slow_fit_reports_progress_and_can_be_interrupted():
    def stop(done, total):
        raise KeyboardInterrupt

    data = kc.simulate("ou+noise", steps=500)
    with pytest.raises(KeyboardInterrupt):
        kc.fit(data, "ou+noise", progress=stop)
    assert kc.fit(data, "ou+noise").converged
