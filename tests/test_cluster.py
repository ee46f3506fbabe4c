"""The shared pool on a Dask scheduler, on loopback."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import LocalCluster

import koopcore as kc
from koopcore.parallel import SCHEDULER, SHARED_POOL, Cancelled, heartbeat, in_pool, listening


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(monkeypatch):
    """Its workers are threads of this process, so a task's process id tells where it ran."""
    with (
        dask.config.set({"distributed.comm.timeouts.connect": 1}),
        LocalCluster(
            n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as local,
    ):
        monkeypatch.setenv(SCHEDULER, local.scheduler_address)
        yield local
        monkeypatch.delenv(SCHEDULER)
        assert SHARED_POOL.cluster is None


def test_tasks_their_errors_and_a_stop_go_through_the_scheduler(cluster, tmp_path):
    assert in_pool(os.getpid) == os.getpid() and not SHARED_POOL.cluster.notice
    with pytest.raises(kc.InputError, match="no model"):
        in_pool(lambda: kc.simulate("nothing"))

    def endless():
        (tmp_path / "began").touch()
        try:
            until(heartbeat)
        except Cancelled:
            (tmp_path / "ended").touch()
            raise

    def leave():
        if (tmp_path / "began").exists():
            raise Cancelled

    with pytest.raises(Cancelled), listening(leave):
        in_pool(endless)
    until((tmp_path / "ended").exists)
    assert in_pool(os.getpid) == os.getpid()


def test_a_lost_schedulers_work_is_done_here_with_a_notice(cluster, tmp_path):
    here = os.getpid()

    def slow_on_the_cluster():
        if os.getpid() == here:
            (tmp_path / "began").touch()
            while not (tmp_path / "done").exists():
                time.sleep(0.02)
        return os.getpid()

    with ThreadPoolExecutor(1) as thread:
        answer = thread.submit(in_pool, slow_on_the_cluster)
        until((tmp_path / "began").exists)
        cluster.sync(cluster.scheduler.close)
        try:
            assert answer.result(60) != here
        finally:
            (tmp_path / "done").touch()
    assert "runs on this server" in SHARED_POOL.cluster.notice
