"""Delimited text to a table: the separator, the blocks of rows, and their headers."""
