"""Functions of draws: forecasts, responses and diagnostics."""
