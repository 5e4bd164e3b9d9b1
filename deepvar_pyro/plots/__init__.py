"""Charts. Each function returns its figure and accepts axes."""
