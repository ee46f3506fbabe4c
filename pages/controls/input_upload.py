"""The upload of a table of inputs."""

from collections.abc import Callable

import streamlit as st

from koopcore.errors import InputError
from pages.compute import input_table, room
from pages.layout import show
from pages.state import caps, session


def uploader(label: str, meant: str, then: Callable[[], None], place: str = "") -> None:
    """`then` is called once a file has been read. `place` tells uploaders apart."""
    # A new key empties the widget.
    key = f"input-upload-{place}{st.session_state.setdefault('input_uploads', 0)}"

    def uploaded() -> None:
        if file := st.session_state.get(key):
            st.session_state["input_uploads"] += 1
            try:
                input_table.keep(file.name, room.take(file))
                then()
            except InputError as error:
                session.notify(f"{file.name[:60]} was not read. {error}")

    st.file_uploader(
        label, key=key, on_change=uploaded, max_upload_size=caps.SAVED_MEGABYTES, help=meant
    )
    if name := input_table.name():
        st.caption(f":material/description: {show.plain(name[:60])}")
