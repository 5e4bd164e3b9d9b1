"""What all model families share: specifications, fits, forecasts, results and saved state."""
