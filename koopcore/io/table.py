"""A table of named columns, each converted only when it is needed."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.data.remarks import Remarks, as_label, listed, quoted
from koopcore.errors import InputError
from koopcore.io.cells.grid import Grid, spread
from koopcore.io.cells.kinds import Kind, kind_of, kinds_of
from koopcore.io.cells.names import words_of
from koopcore.io.cells.numerals import Numbers, NumberStyle, parse_numbers
from koopcore.memo import cached_property

# A guess looks at no more columns than these.
COLUMNS_EXAMINED = 60
_STORED_KINDS = {"f": Kind.NUMBER, "M": Kind.DATE, "m": Kind.TIME_OF_DAY}


@dataclass(frozen=True)
class GridCells:
    """One column of a grid's rows, not yet copied out."""

    grid: Grid
    rows: np.ndarray
    place: int

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray) -> pa.Array:
        return self.grid.column(self.rows[rows], self.place)


@dataclass(eq=False)
class Column:
    """Text, or an array of floats, datetime64 or timedelta64.

    `aliases` are the column's cells in other header rows. Without a header, `named` is False.
    `wrap` is the range that the source declares for a periodic variable, such as an angle.
    `former_name` is what the first release called it.
    """

    name: str
    content: GridCells | pa.Array | np.ndarray
    named: bool = True
    unit: str = ""
    aliases: tuple[str, ...] = ()
    style: NumberStyle = field(default_factory=NumberStyle)
    wrap: tuple[float, float] | None = None
    former_name: str = ""

    def __len__(self) -> int:
        return len(self.content)

    @property
    def array(self) -> np.ndarray | None:
        """The values, if the source stored them as numbers or dates."""
        return self.content if isinstance(self.content, np.ndarray) else None

    @property
    def cells(self) -> pa.Array:
        return self.content.take(np.arange(len(self)))

    @property
    def sampled_rows(self) -> np.ndarray:
        return spread(len(self), 240)

    @cached_property
    def sample(self) -> list[str]:
        """Some cells from all over the column, as text."""
        taken = self.content.take(self.sampled_rows)
        return list(map(str, taken)) if isinstance(taken, np.ndarray) else taken.to_pylist()

    @property
    def example(self) -> str:
        return next((cell for cell in self.sample if cell), "")

    @cached_property
    def kind(self) -> Kind:
        if self.array is not None:
            stored = _STORED_KINDS[self.array.dtype.kind]
            empty = np.isnan(self.array[:100]).all() and np.isnan(self.array).all()
            return Kind.MISSING if empty else stored
        kinds = [kind_of(cell) for cell in self.sample]
        tally = Counter(kinds)
        words = {cell for cell, kind in zip(self.sample, kinds, strict=True) if kind is Kind.TEXT}
        if not any(kind.is_data for kind in tally) and len(words) < 3:
            tally = Counter(dict(zip(Kind, np.bincount(kinds_of(self.cells)), strict=False)))
        kind = max((Kind.NUMBER, Kind.DATE, Kind.TIME_OF_DAY), key=tally.__getitem__)
        # One or two words, however often they come, are somebody's marks for a missing value.
        if tally[kind] > tally[Kind.TEXT] or (tally[kind] > 1 and len(words) < 3):
            return kind
        return Kind.TEXT if tally[Kind.TEXT] else Kind.MISSING

    @cached_property
    def numbers(self) -> Numbers:
        if self.array is not None:
            return Numbers(self.array, np.empty(0, int), "", Remarks())
        return parse_numbers(self.cells, self.style, self.name)

    @property
    def values(self) -> np.ndarray:
        return self.numbers.values

    @cached_property
    def is_whole(self) -> bool:
        """Whether the column holds integers only."""
        if self.kind is not Kind.NUMBER or np.any(self.values[:100] % 1 > 0):
            return False
        finite = self.values[np.isfinite(self.values)]
        return bool(len(finite) and np.all(finite == np.round(finite)))

    @cached_property
    def codes(self) -> np.ndarray:
        """Equal cells get equal numbers from 0, in order of appearance; missing ones get -1."""
        if self.array is not None:
            return pd.factorize(self.array)[0]
        encoded = self.cells.dictionary_encode()
        labels, indices = encoded.dictionary, encoded.indices.to_numpy()
        if self.kind is Kind.TEXT:  # labels that look alike are alike
            visible = pc.replace_substring_regex(pc.utf8_normalize(labels, "NFC"), r"\p{Cf}", "")
            spaced = pc.replace_substring_regex(visible, r"[\s\p{Z}]+", " ")
            merged = pc.utf8_trim(spaced, " ").dictionary_encode()
            labels, indices = merged.dictionary, merged.indices.to_numpy()[indices]
        empty = np.isin(labels.to_numpy(False), ["", "NaN", "nan", "None", "null"])
        return np.where(empty, -1, np.cumsum(~empty) - 1)[indices]

    @cached_property
    def is_constant(self) -> bool:
        if len({cell for cell in self.sample if kind_of(cell) is not Kind.MISSING}) > 1:
            return False
        if self.kind is not Kind.NUMBER:
            return bool(self.codes.max() < 1)
        finite = self.values[np.isfinite(self.values)]
        return bool(np.all(finite == finite[:1]))


