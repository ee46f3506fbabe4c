from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import koopcore as kc
from koopcore.dynamics.paths import Walk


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


@pytest.mark.parametrize("scheme", ["exact", "splitting", "milstein", "euler"])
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
        params = {"mu": mu, "sigma": sigma}
        found = kc.simulate("gbm", params, 1.0, 1, paths=paths, x0=1, scheme=scheme, substeps=count)
        brownian = np.random.default_rng(0).standard_normal((count, paths)).sum(axis=0) / count**0.5
        errors.append(np.abs(ends(found) - np.exp(mu - sigma**2 / 2 + sigma * brownian)).mean())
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


def weak_error(model, params, x0, substeps, moment, exact):
    """By quadrature, not by chance: every path is one node of a product rule over all the draws."""
    size = len(model.variables)
    draws = substeps * (2 * size - 1)  # The last noise acts once, and uses no bridge.
    nodes = np.array(list(product([-(3**0.5), 0, 3**0.5], repeat=draws))).T
    weights = np.where(nodes == 0, 2 / 3, 1 / 6).prod(axis=0)
    rows = iter(np.split(np.vstack([nodes, nodes[:substeps]]), [size * substeps]))

    class Nodes:
        def standard_normal(self, shape):
            return next(rows).reshape(shape)

    walk = Walk(
        model, np.tile(model.vector(params), (len(weights), 1)), "splitting", substeps, Nodes()
    )
    x = walk.states(np.tile(np.array(x0, float)[:, None], len(weights)), np.array([0.5]))[0]
    return np.linalg.norm(weights @ moment(*x) - exact)


def test_splitting_has_weak_order_two_for_one_variable():
    params, exact = {"kappa": 2, "mu": 1, "sigma": 0.3}, cir_law(2, 1, 0.3, 0.5, 0.5).moment(2)
    errors = [weak_error(kc.MODELS["cir"], params, [0.5], n, np.square, exact) for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


def test_splitting_has_weak_order_two_for_correlated_noises_that_do_not_commute():
    model = kc.Model(
        {"x": "-x", "y": "x - y"}, {"x": "y", "y": "s*x"}, correlation={("x", "y"): 0.5}
    )
    # The generator on x², x y and y², with s = 0.8.
    generator = np.array([[-2, 0, 1], [1, -2 + 0.4, 0], [0.64, 2, -2]])
    exact = expm(0.5 * generator) @ [1, 2, 4]

    def moments(x, y):
        return np.column_stack([x * x, x * y, y * y])

    errors = [weak_error(model, {"s": 0.8}, [1, 2], n, moments, exact) for n in (2, 3)]
    assert np.log(errors[0] / errors[1]) / np.log(1.5) == pytest.approx(2, abs=0.25)


def test_the_double_well_keeps_its_stationary_spread_without_bias():
    x = np.linspace(-3, 3, 2001)
    density = np.exp((x**2 - x**4 / 2) / 0.09)
    # Deep wells, so that the spread within one measures σ closely.
    data = kc.simulate("double_well", {"a": 1, "b": 1, "sigma": 0.3}, 1.0, 200, paths=2500)
    squares = (np.abs(np.array(data.paths)[:, 5:]) - 1) ** 2
    assert squares.mean() == pytest.approx(
        density @ (np.abs(x) - 1) ** 2 / density.sum(), rel=0.006
    )


POLE, ROOT = kc.Model("a/x - k*x", "s"), kc.Model("k*(m - x)", "s*sqrt(x)")


@pytest.mark.parametrize(
    ("model", "params", "law"),
    [
        ("bounded", {"theta1": 0.2, "theta2": 1}, stats.beta(0.2, 0.2, -1, 2)),
        (ROOT, {"k": 1, "m": 0.1, "s": 1}, stats.gamma(0.2, scale=0.5)),
        (POLE, {"a": 0.3, "k": 1, "s": 1}, stats.nakagami(0.8, scale=0.8**0.5)),
        (POLE, {"a": -0.2, "k": 1, "s": 1}, stats.nakagami(0.3, scale=0.3**0.5)),
        (
            kc.Model("a/x - a/(1 - x)", "s", domain=(0, 1)),
            {"a": 0.05, "s": 0.5},
            stats.beta(1.4, 1.4),
        ),
    ],
)
def test_paths_that_reach_a_singular_edge_keep_the_stationary_law(model, params, law):
    paths = 8000
    starts = law.ppf((np.arange(paths) + 0.5) / paths).clip(law.ppf(0) + 1e-9, law.ppf(1) - 1e-9)
    values = ends(kc.simulate(model, params, 1.0, 1, paths=paths, x0=starts, substeps=50))
    assert values.mean() == pytest.approx(law.mean(), abs=4 * law.std() / paths**0.5)
    assert values.max() <= law.isf(1e-3 / paths)
    # The law within one substep's reach of the edge is only roughly right.
    assert stats.kstest(values, law.cdf).statistic < 0.05


@pytest.mark.parametrize("paths", [1, 30])
def test_a_step_from_beside_a_pole_follows_the_exact_flow(paths):
    data = kc.simulate(POLE, {"a": 1, "k": 0, "s": 1e-9}, 0.02, 1, paths=paths, x0=1e-6, substeps=1)
    assert ends(data) == pytest.approx(0.2, rel=1e-6)


def test_one_path_that_touches_zero_keeps_its_mean():
    params = {"k": 1, "m": 0.05, "s": 1}
    values = kc.simulate(ROOT, params, 1.0, 5000, substeps=10).values
    # The sd is 0.16, and the values are worth 2,300 independent ones.
    assert values.mean() == pytest.approx(0.05, abs=4 * 0.0033)


def test_the_default_scheme_follows_the_brownian_path_that_milstein_does():
    new, old = (kc.simulate("logistic", scheme=scheme).values for scheme in ("auto", "milstein"))
    np.testing.assert_allclose(new, old, rtol=0.03)


@pytest.mark.parametrize("name", kc.SYSTEMS)
@pytest.mark.parametrize("paths", [1, 30])
def test_every_system_has_a_path_for_each_variable(name, paths):
    data = kc.simulate(name, steps=50, paths=paths)
    readable = kc.SYSTEMS[name].readable
    assert (data.variables or (data.name,)) == readable
    assert [path.reshape(51, -1).shape[1] for path in data.paths] == [len(readable)] * paths


STEP = 0.5
# The variance of a Brownian motion's move, and its correlation with the next, under each addition.
ADDED = [
    ("noise", {"noise": 0.5}, STEP + 0.5, -0.25),
    ("blur", {}, STEP * 2 / 3, 0.25),
    ("volatility", {"vol_size": 0.4, "vol_time": 2}, STEP, 0),
    ("jumps", {"jump_rate": 0.4, "jump_mean": 1, "jump_size": 2}, STEP * 3, 0),
    (
        "memory",
        {"memory_size": 2, "memory_time": STEP},
        STEP + 2 / np.e,
        (1 - 1 / np.e) ** 2 / (STEP + 2 / np.e),
    ),
]


@pytest.mark.parametrize(("name", "params", "variance", "correlation"), ADDED)
def test_additions_move_as_they_are_defined(name, params, variance, correlation):
    data = kc.simulate(f"brownian+{name}", {"mu": 0, "sigma": 1} | params, STEP, 40, paths=1500)
    moves = np.diff(data.paths)[:, 1:]
    assert moves.var() == pytest.approx(variance, rel=0.04)
    found = np.corrcoef(moves[:, 1:].ravel(), moves[:, :-1].ravel())[0, 1]
    assert found == pytest.approx(correlation, abs=0.015)
