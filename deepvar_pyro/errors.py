"""The errors and warnings that users may want to catch."""


class DataError(ValueError):
    """The data, or a saved fit, cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were used, but something in them was dropped or looks wrong."""


class FitWarning(UserWarning):
    """A result is doubtful: no convergence, divergences, or a model that misses something plain."""
