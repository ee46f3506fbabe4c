"""A table to a data set: which columns hold the time, the path and the values."""
