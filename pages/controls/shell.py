"""What surrounds every page: navigation, the sidebar, notices, and the address bar."""

from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

import streamlit as st

from pages.compute import background
from pages.compute.scene import Scene
from pages.controls import sidebar
from pages.controls import source as source_controls
from pages.layout import show
from pages.state import meaning, session
from pages.state.options import Options

_FOLDER = Path(__file__).parent
ROUTES = ("fit", "data", "basis", "landscape", "spectrum", "check", "compare", "learn")
_ICON = _FOLDER.parent.parent / "assets" / "icon.svg"
_STYLE = f"<style>{(_FOLDER.parent / 'layout' / 'style.css').read_text('utf-8')}</style>"

_scene: ContextVar[Scene | None] = ContextVar("scene", default=None)


def run() -> None:
    pages = [
        st.Page(_FOLDER.parent / f"{route}.py", title=route.title(), default=route == "fit")
        for route in ROUTES
    ]
    page = st.navigation(pages, position="top")
    st.set_page_config(f"{page.title} · koopcore", _ICON, layout="wide")
    st.html(_STYLE)
    background.reserve_progress_bar()
    top = st.container(key="notices")
    session.read_link(page.url_path)
    with top, show.guarded():
        source_controls.take_offered()
    options = session.options()
    meaning.settle(options)
    # When only N or J has moved, the charts go first: the browser draws what it gets in order.
    now = (page.url_path, replace(options, n=0, j=0)), (options.n, options.j)
    before, st.session_state["drawn"] = st.session_state.get("drawn", now), now
    charts_first = now[0] == before[0] and now[1] != before[1]
    if not charts_first:
        _draw_controls(options)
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
    if charts_first:
        _draw_controls(options)
    st.session_state.pop("notices", None)


def _draw_controls(options: Options) -> None:
    session.write_link()
    with st.sidebar, show.guarded():
        sidebar.draw(options)


def current_scene() -> Scene:
    """Every page starts here, because a deep link to a cold server skips app.py."""
    scene = _scene.get()
    if scene is None:
        run()
        st.stop()
    return scene
