"""Dates as people write them, to timestamps."""
