"""Backtests, scores and tuning."""
