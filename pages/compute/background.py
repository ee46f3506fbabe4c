"""Slow work: a progress bar that lets a moved control interrupt it, and other processes."""

import time
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from koopcore.parallel import SHARED_POOL, Progress

T = TypeVar("T")

_QUIET_SECONDS = 0.4
_REDRAW_SECONDS = 0.15
# It comes and goes with the bar. As a :has() rule it would slow every chart. Streamlit keeps a
# style that has no element beside it until the next run ends.
_DIM = '<i></i><style>[data-testid="stMain"] [data-stale="true"] {opacity: 0.35 !important}</style>'

_slot: ContextVar[DeltaGenerator] = ContextVar("progress")


def reserve_progress_bar() -> None:
    """One place for every bar, so that the elements around it never move."""
    _slot.set(st.container(key="progress").empty())


@contextmanager
def progress(label: str, stop: Callable[[], None] | None = None) -> Iterator[Progress]:
    """Streamlit stops a script only when it draws, so each redraw is a chance to be interrupted.

    With `stop`, the bar has a button that calls it.
    """
    slot, due, bar = _slot.get(), time.monotonic() + _QUIET_SECONDS, None

    def report(done: int, total: int) -> None:
        nonlocal due, bar
        if time.monotonic() >= due:
            if bar is None:
                row = slot.container(horizontal=True, vertical_alignment="center", key=f"bar-{due}")
                row.html(_DIM)
                bar = row.empty()
                if stop:
                    row.button("Stop", f"stop-{due}", "Give up this fit.", on_click=stop)
            bar.progress(min(done / max(total, 1), 1.0), f"{label}…")
            due = time.monotonic() + _REDRAW_SECONDS

    try:
        yield report
    finally:
        if bar is not None:
            slot.empty()


def run(label: str, key: Hashable, task: Callable[[], T], seconds: float = 3) -> T:
    """Run one indivisible task in another process, where it slows no other visitor's page.

    The bar moves by the `seconds` expected. An interrupted task is picked up again by `key`.
    """
    running: tuple[Hashable, Future[T]] | None = st.session_state.get("background")
    if running is None or running[0] != key:
        if running:
            running[1].cancel()
        running = st.session_state["background"] = (key, SHARED_POOL.submit(task))
    began = time.monotonic()
    with progress(label) as report:
        while not wait([running[1]], _REDRAW_SECONDS).done:
            waited = time.monotonic() - began
            report(round(1000 * waited), round(1000 * (waited + seconds / 2)))
    del st.session_state["background"]
    return running[1].result()
