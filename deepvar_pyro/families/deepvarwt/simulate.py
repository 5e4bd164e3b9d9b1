"""Series drawn from a known VAR and trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.families.deepvarwt.causal_map import colour, filters, free_parameters


def simulate(
    A: ArrayLike,
    Sigma: ArrayLike,
    periods: int | None = None,
    *,
    trend: ArrayLike | pd.DataFrame = 0.0,
    names: Sequence[str] | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Series from a trend plus a VAR that is stationary from its first period.

    Parameters
    ----------
    A : array
        The coefficients, (lags, m, m).
    Sigma : array
        The errors' covariance, (m, m).
    periods : int, optional
        The number of rows; by default that of `trend`.
    trend : float, array or DataFrame
        A number, one for each series, or (periods, m). A DataFrame also lends its dates and names.
    names : list of str, optional
        By default y1, y2 and so on.
    seed : int or None
        Reproduces the draw.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> dv.simulate([[0.5, 0.1], [0.0, 0.8]], np.eye(2), 100).shape
    (100, 2)
    """
    U, L = free_parameters(A, Sigma)
    mean = np.asarray(trend, dtype=float)
    m = len(L)
    if m == 1 and mean.ndim == 1 and len(mean) > 1:
        mean = mean[:, None]
    count = check_count(
        "periods", len(mean) if periods is None and mean.ndim == 2 else periods, maximum=MAX_ROWS
    )
    if mean.shape not in ((), (m,), (count, m)):
        raise ValueError(f"trend must be a number, or have shape {(m,)} or {(count, m)}; got {mean.shape}.")
    index = None
    columns = [f"y{number + 1}" for number in range(m)]
    if isinstance(trend, pd.DataFrame):
        index = trend.index
        columns = list(trend.columns)
    u = colour(filters(U, L), np.random.default_rng(seed).standard_normal((count, m)))
    return pd.DataFrame(mean + u, index, columns if names is None else list(names))
