"""What each input of a simulation follows: a step, a pulse, a sine, a formula or a column."""

from functools import partial

import streamlit as st

from koopcore.models.formula import MAX_LENGTH
from koopcore.models.model import Model
from pages.compute import input_table
from pages.controls import entries, input_upload
from pages.controls import inputs as input_controls
from pages.layout import show
from pages.state import meaning, session
from pages.state.inputs import COLUMN, SHAPES, drives_of, shape_formula
from pages.state.options import Options
from pages.state.roles import with_role

_FORMULA, _COLUMN = "Formula", "Column"


def panel(options: Options, model: Model) -> None:
    duration = meaning.duration_of(options)
    shapes = {shape_formula(shape, duration): shape for shape in SHAPES}
    drives = drives_of(options, model, duration)

    def choose(name: str, shape: str) -> None:
        if shape == _COLUMN:
            entries.store("drives", name, COLUMN + _usual_column(name))
        elif shape in SHAPES:
            entries.store("drives", name, shape_formula(shape, duration))
        elif drives[name].startswith(COLUMN):
            entries.store("drives", name, "")

    def take_columns() -> None:
        for name, text in drives.items():
            if text.startswith(COLUMN) and text.removeprefix(COLUMN) not in input_table.columns():
                choose(name, _COLUMN)
        if any(text.startswith(COLUMN) for text in options.drives.values()):
            rows = len(input_table.values(input_table.columns()[0]))
            options.steps = max(min(options.steps, rows - 1), 10)

    for name, text in drives.items():
        with st.container(horizontal=True, vertical_alignment="bottom"):
            session.bound(
                st.selectbox,
                f"shape-{name}",
                _COLUMN if text.startswith(COLUMN) else shapes.get(text, _FORMULA),
                partial(choose, name),
                f"Input {show.plain(with_role(options.generator or options.model, name))}",
                options=[*SHAPES, _FORMULA, _COLUMN],
                width=220,
                help="A shape fills in its formula, whose numbers you can then change.",
            )
            (_column if text.startswith(COLUMN) else _formula)(name, text)
            if not options.generator:
                input_controls.interpolation(name, model.inputs[name])
    if any(text.startswith(COLUMN) for text in drives.values()):
        meant = "A column for each input, and a row for each value of the simulation."
        input_upload.uploader("A table of inputs", meant, take_columns)


def _usual_column(name: str) -> str:
    columns = input_table.columns()
    return input_table.namesakes({name: name}).get(name, columns[0]) if columns else ""


def _formula(name: str, text: str) -> None:
    session.bound(
        st.text_input,
        f"drive-{name}",
        text,
        partial(entries.store, "drives", name),
        f"{show.plain(name)}(t)",
        max_chars=MAX_LENGTH,
        help="A number, or a formula in the time `t`, such as `5 + 2*sin(2*pi*t)`.",
    )


def _column(name: str, text: str) -> None:
    chosen, columns = text.removeprefix(COLUMN), input_table.columns()
    session.bound(
        st.selectbox,
        f"drive-column-{name}",
        chosen if chosen in columns else None,
        lambda column: entries.store("drives", name, COLUMN + (column or "")),
        f"Column for {show.plain(name)}",
        options=columns,
        index=None,
        placeholder="Choose one" if columns else "Upload a table below",
        help="Its rows are taken as one step apart.",
    )