@dataclass(eq=False)
class Table:
    """One table of a source, with its header understood but no column chosen.

    Attributes:
        fields: the columns, all of one length.
        after_gap: the rows that follow a blank or skipped line.
        preamble: the lines above the table, which may say what its times mean.
        sheets, sheet: a workbook's sheets, and the one that was read.
        table, table_count: which of the source's tables this is, from 0, and how many there are.
        separator, decimal: as used; a source that is not text has no separator.
        is_wide: whether time ran across the source, so that these columns were its rows.
    """

    fields: list[Column]
    remarks: Remarks
    name: str = ""
    after_gap: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    preamble: str = ""
    sheets: list[str] = field(default_factory=list)
    sheet: str | None = None
    table: int = 0
    table_count: int = 1
    separator: str | None = None
    decimal: str = "."
    is_wide: bool = False

    def __len__(self) -> int:
        return len(self.fields[0])

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows: {listed(self.columns)}>"

    @property
    def columns(self) -> list[str]:
        """The names of the columns, all different."""
        return list(self._by_name)

    @property
    def notes(self) -> list[str]:
        return list(self.remarks.notes)

    @cached_property
    def _by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.fields}

    def preview(self, rows: int = 20) -> pd.DataFrame:
        """The first rows. Cells of text stay text."""
        first = np.arange(min(max(rows, 0), len(self)))
        taken = {column.name: column.content.take(first) for column in self.fields}
        return pd.DataFrame(
            {name: a if isinstance(a, np.ndarray) else a.to_pylist() for name, a in taken.items()}
        )

    def find(self, key: object) -> Column | None:
        """A column by position, by name, or by what is clearly its name."""
        if isinstance(key, int | np.integer) and not isinstance(key, bool):
            return self.fields[key] if -len(self.fields) <= key < len(self.fields) else None
        if not isinstance(key, str):
            return None
        key = key if key in self._by_name else as_label(key)
        if key in self._by_name:
            return self._by_name[key]
        if key and (known := [column for column in self.fields if column.former_name == key]):
            return known[0]
        if key.isascii() and key.isdigit() and len(key) < 9:
            return self.find(int(key))
        for matches in (
            [column for column in self.fields if words_of(column.name) == words_of(key) != []],
            [c for c in self.fields if words_of(c.former_name) == words_of(key) != []],
            [column for column in self.fields if key in column.aliases],
            [c for c in self.fields if sorted(words_of(c.name)) == sorted(words_of(key)) != []],
        ):
            if len(matches) == 1:
                return matches[0]
        return None

    def require(self, key: object, role: str) -> Column:
        column = self.find(key)
        if column is None:
            raise InputError(
                f"There is no {role} column {quoted(key)}. Give a position from 0 to "
                f"{len(self.fields) - 1}, or one of: {listed(self.columns, 12)}."
            )
        return column


def chosen_table(table: object, count: int, default: int, remarks: Remarks) -> int:
    """The position of the table to read, among `count` in one source."""
    if table is None:
        if count > 1:
            remarks.doubt(
                f"The source holds {count} tables, numbered from 0, and table {default} was read. "
                "Choose the table to read another."
            )
        return default
    if quoted(table) not in map(quoted, range(count)):
        raise InputError(f"There is no table {quoted(table)}. Choose from 0 to {count - 1}.")
    return int(str(table))
