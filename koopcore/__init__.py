"""Fit stochastic differential equations by matching Koopman operators."""
