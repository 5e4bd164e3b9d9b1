"""Whether a set of lag coefficients is zero: by Wald's test, or by where zero lies in their posterior."""

import numpy as np
from scipy.special import chdtrc, fdtrc


def wald_test(
    coefficients: np.ndarray, rows: np.ndarray, Sigma: np.ndarray, freedom: int
) -> dict[str, float]:
    """For least-squares coefficients (k, e) with covariance Sigma kron (rows rows').

    `freedom` is the F test's second degrees of freedom (Lütkepohl 2005, section 3.6).
    """
    # Triangular factors rather than inverses, so that the series' units do not matter.
    across = np.linalg.solve(np.asarray(np.linalg.qr(rows.T, mode="r")).T, coefficients)
    statistic = float((np.linalg.solve(np.linalg.cholesky(Sigma), across.T) ** 2).sum())
    df = coefficients.size
    return {
        "statistic": statistic,
        "df": df,
        "p_value": float(chdtrc(df, statistic)),
        "f_statistic": statistic / df,
        "f_p_value": float(fdtrc(df, freedom, statistic / df)),
    }


def posterior_contour(draws: np.ndarray) -> dict[str, float]:
    """For draws (n, k): zero's squared Mahalanobis distance from their mean, and the share that lie further.

    That share is one less the probability of the smallest credible ellipsoid that holds zero. Under a flat
    prior it tends to the Wald test's p-value.
    """
    scaled = draws / draws.std(axis=0)
    mean = scaled.mean(axis=0)
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(scaled, rowvar=False)))
    distances = (np.linalg.solve(factor, np.vstack([mean, scaled - mean]).T) ** 2).sum(axis=0)
    further = float((distances[1:] >= distances[0]).mean())
    return {"statistic": float(distances[0]), "df": draws.shape[1], "tail_probability": further}
