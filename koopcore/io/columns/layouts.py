"""Customary layouts of a table, which tell the value from the columns beside it."""

import re

import numpy as np

from koopcore.io.cells import names
from koopcore.io.table import Column

# R's names for a column that had none, which is how it reads back its own row numbers.
_NAMED_BY_R = re.compile(r"[Xx](\.\d+)?|\.\.\.\d+")
_ROWS_EXAMINED = 1000


def is_old_row_number(column: Column, columns: list[Column]) -> bool:
    """Row numbers keep their order when rows are filtered out, but gain gaps."""
    if not (_NAMED_BY_R.fullmatch(column.name) and column.is_whole):
        return False
    if any(names.is_one_of(other.name, {"y"}) for other in columns):
        return False  # It is a coordinate.
    steps = np.diff(column.values)
    return bool(column.values.min() >= 0 and (np.all(steps > 0) or np.all(steps < 0)))


def is_component(column: Column, columns: list[Column]) -> bool:
    """Whether it is one axis of a total that the table also has, as Rg_X is of Rg."""
    *stem, axis = names.words_of(column.name) or [""]
    if not stem or axis not in ("x", "y", "z"):
        return False
    return any(names.words_of(other.name) == stem for other in columns)


def dependent_variable(columns: list[Column]) -> Column | None:
    """NONMEM's DV, in a table of doses and readings."""
    if not any(names.is_one_of(column.name, names.DOSING) for column in columns):
        return None
    return next((column for column in columns if names.is_one_of(column.name, {"dv"})), None)


def closing_price(columns: list[Column]) -> Column | None:
    """The close, if the first four columns behave as a period's open, high, low and close.

    Exchanges order these differently, but all put the open before the close.
    """
    if len(columns) < 4:
        return None
    prices = np.array([column.values[:_ROWS_EXAMINED] for column in columns[:4]])
    prices = prices[:, np.isfinite(prices).all(axis=0)]
    if prices.shape[1] < 10:  # In so few rows, the pattern may be chance.
        return None
    highest, lowest = prices.max(axis=0), prices.min(axis=0)
    is_extreme = (prices == highest).all(axis=1) | (prices == lowest).all(axis=1)
    if np.count_nonzero(is_extreme) != 2:
        return None
    opening, closing = np.flatnonzero(~is_extreme)
    moves = prices[closing] - prices[opening]
    # Quantiles never cross, and series that merely lie at different levels never meet.
    is_candle = moves.min() < 0 < moves.max() and lowest.max() > highest.min()
    return columns[closing] if is_candle else None
