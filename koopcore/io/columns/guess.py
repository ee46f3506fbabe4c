"""Which columns hold the time, the path and the value, when the user has not said."""

import re

import numpy as np
import pandas as pd

from koopcore.data.remarks import Remarks, listed, quoted
from koopcore.errors import InputError
from koopcore.io.cells import names
from koopcore.io.cells.kinds import Kind, kind_of
from koopcore.io.columns import layouts
from koopcore.io.dates.numeric import has_compact_dates
from koopcore.io.dates.times import from_parts
from koopcore.io.table import COLUMNS_EXAMINED, Column, Table


def candidates(table: Table, taken: list[Column]) -> list[Column]:
    return [column for column in table.fields[:COLUMNS_EXAMINED] if column not in taken]


def named_path_column(columns: list[Column]) -> Column | None:
    """A column that is called an id, and whose values repeat."""
    ids = [column for column in columns if _names_a_path(column) and groups_rows(column)]
    return min(ids, key=lambda column: not names.mentions(column.name, names.PATH), default=None)


def separating_column(columns: list[Column], stamps: np.ndarray) -> Column | None:
    """If the times repeat, a column within whose groups they do not."""
    if np.all(stamps[1:] > stamps[:-1]) or np.all(stamps[1:] < stamps[:-1]):
        return None
    moments = pd.factorize(stamps)[0]
    if _distinct(moments) > 0.9:
        return None
    most_at_once = np.bincount(moments + 1).max()
    groups = [column for column in columns if groups_rows(column)]
    # A measured integer has many more values than there are series.
    fitting = [
        column
        for column in groups
        if _distinct(moments, column.codes) > 0.95
        and (column.kind is Kind.TEXT or column.codes.max() < 2 * most_at_once)
    ]
    return min(fitting, key=lambda c: (c.kind is not Kind.TEXT, c.codes.max()), default=None)


def restarting_column(columns: list[Column], stamps: np.ndarray) -> Column | None:
    """A column of individuals, listed one after another, for each of whom the time starts again."""
    if not 0 < np.count_nonzero(stamps[1:] < stamps[:-1]) < (len(stamps) - 1) / 2:
        return None
    for column in columns:
        if groups_rows(column) and not _names_a_period(column):
            labelled = column.codes >= 0
            if _restarts_with(stamps[labelled], column.codes[labelled]):
                return column
    return None


def _restarts_with(stamps: np.ndarray, labels: np.ndarray) -> bool:
    falls, changes = stamps[1:] < stamps[:-1], np.diff(labels) != 0
    in_blocks = np.count_nonzero(changes) == labels.max()
    return bool(in_blocks and changes[falls].all() and falls[changes].mean() > 0.5)


def time_column(
    table: Table, columns: list[Column], path: Column | None, spare: bool, remarks: Remarks
) -> Column | None:
    """`spare` says that the values are already chosen, so that any of `columns` may be the time."""
    dated = [column for column in columns if column.kind is Kind.DATE]
    clocks = [c for c in columns if c.kind is Kind.TIME_OF_DAY and not c.is_constant]
    if varying := [column for column in dated if not column.is_constant] or (clocks and dated):
        most = max(len(set(column.sample)) for column in varying)
        return next(column for column in varying if 2 * len(set(column.sample)) >= most)
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    if len(numeric) < 2 - spare:
        # A lone column of times must not pass for the values.
        only_times = [c for c in numeric if _time_rank(c) == 0 and _even(_steps(c, None))]
        return next(iter(clocks + only_times), None)
    for column in numeric if numeric[0].named else numeric[:2]:
        if from_parts(table, column):
            return column
    leading = next((column for column in numeric[:2] if not column.is_constant), numeric[0])
    if has_compact_dates(leading):
        return leading
    labels = None if path is None else path.codes
    named = [column for column in numeric if _time_rank(column) < 4 and not column.is_constant]
    timely = [
        column
        for column in named
        if _could_be_time(column, labels) or restarting_column(columns, column.values)
    ]
    if timely:
        return min(timely, key=lambda c: (_repeats_often(c, labels), _time_rank(c)))
    return clocks[0] if clocks else _unnamed_time(numeric, labels, spare, remarks)


