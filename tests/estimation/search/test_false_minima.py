"""A fit must not rest in a false minimum, nor claim more than its objective bears out."""

import numpy as np
import pytest
from scipy.special import ndtri

import koopcore as kc
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.optimise import Expansion, minimise
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.estimation.uncertainty.sandwich import Uncertainty, influence
from koopcore.estimation.uncertainty.survey import survey
from koopcore.fitting.methods import estimate, settings_for
from koopcore.fitting.result import workings

SATURATING = kc.Model("-a*tanh(x/w)", "s")
HILL = kc.Model("a*x^2/(K^2 + x^2) + b - d*x", "s*sqrt(x)")


def saturating_path(seed, steps=8000):
    """Euler's scheme in fine steps, so that the cases do not change with the simulator."""
    rng = np.random.default_rng(seed)
    x, path = np.zeros(8), []
    for kicks in rng.normal(0, 0.05, (steps // 8, 20, 8)):
        for kick in kicks:
            x = x - 0.005 * np.tanh(2 * x) + kick
        path.append(x)
    return kc.Dataset(list(np.array(path).T), dt=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_quasi_agrees_with_likelihood_on_a_drift_that_levels_off(seed):
    data = saturating_path(seed)
    quasi = kc.fit(data, SATURATING)
    exact = estimate(data, SATURATING, settings_for(SATURATING, "likelihood"))
    errors = exact.uncertainty.errors
    # Quasi's errors are 7% larger here, so the two scatter by √(1.07² − 1) = 0.4 errors.
    assert np.abs((quasi.theta - exact.theta) / errors).max() < 3 * 0.4
    assert list(quasi.stderr.values()) == pytest.approx(errors, rel=0.2)


def test_a_switch_that_never_flips_is_not_identified():
    data = kc.simulate(HILL, {"a": 4, "K": 3.3, "b": 0.15, "d": 1, "s": 0.3}, 0.1, 5000, x0=0.15)
    assert np.median(data.values) < 1
    result = kc.fit(data, HILL)
    assert {"not-identified", "not-converged"} & {warning.code for warning in result.warnings}
    assert result.params["K"] > 0


def test_a_switch_that_flips_is_quiet_and_its_unseen_sign_is_positive():
    truth = {"a": 4, "K": 2, "b": 0.3, "d": 1, "s": 0.6}
    result = kc.fit(kc.simulate(HILL, truth, 0.1, 20_000), HILL, start={"K": -2})
    assert "not-identified" not in {warning.code for warning in result.warnings}
    assert abs(result.params["K"] - 2) < 4 * result.stderr["K"]


@pytest.mark.parametrize("method", ["quasi", "euler", "constrained"])
def test_signs_that_cancel_are_positive_and_others_are_kept(method):
    data = kc.simulate("ou", {"kappa": 1, "mu": -3, "sigma": 1}, 0.1, 2000)
    model = kc.Model("k^2*(m - x)", "s")
    params = kc.fit(data, model, method, start={"k": -1}).params
    assert params["k"] == pytest.approx(1, abs=0.2)
    assert params["m"] == pytest.approx(-3, abs=0.3)


def test_a_start_in_the_wrong_valley_is_told_of_the_better_one():
    model = kc.Model("-k*x + a*sin(q*x)", "s")
    data = kc.simulate(model, {"k": 1, "a": 1.5, "q": 3, "s": 1}, 0.05, 10_000)
    wrong = kc.fit(data, model, "euler", start={"q": 12})
    assert wrong.params["q"] > 6
    (remedy,) = next(w for w in wrong.warnings if w.code == "not-identified").remedies
    assert kc.fit(data, model, "euler", **remedy.settings).params["q"] == pytest.approx(3, abs=0.3)


def test_a_linear_model_costs_no_survey(monkeypatch):
    monkeypatch.setattr(Estimate, "values", None)
    for name in ("ou", "ckls", "double_well"):
        assert workings(kc.fit(kc.simulate(name, steps=3000), name)).rival is None


class Line(ParameterSpace):
    def effects(self, theta):
        return np.ones((1, 1))


class Bent:
    """Least squares for the mean link(p) of 100 values with unit noise. It is no SDE."""

    approximates_hessian, spare_refits, curved = True, 3, np.array([True])

    def __init__(self, link, mean, starts):
        self.space = Line({"p": (-np.inf, np.inf)}, 100, {}, {})
        self.link, self.mean, self.starts = link, mean, np.array(starts, float)[:, None]
        self.optimum = minimise(self, self.starts[0])
        self.influence = influence(self, self.optimum.theta, large_residual=False)
        information = 100 * self.expand(self.optimum.theta, np.eye(1)).hessian / 2
        self.uncertainty = Uncertainty(1 / information, np.array([False]))

    def value(self, theta):
        return (self.link(theta[0]) - self.mean) ** 2

    def expand(self, theta, frame):
        slope = frame[0] * self.link(theta[0] + 1e-20j).imag * 1e20
        miss = self.link(theta[0]) - self.mean
        return Expansion(miss**2, 2 * miss * slope, 2 * np.outer(slope, slope))

    def values(self, thetas):
        return np.array([self.value(theta) for theta in thetas])

    def refit(self, start, space, tolerance):
        return minimise(self, start, tolerance, space)

    def other_starts(self):
        return list(self.starts[1:])


@pytest.mark.parametrize(
    ("link", "mean", "starts", "rivalled"),
    [
        (np.tanh, 0.3, [0.5], False),
        (np.tanh, 0.9, [0.5], True),  # p = ∞ is one error of the mean away.
        (np.exp, 3.0, [0.5, 2.0], False),
        (lambda p: (p - 3) ** 2, 4.0, [1.5, 6.0], True),  # Both 1 and 5 fit exactly.
    ],
)
def test_the_survey_serves_any_problem(link, mean, starts, rivalled):
    with np.errstate(all="ignore"):
        assert (survey(Bent(link, mean, starts)).rival is not None) == rivalled


@pytest.mark.parametrize("z", [1.96, 2.8])
def test_a_skewed_profile_that_closes_gives_the_likelihood_interval(z):
    # The mean is 0.7 ± 0.1, and p = ∞ would make it 1.
    with np.errstate(all="ignore"):
        found = Bent(lambda p: p / (1 + p), 0.7, [2.0])
        rival, profiles = survey(found)
    ends = found.optimum.theta[:, None] + z * found.uncertainty.errors * [-1, 1]
    for profile in profiles:
        ends = profile.widened(ends, z)
    highest = 0.7 + z / 10
    assert rival is None
    assert ends[0, 1] == pytest.approx(highest / (1 - highest), rel=0.01)
    assert np.isinf(profiles[0].reach(3.1))


def test_a_weak_width_has_the_interval_that_refits_give():
    data = saturating_path(0, 4000)
    result = kc.fit(data, SATURATING)
    high = result.interval(0.99)["w"][1]
    assert high > result.params["w"] + 1.2 * ndtri(0.995) * result.stderr["w"]
    held = kc.fit(data, SATURATING, fixed={"w": high})
    root = np.sqrt(2 * (result.log_likelihood - held.log_likelihood))
    assert root == pytest.approx(ndtri(0.995), rel=0.15)
    assert result.interval(0.99)["a"][1] == pytest.approx(held.params["a"], rel=0.1)
