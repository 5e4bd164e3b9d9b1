"""Whether a trained trend has swallowed the dynamics: taken as trend the slow swings that a VAR explains.

The likelihood cannot tell, since it always rewards a closer trend. So the trained trend is held against a
reference that pays for its flexibility: a straight line, or as many slow cosines as Schwarz's criterion asks
for in a least-squares VAR. A network that leaves a series far less to swing by has fitted its cycle.
"""

from collections.abc import Sequence

import numpy as np

from deepvar_pyro.analysis.columns import cosine_basis, polynomial
from deepvar_pyro.families.deepvarwt.starts import regress
from deepvar_pyro.inference.least_squares import lagged_design

COSINE_COUNTS = (2, 4, 8, 16, 32, 64)
ROWS_PER_COLUMN = 4
DECISIVE = 10.0  # nats by which cosines must beat the straight line
MOST_TAKEN = (
    1 / 3
)  # of the variance around the reference; sound fits of the paper's simulation take under 0.1


def swallowed_dynamics(
    y: np.ndarray, trend: np.ndarray, columns: np.ndarray, lags: int, names: Sequence[str]
) -> list[str]:
    """Return the warning for a trend (T, m) that has swallowed the dynamics of y, if it has.

    `columns` (T, K) are the rest of the mean: the season and the regressors.
    """
    taken = share_taken(y, trend, columns, lags)
    shares = [
        f"{share:.0%} in {name!r}" for name, share in zip(names, taken, strict=True) if share > MOST_TAKEN
    ]
    if not shares:
        return []
    return [
        "The trained trend has swallowed the dynamics. Of the swings that the data give no reason to call "
        f"trend, it has taken {', '.join(shares)}. So the VAR's coefficients understate persistence, and "
        "intervals are far too narrow. Fit the trend and the VAR together: DeepVARwT() by NUTS, its "
        'default, or trend_uncertainty="weights" for a posterior over this network.'
    ]


def share_taken(y: np.ndarray, trend: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
    """Return the share of each series' variance around the reference trend that the trained trend takes."""
    left = regress(y - trend, np.hstack([np.ones((len(y), 1)), columns]))[1]
    return 1 - left.var(axis=0) / _reference_cycle(y, columns, lags).var(axis=0)


def _reference_cycle(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
    """Return the series less the most flexible trend that a least-squares VAR has evidence for."""
    periods, m = y.shape
    line, bow = np.hsplit(polynomial(np.arange(periods), periods, 2), 2)
    straight = np.hstack([np.ones((periods, 1)), line, columns])
    u = regress(y, straight)[1]

    def schwarz(mean: np.ndarray) -> float:
        design = lagged_design(u, mean, lags)
        errors = regress(design[:, -m:], design[:, :-m])[1]
        return (
            len(errors) * np.linalg.slogdet(errors.T @ errors)[1] + mean.shape[1] * m * np.log(periods)
        ) / 2

    # Cosines are level at both ends of the sample; the line and the parabola free those slopes.
    curved = [
        np.hstack([straight, bow, cosine_basis(count, periods).T])
        for count in COSINE_COUNTS
        if ROWS_PER_COLUMN * (count + m * lags) <= periods
    ]
    scores = [schwarz(straight) - DECISIVE, *map(schwarz, curved)]
    return regress(u, [straight, *curved][int(np.argmin(scores))])[1]
