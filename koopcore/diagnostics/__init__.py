"""Warnings about a fit, with their remedies, and the tests behind them."""
