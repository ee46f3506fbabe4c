"""Fit's view of each series: a table and a forest plot, from which one series can be opened."""

from contextlib import suppress

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from koopcore import plots
from koopcore.errors import InputError
from koopcore.export.change import each_table, parts_csv
from koopcore.export.tables import describe, legend, readable
from koopcore.fitting.each import EachFit
from koopcore.io import EVERY_COLUMN
from koopcore.plots.each import forest_rows
from pages.compute import changes, sources
from pages.compute.scene import Scene
from pages.controls import saving
from pages.layout import show
from pages.state import models, remedies, session

LOOK_FOR = "Each series has a fit of its own. Click a row or a point to open it."
_HEIGHT = 440


def is_chosen(scene: Scene) -> bool:
    return scene.options.fit_view == "each" and _count(scene) > 1


def _count(scene: Scene) -> int:
    with suppress(InputError):  # The page says what is wrong.
        return len(scene.data.labels)
    return 0


def switch(scene: Scene) -> None:
    """Only for data that has several series, or a file that has one to each row."""
    options = scene.options
    if (count := _count(scene)) > 1:
        titles = {"pooled": "All together", "each": f"Each of the {count:,} series"}
        show.views("fit_view", titles, "One set of parameters for every series, or one for each.")
    elif (
        count and options.source != "simulate" and not (options.column or models.is_system(options))
    ):
        table = sources.table(options)
        if table.is_wide and len(table.columns) > 2:
            st.button(
                "Fit each row of the file",
                icon=":material/table_rows:",
                type="primary",
                help="Read every row as a series, with a fit of its own. It can be undone.",
                on_click=remedies.adopt,
                args=("Fit each row", {"column": (EVERY_COLUMN,), "fit_view": "each"}),
            )


def draw(scene: Scene, corner: DeltaGenerator) -> None:
    each = changes.each_series(scene)
    if (opened := scene.options.series) is not None and opened < len(each.parts):
        _one(scene, each, opened)
    else:
        _all(each)
    with corner, suppress(InputError):  # The model may refuse the series all together.
        saving.downloads(scene)


def _open(row: int | None) -> None:
    session.change(series=row)


def _all(each: EachFit) -> None:
    st.markdown(show.plain(each.summary()))
    left, right = st.columns([6, 5])
    with left:
        _table(each)
    with right:
        name = show.parameter(each.model)
        rows = forest_rows(each, name)
        figure = plots.forest(each, name, _HEIGHT - 50)
        show.chart(figure, "Each series' estimate", lambda _, rank: _open(rows[round(rank)]))
    with st.container(horizontal=True, vertical_alignment="center"):
        blank = "A blank is a value that its series cannot show."
        st.caption(show.plain(" ".join([blank, *each.notes])))
        meant = "A row to a series, with its estimates, errors and warnings."
        show.csv_button(lambda: parts_csv(each), "series", meant)
    if each.pooled:
        show.estimates_line("Pooled fit", each.pooled)


def _table(each: EachFit) -> None:
    """A grid shows its cells as plain text, and can be sorted and searched."""
    table = each_table(each)

    def clicked() -> None:
        for row, _ in st.session_state["each-table"].selection.cells:
            _open(row)

    numbers = st.column_config.NumberColumn(format="%g")
    st.dataframe(
        table,
        height=_HEIGHT,
        hide_index=True,
        column_config=dict.fromkeys(table.columns[1:-2], numbers),
        placeholder="",
        key="each-table",
        on_select=clicked,
        selection_mode="single-cell",
        alt="The estimates of each series",
    )


def _one(scene: Scene, each: EachFit, row: int) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        meant = "Go back to the table."
        st.button(
            "All series", icon=":material/arrow_back:", help=meant, on_click=_open, args=(None,)
        )
        st.markdown(f"**{show.plain(each.data.labels[row])}**")
    key = repr(each.options), row
    result = scene.view("Fitting one series", key, lambda _: each.result(row))
    results = {"This series": result}
    beside = ({"Pooled fit": each.pooled} if each.pooled else {}) | results
    left, right = st.columns([6, 5], vertical_alignment="center")
    with left:
        show.table(readable(beside), "Estimates with 95% intervals")
        st.caption(show.plain(f"{describe(result.data)}. {legend(results)}"))
    with right:
        show.chart(plots.path(result.data, height=280), "This series against time")
    for _, text in show.warning_lines(results):
        st.warning(text, icon=show.WARNING)
