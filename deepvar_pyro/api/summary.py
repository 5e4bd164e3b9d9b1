"""A posterior as a table, one row a parameter."""

from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from deepvar_pyro.analysis.convergence import effective_size, r_hat
from deepvar_pyro.models.options import check_level


def summarise(
    posterior: xr.Dataset, level: float, *, errors: xr.Dataset | None, chains: bool
) -> pd.DataFrame:
    """`errors` holds a point estimate's standard errors, by variable and without chain and draw."""
    check_level(level)
    labels, draws = as_columns(posterior)
    table = pd.DataFrame({"mean": draws.mean(axis=(0, 1))}, index=pd.Index(labels, name="parameter"))
    if draws.shape[:2] != (1, 1):
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=(0, 1))
        table = table.assign(sd=draws.std(axis=(0, 1), ddof=1), lower=lower, upper=upper)
        return table.assign(ess_bulk=effective_size(draws), r_hat=r_hat(draws)) if chains else table
    if errors is None:
        return table
    labels, sd = as_columns(errors.expand_dims(["chain", "draw"]))
    table["sd"] = pd.Series(sd[0, 0], labels)
    half_width = ndtri((1 + level) / 2) * table["sd"]
    return table.assign(lower=table["mean"] - half_width, upper=table["mean"] + half_width)


def as_columns(posterior: xr.Dataset) -> tuple[list[str], np.ndarray]:
    """Labels as ArviZ writes them, and the draws as (chain, draw, parameter)."""
    labels, blocks = [], []
    for name, variable in posterior.data_vars.items():
        cells = product(*(variable.get_index(dim) for dim in variable.dims[2:]))
        labels += [f"{name}[{', '.join(map(str, cell))}]" if cell else str(name) for cell in cells]
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(blocks, axis=-1)
