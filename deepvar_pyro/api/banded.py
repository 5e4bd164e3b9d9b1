"""Draws whose bands come from a posterior, from a bootstrap beside a point estimate, or from nowhere."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.api.draws import Draws, flat
from deepvar_pyro.data.names import find_name

Names = str | Sequence[str] | None
PLOT_LEVELS = (0.9, 0.68)


@dataclass(frozen=True, eq=False, repr=False)
class Banded(Draws):
    """`note` says how the result was made. `replications` is the bootstrap, laid out like `draws`."""

    _: KW_ONLY
    note: str = ""
    replications: xr.DataArray | None = None

    @property
    def _spread(self) -> np.ndarray:
        """The values whose quantiles make the bands."""
        return flat(self.draws if self.replications is None else self.replications)

    def _statistics(self, level: float) -> tuple[np.ndarray, ...]:
        return flat(self.draws).mean(axis=0), *self._quantiles([level])

    def _quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """The median, then each level's lower and upper ends, which are NaN where there are no bands."""
        ends = [(1 + side * level) / 2 for level in levels for side in (-1, 1)]
        result = _quantile(self._spread, [0.5, *ends])
        if self.replications is not None:
            result[0] = _quantile(flat(self.draws), [0.5])[0]
        elif len(self._spread) == 1:
            result[1:] = np.nan
        return result

    def _chart(self) -> tuple[np.ndarray, dict[float, np.ndarray]]:
        """The line of a chart, and each level's (lower, upper); no levels where there are no bands."""
        values, levels = self._quantiles(PLOT_LEVELS), PLOT_LEVELS if len(self._spread) > 1 else ()
        return values[0], {level: values[1 + 2 * at : 3 + 2 * at] for at, level in enumerate(levels)}

    def _share(self, events: np.ndarray) -> np.ndarray:
        """How often something holds over `_spread`."""
        if len(events) == 1:
            raise ValueError(f"One draw gives no probability. {self.note}")
        return events.mean(axis=0)

    def _labels(self, dim: str) -> pd.Index:
        return self.draws.get_index(dim)

    def _chosen(self, dim: str, wanted: Names) -> dict[str, int]:
        return positions_of(wanted, [str(name) for name in self._labels(dim)], dim)

    def _title(self) -> str:
        title = super()._title() if len(self._spread) > 1 else f"{type(self).__name__}, without intervals"
        return f"{title}. {self.note}".strip()


def positions_of(wanted: Names, names: list[str], what: str) -> dict[str, int]:
    """The position of each wanted name; of all names for None."""
    asked = names if wanted is None else list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if not asked:
        raise ValueError(f"Name at least one {what}, or leave the option out for all.")
    return {names[at]: at for at in (find_name(name, names, what) for name in asked)}


def _quantile(values: np.ndarray, shares: list[float]) -> np.ndarray:
    if np.isinf(values).any():  # as half-lives can be; interpolating would give NaN
        return np.quantile(values, shares, axis=0, method="inverted_cdf")
    return np.quantile(values, shares, axis=0)
