"""Pages are drawn one at a time, in the order in which they were asked for.

They share one interpreter. Drawn all at once, they would spend half its time handing it to each
other, and every visitor would wait for the last.
"""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

# A page that takes longer goes on beside the next, so that a large file holds up nobody.
LONGEST_SECONDS = 0.25

_lock = threading.Lock()
_queue: deque[threading.Event] = deque()
_began = 0.0
_mine = threading.local()


def take() -> None:
    """Wait until it is this thread's turn."""
    turn = _mine.turn = threading.Event()
    with _lock:
        _queue.append(turn)
        if len(_queue) == 1:
            _call_next()
    while not turn.wait(LONGEST_SECONDS):
        with _lock:
            if not turn.is_set() and time.monotonic() > _began + LONGEST_SECONDS:
                _queue.popleft()
                _call_next()


def give_up() -> None:
    """For a page that is done, or is about to wait. It does no harm to one that has no turn."""
    with _lock:
        if _queue and _queue[0] is getattr(_mine, "turn", None):
            _queue.popleft()
            _call_next()


@contextmanager
def turn() -> Iterator[None]:
    take()
    try:
        yield
    finally:
        give_up()


def is_drawing() -> bool:
    """Whether any page has the turn, and is not overdue."""
    return bool(_queue) and time.monotonic() < _began + LONGEST_SECONDS


def _call_next() -> None:
    global _began
    if _queue:
        _began = time.monotonic()
        _queue[0].set()
