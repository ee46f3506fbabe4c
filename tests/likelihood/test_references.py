"""quasi, euler and likelihood, against closed forms and published fits."""

import numpy as np
import pytest
from scipy import optimize, stats

import koopcore as kc


def errors(result):
    return np.array(list(result.stderr.values()))


def regression(data, lag=1):
    x, y = data.values[:-lag], data.values[lag:]
    slope, intercept = np.polyfit(x, y, 1)
    return slope, intercept / (1 - slope), np.var(y - slope * x)


@pytest.mark.parametrize("method", ["quasi", "likelihood"])
@pytest.mark.parametrize(("steps", "lag"), [(500, 1), (50_000, 1), (50_000, 5)])
def test_ou_is_the_closed_form_maximum_likelihood(method, steps, lag):
    data = kc.simulate("ou", steps=steps)
    slope, mu, variance = regression(data, lag)
    kappa = -np.log(slope) / (lag * data.dt)
    expected = [kappa, mu, np.sqrt(2 * kappa * variance / (1 - slope**2))]
    result = kc.fit(data, "ou", method, lag=lag)
    assert (np.abs(result.theta - expected) < 0.02 * errors(result)).all()


def test_euler_is_least_squares():
    data = kc.simulate("ou", dt=2, steps=5000)
    slope, mu, variance = regression(data)
    expected = [(1 - slope) / 2, mu, np.sqrt(variance / 2)]
    np.testing.assert_allclose(kc.fit(data, "ou", "euler").theta, expected, rtol=1e-4)


def test_errors_and_correlation_are_the_asymptotic_ones():
    data = kc.simulate("gbm", {"mu": 0.3, "sigma": 0.5}, 0.01, 20_000)
    result = kc.fit(data, "gbm", "likelihood")
    np.testing.assert_allclose(errors(result), [0.5 / 200**0.5, 0.5 / 200], rtol=0.05)
    assert result.correlation[0, 1] == pytest.approx(0.5 * (0.01 / 2) ** 0.5, abs=0.03)


def test_cir_likelihood_is_scipys_noncentral_chi_square():
    data = kc.simulate("cir", steps=1500)

    def cost(theta):
        kappa, mu, sigma = theta
        decay = np.exp(-kappa * data.dt)
        scale = sigma**2 * (1 - decay) / (4 * kappa)
        law = stats.ncx2(4 * kappa * mu / sigma**2, data.values[:-1] * decay / scale, scale=scale)
        return -law.logpdf(data.values[1:]).mean()

    result = kc.fit(data, "cir", "likelihood")
    held = kc.fit(data, "cir", "likelihood", fixed=result.params)
    assert held.objective == pytest.approx(cost(result.theta), abs=1e-8)
    best = optimize.minimize(cost, [0.2, 0.08, 0.1], method="Nelder-Mead", tol=1e-9).x
    assert (np.abs(result.theta - best) < 0.03 * errors(result)).all()


@pytest.mark.parametrize(("name", "dt"), [("ou", 0.01), ("ou", 3), ("cir", 1 / 12), ("gbm", 0.1)])
def test_the_grid_likelihood_agrees_with_the_closed_form(name, dt):
    known = kc.MODELS[name]
    typed = kc.Model(known.drift, known.diffusion, known.domain, known.bounds)
    data = kc.simulate(known, dt=dt, steps=2000)
    exact, grid = (kc.fit(data, model, "likelihood") for model in (known, typed))
    assert (np.abs(grid.theta - exact.theta) < 0.2 * errors(exact)).all()
    np.testing.assert_allclose(errors(grid), errors(exact), rtol=0.05)


@pytest.mark.parametrize("model", kc.MODELS.values(), ids=kc.MODELS)
@pytest.mark.parametrize("method", ["quasi", "likelihood"])
def test_every_model_is_recovered_from_an_automatic_start(model, method):
    data = kc.simulate(model, steps=5000)
    result = kc.fit(kc.Dataset(data.values, data.dt), model, method)
    assert result.converged
    assert (np.abs(result.theta - model.vector(model.example)) < 4 * errors(result)).all()


@pytest.mark.parametrize(
    ("drift", "diffusion", "truth"),
    [
        ("-a*tanh(x/w)", "s", {"a": 2, "w": 0.5, "s": 1}),
        ("r*x*log(K/x)", "s*x", {"r": 1, "K": 300, "s": 0.3}),
        ("-k*x", "sqrt(p + q*x^2)", {"k": 2, "p": 1, "q": 0.3}),
        ("-x + a*sin(w*x)", "s", {"a": 2, "w": 3, "s": 1.2}),
    ],
)
def test_typed_models_that_are_not_linear_in_their_parameters(drift, diffusion, truth):
    model = kc.Model(drift, diffusion)
    result = kc.fit(kc.simulate(model, truth, 0.05, 10_000), model)
    assert (np.abs(result.theta - model.vector(truth)) < 4 * errors(result)).all()
    assert (errors(result) < 0.3 * model.vector(truth)).all()


def test_coarse_sampling_fools_euler_and_not_quasi():
    data = kc.simulate("double_well", dt=0.5, steps=20_000)
    quasi, euler = (kc.fit(data, "double_well", method) for method in ("quasi", "euler"))
    assert abs(quasi.params["a"] - 1) < 3 * quasi.stderr["a"] < 0.15
    assert euler.params["a"] < 0.5
    assert [warning.code for warning in euler.warnings] == ["disagreement"]
    assert "unsettled" in [warning.code for warning in kc.fit(data, "double_well", n=4).warnings]


def test_ckls_on_the_treasury_rate_agrees_with_the_published_fit():
    """pymle's README gives σ = 0.5588 and γ = 0.3377 for this series (Shoji–Ozaki)."""
    result = kc.fit(kc.read(kc.example_path("treasury")), "ckls")
    assert result.params["sigma"] == pytest.approx(0.5588, abs=0.002)
    assert result.params["gamma"] == pytest.approx(0.3377, abs=0.002)


@pytest.mark.parametrize("method", ["quasi", "likelihood"])
@pytest.mark.parametrize("count", [1500, 50_000])
def test_uneven_pairs_use_their_own_steps(method, count):
    rng = np.random.default_rng(0)
    steps, values = rng.uniform(0.05, 1.5, count), [0.0]
    for t, z in zip(steps, rng.standard_normal(count), strict=True):
        values.append(values[-1] * np.exp(-t) + z * np.sqrt((1 - np.exp(-2 * t)) / 2))
    x, y = np.array(values[:-1]), np.array(values[1:])

    def cost(theta):
        kappa, mu, sigma = theta
        decay = np.exp(-kappa * steps)
        sd = sigma * np.sqrt((1 - decay**2) / (2 * kappa))
        return -stats.norm.logpdf(y, mu + (x - mu) * decay, sd).sum()

    best = optimize.minimize(cost, [1, 0.01, 1], method="Nelder-Mead").x
    result = kc.fit(kc.Dataset(values, times=np.append(0, steps.cumsum())), "ou", method)
    assert result.pairs == count
    assert (np.abs(result.theta - best) < 0.05 * errors(result)).all()
