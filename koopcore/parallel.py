"""Run independent tasks on any `concurrent.futures` executor."""

import logging
import math
import os
import tempfile
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from koopcore.cluster import Cluster
from koopcore.errors import InputError, require_callback, require_executor

T = TypeVar("T")
Progress = Callable[[int, int], None]

SCHEDULER = "KOOPCORE_SCHEDULER"
_MOST_WORKERS = 8
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_HEARTBEAT_SECONDS = 0.25
_VALUES_PER_TASK = 50_000
_MOST_PER_TASK = 10
_LOST = (
    "The process doing this work died, and a second try failed too. Memory may have run out: "
    "use less data, or try again later."
)


_listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)
_explainer: ContextVar[Callable[[str], None] | None] = ContextVar("explainer", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_meter: ContextVar["Meter | None"] = ContextVar("meter", default=None)


class Cancelled(BaseException):
    """Ends work that nobody wants any more. Like an interrupt, it is no failure of a fit."""


class WorkerLost(InputError, BrokenExecutor):
    """A task's process died, and so did the next that ran it."""


def explain(reason: str) -> None:
    """Say why this thread is held up: to the log, unless someone is `explaining`."""
    (_explainer.get() or _log_once)(reason)


@cache
def _log_once(reason: str) -> None:
    logging.getLogger("koopcore").warning(reason)


@contextmanager
def explaining(show: Callable[[str], None]) -> Iterator[None]:
    token = _explainer.set(show)
    try:
        yield
    finally:
        _explainer.reset(token)


def heartbeat() -> None:
    """Called often by slow work of unknown length, so that it can show life and be interrupted."""
    if listener := _listener.get():
        listener()


@contextmanager
def listening(listener: Callable[[], None] | None) -> Iterator[None]:
    """Call `listener` at each of this thread's heartbeats. It stops the work by raising."""
    token = _listener.set(listener or _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def reporting(progress: Progress | None, seconds: float = 3.0) -> Iterator[None]:
    """Turn this thread's heartbeats into `progress`, which nears its end at the pace expected."""
    require_callback("progress", progress)
    began = time.monotonic()

    def report() -> None:
        if progress:
            waited = time.monotonic() - began
            progress(round(1000 * waited), round(1000 * (waited + seconds / 2)))

    with listening(report if progress else None):
        yield


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Of this thread's own processor time, so that other work on the machine does not count."""
    token = _deadline.set(time.thread_time() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


@dataclass
class Meter:
    """The work `spent`. A unit is about a second of one core, but is the same on every machine."""

    limit: float
    spent: float = 0.0


@contextmanager
def work_limit(limit: float) -> Iterator[Meter]:
    token = _meter.set(meter := Meter(limit))
    try:
        yield meter
    finally:
        _meter.reset(token)
        count_work(meter.spent)


def count_work(work: float) -> None:
    if meter := _meter.get():
        meter.spent += work


def out_of_time() -> bool:
    """Whether an iteration should stop, and give what it has."""
    meter = _meter.get()
    return time.thread_time() > _deadline.get() or bool(meter and meter.spent > meter.limit)


class Inline(Executor):
    """Runs each task at once, in the calling thread."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def _lower_priority() -> None:
    if hasattr(os, "nice"):
        os.nice(10)


def worker_count() -> int:
    from loky import cpu_count

    return min(cpu_count(), _MOST_WORKERS)


def _until_stopped(task: Callable[[], T], stopped: Callable[[], bool]) -> T:
    """For a worker. An executor cannot stop what has begun, so the task has to ask."""
    due = 0.0

    def look() -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _HEARTBEAT_SECONDS
            if stopped():
                raise Cancelled

    look()
    with listening(look):
        return task()


class _SharedPool(Executor):
    """One low-priority process per core for the whole program, replaced if it loses a worker.

    loky's processes need no `__main__` guard in the caller's script. Its own reusable executor
    will not do, since there is one for each thread.

    If the environment names a Dask scheduler, its workers take the tasks whenever it has any.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pool: Executor | None = None
        self._markers: dict[Future[Any], Path] = {}
        self._cluster: Cluster | None = None

    @property
    def cluster(self) -> Cluster | None:
        address = os.environ.get(SCHEDULER, "").strip()
        with self._lock:
            if self._cluster and self._cluster.address != address:
                self._cluster.close()
                self._cluster = None
            if address and not self._cluster:
                self._cluster = Cluster(address)
            return self._cluster

    @property
    def size(self) -> int:
        """How many tasks can run at once."""
        return (self.cluster.threads if self.cluster else 0) or worker_count()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        task = partial(function, *args, **kwargs)
        remote = self.cluster.submit(partial(_until_stopped, task)) if self.cluster else None
        return remote or self.submit_here(task)

    def submit_here(self, task: Callable[[], T]) -> Future[T]:
        """On this machine, whatever the environment says."""
        marker = Path(tempfile.gettempdir(), f"koopcore-stop-{uuid.uuid4().hex}")
        future = self._submit(_until_stopped, task, marker.exists)
        self._markers[future] = marker
        future.add_done_callback(self._forget)
        return future

    def stop(self, future: Future[Any]) -> None:
        """Have a task of this pool that has begun end at its next heartbeat."""
        if marker := self._markers.get(future):
            with suppress(OSError):  # It then runs to its end.
                marker.touch()
                future.add_done_callback(lambda _: marker.unlink(missing_ok=True))
        elif self._cluster:
            self._cluster.stop(future)

    def _forget(self, future: Future[Any]) -> None:
        del self._markers[future]

    def _submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        from loky import ProcessPoolExecutor

        with self._lock:
            if self._pool:
                with suppress(BrokenExecutor):
                    return self._pool.submit(function, *args, **kwargs)
            self._pool = pool = ProcessPoolExecutor(
                worker_count(), timeout=600, initializer=_lower_priority, env=_ONE_THREAD
            )
            return pool.submit(function, *args, **kwargs)


SHARED_POOL = _SharedPool()


def batches(replicates: range, values: int) -> list[range]:
    """Group replicates of this many values into tasks that are short, yet worth sending."""
    size = min(max(_VALUES_PER_TASK // values, 1), _MOST_PER_TASK)
    return [replicates[k : k + size] for k in range(0, len(replicates), size)]


def completed(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[tuple[int, Future[Any]]]:
    """Yield (index, future) as each `function(*task)` ends. The default is the shared pool.

    While waiting it calls `progress(done, total)`, or else `heartbeat`. If that raises, the other
    tasks are dropped. A task whose worker dies is run once more, and then fails as `WorkerLost`.
    """
    require_executor(executor)
    require_callback("progress", progress)
    # A short queue lets the callers that share the pool take turns.
    ahead = SHARED_POOL.size + 1 if executor is None else len(tasks)
    if isinstance(executor, Inline):
        ahead = 1
    pool = executor or SHARED_POOL
    fresh, lost = deque(range(len(tasks))), deque[int]()
    running: dict[Future[Any], int] = {}
    retried: set[int] = set()
    try:
        while running or fresh or lost:
            # A dying worker fails every task in hand. Each is retried alone, so that the one which
            # killed it cannot take the others down again.
            if lost and not running:
                retried.add(index := lost.popleft())
                running[_submitted(pool, function, tasks[index])] = index
            retrying = lost or not retried.isdisjoint(running.values())
            while fresh and len(running) < ahead and not retrying:
                index = fresh.popleft()
                running[_submitted(pool, function, tasks[index])] = index
            for future in wait(running, _HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                index = running.pop(future)
                if future.cancelled() or not isinstance(future.exception(), BrokenExecutor):
                    yield index, future
                elif index in retried:
                    yield index, _failed(WorkerLost(_LOST))
                else:
                    lost.append(index)
            if progress:
                progress(len(tasks) - len(running) - len(fresh) - len(lost), len(tasks))
            else:
                heartbeat()
    finally:
        for future in running:
            if not future.cancel():
                SHARED_POOL.stop(future)


def _submitted(pool: Executor, function: Callable[..., Any], task: tuple[Any, ...]) -> Future[Any]:
    try:
        return pool.submit(function, *task)
    except BrokenExecutor as error:  # The caller's own pool is not replaced, as the shared one is.
        return _failed(error)


def _failed(error: Exception) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_exception(error)
    return future


def gathered(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], *how: Any
) -> list[Any]:
    """The results in the order of the tasks. `how` is the executor and progress of `completed`."""
    futures = dict(completed(function, tasks, *how))
    return [futures[index].result() for index in range(len(tasks))]


def in_pool(task: Callable[[], T]) -> T:
    """Run one task in another process, with heartbeats in this thread meanwhile."""
    return gathered(task, [()])[0]
