"""SDEs: their formulas, transition laws and sample paths."""
