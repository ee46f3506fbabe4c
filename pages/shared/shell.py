"""What surrounds every page: navigation, the sidebar, notices, and the address bar."""

from contextvars import ContextVar
from pathlib import Path

import streamlit as st

from pages.shared import meaning, show, sidebar, source_controls, state, work
from pages.shared.scene import Scene

_FOLDER = Path(__file__).parent
_PAGES = {
    "fit": "target",
    "data": "table_chart",
    "basis": "stacked_line_chart",
    "landscape": "landscape",
    "spectrum": "graphic_eq",
    "check": "fact_check",
    "compare": "balance",
    "learn": "school",
}
_STYLE = f"<style>{(_FOLDER / 'style.css').read_text('utf-8')}</style>"

_scene: ContextVar[Scene | None] = ContextVar("scene", default=None)


def run() -> None:
    pages = [
        st.Page(
            _FOLDER.parent / f"{name}.py",
            icon=f":material/{icon}:",
            default=name == "fit",
            title=name.title(),
        )
        for name, icon in _PAGES.items()
    ]
    page = st.navigation(pages, position="top")
    st.set_page_config(f"{page.title} · koopcore", ":material/ssid_chart:", layout="wide")
    st.html(_STYLE)
    work.reserve_progress_bar()
    top = st.container(key="notices")
    state.read_link(page.url_path)
    with top, show.guarded():
        source_controls.take_offered()
    options = state.options()
    meaning.settle(options)
    state.write_link()
    with st.sidebar, show.guarded():
        sidebar.draw(options)
    with top, show.guarded():
        for notice in st.session_state.get("notices", []):
            st.info(show.plain(notice), icon=":material/info:")
        source_controls.notices(options)
    token = _scene.set(Scene(options))
    try:
        with show.guarded():
            page.run()
    finally:
        _scene.reset(token)
    st.session_state.pop("notices", None)


def current_scene() -> Scene:
    """Every page starts here, because a deep link to a cold server skips app.py."""
    scene = _scene.get()
    if scene is None:
        run()
        st.stop()
    return scene
