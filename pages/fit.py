"""Fit: what are the parameters?"""

import streamlit as st

from koopcore import plots
from koopcore.estimation.result import soundest
from koopcore.export.tables import describe, legend, readable
from pages.compute import auto_basis
from pages.compute.scene import OPERATOR
from pages.controls import by_hand, doubts, saving, shell
from pages.controls import truth as truth_controls
from pages.layout import show

scene = shell.current_scene()

chosen = auto_basis.account(scene.options)
title, side = st.columns([9, 4] if scene.options.source == "simulate" else [6, 1])
corner = side.container(horizontal=True, horizontal_alignment="right", vertical_alignment="center")
with corner:
    truth_controls.switch(scene.options)
with title:
    show.heading(
        "What are the parameters?",
        show.plain(chosen)
        if chosen
        else "Move N and J, and watch whether the operator fit stays with the reference fit.",
    )
    truth_controls.sliders(scene.options)
symbols, numbers = st.columns(2, vertical_alignment="bottom")
subject = symbols.empty()
symbols.latex(scene.model.latex())

with show.guarded():
    results, truth = scene.results, scene.truth
    subject.caption(show.plain(f"Fitted to {scene.data.name[:40]}: {describe(scene.data)}"))
    best = results[label := soundest(results)]
    numbers.caption(
        "With the operator fit's estimates"
        if label == OPERATOR
        else "With the reference fit's estimates, because the operator fit is in doubt"
    )
    numbers.latex(scene.model.latex(best.params, best.stderr))
    with corner:
        saving.downloads(scene)

    figures, glance = st.columns([6, 5], vertical_alignment="center")
    with figures:
        show.table(readable(results, truth), "Estimates with 95% intervals")
        st.caption(show.plain(legend(results)))
    with glance:
        show.chart(plots.estimates(results, truth), "Estimates and their intervals")
    with st.container():  # One element, so that the charts below keep their places.
        doubts.panel(results)

    path, *curves = st.columns([4, 3, 3])
    with path:
        show.chart(plots.path(scene.data, height=250, buckets=500), "The data against time")
    for column, which in zip(curves, ("drift", "diffusion"), strict=True):
        with column:
            figure = plots.coefficient(results, which, truth, by_hand.values(scene), height=250)
            show.chart(figure.update_layout(showlegend=False), f"The {which} of each fit")

by_hand.panel(scene)