def value_columns(
    table: Table, taken: list[Column], remarks: Remarks, path: Column | None = None
) -> list[Column]:
    numeric = [column for column in candidates(table, taken) if column.kind is Kind.NUMBER]
    if not numeric:
        others = [column.name for column in table.fields if column not in taken]
        lack = f"there are no numbers in {listed(others)}" if others else "there is no other column"
        used = (
            f"Apart from {listed(column.name for column in taken)}, "
            if taken
            else "Read this way, "
        )
        raise InputError(
            f"{used}{lack}. Choose the value column, or check the separator and the decimal mark."
        )
    ranks = [_value_rank(column, numeric, path, table.is_wide) for column in numeric]
    rivals = [column for column, rank in zip(numeric, ranks, strict=True) if rank == min(ranks)]
    customary = layouts.dependent_variable(numeric) or layouts.closing_price(rivals)
    best = customary or rivals[0]
    stem = re.fullmatch(r"([A-Za-z]+)[ _.-]?\[?\d+\]?", best.name)
    if stem and stem[1].lower().removesuffix("s") in names.PATH:
        pattern = re.compile(rf"{stem[1]}[ _.-]?\[?\d+\]?")
        return [c for c in table.fields if pattern.fullmatch(c.name) and c not in taken]
    others = [column.name for column in numeric if column is not best]
    also = f" Other numeric columns: {listed(others)}." if others else ""
    chosen = f"The values are from {quoted(best.name)}"
    if customary and not best.named:
        remarks.note(f"{chosen}, the close among what behave as open, high, low and close.{also}")
    elif len(rivals) > 1 and not customary:
        remarks.doubt(f"{chosen} only because it comes first. Choose the value column.{also}")
    else:
        remarks.note(f"{chosen}.{also}")
    if _is_id(best):
        remarks.doubt(f"{quoted(best.name)} looks like an index, but no other column has numbers.")
    return [best]


def _names_a_path(column: Column) -> bool:
    words = [word for word in names.words_of(column.name) if word not in ("no", "nr", "number")]
    return bool(words) and (words[-1] == "id" or names.is_one_of(" ".join(words), names.PATH))


def _names_a_period(column: Column) -> bool:
    """The day of the month also starts again with each month, which is no individual."""
    periods = names.MONTH | names.QUARTER | names.DAY
    return _time_rank(column) < 4 or names.is_one_of(column.name, periods)


def groups_rows(column: Column) -> bool:
    if not (column.kind is Kind.TEXT or column.is_whole):
        return False
    groups = column.codes.max() + 1
    return bool(1 < groups <= len(column) / (1.01 if column.name == "path" else 2))


def _distinct(codes: np.ndarray, labels: np.ndarray | None = None) -> float:
    """The share of rows that are the first with their code, within their label."""
    pairs = codes if labels is None else (codes.astype(np.int64) + 1) * (labels.max() + 2) + labels
    return len(pd.unique(pairs)) / len(pairs)


def _repeats_often(column: Column, labels: np.ndarray | None) -> bool:
    rising = np.all(column.values[1:] > column.values[:-1])
    return not rising and _distinct(column.codes, labels) < 0.9


def _time_rank(column: Column) -> int:
    """From 0 for a column called time to 4 for one whose name says nothing of time."""
    if not column.named:
        return 4
    if names.mentions(column.name, names.TIME):
        return 0 if names.is_one_of(column.name, names.TIME) else 1
    words = names.words_of(column.name)
    if names.is_one_of(column.name, names.ELAPSED) or names.mentions(column.name, names.AGE):
        return 2
    if names.mentions(column.name, names.YEAR | {"t", "elapsed", "datenum"}):
        return 2
    return 3 if words and words[-1] in names.COUNTER else 4


def _steps(column: Column, labels: np.ndarray | None) -> np.ndarray:
    """From each row to the next of the same path."""
    values = np.where(np.isfinite(column.values), column.values, np.nan)
    if labels is None:
        steps = np.diff(values)
    else:
        order = np.argsort(labels, kind="stable")
        steps = np.diff(values[order])[np.diff(labels[order]) == 0]
    return steps[np.isfinite(steps)]


def _one_way(steps: np.ndarray) -> float:
    """The share of the moves that go in the commoner direction."""
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(up, down) / max(1, up + down)


def _even(steps: np.ndarray) -> bool:
    moves = steps[steps != 0]
    if not len(moves):
        return False
    typical = np.median(moves)
    return bool(np.mean(np.abs(moves - typical) <= 0.15 * abs(typical)) >= 0.8)


