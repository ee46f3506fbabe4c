"""Change: did the dynamics change, and when?"""

from contextlib import suppress

import streamlit as st

import pages  # noqa: F401
from koopcore.analysis.regimes import regimes_of
from koopcore.cautions import Remedy
from koopcore.errors import InputError
from koopcore.export.change import about_stay, break_table, parts_csv
from koopcore.fitting.breaks import Break
from koopcore.fitting.result import FitResult
from koopcore.fitting.rolling import usual_window, usual_windows
from koopcore.notation import number
from koopcore.plots import change as figures
from pages.compute import changes
from pages.compute.scene import key_of
from pages.controls import doubts, saving, shell
from pages.layout import remedy_buttons, show
from pages.state import remedies, session

scene = shell.current_scene()
options = scene.options

VIEWS = {"windows": "Along the record", "regimes": "Regimes"}
LOOK_FOR = {
    "windows": "Each point is a fit to one window, with its 95% band. A timescale that grows "
    "warns of a tipping point.",
    "regimes": "The dynamics may switch back and forth between a few sets of parameters.",
}


def window_slider() -> None:
    window, unit = options.window or usual_window(scene.data), scene.data.time_unit
    session.bound(
        st.select_slider,
        "window",
        window,
        lambda length: session.change(window=length),
        f"Window ({show.plain(unit)})" if unit else "Window",
        options=session.stops("window", window, usual_windows(scene.data)),
        format_func=number,
        help="A longer window has narrower bands, and blurs a change over more time.",
    )


def use(result: FitResult) -> None:
    settings = remedies.for_model(options, result.model, result.params)
    remedies.adopt("Use the break", settings | {"fixed": result.options["fixed"]})
    st.session_state["wanted_route"] = "fit"


def answer(broken: Break) -> None:
    words = f"**Did something change?** {show.plain(broken.summary())}"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.info(words, icon=":material/step:" if broken.changed else ":material/trending_flat:")
        if broken.result:
            st.button(
                "Use this model",
                icon=":material/check:",
                help="Go to Fit, with this step in the model. It can be undone.",
                on_click=use,
                args=(broken.result,),
            )
    # A constant model that is wrong in some other way can fake a break, or hide one.
    if broken.warnings:
        whose = "Even with the break" if broken.changed else "The constant fit is in doubt"
        st.warning(f"**{whose}.** {show.advice(broken.warnings[0])}", icon=show.WARNING)


def windows() -> None:
    with controls:
        st.button(
            "Did something change?",
            type="primary",
            icon=":material/search:",
            help="Look for one date at which any parameter stepped to a new value.",
            disabled=options.find_break,
            on_click=lambda: session.change(find_break=True),
        )
        window_slider()
    broken, above = None, st.container()
    with above, show.guarded():
        if options.find_break:
            answer(broken := changes.one_break(scene))
    moving = changes.windows(scene)
    if not broken:
        above.markdown(show.plain(moving.summary()))
    show.chart(figures.along_record(moving, broken), "The parameters along the record")
    with st.container():
        if broken:
            st.markdown(show.plain(moving.summary()))
        for warning in moving.warnings:
            st.warning(show.advice(warning), icon=show.WARNING)
        if broken and broken.changed:
            show.table(break_table(broken), "The parameters on each side of the break")
    show.estimates_line("The whole record", moving.whole)
    with corner:
        meant = "A row to a window, with its estimates, errors and warnings."
        show.csv_button(lambda: parts_csv(moving), "windows", meant)


def regimes() -> None:
    if "regimes" not in scene.model.additions:
        remedy = Remedy("Allow for regimes", {"additions": (*options.additions, "regimes")})
        st.info(
            "The model has one set of parameters for all time. Allow for regimes, and the fit "
            "finds two or more, with the rates at which they give way to each other."
        )
        remedy_buttons.offer(remedy, "The sidebar then sets how many, and what varies.")
        return
    result = scene.reference
    each = scene.view("Finding the regimes", key_of(result), lambda _: regimes_of(result))
    with st.container():  # A fit always finds regimes, so say first if they are only chance.
        for warning in (doubt for doubt in result.warnings if doubt.code == "unnecessary"):
            st.warning(show.advice(warning), icon=show.WARNING)
    show.chart(figures.regimes(result, 130), "The data, coloured by regime")
    cells = [cell for _ in each[::2] for cell in st.columns(2, border=True)]
    for k, (regime, cell) in enumerate(zip(each, cells, strict=False)):
        swatch = f':color[■]{{foreground="{figures.REGIME_COLOURS[k]}"}}'
        stay = about_stay(regime, result.data.time_unit)
        cell.markdown(f"{swatch} **Regime {k + 1}.** {show.plain(stay)}")
        cell.latex(show.equation(result.model.without(), regime.params, regime.stderr))
    doubts.panel({scene.reference_label: result})
    show.estimates_line(scene.reference_label, result)


usual = "regimes" if "regimes" in options.additions else "windows"
title, side = st.columns([3, 1])
corner = side.container(horizontal=True, horizontal_alignment="right")
with title:
    show.heading("Did the dynamics change, and when?", LOOK_FOR[options.change_view or usual])
controls = st.container(horizontal=True, vertical_alignment="center", gap="medium")
with controls:
    view = show.views(
        "change_view", VIEWS, "A slow drift or one break, or else regimes.", usual=usual
    )
with show.guarded():
    {"windows": windows, "regimes": regimes}[view]()
with corner, suppress(InputError):  # The page has said what is wrong.
    saving.downloads(scene)
