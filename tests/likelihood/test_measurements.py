"""Inputs, readings, starts and regimes, against filters that are written out here."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import koopcore as kc
from benchmarks.inputs import CASES, resting

K, M, S = 0.3, 0.5, 0.5
DECAY, VARIANCE = np.exp(-K), S**2 / (2 * K)
STEP_VARIANCE = VARIANCE * (1 - DECAY**2)
OU = {"k": K, "m": M, "s": S}


def at(data, model, **params):
    return kc.fit(data, model, fixed=params, check=False)


def kalman(y, pushes, errors, mean, variance):
    """Each row of y is read at one time, from the first on."""
    total = 0.0
    for readings, push, sds in zip(y, [*pushes, 0], errors, strict=True):
        for reading, sd in zip(readings, sds, strict=True):
            if not np.isnan(reading):
                total += stats.norm.logpdf(reading, mean, np.sqrt(variance + sd**2))
                gain = variance / (variance + sd**2)
                mean, variance = mean + gain * (reading - mean), variance * (1 - gain)
        mean, variance = DECAY * mean + push, DECAY**2 * variance + STEP_VARIANCE
    return total


@pytest.mark.parametrize("kind", ["hold", "linear"])
@pytest.mark.parametrize("first_read", [0, 3])
def test_inputs_error_bars_and_a_start_give_kalmans_likelihood(kind, first_read):
    rng = np.random.default_rng(0)
    u, y, bars = rng.normal(size=60), rng.normal(size=60), rng.uniform(0.5, 1, 60)
    y[:first_read] = y[20:25] = np.nan
    model = kc.Model(
        "u - k*x",
        "s",
        inputs={"u": kind, "bar": "hold"},
        observe={"y": "normal(x, bar)"},
        initial={"x": "2*u"},
    )
    pushes = u[:-1] * (1 - DECAY) / K
    if kind == "linear":
        pushes += np.diff(u) * (1 - (1 - DECAY) / K) / K
    result = at(kc.Dataset(y, dt=1, inputs={"u": u, "bar": bars}), model, k=K, s=S)
    expected = kalman(y[:, None], pushes, bars[:, None], 2 * u[0], 0)
    assert result.log_likelihood == pytest.approx(expected, abs=1e-4)
    assert len(result.smoothed.state) == len(result.data)


def test_repeated_readings_all_count_under_noise():
    y = np.random.default_rng(1).normal(size=(40, 3))
    data = kc.Dataset(y.ravel(), times=np.repeat(np.arange(40.0), 3))
    result = kc.fit(data, kc.Model("k*(m - x)", "s").plus("noise"), fixed=OU | {"noise": 0.9})
    whole = kalman(y, np.full(39, M * (1 - DECAY)), np.full(y.shape, 0.9), M, VARIANCE)
    first = stats.norm.logpdf(y[0, 0], M, np.sqrt(VARIANCE + 0.81))
    assert result.log_likelihood == pytest.approx(whole - first, abs=1e-6)
    assert "data" not in [warning.code for warning in result.warnings]
    assert "data" in [warning.code for warning in kc.fit(data, "ou").warnings]


LAWS = {
    "poisson(exp(x))": lambda x: stats.poisson(np.exp(x)),
    "poisson(300*exp(x))": lambda x: stats.poisson(300 * np.exp(x)),
    "negbin(5*exp(x), 3)": lambda x: stats.nbinom(3, 3 / (3 + 5 * np.exp(x))),
    "lognormal(x, 0.3)": lambda x: stats.lognorm(0.3, scale=np.exp(x)),
    "normal(0, exp(x))": lambda x: stats.norm(0, np.exp(x)),
    "normal(exp(x), 0.05)": lambda x: stats.norm(np.exp(x), 0.05),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_readings_law_gives_the_likelihood_on_a_grid_and_normal_residuals(law):
    rng = np.random.default_rng(2)
    y = LAWS[law](resting(rng, 2000, M)).rvs(random_state=rng)
    model = kc.Model("k*(m - x)", "s", observe={"y": law})
    x = np.linspace(-3, 4, 1500)
    given = LAWS[law](x[:, None])
    chances = given.pmf(y[:100]) if hasattr(given, "pmf") else given.pdf(y[:100])
    moves = stats.norm.pdf(x[:, None], M + DECAY * (x - M), np.sqrt(STEP_VARIANCE)) * (x[1] - x[0])
    belief, logs = stats.norm.pdf(x, M, np.sqrt(VARIANCE)), []
    for chance in chances.T:
        logs.append(np.log(belief @ chance))
        belief = moves @ (belief * chance / (belief @ chance))
    result = at(kc.Dataset(y[:100], dt=1), model, **OU)
    assert result.log_likelihood == pytest.approx(sum(logs[1:]), abs=0.3)
    scores = kc.check_residuals(at(kc.Dataset(y, dt=1), model, **OU)).scores
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert abs(np.corrcoef(scores[1:], scores[:-1])[0, 1]) < 0.075


@pytest.mark.parametrize("name", ["Inputs on rows with no reading", "SIR, from a fitted start"])
def test_another_simulators_truth_is_found_quietly(name):
    model, truth, simulate = CASES[name]
    result = kc.fit(simulate(np.random.default_rng(0)), model)
    assert not result.warnings
    for parameter, value in truth.items():
        low, high = result.interval(0.999)[parameter]
        assert low < value < high < 4 * value


@pytest.mark.parametrize("count", [2, 3])
def test_regimes_give_hamiltons_likelihood_and_chances(count):
    model = kc.MODELS["ou"].plus("regimes", count=count)
    rng = np.random.default_rng(3)
    params = {name: rng.uniform(0.1, 0.6) for name in model.parameters}
    y = kc.simulate(model, params, dt=1, steps=200).values
    kappa, mu, sigma = np.reshape(list(params.values())[: 3 * count], (3, count))
    rates = np.zeros((count, count))
    rates[~np.eye(count, dtype=bool)] = list(params.values())[3 * count :]
    hops = expm(rates - np.diag(rates.sum(axis=1)))
    sds = sigma * np.sqrt(-np.expm1(-2 * kappa) / (2 * kappa))
    chances = stats.norm.pdf(y[1:, None], mu + np.exp(-kappa) * (y[:-1, None] - mu), sds)
    forward, backward = [np.linalg.matrix_power(hops, 500)[0]], [np.ones(count)]
    for chance, later in zip(chances, chances[::-1], strict=True):
        forward.append(forward[-1] @ hops * chance)
        backward.append(hops @ (later * backward[-1]))
    result = at(kc.Dataset(y, dt=1), model, **params)
    assert result.log_likelihood == pytest.approx(np.log(forward[-1].sum()), abs=1e-5)
    smoothed = np.array(forward) * backward[::-1] / forward[-1].sum()
    np.testing.assert_allclose(result.smoothed.regime, smoothed, atol=1e-6)
