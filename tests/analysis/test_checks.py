from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import koopcore as kc
from koopcore.analysis.checks import replay, verdict
from koopcore.parallel import Inline


def fitted(name, model=None, **options):
    return kc.fit(kc.simulate(name, **({"steps": 6000} | options)), model or name)


@pytest.mark.parametrize(
    ("name", "dt"), [("ou", 1), ("cir", 2), ("gbm", 0.1), ("double_well", 0.5), ("bounded", 0.1)]
)
def test_the_right_model_has_normal_residuals_even_where_its_law_is_not(name, dt):
    check = kc.check_residuals(fitted(name, dt=dt))
    assert check.ks_p_value == pytest.approx(stats.kstest(check.scores, "norm").pvalue, abs=0.01)
    assert check.shape.p_value == pytest.approx(stats.jarque_bera(check.scores).pvalue)
    assert min(check.ks_p_value, check.shape.p_value, check.memory.p_value) > 1e-3


def test_the_wrong_model_fails_the_tests_and_the_verdict_says_so():
    wrong = fitted("cir", "ou", dt=2)
    assert kc.check_residuals(wrong).ks_p_value < 1e-6
    assert verdict(wrong)[1].startswith("No.")
    assert verdict(fitted("cir", dt=2))[1].startswith("Yes")
    assert verdict(fitted("ou", steps=200))[1].startswith("Hard to say")


def test_stationary_densities_are_the_known_ones():
    result = fitted("cir")
    kappa, mu, sigma = result.theta
    check = kc.check_density(result)
    gamma = stats.gamma(2 * kappa * mu / sigma**2, scale=sigma**2 / (2 * kappa))
    np.testing.assert_allclose(check.density, gamma.pdf(check.x), rtol=1e-3)
    assert check.histogram.density @ np.diff(check.histogram.edges) == pytest.approx(1)

    result = fitted("double_well")
    a, b, sigma = result.theta

    def boltzmann(x):
        return np.exp((a * x**2 - b * x**4 / 2) / sigma**2)

    check = kc.check_density(result)
    total = integrate.quad(boltzmann, -5, 5)[0]
    np.testing.assert_allclose(check.density, boltzmann(check.x) / total, rtol=1e-3)


@pytest.mark.parametrize("name", ["gbm", "brownian"])
def test_a_model_that_wanders_has_no_stationary_density(name):
    assert kc.check_density(fitted(name)).density is None


def test_model_free_coefficients_compare_like_with_like_at_a_coarse_step():
    right, wrong = (
        kc.check_coefficients(fitted("double_well", model, dt=0.5, steps=20_000))
        for model in ("double_well", "ou")
    )
    for binned in (right.drift, right.diffusion):
        assert np.mean(((binned.observed - binned.model) / binned.error) ** 2) < 2.2
    assert np.abs((right.drift.observed - right.x + right.x**3) / right.drift.error).max() > 10
    assert np.abs((wrong.drift.observed - wrong.drift.model) / wrong.drift.error).max() > 10


def test_paths_from_the_fit_share_the_datas_clock_and_starts():
    shown, drawn = replay(fitted("ckls", steps=50, paths=4))
    for other in drawn:
        assert [path[0] for path in other.paths] == [path[0] for path in shown.paths]
        assert len(other) == len(shown) and not np.array_equal(other.values, shown.values)


@pytest.mark.parametrize("name", ["ou", "cir", "gbm", "double_well"])
def test_bic_picks_the_generating_model(name):
    data = kc.simulate(name, steps=4000)
    models = ["ou", "cir", "gbm", "double_well", "ckls", "brownian"]
    assert kc.rank_models(data, models, executor=Inline()).candidates[0].model.name == name


def test_ranking_scores_are_comparable_and_every_model_is_listed():
    data = kc.simulate("ou", steps=1500)
    typed = kc.Model("k*(m - x)", "s")
    ranking = kc.rank_models(data, extra=typed, executor=Inline())
    table = ranking.table().set_index("model")
    assert set(table.index) == {*kc.MODELS, "custom"}
    assert np.isnan(table.bic["cir"]) and "needs x > 0" in table.remark["cir"]

    x, y = data.values[:-1], data.values[1:]
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    expected = stats.norm.logpdf(residuals, scale=residuals.std()).sum()
    for name in ("ou", "custom"):
        assert table.log_likelihood[name] == pytest.approx(expected, abs=0.05)
        assert table.aic[name] == pytest.approx(6 - 2 * expected, abs=0.1)
        assert table.bic[name] == pytest.approx(3 * np.log(1500) - 2 * expected, abs=0.1)


@pytest.mark.parametrize("most_pairs", [2999, 2950, 1000])
def test_a_long_record_is_ranked_on_an_excerpt(most_pairs):
    times = np.random.default_rng(0).uniform(0.5, 1.5, 3001).cumsum()
    data = kc.Dataset(kc.simulate("ou", steps=3000).values, times=times)
    ranking = kc.rank_models(data, ["ou"], most_pairs=most_pairs, executor=Inline())
    assert 0.95 * most_pairs < ranking.pairs <= most_pairs < ranking.total


def test_clustering_that_is_real_but_slight_is_called_so():
    check = kc.check_residuals(kc.fit(kc.simulate("ou", steps=2000), "ou"))
    assert check.about_clustering().startswith("No clustering")
    slight = replace(check.clustering, correlations=np.full(20, 0.02), p_value=1e-6)
    assert "real, but too small to matter" in replace(check, clustering=slight).about_clustering()
