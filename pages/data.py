"""Data: is this the series that you meant?"""

from contextlib import nullcontext, suppress

import streamlit as st

import pages  # noqa: F401
from koopcore import plots
from koopcore.errors import InputError
from koopcore.examples import EXAMPLES
from koopcore.export.tables import describe, with_plain_dates
from pages.compute import sources
from pages.controls import data as data_controls
from pages.controls import doubts, shell
from pages.layout import show

scene = shell.current_scene()
options = scene.options
simulated = options.source == "simulate"

show.heading(
    "Is this the series that you meant?",
    "Look for trends, cycles and jumps, which a model must allow for. "
    "Choose the source in the sidebar.",
)
picture, account = st.columns([3, 2])
with picture, show.guarded():
    data = scene.data
    several = len(data.variables) > 1
    show.chart(
        plots.path(data, height=320 if several else 290, inputs=True), "The data against time"
    )
    if several:
        with account, show.guarded():
            plane = show.plane(data.variables)
            show.chart(plots.phase(data, plane), "The phase portrait")
    with nullcontext() if several else account:
        st.markdown(f"**{show.plain(describe(data))}**")
        doubts.about_reading(data.doubts)
        notes = [note for note in data.notes if note not in data.doubts]
        if options.source == "example":
            notes.insert(0, EXAMPLES[options.example].credit)
        st.caption(show.bullets(notes))

if simulated:
    with show.guarded():
        data_controls.simulation(options)
else:
    choices, cells = st.columns([3, 2])
    with choices:
        data_controls.reading(options)
    with cells, suppress(InputError):
        table = sources.table(options)
        st.dataframe(
            with_plain_dates(table.preview(200).iloc[:, :40]),
            height=255,
            hide_index=True,
            alt="The parsed table",
        )
        st.caption(f"The top of the table, which has {len(table):,} rows.")

data_controls.preparation(options)
