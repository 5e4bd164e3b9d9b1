"""Any quantity known through draws: its labels, and its tables of intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from deepvar_pyro.data.names import find_name
from deepvar_pyro.inference.convergence import effective_size, r_hat
from deepvar_pyro.options import check_level

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    draws: xr.DataArray  # (chain, draw, ...)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The draws summarised in a table.

        Parameters
        ----------
        level : float
            The probability of the central interval.

        Returns
        -------
        DataFrame
            One row a cell: its labels, then mean, median, lower and upper.
        """
        check_level(level)
        labels = {str(dim): self.draws.get_index(dim) for dim in self.draws.dims[2:]}
        rows = pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
        mean, median, lower, upper = (statistic.ravel() for statistic in self._statistics(level))
        return rows.assign(mean=mean, median=median, lower=lower, upper=upper)

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        values = flat(self.draws)
        return values.mean(axis=0), *np.quantile(values, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)

    def _title(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.draws.sizes.items())
        return f"{type(self).__name__} ({sizes}), with 95% intervals"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.to_frame().to_string(index=False, max_rows=40)}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._title())}</p>{self.to_frame().to_html(index=False, max_rows=40)}"


def flat(array: xr.DataArray) -> np.ndarray:
    """The values with chain and draw as one leading axis."""
    return array.to_numpy().reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def labelled(values: np.ndarray, chains: int, **coords: object) -> xr.DataArray:
    """The inverse of `flat`: one keyword for each axis after the first, giving its labels."""
    draws = len(values) // chains
    return xr.DataArray(
        values.reshape(chains, draws, *values.shape[1:]),
        dims=("chain", "draw", *coords),
        coords={"chain": np.arange(chains), "draw": np.arange(draws)}
        | {dim: (dim, labels) if isinstance(labels, list) else labels for dim, labels in coords.items()},
    )


def var_block(A: np.ndarray, Sigma: np.ndarray, chains: int, names: list[str]) -> xr.Dataset:
    """The posterior variables that every linear model has, from (n, p, m, m) and (n, m, m)."""
    return xr.Dataset(
        {
            "A": labelled(A, chains, lag=np.arange(1, A.shape[1] + 1), equation=names, variable=names),
            "Sigma": labelled(Sigma, chains, equation=names, variable=names),
        }
    )


def positions_of(wanted: Names, names: list[str], what: str) -> dict[str, int]:
    """The position of each wanted name; of all names for None."""
    asked = names if wanted is None else list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if not asked:
        raise ValueError(f"Name at least one {what}, or leave the option out for all.")
    return {names[at]: at for at in (find_name(name, names, what) for name in asked)}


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
    """Labels as ArviZ writes them, and the draws as (chain, draw, parameter).

    A trend's weights are left out: there are thousands, and its units can swap places unnoticed.
    """
    labels = []
    blocks = []
    for name, variable in posterior.drop_vars("trend_weights", errors="ignore").data_vars.items():
        cells = product(*(variable.get_index(dim) for dim in variable.dims[2:]))
        labels += [f"{name}[{', '.join(map(str, cell))}]" if cell else str(name) for cell in cells]
        blocks.append(variable.to_numpy().reshape(*variable.shape[:2], -1))
    return labels, np.concatenate(blocks, axis=-1)
