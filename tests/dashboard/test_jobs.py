"""Slow work goes on while it is wanted, and no longer."""

import os
import threading
from concurrent.futures import Future

import pytest
import streamlit as st
from streamlit.testing.v1 import AppTest

import koopcore as kc
from koopcore.parallel import Cancelled, explain, heartbeat
from pages.compute import jobs, progress_bar, scene
from pages.state import session


def endless(*_, **__):
    for _ in range(60_000):
        # The core catches a fit's failures, and must not take a cancellation for one.
        try:
            heartbeat()
        except Exception:
            continue
        threading.Event().wait(0.001)


def cancelled(job):
    return isinstance(job.future.exception(timeout=90), Cancelled)


@pytest.fixture
def page():
    """Runs `body` as the shell runs a page, for one visitor."""

    def script():
        import streamlit as st

        from pages.compute import jobs, progress_bar

        progress_bar.reserve()
        jobs.before_page()
        st.session_state["result"] = st.session_state["body"]()
        jobs.after_page()

    app = AppTest.from_function(script, default_timeout=120)

    def run(body):
        app.session_state["body"] = body
        assert not app.run().exception
        return app.session_state["result"]

    return run


def test_a_job_ends_when_a_page_no_longer_asks_for_it_unless_it_is_lasting(page):
    passing = page(lambda: jobs.start("Mapping", "map", endless))
    assert page(lambda: jobs.start("Mapping", "map", endless)) is passing
    lasting = page(lambda: jobs.start("Fitting", "fit", endless, lasting=True))
    assert cancelled(passing)
    assert page(jobs.lasting) == {"fit": lasting} and not lasting.stopped
    assert page(lambda: jobs.start("Fitting", "other", lambda _: 7, lasting=True).result()) == 7
    assert cancelled(lasting)


def test_a_slow_fit_ends_with_its_visitor_and_starts_again_if_they_come_back(
    open_page, monkeypatch
):
    connection = threading.Event()
    monkeypatch.setattr(session, "departure", lambda: connection)
    monkeypatch.setattr(
        scene, "fit", lambda *a, **k: (endless if k["method"] == "quasi" else kc.fit)(*a, **k)
    )
    monkeypatch.setattr(jobs.Job, "_show_progress", lambda *_: st.stop())
    app = open_page(additions='["noise"]', steps=211)
    (fit,) = app.session_state["jobs"].values()
    connection.set()
    assert cancelled(fit)

    connection = threading.Event()
    monkeypatch.setattr(scene, "fit", kc.fit)
    (again,) = (job for job in app.run().session_state["jobs"].values() if job.lasting)
    assert "noise" in again.future.result(timeout=90).params


def test_a_page_draws_what_is_published_and_says_why_it_waits(page, monkeypatch):
    other_work, shown, drawn = Future(), [], []

    def show(_, share, label, reason):
        shown.append((label, reason))
        if reason and not other_work.done():
            other_work.set_result(None)

    def task(_):
        jobs.publish("so far")
        explain("The filter is being compiled.")
        other_work.result(timeout=60)
        heartbeat()
        return "done"

    monkeypatch.setattr(progress_bar.ProgressBar, "show", show)
    assert page(lambda: jobs.run("Fitting", "key", task, draw=drawn.append)) == "done"
    assert ("Fitting", "The filter is being compiled.") in shown and drawn == ["so far"]


def test_a_launched_task_runs_once_in_another_process():
    first = jobs.launch("A test's task", os.getpid)
    assert jobs.launch("A test's task", os.getpid) is first
    assert first.result(timeout=90) != os.getpid()
