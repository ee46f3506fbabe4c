"""Which columns could drive a model, and the inputs that a second table gives."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.remarks import Remarks, quoted
from koopcore.errors import InputError
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.names import names_time, unit_in
from koopcore.io.columns import guess
from koopcore.io.columns.interpretation import input_columns, interpret
from koopcore.io.columns.roles import Key, assign_roles
from koopcore.io.table import Column, Table

# In names this short, case tells one quantity from another, as with R and r.
_SHORT_NAME = 2


def formula_name(title: str, taken: Collection[str] = ()) -> str:
    """A column's title as a formula can spell it: "Wind speed (m/s)" gives Wind_speed."""
    bare = title.rpartition(unit)[0] if (unit := unit_in(title)) else title
    unaccented = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", bare))
    name = "_".join(re.findall(r"[A-Za-zΑ-Ωα-ω0-9]+", unaccented))[:30].strip("_")
    if not name[:1].isalpha():
        name = f"u_{name}".strip("_")
    numbered = (f"{name}_{k}" for k in range(2, len(taken) + 3))
    return next(each for each in (name, *numbered) if each not in taken)


def namesakes(table: Table, names: Iterable[str]) -> dict[str, str]:
    """The column of numbers that each name spells, for the names that spell exactly one."""

    def spelling(name: str) -> str:
        return name if len(name) <= _SHORT_NAME else name.lower()

    columns = [column for column in guess.candidates(table, []) if column.named]
    matched = {}
    for name in names:
        alike = [c for c in columns if spelling(formula_name(c.name)) == spelling(name)]
        alike = [column for column in alike if column.name == name] or alike
        if len(alike) == 1 and alike[0].kind is Kind.NUMBER:
            matched[name] = alike[0].name
    return matched


def column_or_constant(table: Table, text: str) -> str | float:
    """What a person typed for an input, as `read` takes it."""
    try:
        value = float(text)
    except ValueError:
        return text
    return value if math.isfinite(value) and text not in table.columns else text


@np.errstate(all="ignore")
def unused_columns(table: Table, choices: Mapping[str, Any]) -> list[str]:
    """The columns of numbers that have no role under these arguments of `interpret`."""
    variables = choices.get("variables")
    column = list(variables.values()) if variables else choices.get("column")
    inputs = list(input_columns(table, choices.get("inputs")).values())
    time, path_id = choices.get("time"), choices.get("path_id")
    roles = assign_roles(table, column, time, path_id, choices.get("date_order"), Remarks(), inputs)
    taken = [*roles.values, *inputs, *(roles.times.columns if roles.times else ())]
    others = guess.candidates(table, [*taken, *filter(None, [roles.path])])
    return [column.name for column in others if column.kind is Kind.NUMBER]


def named_inputs(
    table: Table, parameters: Iterable[str], choices: Mapping[str, Any]
) -> dict[str, str]:
    """The `parameters` that spell a column which is free to be an input, each with that column.

    One that was only guessed to hold the values is free, as long as another could hold them.
    """
    if not (matched := namesakes(table, parameters)):
        return {}
    free = unused_columns(table, choices)
    is_guessed = choices.get("column") is None and not choices.get("variables")
    if is_guessed and (others := [name for name in free if name not in matched.values()]):
        free = unused_columns(table, {**choices, "column": others[0]})
    return {name: column for name, column in matched.items() if column in free}


def course(table: Table, column: Key, time: str | None = None, **choices: Any) -> Any:
    """One input's values, from a table that holds no readings.

    They are a Series if the table has times, as a column called `time` or one that is plainly of
    times, and otherwise a list. The other `choices` are for `interpret`.
    """
    values = table.require(column, "input")

    def is_clock(each: Column) -> bool:
        return each.name == time or each.kind is Kind.DATE or names_time(each.name)

    clock = next(filter(is_clock, guess.candidates(table, [values])), None)
    data = interpret(table, column, clock.name if clock else False, False, **choices).data
    if len(data) < len(table):
        raise InputError(
            f"{quoted(values.name)} has {len(data):,} values for {len(table):,} rows. Give every "
            "row a number, and a time of its own."
        )
    return pd.Series(data.values, data.stamps) if clock else data.values.tolist()
