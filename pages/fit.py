"""Fit: what are the parameters?"""

from contextlib import suppress
from functools import partial

import streamlit as st
from plotly.graph_objects import Figure

import pages  # noqa: F401
from koopcore import plots
from koopcore.errors import InputError
from koopcore.export.tables import describe, drivers, has_hidden, legend, readable, subject
from koopcore.fitting.result import FitResult, soundest
from pages.compute import auto_basis
from pages.compute.scene import OPERATOR, key_of
from pages.controls import by_hand, columns, derived, doubts, each, quoted, saving, shell
from pages.controls import truth as truth_controls
from pages.layout import show

scene = shell.current_scene()


def look_for() -> str:
    with suppress(InputError):
        if scene.no_operator:
            return show.plain(f"{scene.no_operator} The reference fit needs no basis.")
    return (
        show.plain(auto_basis.account(scene.options))
        or "Move N and J, and watch whether the operator fit stays with the reference fit."
    )


def has_warning(result: FitResult, code: str) -> bool:
    return any(warning.code == code for warning in result.warnings)


def filled_in() -> None:
    """The equation with the numbers of the soundest fit that has them all."""
    whole = {k: fit for k, fit in results.items() if fit.model.additions == scene.model.additions}
    if not whole:
        numbers.caption("The fits that allow for the additions have not finished.")
        numbers.empty()
        return
    # The reference may be Euler's, whose bias is one warning but outweighs any others.
    agreeing = {k: fit for k, fit in whole.items() if not has_warning(fit, "disagreement")}
    best = whole[label := soundest(agreeing or whole)]
    whose = "operator" if label == OPERATOR else "reference"
    why = ", because the operator fit is in doubt" * (label != OPERATOR and OPERATOR in whole)
    if not agreeing:
        why = ", though it disagrees with the quasi fit"
    numbers.caption(f"With the {whose} fit's estimates{why}")
    numbers.latex(show.equation(best.model, best.params, best.stderr))


def estimates() -> None:
    draw = partial(plots.estimates, results, truth, names=show.listed(last.model))
    show.shared_chart(scene, results.values(), draw, "Estimates and their intervals")


def without_legend(figure: Figure) -> Figure:
    return figure.update_layout(showlegend=False, margin_t=12)


def series(height: int) -> None:
    def draw() -> Figure:
        if has_hidden(last):
            smoothed = partial(plots.path, last.data, height=height, hidden=last)
            return scene.view("Smoothing", key_of(last), lambda _: smoothed())
        figure = plots.path(last.data, height=height, buckets=500)
        return figure if scene.model.is_system else without_legend(figure)

    show.shared_chart(scene, [last], draw, "The data against time")


def coefficient(which: str, height: int, plane: tuple[str, ...] | None = None) -> None:
    def draw() -> Figure:
        figure = plots.coefficient(results, which, truth, by_hand.values(scene), height, plane)
        streamlines = plane is not None and which == "drift"
        return figure if streamlines else without_legend(figure)

    show.shared_chart(scene, results.values(), draw, f"The {which} of each fit")


def season() -> None:
    if cycle := last.model.added.get("season"):
        show.season_chart(last, truth)
        with st.expander("The season's coefficients"):
            show.table(readable(results, truth, names=cycle), "The season's coefficients")


def pictures() -> None:
    """The first stands beside the table, and the others under the warnings."""
    if scene.model.is_system:
        left, right = st.columns([6, 5])
        # What is driven or only read says more against time than as a flow.
        flow, path = (left, glance) if scene.model.terms.is_measured else (glance, left)
        with flow:
            plane = show.plane(scene.model.variables)
            coefficient("drift", 340, plane)
        with path, show.guarded():
            series(300)
        with right:
            estimates()
        coefficient("diffusion", 220, plane)
        return
    with glance:
        estimates()
    wide = has_hidden(last)
    path, *curves = [st.container(), *st.columns(2)] if wide else st.columns([4, 3, 3])
    with path, show.guarded():
        series(320 if wide else 218)
    for column, which in zip(curves, ("drift", "diffusion"), strict=True):
        with column:
            coefficient(which, 218)


by_series = each.is_chosen(scene)
title, side = st.columns([9, 4] if scene.options.source == "simulate" else [6, 1])
corner = side.container(horizontal=True, horizontal_alignment="right", vertical_alignment="center")
with corner:
    truth_controls.switch(scene.options)
with title:
    show.heading("What are the parameters?", each.LOOK_FOR if by_series else look_for())
    truth_controls.sliders(scene.options)
each.switch(scene)
if by_series:
    with show.guarded():
        each.draw(scene, corner)
else:
    swap = st.container()
    symbols, numbers = st.columns(
        2, vertical_alignment="bottom" if scene.model.is_simple else "top"
    )
    fitted_to = symbols.empty()
    symbols.latex(show.equation(scene.model))

    with show.guarded():
        results, truth = scene.results_so_far, scene.truth
        last = list(results.values())[-1]
        data = last.data
        what = columns.roles(scene.options) or subject(data)
        if driven_by := drivers(last):
            what += f", driven by {driven_by}"
        fitted_to.caption(show.plain(f"Fitted to {what}: {describe(data)}"))
        filled_in()
        finished = scene.reference_label in results
        if finished and not scene.behind:
            with corner:
                saving.downloads(scene)
        else:  # What the last run drew stays until this one ends, unless something takes its place.
            corner.empty()

        figures, glance = st.columns([7, 5], vertical_alignment="center")
        with figures:
            quantities = derived.asked(scene.options, last)
            show.table(
                readable(results, truth, quantities, show.listed(last.model)),
                "Estimates with 95% intervals",
            )
            st.caption(show.plain(f"{legend(results)} {scene.failure}".strip()))
            derived.panel(scene.options, last)
        with st.container():  # One element, so that the charts below keep their places.
            if finished:
                doubts.panel(results)
            else:
                st.info("The checks and warnings come with the reference fit.")
                st.empty()
        pictures()
        season()
        quoted.line(results.get(scene.reference_label))

    by_hand.panel(scene)
    with swap:  # Last, since it may take more fits.
        columns.offer_swap(scene)
