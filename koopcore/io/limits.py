"""How much may be read."""

from dataclasses import dataclass

from koopcore.errors import InputError

MOST_COLUMNS = 20_000
MOST_DEPTH = 50


@dataclass(frozen=True)
class Limits:
    """The largest file, and the most cells in its table, not counting one column of times."""

    megabytes: int
    values: int

    @property
    def size(self) -> int:
        return self.megabytes * 2**20

    def check_size(self, size: int, what: str = "The file is") -> None:
        if size > self.size:
            raise InputError(
                f"{what} larger than the limit of {self.megabytes:,} MB. "
                "Keep only the rows and columns that you need."
            )

    def check_values(self, count: int) -> None:
        if count > self.values:
            raise InputError(
                f"The data expands to more than the limit of {self.values:,} values. "
                "Keep only the rows and columns that you need."
            )

    def check_shape(self, rows: int, columns: int) -> None:
        self.check_values(rows * max(1, columns - 1))


LIMITS = Limits(megabytes=200, values=10_000_000)
# Without limits, a small file still may not ask for all the memory there is.
LIBRARY_LIMITS = Limits(megabytes=2_000, values=100_000_000)


def check_depth(depth: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"The JSON is nested {depth:,} deep and the limit is {MOST_DEPTH}. "
            "Save only the part that holds the series."
        )


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise InputError(
            f"The table has {count:,} columns and the limit is {MOST_COLUMNS:,}. "
            "Put the paths one below the other, with an id column."
        )
