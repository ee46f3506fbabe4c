"""From nothing to a minimum: a start, coordinates, and the optimiser."""
