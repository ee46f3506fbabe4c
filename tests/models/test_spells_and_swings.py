"""The oscillation, and the additions that follow the volatility, against laws written out here."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov, toeplitz
from scipy.stats import multivariate_normal

import koopcore as kc


def test_an_oscillation_has_the_likelihood_of_its_own_autocovariance():
    params = {"kappa": 1.5, "mu": 0, "sigma": 0.5}
    params |= {"swing_size": 2, "swing_period": 3, "swing_time": 4}
    data = kc.simulate("ou+oscillation", params, 0.25, 150)
    # x′ = −κ x + F, and F″ + 2 F′ / time + ω² F is white noise that leaves F an sd of 2.
    omega = 2 * np.pi / 3
    slopes = np.array([[-1.5, 1, 0], [0, 0, 1], [0, -(omega**2), -2 / 4]])
    covariance = solve_continuous_lyapunov(slopes, -np.diag([0.25, 0, 4 * omega**2]))
    assert covariance[1, 1] == pytest.approx(4)
    lagged = [(expm(slopes * 0.25 * k) @ covariance)[0, 0] for k in range(151)]
    whole = multivariate_normal(cov=toeplitz(lagged)).logpdf(data.values)
    first = multivariate_normal(cov=lagged[0]).logpdf(data.values[0])
    result = kc.fit(data, "ou+oscillation", start=params, fixed={"mu": 0} | params)
    assert result.log_likelihood == pytest.approx(whole - first, abs=0.01)


def test_scatter_and_pace_are_recovered_from_a_record_made_by_hand():
    rng, dt, substeps = np.random.default_rng(0), 0.2, 10
    h, x, log_level, readings = dt / substeps, 0.0, 0.0, []
    for kicks in rng.standard_normal((2500, 2 * substeps + 1)).tolist():
        for k in range(substeps):
            level = np.exp(log_level - 0.25)
            x += -0.5 * level**2 * x * h + level * h**0.5 * kicks[2 * k]
            log_level += -log_level * h / 10 + 0.5 * (2 * h / 10) ** 0.5 * kicks[2 * k + 1]
        readings.append(x + 0.3 * level * kicks[-1])
    truth = {"k": 0.5, "s": 1, "vol_size": 0.5, "vol_time": 10, "scatter": 0.3, "pace": 2}
    model = kc.Model("-k*x", "s").plus("volatility", "scatter", "pace")
    result = kc.fit(kc.Dataset(readings, dt), model)
    for name, value in truth.items():
        assert abs(result.params[name] - value) < 3 * result.stderr[name] < 1.5 * value, name
