"""One filter for all that is not seen: additions, hidden variables and missing values."""
