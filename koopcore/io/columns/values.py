"""The numbers of the value columns, with codes for missing values taken out."""

from collections.abc import Iterable, Sized

import numpy as np

from koopcore.data.remarks import Remarks, counted, quoted
from koopcore.errors import InputError
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.sentinels import find_sentinels
from koopcore.io.table import Column

Missing = float | str | Iterable[float | str] | None


def read_values(
    columns: list[Column], missing: Missing, remarks: Remarks, by_row: bool = False
) -> np.ndarray:
    """A new array of the columns end to end, or `by_row`; NaN where a value is missing."""
    codes, words = _declared(missing)
    values = np.array([_numbers(column, words, remarks) for column in columns])
    flat = values.ravel("F" if by_row else "C")
    if missing is None:
        for code in find_sentinels(flat):
            remarks.doubt(
                f"Treated {code:g} as a code for a missing value, "
                f"{counted(np.count_nonzero(flat == code), 'time')}. "
                "Set the missing values yourself if it is real."
            )
            codes.append(code)
    for code in codes:
        flat[(flat == code) | (flat == np.float32(code))] = np.nan
    return flat


def takes_all_as_real(missing: Missing) -> bool:
    """Whether the user has said that no number stands for a missing value."""
    return missing is False or (isinstance(missing, Sized) and not len(missing))


def _declared(missing: Missing) -> tuple[list[float], set[str]]:
    if missing is None or missing is False:
        return [], set()
    items = missing if isinstance(missing, Iterable) and not isinstance(missing, str) else [missing]
    codes, words = [], set()
    for item in items:
        try:
            codes.append(float(str(item).replace("−", "-").replace(",", ".")))
        except ValueError:
            words.add(str(item).strip())
    return codes, words


def _numbers(column: Column, missing_words: set[str], remarks: Remarks) -> np.ndarray:
    name = quoted(column.name)
    if column.kind is Kind.MISSING:
        return np.full(len(column), np.nan)
    if column.kind is not Kind.NUMBER:
        raise InputError(
            f"The column {name} holds cells like {quoted(column.example)}, not numbers. "
            "Choose another value column."
        )
    numbers = column.numbers
    for note in numbers.remarks.notes:
        (remarks.doubt if note in numbers.remarks.doubts else remarks.note)(note)
    cells = column.content.take(numbers.unreadable).tolist() if len(numbers.unreadable) else []
    if strays := [cell for cell in cells if cell not in missing_words]:
        if column.style.forced and len(strays) > len(column) / 2:
            raise InputError(
                f"{name} has cells like {quoted(strays[0])}, which are not numbers with the "
                f"decimal mark '{column.style.mark}'. Choose the other mark."
            )
        remarks.doubt(
            f"In {name}, {counted(len(strays), 'cell')} such as {quoted(strays[0])} could not be "
            "read as a number and counted as missing."
        )
    return numbers.values
