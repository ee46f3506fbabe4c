"""What other processes compute is what this one would have."""

import os
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import koopcore as kc
from koopcore.estimation.objectives import OBJECTIVES, Norm, objective
from koopcore.models.laws import Brownian
from koopcore.operators.basis import BASES, Basis
from koopcore.parallel import (
    SHARED_POOL,
    Cancelled,
    Inline,
    completed,
    gathered,
    heartbeat,
    in_pool,
    listening,
    worker_count,
)


def test_all_threads_share_one_pool():
    def process_ids(_):
        return gathered(lambda: time.sleep(0.05) or os.getpid(), [()] * 6)

    with ThreadPoolExecutor(5) as threads:
        seen = {pid for pids in threads.map(process_ids, range(5)) for pid in pids}
    assert os.getpid() not in seen and len(seen) <= worker_count()


def test_a_pool_that_loses_a_worker_is_replaced():
    with pytest.raises(BrokenExecutor):
        SHARED_POOL.submit(os._exit, 1).result()
    assert gathered(abs, [(-1,), (-2,)]) == [1, 2]


def test_a_killed_worker_costs_a_study_nothing(tmp_path):
    class KillsItsFirstWorker(kc.Model):
        def __reduce__(self):
            return first_to_arrive_dies, ()

    def first_to_arrive_dies():
        with suppress(FileExistsError):
            (tmp_path / "died").touch(exist_ok=False)
            os._exit(1)
        return kc.Model("-k*x", "s")

    design = {"methods": "euler", "steps": 100, "replicates": 50}
    study = kc.monte_carlo(KillsItsFirstWorker("-k*x", "s"), **design)
    assert (tmp_path / "died").exists() and (study.failures == "").all()
    whole = kc.monte_carlo(kc.Model("-k*x", "s"), **design, executor=Inline())
    np.testing.assert_allclose(study.estimates, whole.estimates)


def test_a_task_that_always_kills_its_worker_is_tried_twice_and_fails_alone(tmp_path):
    def work(k):
        if k == 1:
            with (tmp_path / "tries").open("a") as tries:
                tries.write("x")
            os._exit(1)
        return k

    futures = dict(completed(work, [(k,) for k in range(5)]))
    with pytest.raises(kc.InputError, match="second try"):
        futures.pop(1).result()
    assert {k: future.result() for k, future in futures.items()} == {0: 0, 2: 2, 3: 3, 4: 4}
    assert (tmp_path / "tries").read_text() == "xx"


def test_work_that_has_begun_in_the_pool_ends_when_its_caller_gives_up(tmp_path):
    def long_work():
        (tmp_path / "began").touch()
        try:
            for _ in range(6000):
                heartbeat()
                time.sleep(0.01)
        except Cancelled:
            (tmp_path / "cancelled").touch()

    def give_up():
        if (tmp_path / "began").exists():
            raise Cancelled

    with pytest.raises(Cancelled), listening(give_up):
        in_pool(long_work)
    assert any((tmp_path / "cancelled").exists() or time.sleep(0.01) for _ in range(6000))


def test_workers_tell_apart_models_with_the_same_formulas():
    for dt in (0.01, 1):
        model = kc.Model("k*(m - x)", "s", example_dt=dt)
        study = kc.monte_carlo(model, methods="euler", steps=500, replicates=30)
    # Euler's estimate of k tends to (1 − exp(−k dt)) / dt.
    assert study.table().bias[0] == pytest.approx(-np.exp(-1), abs=0.03)


def test_kept_estimates_tell_apart_models_with_other_laws():
    data = kc.simulate("brownian", steps=300)
    exact, on_grid = (kc.Model("mu", "sigma", law=law) for law in (Brownian(), None))
    values = [kc.fit(data, model, "likelihood").objective for model in (exact, on_grid)]
    assert values[0] != values[1] and values[0] == pytest.approx(values[1], abs=1e-3)


def test_a_users_basis_and_objective_reach_the_workers(monkeypatch):
    class Cosines(Basis):
        title = "Cosines"

        def in_u(self, u, order):
            rate = np.arange(self.n)[:, None] * np.pi / 2
            return np.array(
                [rate**d * np.cos(rate * (u + 1) + d * np.pi / 2) for d in range(order + 1)]
            )

    monkeypatch.setitem(BASES, "cosine", Cosines)
    monkeypatch.setitem(OBJECTIVES, "plain", None)
    objective("plain", "Plain")(lambda o, _: Norm(np.eye(o.rank), np.eye(o.rank)))
    data, options = kc.simulate("ou", steps=2000), {"method": "plain", "basis": "cosine"}
    result = kc.fit(data, "ou", **options)
    jobs = [
        lambda **how: kc.sweep_n(result, [4, 5], **how).estimates,
        lambda **how: kc.basis_map(result, 4, 4, **how).estimates,
        lambda **how: kc.fit(data, "ou", bootstrap=10, **options, **how).covariance,
        lambda **how: kc.monte_carlo("ou", None, {"": options}, replicates=2, **how).estimates,
    ]
    for job in jobs:
        found = job()
        assert np.isfinite(found).all()
        np.testing.assert_allclose(found, job(executor=Inline()))
