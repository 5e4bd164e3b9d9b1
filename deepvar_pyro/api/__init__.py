"""What users hold: specifications, fits and forecasts."""
