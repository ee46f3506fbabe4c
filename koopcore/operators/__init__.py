"""From data to matrices: the summary, the bases, and the Koopman and EDMD matrices."""
