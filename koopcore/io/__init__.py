"""Files to data sets, in two stages: `load_table` finds the table and `interpret` reads it."""

from koopcore.data.calendars import TIME_UNITS
from koopcore.io.columns.interpretation import Reading, interpret
from koopcore.io.columns.roles import EVERY_COLUMN
from koopcore.io.limits import LIMITS, Limits
from koopcore.io.load import load_table
from koopcore.io.read import read
from koopcore.io.table import Table
from koopcore.io.write import for_spreadsheets, spreadsheet_text, to_csv

__all__ = [
    "EVERY_COLUMN", "LIMITS", "TIME_UNITS", "Limits", "Reading", "Table", "for_spreadsheets",
    "interpret", "load_table", "read", "spreadsheet_text", "to_csv",
]  # fmt: skip
