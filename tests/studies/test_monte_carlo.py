from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import koopcore as kc
from koopcore.parallel import Inline

DESIGN = {"model": "cir", "steps": 400, "replicates": 24, "seed": 3}


@pytest.fixture(scope="module")
def study():
    return kc.monte_carlo(**DESIGN, executor=Inline())


def same(one, other):
    np.testing.assert_array_equal(one.estimates, other.estimates)
    np.testing.assert_array_equal(one.intervals, other.intervals)
    np.testing.assert_array_equal(one.failures, other.failures)


def test_the_table_is_that_of_fits_made_one_by_one(study):
    seeds = (np.random.SeedSequence(3, spawn_key=(k,)) for k in range(24))
    fits = [kc.fit(kc.simulate("cir", steps=400, seed=seed), "cir") for seed in seeds]
    errors = np.array([fit.params["kappa"] - 0.2 for fit in fits])
    covered = [low <= 0.2 <= high for low, high in (fit.interval()["kappa"] for fit in fits)]
    row = study.table().set_index(["method", "parameter"]).loc["quasi", "kappa"]
    assert row.bias == pytest.approx(errors.mean())
    assert row.bias_se == pytest.approx(errors.std(ddof=1) / 24**0.5)
    assert row.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert row.coverage == pytest.approx(np.mean(covered))
    assert row.seconds > 0 and row.rmse_se > 0


def test_processes_threads_and_instalments_give_the_same_study(study):
    same(study, kc.monte_carlo(**DESIGN))
    with ThreadPoolExecutor(3) as threads:
        same(study, kc.monte_carlo(**DESIGN, executor=threads))
    rest = kc.monte_carlo(**DESIGN | {"replicates": 17}, first=7, executor=Inline())
    same(study, study.first(7).extended(rest))


def test_a_dask_cluster_gives_the_same_study(study):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        same(study, kc.monte_carlo(**DESIGN, executor=client.get_executor()))


def test_failed_fits_are_counted_with_their_reasons():
    study = kc.monte_carlo("cir", noise=0.012, replicates=20, methods="quasi", executor=Inline())
    failed = study.failures[:, 0] != ""
    assert 0 < failed.sum() < 20
    assert all("outside that domain" in reason for reason in study.failures[failed, 0])
    assert (study.table().failures == failed.sum()).all()
    assert np.isfinite(study.table().rmse).all()


def test_a_task_that_fails_costs_its_own_batch_and_no_more(study):
    class LosesTheFirstTask(Inline):
        lost = False

        def submit(self, function, *task):
            function, self.lost = function if self.lost else lambda *_: 1 / 0, True
            return super().submit(function, *task)

    damaged = kc.monte_carlo(**DESIGN, executor=LosesTheFirstTask())
    assert (damaged.failures[:10] != "").all()
    np.testing.assert_array_equal(damaged.estimates[10:], study.estimates[10:])


def test_noise_that_the_model_ignores_gives_the_bias_of_its_formula():
    """Noise multiplies the correlation over one step by the signal's share of the variance."""
    params = {"kappa": 1, "mu": 0, "sigma": 1, "noise": 0.3}
    design = {"dt": 0.1, "steps": 4000, "replicates": 10, "executor": Inline()}
    row = kc.monte_carlo("ou", params, "quasi", generator="ou+noise", **design).table().iloc[0]
    assert (row.truth, row.coverage) == (1, 0)
    assert row.bias == pytest.approx(-np.log(0.5 / (0.5 + 0.3**2)) / 0.1, abs=3 * row.bias_se)


def test_thinning_gives_euler_the_bias_of_the_longer_step():
    params = {"kappa": 1, "mu": 0, "sigma": 1}
    design = {"dt": 0.25, "thin": 4, "steps": 2000, "replicates": 10, "executor": Inline()}
    bias = kc.monte_carlo("ou", params, "euler", **design).table().bias[0]
    assert bias == pytest.approx(-np.exp(-1), abs=0.02)


def test_a_parameter_with_no_truth_has_no_bias_or_coverage():
    design = {"methods": "quasi", "steps": 100, "replicates": 1, "executor": Inline()}
    table = kc.monte_carlo("ou+memory", generator="ou", **design).table().set_index("parameter")
    assert table.truth["memory_size"] == 0
    assert table.loc["memory_time", ["truth", "bias", "coverage"]].isna().all()
    with pytest.raises(kc.InputError, match="no true values"):
        kc.monte_carlo("ou", generator="cir")


def test_progress_is_reported_and_can_stop_the_study():
    seen = []

    def stop(done, total):
        seen.append((done, total))
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        kc.monte_carlo(**DESIGN, executor=Inline(), progress=stop)
    assert seen == [(1, 3)]


def test_error_falls_as_the_root_of_the_length():
    found = kc.convergence(
        "brownian", methods="quasi", steps=[200, 800, 3200], replicates=80, executor=Inline()
    )
    slopes = found.slopes()
    assert (np.abs(slopes.slope + 0.5) < 3.5 * slopes.slope_se).all()
    assert (slopes.slope_se < 0.06).all()


def test_eulers_error_grows_with_the_step_as_its_formula_says():
    dts, truth = np.array([0.25, 1.0]), {"kappa": 1, "mu": 0, "sigma": 1}
    found = kc.convergence(
        "ou", truth, ["euler", "quasi"], dts=dts, duration=4000, replicates=20, executor=Inline()
    )
    bias = found.table().query("parameter == 'kappa'").groupby("method").bias
    np.testing.assert_allclose(bias.get_group("euler"), -np.expm1(-dts) / dts - 1, atol=0.02)
    np.testing.assert_allclose(bias.get_group("quasi"), 0, atol=0.035)
