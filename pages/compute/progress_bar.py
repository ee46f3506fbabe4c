"""The bar that a page shows while it waits for a job."""

import time
from collections.abc import Callable
from contextvars import ContextVar

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

# It comes and goes with the bar. As a :has() rule it would slow every chart. Streamlit keeps a
# style that has no element beside it until the next run ends.
_DIM = '<i></i><style>[data-testid="stMain"] [data-stale="true"] {opacity: 0.35 !important}</style>'

_slot: ContextVar[DeltaGenerator] = ContextVar("progress")


def reserve() -> None:
    """One place for every bar, so that the elements around it never move."""
    _slot.set(st.container(key="progress").empty())


class ProgressBar:
    """With `stop`, it has a button that calls it."""

    def __init__(self, stop: Callable[[], None] | None) -> None:
        self._stop = stop

    def __enter__(self) -> "ProgressBar":
        now = time.monotonic_ns()  # A run may draw several bars, and each needs its own keys.
        row = _slot.get().container(horizontal=True, vertical_alignment="center", key=f"bar-{now}")
        row.html(_DIM)
        self._bar = row.empty()
        if self._stop:
            row.button("Stop", f"stop-{now}", "Give up this fit.", on_click=self._stop)
        return self

    def show(self, share: float, label: str, reason: str) -> None:
        self._bar.progress(min(share, 1.0), f"{label}… {reason}".strip())

    def __exit__(self, *_: object) -> None:
        _slot.get().empty()
