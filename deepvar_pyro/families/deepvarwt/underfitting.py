"""The check for a trained trend that misses slow movements of the series."""

import numpy as np

from deepvar_pyro.analysis.columns import cosine_basis
from deepvar_pyro.families.deepvarwt.starts import regress
from deepvar_pyro.inference.least_squares import lagged_design

COSINE_COUNTS = (4, 8, 16, 32, 64)
ROWS_PER_COLUMN = 8
DECISIVE = 20.0  # nats; with fewer, a root near 1 passes for a trend


def leaves_trend(detrended: np.ndarray, columns: np.ndarray, lags: int) -> bool:
    """Whether slow cosines would improve a least-squares VAR decisively, by Hannan and Quinn's criterion."""
    periods, m = detrended.shape
    u = regress(detrended, columns)[1]

    def criterion(count: int) -> float:
        design = lagged_design(u, np.hstack([np.ones((periods, 1)), cosine_basis(count, periods).T]), lags)
        errors = regress(design[:, -m:], design[:, :-m])[1]
        return len(errors) * np.linalg.slogdet(errors.T @ errors)[1] / 2 + m * count * np.log(np.log(periods))

    counts = [count for count in COSINE_COUNTS if ROWS_PER_COLUMN * (count + m * lags) <= periods]
    return bool(counts) and criterion(0) - min(map(criterion, counts)) > DECISIVE
