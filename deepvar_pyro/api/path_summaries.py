"""Summaries of simulated paths (paths, time, series) that survive infinite figures and heavy tails."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.names import listing


def path_doubts(values: np.ndarray, history: pd.DataFrame) -> list[str]:
    """Sentences on the series whose paths are not all finite, or are too wild to have a mean."""
    doubts = []
    shares = (~np.isfinite(values)).mean(axis=0).max(axis=0)
    if shares.any():
        share = f"{shares.max():.0%}" if shares.max() >= 0.01 else "1%"
        doubts.append(
            f"On up to {share} of the paths {listing(history.columns[shares > 0])} has no finite figure, as "
            "with growth from zero. The median and intervals rank infinite figures and leave out undefined "
            "ones. For a series that can reach zero, show its change."
        )
    if (lacking := lacks_mean(values, history).any(axis=0)).any():
        doubts.append(
            f"Where a few extreme paths would decide the mean of {listing(history.columns[lacking])}, "
            "it is left blank: use the median."
        )
    return doubts


def path_quantiles(values: np.ndarray, levels: list[float]) -> np.ndarray:
    """Quantiles over the paths (levels, time, series), which rank an infinite figure and leave out a NaN."""
    finite = np.isfinite(values).all(axis=0)
    with np.errstate(invalid="ignore"):
        quantiles = np.quantile(values, levels, axis=0)
    for time, series in np.argwhere(~finite):
        cell = values[:, time, series]
        defined = cell[~np.isnan(cell)]
        # Interpolating towards infinity would give NaN.
        quantiles[:, time, series] = (
            np.quantile(defined, levels, method="nearest") if defined.size else np.nan
        )
    return quantiles


def lacks_mean(values: np.ndarray, history: pd.DataFrame) -> np.ndarray:
    """(time, series): from the first period in which the paths' sd exceeds their central 90% range.

    The exponential of a Student-t has no mean, nor has a ratio whose base may be near zero, and the average
    of such paths jumps from seed to seed. A normal's sd is 0.3 of that range.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = np.quantile(values, [0.05, 0.95], axis=0)
        sd = values.std(axis=0)
        width = upper - lower
    usual = history.abs().median().to_numpy()  # NaN for a latent series, which has no history
    held = width <= 1e-6 * np.where(np.isnan(usual), np.abs(upper), usual)  # by a condition or a bound
    return np.logical_or.accumulate(~np.isfinite(sd) | ((sd > width) & ~held), axis=0)
