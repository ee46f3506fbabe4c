import numpy as np
import pytest
from scipy import stats

import koopcore as kc
from koopcore.dynamics.schemes import integrate


def ends(data):
    return data.values[data.offsets[1:] - 1]


@pytest.mark.parametrize("model", kc.MODELS.values(), ids=kc.MODELS)
@pytest.mark.parametrize("paths", [1, 30])
def test_paths_are_seeded_and_stay_in_the_domain(model, paths):
    one, same, other = (kc.simulate(model, steps=200, seed=s, paths=paths) for s in (1, 1, 2))
    assert [len(path) for path in one.paths] == [201] * paths
    assert np.array_equal(one.values, same.values)
    assert not np.array_equal(one.values, other.values)
    assert model.domain[0] < one.values.min() < one.values.max() < model.domain[1]


def cir_law(kappa, mu, sigma, x0, t):
    scale = sigma**2 * (1 - np.exp(-kappa * t)) / (4 * kappa)
    return stats.ncx2(4 * kappa * mu / sigma**2, x0 * np.exp(-kappa * t) / scale, scale=scale)


LAWS = [
    ("ou", (2, 1, 0.5), stats.norm(1 - 0.7 * np.exp(-2), 0.25 * np.sqrt(1 - np.exp(-4)))),
    ("cir", (2, 1, 0.5), cir_law(2, 1, 0.5, 0.3, 1)),
    ("gbm", (0.4, 0.5), stats.lognorm(0.5, scale=0.3 * np.exp(0.4 - 0.125))),
    ("brownian", (0.4, 0.5), stats.norm(0.7, 0.5)),
]


@pytest.mark.parametrize("scheme", ["exact", "milstein", "euler"])
@pytest.mark.parametrize(("name", "theta", "law"), LAWS, ids=[case[0] for case in LAWS])
def test_one_coarse_step_follows_the_transition_law(name, theta, law, scheme):
    params = kc.MODELS[name].named(theta)
    data = kc.simulate(name, params, 1.0, 1, paths=3000, x0=0.3, scheme=scheme)
    assert stats.kstest(ends(data), law.cdf).pvalue > 1e-3


def test_cir_is_exact_where_it_touches_zero():
    data = kc.simulate("cir", {"kappa": 1, "mu": 0.1, "sigma": 1}, 0.5, 2, paths=3000, x0=0.3)
    assert stats.kstest(ends(data), cir_law(1, 0.1, 1, 0.3, 1).cdf).pvalue > 1e-3


def test_the_bounded_process_fills_its_interval_evenly():
    data = kc.simulate("bounded", dt=2.0, steps=1500)
    assert stats.kstest(data.values, stats.uniform(-1, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(("scheme", "order"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_order_against_the_exact_solution_of_gbm(scheme, order):
    mu, sigma, paths = 0.1, 0.6, 1000
    counts, errors = 2 ** np.arange(4, 10), []
    for count in counts:
        found = integrate(
            kc.MODELS["gbm"], np.array([mu, sigma]), np.ones(paths), np.ones(1), count, scheme,
            np.random.default_rng(0),
        )  # fmt: skip
        brownian = np.random.default_rng(0).standard_normal((count, paths)).sum(axis=0) / count**0.5
        errors.append(np.abs(found[:, 0] - np.exp(mu - sigma**2 / 2 + sigma * brownian)).mean())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(order, abs=0.06)


def test_one_path_takes_the_steps_that_milstein_wrote_down():
    h, x, expected = 0.01, 1.0, []
    for kick in h**0.5 * np.random.default_rng(0).standard_normal(300):
        x += 0.05 * x * h + 0.2 * x * kick + 0.02 * x * (kick**2 - h)
        expected.append(x)
    data = kc.simulate("gbm", dt=h, steps=300, x0=1, scheme="milstein", substeps=1)
    np.testing.assert_allclose(data.values[1:], expected, rtol=1e-12)


def test_measurement_noise_is_added_to_the_same_path():
    clean, noisy = (kc.simulate("ou", steps=5000, noise=noise) for noise in (0, 0.01))
    assert (noisy.values - clean.values).std() == pytest.approx(0.01, rel=0.04)


@pytest.mark.parametrize("paths", [1, 30])
def test_a_blow_up_is_a_clear_error(paths):
    with pytest.raises(kc.InputError, match="blew up"):
        kc.simulate(kc.Model("a*x^3", "s"), dt=0.1, steps=500, paths=paths, x0=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": {"kappa": 1}}, "No value is given for mu and sigma"),
        ({"params": {"kappa": 1, "mu": 1, "sigma": -1}}, "outside its bounds"),
        ({"params": {"kapa": 1}}, "not a parameter"),
        ({"dt": 0}, "positive"),
        ({"steps": 2.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"x0": -1}, "not defined at the start"),
        ({"scheme": "rk4"}, "Choose from"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.simulate("cir", **options)
