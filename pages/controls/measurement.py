"""A typed model's inputs, readings and start."""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.data.variables import MAX_VARIABLES
from koopcore.errors import InputError
from koopcore.models.formula import MAX_LENGTH
from koopcore.models.observation import READING_LAWS
from pages.controls import entries
from pages.layout import show
from pages.state import models, session
from pages.state.options import Options

_LAWS = ", ".join(f"`{kind}({', '.join(law.arguments)})`" for kind, law in READING_LAWS.items())


def editor(options: Options) -> None:
    _inputs(options)
    _readings(options)
    with st.container(horizontal=True):
        for name in models.variables_of(options):
            entries.text_box(
                st.text_input,
                "initial",
                name,
                f"Start of {show.plain(name)}",
                "From the data",
                "Its value at each path's first time: a number, a new parameter such as `x0`, or "
                "a formula in parameters and inputs.",
            )


def _inputs(options: Options) -> None:
    def choose(names: list[str]) -> None:
        options.inputs = {name: options.inputs.get(name, "linear") for name in names}

    with suppress(InputError):  # The formulas are unfinished, so their names are not known.
        model = models.plain_model(options)
        session.bound(
            st.multiselect,
            "inputs",
            list(model.inputs),
            choose,
            "Inputs",
            options=sorted({*model.inputs, *model.parameters}),
            placeholder="None",
            select_all=False,
            help="Names in the formulas that are measured, and not estimated. The Data page gives "
            "each its column, or its course in a simulation.",
        )


def _readings(options: Options) -> None:
    """There is always one empty row, for the next reading."""
    rows = list(options.observe.items())

    def edit(row: int, part: int, text: str) -> None:
        edited = [list(each) for each in options.observe.items()] + [["", ""]]
        edited[row][part] = text.strip()
        others = [name for name, _ in edited[:row] + edited[row + 1 :]]
        if edited[row][0] and edited[row][0] in others:
            session.notify(f"There is already a reading called {text[:40]}. Choose another name.")
            return
        unused = next(name for name in ("y", *(f"y{k}" for k in range(2, 9))) if name not in others)
        options.observe = {name or unused: law for name, law in edited if name or law}

    for row, (name, law) in enumerate([*rows, ("", "")][:MAX_VARIABLES]):
        left, right = st.columns([2, 5])
        session.bound(
            left.text_input,
            f"reading-{row}",
            name,
            partial(edit, row, 0),
            "Reading" if row < max(len(rows), 1) else "Another",
            placeholder="Name",
            max_chars=40,
            help="A name for what the data holds, such as `cases`.",
        )
        session.bound(
            right.text_input,
            f"law-{row}",
            law,
            partial(edit, row, 1),
            "Its law",
            placeholder="Such as poisson(exp(x))",
            max_chars=MAX_LENGTH,
            help=f"Leave it empty if the data is the state itself. Otherwise one of {_LAWS}, with "
            "formulas in the variables and the inputs. An error bar from a column is an input.",
        )
