"""A visitor's one slow fit. It has its own thread, so it goes on while controls are moved."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait

import streamlit as st

from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.parallel import Progress
from pages.compute import background

_POLL_SECONDS = 0.05
_PAGE_SECONDS = 1.0


class Stopped(InputError):
    """The visitor stopped the fit, or no longer wants it."""


class Job:
    """Not in another process, since what a fit works out is kept with the data for other views."""

    def __init__(self, key: Hashable, label: str, task: Callable[[Progress], FitResult]) -> None:
        self.key, self.label, self.stopped = key, label, False
        self._future: Future[FitResult] = Future()
        self._began, self._share, self._resumes = time.monotonic(), (0, 1), 0.0
        threading.Thread(target=self._run, args=(task,), daemon=True).start()

    def _run(self, task: Callable[[Progress], FitResult]) -> None:
        try:
            self._future.set_result(task(self._report))
        except Exception as error:
            self._future.set_exception(error)

    def _report(self, done: int, total: int) -> None:
        self._share = done, total
        while time.monotonic() < self._resumes:
            time.sleep(_POLL_SECONDS / 5)
        if self.stopped:
            raise Stopped

    def give_way(self, seconds: float = _PAGE_SECONDS) -> None:
        """Threads share one interpreter, so the fit pauses while a page is being drawn."""
        self._resumes = time.monotonic() + seconds

    def stop(self) -> None:
        self.stopped = self.stopped or not self._future.done()

    def ends_within(self, seconds: float) -> bool:
        """Counted from its start, so only the page that began it ever waits."""
        wait([self._future], max(0, self._began + seconds - time.monotonic()))
        return self._future.done() and not self.stopped

    def result(self) -> FitResult:
        with background.progress(self.label, self.stop) as report:
            while not (self.stopped or self._future.done()):
                self.give_way(0)
                report(*self._share)
                wait([self._future], _POLL_SECONDS)
        if self.stopped:
            raise Stopped("This needs the fit that was stopped. Press Resume, or change the model.")
        return self._future.result()


def current() -> Job | None:
    return st.session_state.get("job")


def begin(key: Hashable, label: str, task: Callable[[Progress], FitResult]) -> Job:
    """The job with this `key`, which replaces any other."""
    job = current()
    if job is None or job.key != key:
        drop()
        job = st.session_state["job"] = Job(key, label, task)
    return job


def drop() -> None:
    if job := st.session_state.pop("job", None):
        job.stop()
