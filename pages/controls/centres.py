"""Placing RBFs' centres or a spline's knots by hand: by a click, or by typing."""

from dataclasses import replace

import streamlit as st

from koopcore.analysis import placing
from koopcore.analysis.projection import Projection
from koopcore.errors import InputError
from koopcore.operators.basis import Spline
from pages.state import meaning, session


def noun(projection: Projection) -> str:
    return "knot" if issubclass(projection.choice.kind, Spline) else "centre"


def _use(projection: Projection, text: str) -> None:
    """Centres that make no basis are refused with a notice, and the old ones stay."""
    try:
        if text.strip():
            _ = replace(projection, choice=meaning.placed_basis(session.options(), text)).operators
    except InputError as error:
        session.notify(str(error))
    else:
        session.change(centres=text.strip())


def click(projection: Projection, plane: tuple[str, ...] | None, x: float, y: float) -> None:
    try:
        _use(projection, placing.centres_text(placing.after_click(projection, (x, y), plane or ())))
    except InputError as error:
        session.notify(str(error))


def switch(projection: Projection) -> None:
    def start(on: bool) -> None:
        _use(projection, placing.centres_text(placing.centres_of(projection)) if on else "")

    session.bound(
        st.toggle,
        "place",
        bool(session.options().centres),
        start,
        "Place by hand",
        help=f"Then click on the data to add a {noun(projection)}, or on one to remove it. "
        "Moving N, or changing family, puts them back in their usual places.",
    )


def box(projection: Projection) -> None:
    example = "(0, 1), (2, 0)" if projection.state.variables else "-1, 0, 0.3"
    session.control(
        st.text_input,
        "centres",
        f"{noun(projection).capitalize()}s",
        on_change=lambda text: _use(projection, text),
        help=f"Edit them here, as in {example}, and press Enter.",
    )
