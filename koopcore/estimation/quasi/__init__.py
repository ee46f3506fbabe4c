"""Gaussian quasi-likelihood on the moments of one step."""
