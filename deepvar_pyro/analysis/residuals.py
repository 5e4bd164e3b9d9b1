"""What is left in residuals (T, m): autocorrelation, non-normality and seasons. Cells may be NaN."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from deepvar_pyro.analysis.columns import seasonal
from deepvar_pyro.analysis.dynamics import at_typical_volatility

# For all columns together. Half of the promised 1 in 1,000, as the F distribution is only approximate here.
FALSE_ALARMS = 5e-4
LEAST_SEASONAL_SHARE = 0.02  # in a long sample, a significant season can still be too small to matter
VARIANCE_ALARMS = 0.02  # how often normal errors may pass for volatile, and how often for heavy-tailed
VOLATILITY_MEMORY = 12  # periods


class ChiSquared(NamedTuple):
    """A test statistic with its degrees of freedom."""

    statistic: float
    df: int

    @property
    def p_value(self) -> float:
        """The probability of a larger statistic."""
        return float(chdtrc(self.df, self.statistic))


def standardised(residuals: np.ndarray, L: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """From covariance L diag(s_t)^2 L' to L L'. An incomplete row is rescaled cell by cell."""
    by_cell = residuals * np.sqrt((L**2).sum(axis=1) / (scales**2 @ (L**2).T))
    complete = ~np.isnan(residuals).any(axis=1, keepdims=True)
    return np.where(complete, at_typical_volatility(residuals, L, scales), by_cell)


def autocovariances(residuals: np.ndarray, lags: int) -> np.ndarray:
    """C_k = sum_t e_t e_{t-k}' / T for k = 0, ..., lags; a missing cell counts as its mean."""
    known = ~np.isnan(residuals)
    centred = np.where(known, residuals - np.nanmean(residuals, axis=0), 0.0)
    products = np.array([centred[k:].T @ centred[: len(centred) - k] for k in range(lags + 1)])
    counts = known.sum(axis=0)
    return products / np.sqrt(np.outer(counts, counts))


def autocorrelations(residuals: np.ndarray, lags: int) -> np.ndarray:
    """Each column's own, at lags 1, ..., lags: (lags, m)."""
    own = np.diagonal(autocovariances(residuals, lags), axis1=1, axis2=2)
    return own[1:] / own[0]


def portmanteau(residuals: np.ndarray, lags: int, *, fitted: int, adjusted: bool) -> ChiSquared:
    """Q = sum_k n_k tr(C_k' C_0^-1 C_k C_0^-1) over complete rows (Lütkepohl 2005, section 4.4.3).

    n_k is T, or T^2 / (T - k) when adjusted. Gaps scale it up for the pairs of rows that they remove.
    """
    complete = ~np.isnan(residuals).any(axis=1)
    white = np.full(residuals.shape, np.nan)
    white[complete] = _whitened(residuals[complete])
    rows, m = int(complete.sum()), residuals.shape[1]
    pairs = np.array([(complete[k:] & complete[:-k]).sum() for k in range(1, lags + 1)])
    weights = rows**2 / np.maximum(pairs, 1)
    if not adjusted:
        weights = weights * (rows - np.arange(1, lags + 1)) / rows
    statistic = weights @ (autocovariances(white, lags)[1:] ** 2).sum(axis=(1, 2))
    return ChiSquared(float(statistic), m * m * (lags - fitted))


def jarque_bera(residuals: np.ndarray) -> ChiSquared:
    """Skewness and kurtosis of the complete rows, once orthogonalised (Lütkepohl 2005, section 4.5)."""
    white = _whitened(residuals[~np.isnan(residuals).any(axis=1)])
    skewness, excess = (white**3).mean(axis=0), (white**4).mean(axis=0) - 3
    return ChiSquared(
        float(len(white) * (skewness @ skewness / 6 + excess @ excess / 24)), 2 * white.shape[1]
    )


def volatility_changes(residuals: np.ndarray) -> bool:
    """Whether, in some column of complete residuals, large errors follow large errors.

    The statistic sums the first autocorrelations of the sizes' ranks, so heavy tails alone do not move it.
    """
    rows, m = residuals.shape
    lags = min(VOLATILITY_MEMORY, rows // 4)
    if lags < 1:
        return False
    ranks = np.abs(residuals - np.median(residuals, axis=0)).argsort(axis=0).argsort(axis=0)
    statistic = (autocorrelations(ranks.astype(float), lags) + 1 / rows).sum(axis=0) * np.sqrt(rows / lags)
    return bool(statistic.max() > ndtri(1 - VARIANCE_ALARMS / m))


def tails_are_heavy(residuals: np.ndarray) -> bool:
    """Whether some column of complete residuals has clearly more kurtosis than a normal sample would."""
    rows, m = residuals.shape
    centred = residuals - residuals.mean(axis=0)
    excess = ((centred / centred.std(axis=0)) ** 4).mean(axis=0) - 3
    # Half as much again as the normal limit says, since the sample kurtosis has a long right tail itself.
    return bool(excess.max() > max(1.0, 1.5 * ndtri(1 - VARIANCE_ALARMS / m) * np.sqrt(24 / rows)))


def _whitened(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=0)
    centred = centred / centred.std(axis=0)
    return np.linalg.solve(np.linalg.cholesky(centred.T @ centred / len(rows)), centred.T).T


def seasonal_series(residuals: np.ndarray, period: int, phase: np.ndarray | None = None) -> list[int]:
    """The columns that are plainly seasonal. Residuals without a season raise an alarm under 1 time in 1,000.

    A fixed pattern must pass an F test of seasonal terms. It is run on ranks, so that outliers and
    changing volatility neither fake a season nor hide one. `phase` is each row's place in the season, if
    the calendar makes that differ from its number.
    """
    if period < 2:
        return []
    phase = np.arange(len(residuals)) if phase is None else phase
    threshold = FALSE_ALARMS / residuals.shape[1]
    return [
        at for at, column in enumerate(residuals.T) if _seasonal_p_value(column, period, phase) < threshold
    ]


def _seasonal_p_value(column: np.ndarray, period: int, phase: np.ndarray) -> float:
    from scipy.stats import rankdata

    positions = np.flatnonzero(np.isfinite(column))
    if len(positions) < 3 * period or np.ptp(column[positions]) == 0:
        return 1.0
    ranks = rankdata(column[positions])
    ranks -= ranks.mean()
    design = np.column_stack([np.ones(len(positions)), seasonal(phase[positions], period)])
    # Left-over autocorrelation would inflate the slow harmonics, so the previous value is a regressor too.
    previous = np.append(0.0, np.where(np.diff(positions) == 1, ranks[:-1], 0.0))
    restricted, restricted_rank = _unexplained(np.column_stack([design[:, 0], previous]), ranks)
    full, rank = _unexplained(np.column_stack([design, previous]), ranks)
    terms, spare = rank - restricted_rank, len(ranks) - rank
    if terms < 1 or spare < 1 or restricted - full < LEAST_SEASONAL_SHARE * (ranks @ ranks):
        return 1.0
    return float(fdtrc(terms, spare, (restricted - full) / terms / max(full / spare, 1e-300)))


def _unexplained(design: np.ndarray, values: np.ndarray) -> tuple[float, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-9)
    return float(((values - design @ coefficients) ** 2).sum()), int(rank)
