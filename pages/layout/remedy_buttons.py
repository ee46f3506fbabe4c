"""The buttons that answer a warning or an error. Each can be undone."""

import streamlit as st

from koopcore.cautions import Caution, Remedy
from pages.layout.text import plain
from pages.state import meaning, remedies, session


def offer(remedy: Remedy, meant: str, place: str = "", icon: str = ":material/build:") -> None:
    if remedies.changes(session.options(), remedy):
        st.button(
            plain(remedy.label),
            key=f"remedy-{place}{remedy.settings!r}",
            icon=icon,
            help=f"{meant} It can be undone.",
            on_click=remedies.apply,
            args=(remedy,),
        )


def confirm(caution: Caution, place: str) -> None:
    """A doubt about how the data was read can be settled by whoever knows the data."""
    if caution.code == "data":
        remedy = Remedy("That is right", {"confirmed": meaning.digest_of(caution)})
        meant = "Keep this as a note on the Data page, and stop warning of it."
        offer(remedy, meant, place, ":material/check:")
