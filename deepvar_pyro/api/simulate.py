"""Series drawn from a known VAR and trend."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from deepvar_pyro.data.limits import MAX_ROWS, check_count
from deepvar_pyro.models.causal import colour, filters, free_parameters


def simulate(
    A: ArrayLike,
    Sigma: ArrayLike,
    periods: int | None = None,
    *,
    trend: ArrayLike | pd.DataFrame = 0.0,
    names: Sequence[str] | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """y_t = trend_t + u_t, where u is the VAR with A (p, m, m) and Sigma, stationary from its first period.

    trend: a number, one for each series, or (periods, m). A DataFrame also lends its dates and names.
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
