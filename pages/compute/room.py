"""Each visitor's seat and share of the budget, from arrival until they have gone."""

import gc
import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

import streamlit as st

from koopcore.errors import InputError
from koopcore.io import LIMITS
from koopcore.io.limits import Limits
from pages.compute import internals
from pages.state import budget
from pages.state.budget import ALLOWANCE, Account, Budget
from pages.state.weight import blocks_of

# Bytes at the peak: of reading, for a file's bytes and cells; and of fitting, for its values.
_PER_BYTE, _PER_CELL, _PER_VALUE = 8, 120, 48
_ROUND_SECONDS = 5
_WEIGH_SECONDS = 30


class Visitor(Account):
    def __init__(self, session_id: str) -> None:
        super().__init__()
        self.session_id, self.seen, self.weighed = session_id, time.monotonic(), 0.0
        self.state: Any = None
        self.changed = self.closed = False
        self._weighing = threading.Lock()

    def weigh(self) -> None:
        with self._weighing:
            self.weighed, self.changed = time.monotonic(), False
            kept = [value for value in internals.values_in(self.state) or () if value is not self]
            before, self.blocks = self.blocks, blocks_of(kept, id(self))
        if sum(size for at, size in before.items() if at not in self.blocks) > ALLOWANCE:
            gc.collect()  # Data and its fits refer to each other, and Python rarely looks for that.


@dataclass(eq=False)
class _Run:
    visitor: Visitor
    asked: bool = False


_run: ContextVar[_Run] = ContextVar("run")
_opening = threading.Lock()


@cache
def _opened() -> Budget:
    opened = budget.from_environment()
    threading.Thread(target=_keep_house, name="koopcore-room", daemon=True).start()
    return opened


def shared() -> Budget:
    with _opening:
        return _opened()


def _keep_house() -> None:
    closing = 0
    while not internals.missing.is_set():
        time.sleep(_ROUND_SECONDS)
        try:
            if closing:
                gc.collect()
            closing = sum(map(_look_after, shared().accounts()))
        except Exception:
            logging.getLogger("koopcore").exception("The visitors could not be counted")


def _look_after(visitor: Any) -> bool:
    """Free an empty seat and count new fits. Tells whether the visitor's session was closed."""
    now = time.monotonic()
    visitor.present = bool(internals.is_connected(visitor.session_id))
    # Streamlit keeps a session for a reconnection, and after that until someone else leaves. It
    # can be closed only before that time is up.
    grace = (internals.resume_seconds() or 0) - 4 * _ROUND_SECONDS
    if visitor.present:
        visitor.seen = now
    elif now - visitor.seen > grace and not (visitor.closed or internals.missing.is_set()):
        internals.close(visitor.session_id)
        visitor.closed = True
        return True
    if visitor.changed and now - visitor.weighed > _WEIGH_SECONDS:
        visitor.weigh()
    return False


@contextmanager
def visit() -> Iterator[None]:
    """Around each run of a page. What the run reserves stays so until its result is weighed."""
    known = internals.this_session()
    if known is None or internals.missing.is_set():
        yield
        return
    session_id, state = known
    visitor = st.session_state.setdefault("visitor", Visitor(session_id))
    visitor.state = state
    _take_seat(visitor)
    token = _run.set(run := _Run(visitor))
    try:
        yield
    finally:
        _run.reset(token)
        visitor.changed = True
        try:
            if run.asked:
                visitor.weigh()
        finally:
            shared().release(run)


def _take_seat(visitor: Visitor) -> None:
    try:
        if shared().admit(visitor):
            return
        words = f"The server is full: it has seats for {shared().seats:,}, one to a browser tab."
    except InputError as error:
        words = str(error)
    st.warning(words, icon=":material/groups:")
    st.button("Try again", help="A seat is free a few seconds after someone closes their tab.")
    st.stop()


def _reserve(size: int, owed: bool) -> None:
    if run := _run.get(None):
        run.asked = True
        shared().reserve(run.visitor, run, size, owed)


def reserve_values(count: int, owed: bool = False) -> None:
    """Make room to hold and fit this many values, or raise `NoRoom`."""
    _reserve(_PER_VALUE * count, owed)


def reserve_file(content: bytes, owed: bool = False) -> Limits:
    """Make room to read a file, or raise `NoRoom`. Read it within the limits that are returned."""
    limits = _Metered(owed)
    limits.check_size(min(len(content), limits.size))
    limits.check_values(min(content.count(b"\n"), limits.values))
    return limits


class _Metered(Limits):
    """The reader checks sizes as it learns them, so a packed file pays for what it expands to."""

    def __init__(self, owed: bool) -> None:
        super().__init__(LIMITS.megabytes, LIMITS.values)
        self._owed, self._bytes, self._cells = owed, 0, 0

    def check_size(self, size: int, what: str = "The file is") -> None:
        super().check_size(size, what)
        self._grow(size, 0)

    def check_values(self, count: int) -> None:
        super().check_values(count)
        self._grow(0, count)

    def _grow(self, size: int, cells: int) -> None:
        self._bytes, self._cells = max(size, self._bytes), max(cells, self._cells)
        _reserve(_PER_BYTE * self._bytes + _PER_CELL * self._cells, self._owed)


def take(upload: Any) -> bytes:
    """An upload's bytes, which are then held here alone."""
    internals.forget(upload)
    return upload.getvalue()
