"""The Data page's matching of a system's variables to columns."""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.errors import InputError
from pages.compute import sources
from pages.layout import show
from pages.state import models, session
from pages.state.options import Options

_HIDDEN = "(hidden)"


def matching(options: Options, columns: list[str]) -> None:
    """Each box shows the guess until a column is chosen."""
    variables, found = models.variables_of(options), {}
    with suppress(InputError):
        reading = sources.reading(options)
        found = dict(zip(reading.data.variables or variables[:1], reading.columns, strict=False))

    def choose(name: str, column: str | None) -> None:
        options.hidden = tuple(v for v in options.hidden if v != name) + (name,) * (
            column == _HIDDEN
        )
        # A column that another variable had is taken from it.
        others = {v: c for v, c in options.columns.items() if v != name and c != column}
        options.columns = others | ({name: column} if column and column != _HIDDEN else {})

    with st.container(horizontal=True):
        for name in variables:
            chosen = _HIDDEN if name in options.hidden else options.columns.get(name)
            session.bound(
                st.selectbox,
                f"column-{name}",
                chosen,
                partial(choose, name),
                f"Column for {show.plain(name)}",
                options=list(dict.fromkeys([_HIDDEN, *columns, *filter(None, [chosen])])),
                index=None,
                placeholder=f"Auto: {found.get(name, 'hidden')}",
                help="A hidden variable has no column. The reference fit infers it from the rest.",
            )
