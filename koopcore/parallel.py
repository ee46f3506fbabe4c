"""Run independent tasks on any `concurrent.futures` executor."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

Progress = Callable[[int, int], None]

_MOST_WORKERS = 8
_HEARTBEAT_SECONDS = 0.25
_VALUES_PER_TASK = 50_000
_MOST_PER_TASK = 10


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


def shared_pool() -> Executor:
    """One low-priority process per core. loky's need no `__main__` guard in the caller's script."""
    from loky import get_reusable_executor

    return get_reusable_executor(
        worker_count(), timeout=600, initializer=_lower_priority, env={"OPENBLAS_NUM_THREADS": "1"}
    )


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
                # Asked for each time, because a pool that has lost a worker is replaced.
                running[(executor or shared_pool()).submit(function, *tasks[submitted])] = submitted
                submitted += 1
            for future in wait(running, _HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future
            if progress:
                progress(submitted - len(running), len(tasks))
    finally:
        for future in running:
            future.cancel()
