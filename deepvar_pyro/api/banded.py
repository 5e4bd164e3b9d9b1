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
        values, spread = flat(self.draws), self._spread
        if len(spread) == 1:
            return values[0], values[0], *np.full((2, *values.shape[1:]), np.nan)
        # Interpolating between infinite values, such as half-lives, would give NaN.
        method = "inverted_cdf" if np.isinf(spread).any() or np.isinf(values).any() else "linear"
        ends = [(1 - level) / 2, (1 + level) / 2]
        if self.replications is None:
            return values.mean(axis=0), *np.quantile(values, [0.5, *ends], axis=0, method=method)  # type: ignore[call-overload]
        return (
            values.mean(axis=0),
            np.median(values, axis=0),
            *np.quantile(spread, ends, axis=0, method=method),
        )  # type: ignore[call-overload]

    def _chart(self) -> tuple[np.ndarray, dict[float, np.ndarray]]:
        """The line of a chart, and each level's (lower, upper); no levels where there are no bands."""
        statistics = {level: self._statistics(level) for level in PLOT_LEVELS}
        bands = {level: np.array(each[2:]) for level, each in statistics.items()}
        return statistics[PLOT_LEVELS[0]][1], bands if len(self._spread) > 1 else {}

    def _labels(self, dim: str) -> pd.Index:
        return self.draws.get_index(dim)

    def _chosen(self, dim: str, wanted: Names) -> dict[str, int]:
        """The position along `dim` of each wanted name; all of them for None."""
        names = [str(name) for name in self._labels(dim)]
        asked = names if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
        if not asked:
            raise ValueError(f"Name at least one {dim}, or leave the option out for all.")
        return {names[at]: at for at in (find_name(name, names, dim) for name in asked)}

    def _title(self) -> str:
        title = super()._title() if len(self._spread) > 1 else f"{type(self).__name__}, without intervals"
        return f"{title}. {self.note}".strip()
