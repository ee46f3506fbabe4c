"""What a model does: its densities, its moments and its paths."""
