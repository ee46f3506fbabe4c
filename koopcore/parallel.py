"""Run independent tasks on any `concurrent.futures` executor."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

Progress = Callable[[int, int], None]

_MOST_WORKERS = 8
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
_HEARTBEAT_SECONDS = 0.25
_VALUES_PER_TASK = 50_000
_MOST_PER_TASK = 10


_listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


def heartbeat() -> None:
    """Called often by slow work of unknown length, so that it can show life and be interrupted."""
    if listener := _listener.get():
        listener()


@contextmanager
def reporting(progress: Progress | None, seconds: float = 3.0) -> Iterator[None]:
    """Turn this thread's heartbeats into `progress`, which nears its end at the pace expected."""
    began = time.monotonic()

    def report() -> None:
        if progress:
            waited = time.monotonic() - began
            progress(round(1000 * waited), round(1000 * (waited + seconds / 2)))

    token = _listener.set(report if progress else _listener.get())
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Of this thread's own processor time, so that other work on the machine does not count."""
    token = _deadline.set(time.thread_time() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def out_of_time() -> bool:
    """Whether an iteration should stop, and give what it has."""
    return time.thread_time() > _deadline.get()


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


class _SharedPool(Executor):
    """One low-priority process per core for the whole program, replaced if it loses a worker.

    loky's processes need no `__main__` guard in the caller's script. Its own reusable executor
    will not do, since there is one for each thread.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pool: Executor | None = None

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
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

    `progress(done, total)` is also called while waiting. If it raises, unstarted tasks are dropped.
    """
    # A short queue lets the callers that share the pool take turns.
    ahead = worker_count() + 1 if executor is None else len(tasks)
    if isinstance(executor, Inline):
        ahead = 1
    running: dict[Future[Any], int] = {}
    submitted = 0
    try:
        while running or submitted < len(tasks):
            while submitted < len(tasks) and len(running) < ahead:
                running[(executor or SHARED_POOL).submit(function, *tasks[submitted])] = submitted
                submitted += 1
            for future in wait(running, _HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future
            if progress:
                progress(submitted - len(running), len(tasks))
    finally:
        for future in running:
            future.cancel()


def gathered(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], *how: Any
) -> list[Any]:
    """The results in the order of the tasks. `how` is the executor and progress of `completed`."""
    futures = dict(completed(function, tasks, *how))
    return [futures[index].result() for index in range(len(tasks))]
