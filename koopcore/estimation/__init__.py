"""From matrices to estimates: objectives, the optimiser and standard errors."""
