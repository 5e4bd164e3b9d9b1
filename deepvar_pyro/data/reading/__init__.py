"""The steps of `read_series`: bytes, a grid of cells, its layout, series, and one table."""
