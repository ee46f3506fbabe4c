"""A visitor's second file, which holds only inputs: for a simulation, or for a scenario."""

from typing import Any

import pandas as pd
import streamlit as st

from koopcore.errors import InputError
from koopcore.io import Table, load_table
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.names import names_time
from koopcore.io.columns import inputs
from pages.compute import room
from pages.state import caps

_KEY = "input_table"


def keep(name: str, content: bytes) -> None:
    """In place of any earlier one, unless it cannot be read."""
    table = load_table(content, limits=room.reserve_file(content))
    if len(table) > caps.INPUT_ROWS:
        raise InputError(
            f"It has {len(table):,} rows, and the dashboard takes {caps.INPUT_ROWS:,}. Shorten it."
        )
    if not _numeric(table):
        raise InputError("It has no column of numbers. Give each input a column.")
    st.session_state[_KEY] = name, table


def name() -> str:
    return st.session_state[_KEY][0] if _KEY in st.session_state else ""


def columns() -> list[str]:
    return _numeric(st.session_state[_KEY][1]) if name() else []


def _numeric(table: Table) -> list[str]:
    return [c.name for c in table.fields[:60] if c.kind is Kind.NUMBER and not names_time(c.name)]


def namesakes(titles: dict[str, str]) -> dict[str, str]:
    """For each input, the column that has its title in the data, or else its name."""
    same_title = {each: title for each, title in titles.items() if title in columns()}
    return inputs.namesakes(st.session_state[_KEY][1], titles) | same_title


def course(column: str, time: str | None = None, date_order: str | None = None) -> Any:
    if column not in columns():
        raise InputError(
            f"An input follows the column {column[:40]} of a file that a link or a saved result "
            "does not carry. Upload that table of inputs, or choose something else for the input."
        )
    return inputs.course(st.session_state[_KEY][1], column, time, date_order=date_order)


def values(column: str) -> list[float]:
    """A value for each row, whatever their times."""
    given = course(column)
    return given.tolist() if isinstance(given, pd.Series) else given
