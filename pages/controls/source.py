"""The sidebar's choice of data, and what a visitor must be told or asked about it."""

from contextlib import suppress

import streamlit as st

from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.examples import EXAMPLES
from koopcore.io import LIMITS
from pages.compute import room, sources
from pages.layout import show
from pages.state import caps, session
from pages.state.options import SOURCES, Options

_LENGTHS = [100, 250, *(500 * 2**k for k in range(14))]
_MOST_PASTED = 5_000_000


def chooser(options: Options) -> None:
    wanted = sources.wanted()
    session.bound(
        st.segmented_control,
        "source",
        wanted,
        sources.want,
        "Data",
        options=SOURCES,
        format_func=str.title,
        required=True,
        width="stretch",
        help="Simulated data has a known truth. Your own data is seen by no other visitor.",
    )
    if wanted == "simulate":
        _simulation(options)
    elif wanted == "example":
        session.control(
            st.selectbox,
            "example",
            "Example",
            format_func=lambda name: EXAMPLES[name].title,
            on_change=sources.choose_example,
            help="Real series that come with koopcore. The Data page says where each is from.",
        )
    elif wanted == "upload":
        _upload()
    else:
        st.text_area(
            "Cells or columns of numbers",
            key="pasted",
            on_change=_pasted,
            max_chars=_MOST_PASTED,
            placeholder="Paste from a spreadsheet, then click outside this box.",
            help="One column of values, or a table with times and a header.",
        )


def _simulation(options: Options) -> None:
    lengths = [steps for steps in _LENGTHS if steps * options.paths <= caps.SIMULATED_VALUES]
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        session.control(
            st.select_slider,
            "steps",
            "Length T",
            options=session.stops(("steps", options.paths), options.steps, lengths),
            format_func="{:,}".format,
            help="Steps in each simulated path. The Data page has the true parameters and dt.",
        )
        st.button(
            "Redraw",
            help="Draw new noise. No slider ever does.",
            on_click=lambda: session.change(seed=(options.seed + 1) % 10**9),
        )


def _upload() -> None:
    # A new key empties the widget.
    key = f"upload-{st.session_state.setdefault('uploads', 0)}"

    def uploaded() -> None:
        if file := st.session_state.get(key):
            st.session_state["uploads"] += 1
            st.session_state["offered"] = sources.File.of("upload", file.name, room.take(file))

    file = sources.file_of("upload")
    st.container(key="chosen" if file else None).file_uploader(
        f":material/description: {show.plain(file.name[:60])}" if file else "Your file",
        key=key,
        on_change=uploaded,
        max_upload_size=LIMITS.megabytes,
        help="Text such as CSV, JSON, a workbook, Parquet, NumPy or MATLAB, under any name.",
    )


def _pasted() -> None:
    if (text := st.session_state.get("pasted", "")).strip():
        content = text.encode(errors="replace")
        st.session_state["offered"] = sources.File.of("paste", "The pasted text", content)


def take_offered() -> None:
    """Read a file that has just arrived. Not in its callback, where no spinner can be drawn."""
    if file := st.session_state.get("offered"):
        with st.spinner("Reading the data…"):
            try:
                sources.offer(file)
            finally:
                del st.session_state["offered"]


def notices(options: Options) -> None:
    if rejected := st.session_state.get("rejected"):
        file, reason = rejected
        st.error(
            show.advice(f"{file.name[:60]} was not read, so the data is unchanged. {reason}"),
            icon=":material/error:",
        )
        with st.container(horizontal=True):
            st.button(
                "Dismiss",
                help="Forget that file.",
                on_click=st.session_state.pop,
                args=("rejected", None),
            )
            if st.button("Say how to read it", help="Choose its separator and columns yourself."):
                sources.insist(file)
                st.switch_page("pages/data.py")
    elif (wanted := sources.wanted()) != options.source:
        st.info(
            f"{wanted.title()} your data in the sidebar. Until then, this is the previous data."
        )
    if earlier := sources.replaced(options.source):
        name = earlier.name[:60] if earlier.kind == "upload" else "the earlier text"
        st.button(
            f"Back to {show.plain(name)}",
            icon=":material/undo:",
            type="tertiary",
            help="Forget this file, and use the one before it, read as it was.",
            on_click=sources.take_back,
            args=(options.source,),
        )
    if options.source in ("upload", "paste"):
        with suppress(InputError):
            if sources.reading(options).data.dt_assumed:
                _ask_for_step()


def _ask_for_step() -> None:
    def store(text: str) -> None:
        try:
            parse_step(text)
            session.change(step=text)
        except InputError as error:
            session.notify(str(error))

    session.bound(
        st.container(border=True).text_input,
        "asked_step",
        "",
        store,
        ":orange[**This data has no times.**] How far apart are the values? Until you say, "
        "a step of 1 is assumed, and rates are per step.",
        placeholder="Such as 0.1 or 1/252",
        max_chars=40,
        help="Rates and noise levels are per unit of this time.",
    )
