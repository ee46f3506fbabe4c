"""Spectrum: do the model and the data relax in the same way?"""

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from pages.compute.scene import OPERATOR, key_of
from pages.controls import shell
from pages.layout import show
from pages.state import session

scene = shell.current_scene()
options = scene.options

VIEWS = {"modes": "Eigenvalues and eigenfunctions", "timescales": "Implied timescales"}
LOOK_FOR = {
    "modes": "The slow modes should agree. Set J just before the data's modes turn to noise.",
    "timescales": "Flat lines mean that the data is Markov, as an SDE must be. "
    "Rising ones point to measurement noise or a hidden variable.",
}

show.heading("Do the model and the data relax in the same way?", LOOK_FOR[options.spectrum_view])
result = scene.operator
with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
    view = show.views(
        "spectrum_view", VIEWS, "The modes at one lag, or how long each lasts at many."
    )
    first, plane = 1, None
    if view == "modes":
        plane = show.plane(result.model.variables)
        session.control(
            st.toggle, "plane", "Complex plane", help="Show the eigenvalues' imaginary parts too."
        )
        if options.n > 4:
            ends = {k: min(k + 3, options.n) for k in (1, 5, 9) if k <= options.n}
            groups = {k: f"Modes {end - 3}–{end}" for k, end in ends.items()}
            first = show.views(
                "mode", groups, "Which eigenfunctions are drawn, slowest first.", "Modes"
            )
found = kc.spectrum(result, first + 3, plane)

if view == "modes":
    values, functions = st.columns([1, 2] if plane else [2, 3])
    with values:
        figure = plots.eigenvalues(found, result, options.plane, 510)
        show.chart(figure, "Eigenvalues of the data and the model")
    with functions:
        figure = plots.eigenfunctions(found, result, first, 510)
        show.chart(figure, "Eigenfunctions of the data and the model")
else:
    timescales = scene.view(
        "Reading the data at other lags",
        key_of(result, "j", "method", "truncation", "bootstrap"),
        lambda report: kc.implied_timescales(result, progress=report),
    )
    show.chart(plots.timescales(timescales, found, result, 510), "Implied timescales against lag")
show.estimates_line(OPERATOR, result)
