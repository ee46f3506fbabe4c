"""Many fits at once: Monte Carlo, convergence, basis maps and the paper's experiments."""
