"""Any quantity known through draws, and its table of intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.models.options import check_level


@dataclass(frozen=True, eq=False, repr=False)
class Draws:
    draws: xr.DataArray  # (chain, draw, ...)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """One row a cell: its labels, then mean, median and the central interval's lower and upper ends."""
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
        from html import escape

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
