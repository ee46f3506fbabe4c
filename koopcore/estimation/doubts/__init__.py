"""The warnings, and the tests behind them."""