def _could_be_time(column: Column, labels: np.ndarray | None) -> bool:
    """A temperature T or a 10-year yield has the name of a time, but does not behave like one."""
    if _time_rank(column) == 0 or column.name == "t":
        return True
    if _one_way(_steps(column, labels)) >= 0.95:
        return True
    on_lattice = _even(np.diff(np.sort(column.values[np.isfinite(column.values)])))
    plainly = names.is_one_of(column.name, names.YEAR | names.COUNTER)
    if names.mentions(column.name, names.AGE):
        return not _repeats_often(column, labels)
    return on_lattice and (plainly or not _repeats_often(column, labels))


def _unnamed_time(
    numeric: list[Column], labels: np.ndarray | None, spare: bool, remarks: Remarks
) -> Column | None:
    """A leading column that runs one way, evenly unless it has no name either."""
    leading = [column for column in numeric[:3] if not _counts_rows(column)]
    if not spare:
        leading = [column for column in leading if column is not numeric[-1]]
    for place, column in enumerate(leading[:2]):
        steps = _steps(column, labels)
        if len(steps) < 2 or names.is_one_of(column.name, names.ROW_NUMBER - {"unnamed"}):
            continue
        if _even(steps) and _one_way(steps) >= 0.8 and (place == 0 or np.all(steps != 0)):
            ids_first = np.mean(steps == 0) > 0.5 and len(leading) > 1
            if ids_first and _even(_steps(leading[1], column.codes)):
                continue
            if ids_first:
                remarks.doubt(
                    f"{quoted(column.name)} rises evenly and was taken as the time, but may "
                    "number the individuals. Choose the time and path columns if it does."
                )
            return column
        if place == 0 and not column.named and len(steps) > 5 and _one_way(steps) > 0.99:
            remarks.doubt(
                f"{quoted(column.name)} runs one way, so it was taken as the time. "
                "Choose the time column if that is wrong."
            )
            return column
    return None


def _counts_rows(column: Column) -> bool:
    if not column.is_whole or column.values[0] not in (0, 1):
        return False
    return bool(np.all(np.diff(column.values) == 1)) and len(column) > 2


def _is_id(column: Column) -> bool:
    if names.is_one_of(column.name, names.ROW_NUMBER - {"index"}) or _names_a_path(column):
        return column.is_whole
    return column.sample[0] in ("0", "1", "0.0", "1.0") and _counts_rows(column)


def _is_fixed_in_each(column: Column, path: Column | None) -> bool:
    """Such as a subject's weight, which describes a path and does not move along it."""
    if path is None:
        return False
    # The sample nearly always settles it, and the column need not be converted.
    labels = path.codes[column.sampled_rows]
    cells = zip(labels, column.sample, strict=True)
    pairs = {(label, cell) for label, cell in cells if kind_of(cell) is Kind.NUMBER}
    if len(pairs) > len(set(labels)):
        return False
    steps = _steps(column, path.codes)
    return len(steps) > 0 and not steps.any()


def _value_rank(
    column: Column, numeric: list[Column], path: Column | None, is_wide: bool
) -> tuple[int, ...]:
    """Least is best. A wide table's rows are all series, even those that are short or only rise."""
    name = column.name if column.named else ""
    cells = [cell for cell in column.sample if kind_of(cell) is Kind.NUMBER]
    ordered = not is_wide and len(cells) > 5 and _one_way(np.diff(_sampled_values(column))) == 1
    sparse = not is_wide and len(cells) < 0.3 * len(column.sample)
    clock_part = names.YEAR | names.MONTH | names.DAY | names.HOUR | names.COUNTER | names.TIME
    preferred = [names.mentions(name, words) for words in names.VALUE]
    return (
        column.is_constant,
        _is_fixed_in_each(column, path),
        _is_id(column) or layouts.is_old_row_number(column, numeric),
        names.is_one_of(name, clock_part) or (ordered and _time_rank(column) < 4),
        names.mentions(name, names.NOT_A_VALUE),
        layouts.is_component(column, numeric),
        sparse,
        preferred.index(True) if any(preferred) else len(preferred),
        names.mentions(name, {"adj", "adjusted", "prev", "previous"}),
        ordered,
        len(set(cells)) < 3,
    )


def _sampled_values(column: Column) -> np.ndarray:
    cells = [cell.replace(",", ".") if column.style.mark == "," else cell for cell in column.sample]
    return pd.to_numeric(pd.Series(cells), errors="coerce").dropna().to_numpy(float)
