"""The one runner of slow work: each job has a thread, and the page waits for it behind a bar.

A job ends at its next heartbeat or report once its visitor has gone, or no longer asks for it.
It must not call Streamlit. What can be sent to another process goes through `parallel.in_pool`.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

import streamlit as st

from koopcore.errors import InputError
from koopcore.parallel import SHARED_POOL, Cancelled, Progress, explaining, listening
from pages.compute import turns
from pages.compute.progress_bar import ProgressBar
from pages.state import session

T = TypeVar("T")

_POLL_SECONDS = 0.15
_PAUSE_SECONDS = 0.01
# Quicker work shows no bar.
_QUIET_SECONDS = 0.4
# The longest that jobs pause for a page to be drawn.
_PAGE_SECONDS = 1.0
# A job that has waited that long for other visitors' pages then has this long to itself.
_SHARE_SECONDS = 0.1

_current: ContextVar["Job[Any]"] = ContextVar("job")


class Stopped(InputError):
    """The visitor pressed Stop."""


class Job(Generic[T]):
    """One `task`, which is given a function to report its progress to.

    Until it does, its bar moves by the `seconds` expected. It ends once `departure` is set.
    """

    def __init__(
        self, label: str, task: Callable[[Progress], T], departure: threading.Event, seconds: float
    ) -> None:
        self.label, self.reason = label, ""
        self.future: Future[T] = Future()
        self.lasting = self.stopped = False
        self.asked = True
        self.so_far: list[Any] = []
        self._departure, self._seconds = departure, seconds
        self._began, self._resumes = time.monotonic(), 0.0
        self._share: float | None = None
        self._yields_from = self._began + turns.LONGEST_SECONDS
        threading.Thread(target=self._run, args=(task,), name="koopcore-job", daemon=True).start()

    def _run(self, task: Callable[[Progress], T]) -> None:
        _current.set(self)
        try:
            with listening(self._checkpoint), explaining(self._explain):
                self.future.set_result(task(self._report))
        except BaseException as error:
            self.future.set_exception(error)

    def _report(self, done: int, total: int) -> None:
        self._share = done / max(total, 1)
        self._checkpoint()

    def _explain(self, reason: str) -> None:
        self.reason = reason

    def _checkpoint(self) -> None:
        self.reason = ""  # The work is moving again.
        while time.monotonic() < self._resumes:
            time.sleep(_PAUSE_SECONDS)
        self._make_way()
        if self.stopped or self._departure.is_set():
            raise Cancelled

    def _make_way(self) -> None:
        """Slow work waits while anyone's page is being drawn, but not for ever."""
        if (now := time.monotonic()) < self._yields_from:
            return
        while turns.is_drawing():
            time.sleep(_PAUSE_SECONDS)
            if time.monotonic() > now + _PAGE_SECONDS:
                self._yields_from = time.monotonic() + _SHARE_SECONDS
                break

    @property
    def abandoned(self) -> bool:
        """Whether it was cut short by a dropped connection, which may since have come back."""
        if self.future.done():
            return isinstance(self.future.exception(), Cancelled) and not self.stopped
        return self._departure.is_set()

    def pause(self, seconds: float) -> None:
        self._resumes = time.monotonic() + seconds

    def stop(self) -> None:
        self.stopped = self.stopped or not self.future.done()

    def ends_within(self, seconds: float) -> bool:
        """Counted from its start, so only the page that began it ever waits."""
        self.pause(0)
        wait([self.future], max(0, self._began + seconds - time.monotonic()))
        if not self.future.done():
            self.pause(_PAGE_SECONDS)
        return self.future.done() and not self.stopped

    def result(self, draw: Callable[[Any], None] | None = None) -> T:
        """Wait behind a bar, and `draw` the latest of what the task has published."""
        self.pause(0)
        if not wait([self.future], _QUIET_SECONDS).done:
            self._show_progress(draw)
        if self.stopped and self.lasting:
            raise Stopped("This needs the fit that was stopped. Press Resume, or change the model.")
        if self.stopped or isinstance(self.future.exception(), Cancelled):
            st.rerun()  # If the visitor is still here, the next run asks again.
        return self.future.result()

    def _show_progress(self, draw: Callable[[Any], None] | None) -> None:
        """Streamlit stops a script only when it draws, so each redraw lets a control interrupt."""
        turns.give_up()
        _drop_unasked()
        with ProgressBar(self.stop if self.lasting else None) as bar:
            while not (self.stopped or self.future.done()):
                waited = time.monotonic() - self._began
                expected = waited / (waited + self._seconds / 2)
                bar.show(expected if self._share is None else self._share, self.label, self.reason)
                if draw and self.so_far:
                    draw(self.so_far.pop())
                wait([self.future], _POLL_SECONDS)


# For a page.


def run(
    label: str,
    key: Hashable,
    task: Callable[[Progress], T],
    seconds: float = 3,
    draw: Callable[[Any], None] | None = None,
) -> T:
    """The result of `task`. A moved control stops it, unless the next run asks for the same key."""
    job, running = start(label, key, task, seconds), _jobs()
    try:
        return job.result(draw)
    finally:
        if job.future.done() and running.get(key) is job:
            del running[key]


def start(
    label: str,
    key: Hashable,
    task: Callable[[Progress], T],
    seconds: float = 3,
    lasting: bool = False,
) -> Job[T]:
    """The visitor's job with this `key`, begun if need be.

    One job may be `lasting`: it goes on while no page asks for it, and its bar has a Stop button.
    """
    departure, running = session.departure(), _jobs()
    job = running.get(key)
    if job is None or job.abandoned:
        if lasting:
            drop_lasting()
        job = running[key] = Job(label, task, departure, seconds)
    job.asked, job.lasting = True, lasting
    return job


def lasting() -> dict[Hashable, Job[Any]]:
    """The lasting job by its key, if there is one."""
    return {key: job for key, job in _jobs().copy().items() if job.lasting}


def drop_lasting() -> None:
    _drop(lambda job: job.lasting)


def before_page() -> None:
    """Threads share one interpreter, so jobs pause while a page is being drawn."""
    for job in _jobs().copy().values():
        job.asked = False
        job.pause(_PAGE_SECONDS)


def after_page() -> None:
    for job in _jobs().copy().values():
        job.pause(0)
    _drop_unasked()


def _jobs() -> dict[Hashable, Job[Any]]:
    return st.session_state.setdefault("jobs", {})


def _drop_unasked() -> None:
    _drop(lambda job: not (job.asked or job.lasting))


def _drop(unwanted: Callable[[Job[Any]], bool]) -> None:
    running = _jobs()
    for key, job in running.copy().items():
        if unwanted(job):
            job.stop()
            running.pop(key, None)


# For a task.


def publish(value: Any) -> None:
    """Hand the waiting page something to draw meanwhile."""
    _current.get().so_far = [value]


# For the server.

_launched: dict[str, Future[Any]] = {}
_launching = threading.Lock()


def launch(name: str, task: Callable[[], T], delay: float = 0) -> Future[T]:
    """Run `task` in another process here, once for each `name` and for no one visitor."""

    def run() -> None:
        try:
            future.set_result(SHARED_POOL.submit_here(task).result())
        except Exception as error:
            logging.getLogger("koopcore").exception("%s failed", name)
            future.set_exception(error)

    with _launching:
        if name not in _launched:
            future = _launched[name] = Future()
            timer = threading.Timer(delay, run)
            timer.daemon = True
            timer.start()
        return _launched[name]
