"""A Dask scheduler's workers, for as long as it answers."""

import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

_PATIENCE_SECONDS, _POLL_SECONDS, _RETRY_SECONDS, _TRANSFER_SECONDS = 3.0, 1.0, 15.0, 60.0

# Runs a task until the function that it is given first says to stop.
Stoppable = Callable[[Callable[[], bool]], Any]


def _on_worker(task: Stoppable, name: str) -> tuple[Any, BaseException | None]:
    """An error comes back as a value, so that whatever Dask itself raises is the cluster's."""
    from distributed import Event

    try:
        return task(Event(name).is_set), None
    except BaseException as error:
        return None, error


class Cluster:
    """A thread keeps the connection. While there is none, `notice` says why, and `threads` is 0.

    When the scheduler or its last worker goes, the tasks in hand fail as `BrokenExecutor`.
    """

    def __init__(self, address: str) -> None:
        self.address, self.notice, self.threads = address, "", 0
        self._client: Any = None
        self._running: dict[Future[Any], Any] = {}
        self._tried, self._closed = threading.Event(), threading.Event()
        threading.Thread(target=self._watch, name="koopcore-cluster", daemon=True).start()

    def submit(self, task: Stoppable) -> Future[Any] | None:
        """None if there is no worker to take it."""
        self._tried.wait()
        if not self.threads:
            return None
        name, future = f"koopcore-{uuid.uuid4().hex}", Future[Any]()
        future.set_running_or_notify_cancel()
        try:
            remote = self._running[future] = self._client.submit(_on_worker, task, name, key=name)
        except (OSError, RuntimeError, AttributeError):  # It was lost just now.
            return None
        remote.add_done_callback(partial(self._finish, future))
        return future

    def stop(self, future: Future[Any]) -> None:
        from distributed import Event

        if remote := self._running.get(future):
            with suppress(OSError, RuntimeError):
                Event(remote.key, remote.client).set()

    def close(self) -> None:
        self._closed.set()

    def _finish(self, future: Future[Any], remote: Any) -> None:
        try:
            value, error = remote.result(_TRANSFER_SECONDS)
        except Exception as failure:
            value, error = None, BrokenExecutor(str(failure))
            if remote.status == "cancelled":
                self._lose("does not answer")
        with suppress(InvalidStateError):  # The watcher may have failed it first.
            future.set_exception(error) if error else future.set_result(value)
        self._running.pop(future, None)

    def _watch(self) -> None:
        while not self._closed.is_set():
            try:
                self._follow()
            except ImportError:
                self._lose("needs Dask, which pip installs as 'distributed'")
            except Exception:  # Each transport fails in its own way.
                self._lose("does not answer")
            self._tried.set()
            self._closed.wait(_RETRY_SECONDS)

    def _follow(self) -> None:
        from distributed import Client

        client = Client(self.address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        try:
            while not self._closed.is_set():
                counts = client.sync(
                    client.scheduler.ncores, callback_timeout=_PATIENCE_SECONDS * 3
                )
                if counts:
                    self._client, self.notice, self.threads = client, "", sum(counts.values())
                else:
                    self._lose("has no workers")
                self._tried.set()
                time.sleep(_POLL_SECONDS)
        finally:
            self.threads = 0
            with suppress(Exception):
                client.close(timeout=1)

    def _lose(self, reason: str) -> None:
        notice = f"The Dask scheduler {reason}, so slow work runs on this server for now."
        if not self.notice:
            logging.getLogger("koopcore").warning("%s It is at %s.", notice, self.address)
        self.notice, self.threads = self.notice or notice, 0
        for future in list(self._running):
            self._running.pop(future, None)
            with suppress(InvalidStateError):
                future.set_exception(BrokenExecutor(notice))
