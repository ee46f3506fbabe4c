"""Guess which column holds each variable of a system."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from koopcore.data.remarks import Remarks
from koopcore.errors import InputError
from koopcore.io.cells.kinds import Kind
from koopcore.io.columns import guess
from koopcore.io.columns.roles import Key, assign_roles
from koopcore.io.table import Column, Table


@np.errstate(all="ignore")
def match_columns(
    table: Table,
    variables: Sequence[str],
    chosen: Mapping[str, str],
    time: Key | None = None,
    path_id: Key | None = None,
    inputs: Sequence[Column] = (),
) -> dict[str, str]:
    """Each variable's column: the one `chosen`, its namesake, or the best that is left, if any."""
    matched = {name: table.require(chosen[name], "value") for name in variables if name in chosen}
    for name in variables:
        column = table.find(name)
        if (
            column is not None
            and column.kind is Kind.NUMBER
            and column not in [*matched.values(), *inputs]
        ):
            matched.setdefault(name, column)
    if lacking := [name for name in variables if name not in matched]:
        spare = _spare(table, list(matched.values()), len(lacking), time, path_id, inputs)
        matched |= dict(zip(lacking, spare, strict=False))
    return {name: matched[name].name for name in variables if name in matched}


def _spare(
    table: Table,
    used: list[Column],
    wanted: int,
    time: Key | None,
    path_id: Key | None,
    inputs: Sequence[Column],
) -> list[Column]:
    names = [column.name for column in used] or None
    roles = assign_roles(table, names, time, path_id, None, Remarks(), inputs)
    if roles.is_calendar:
        return []
    taken = [*used, *(roles.times.columns if roles.times else ()), *filter(None, [roles.path])]
    taken += inputs
    spare: list[Column] = []
    with suppress(InputError):  # There are no more columns of numbers.
        while len(spare) < wanted:
            spare += guess.value_columns(table, [*taken, *spare], Remarks(), roles.path)
    return [column for column in spare if not column.is_constant]
