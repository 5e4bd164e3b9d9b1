"""Checks of a fit's residuals and training."""


class Checking:
    """Methods of every fit."""
