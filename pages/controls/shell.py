"""What surrounds every page: navigation, the sidebar, notices, and the address bar."""

import time
from contextvars import ContextVar
from dataclasses import replace

import streamlit as st

from koopcore.likelihood.warm_up import compile_kernels
from koopcore.parallel import SHARED_POOL
from pages.compute import auto_basis, jobs, progress_bar, room, turns
from pages.compute.scene import Scene
from pages.controls import doubts, sidebar
from pages.controls import inputs as input_controls
from pages.controls import source as source_controls
from pages.layout import navigation, show
from pages.state import meaning, session

# Controls that reach the browser with the charts are drawn before them.
_HEAD_START_SECONDS = 0.2
# Starting the pool takes every core, which the browser needs until it has drawn the first page.
_FIRST_DRAWING_SECONDS = 8

_scene: ContextVar[Scene | None] = ContextVar("scene", default=None)


@turns.turn()
def run() -> None:
    page = navigation.draw()
    route = st.session_state.pop("wanted_route", None)
    if route and route != (page.url_path or "fit"):
        st.switch_page(navigation.path_of(route), query_params=session.link(session.options()))
    # When only N, J or the window has moved, the charts go first.
    now = _showing(page)
    before = st.session_state.get("drawn", now)
    charts_first = now[0] == before[0] and now[1] != before[1]
    if not charts_first:
        navigation.dress(page)
    progress_bar.reserve()
    jobs.before_page()
    with room.visit():
        _draw(page, charts_first)


def _showing(page: st.Page) -> tuple[object, object]:
    options = session.options()
    rest = replace(options, n=0, j=0, window=0, auto_basis=False)
    return (page.url_path, rest), (options.n, options.j, options.window)


def _draw(page: st.Page, charts_first: bool) -> None:
    top = st.container(key="notices")
    session.read_link(page.url_path)
    options = session.options()
    scene, own_setup = Scene(options), page.url_path == "learn"
    meaning.settle(options)
    with top, show.guarded():
        source_controls.take_offered()
        scene.review_job()
        auto_basis.follow(scene)
    st.session_state["drawn"] = _showing(page)
    if own_setup:
        session.write_link()
    elif not charts_first:
        _draw_controls(scene)
    with top, show.guarded():
        for notice in st.session_state.get("notices", []):
            st.info(show.plain(notice), icon=":material/info:")
        if SHARED_POOL.cluster and SHARED_POOL.cluster.notice:
            st.caption(f":material/cloud_off: {SHARED_POOL.cluster.notice}")
        if not own_setup:
            source_controls.notices(options)
            doubts.undo_buttons()
            _offer_to_resume()
            input_controls.questions(options, on_data_page=page.url_path == "data")
    token = _scene.set(scene)
    try:
        with show.guarded():
            page.run()
    finally:
        _scene.reset(token)
    if charts_first:
        turns.give_up()
        time.sleep(_HEAD_START_SECONDS)
        navigation.dress(page)
        _draw_controls(scene)
    jobs.after_page()
    jobs.launch("Compiling the kernels", compile_kernels, _FIRST_DRAWING_SECONDS)
    if scene.catch_up():
        st.rerun()
    st.session_state.pop("notices", None)


def _offer_to_resume() -> None:
    if any(job.stopped for job in jobs.lasting().values()):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(":orange[The reference fit was stopped.]", width="content")
            st.button(
                "Resume",
                icon=":material/play_arrow:",
                help="Fit again.",
                on_click=jobs.drop_lasting,
            )


def _draw_controls(scene: Scene) -> None:
    session.write_link()
    with st.sidebar, show.guarded():
        sidebar.draw(scene)


def current_scene() -> Scene:
    """Every page starts here, because a deep link to a cold server skips app.py."""
    scene = _scene.get()
    if scene is None:
        run()
        st.stop()
    return scene
