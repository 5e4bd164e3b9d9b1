"""Auto: trends that follow the data, and spillovers between the series. docs/auto.md has the model."""
