"""How long shocks last: half-lives, and the companion matrix's roots."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from deepvar_pyro.api.banded import Banded, Names
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.responses import Identified

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class HalfLives(Identified):
    """`draws` is (chain, draw, series, shock), in periods. A draw may be infinite, so read the median."""

    def plot(self, *, series: Names = None, axes: Any = None) -> "Figure":
        """The median with 68% and 90% intervals: a panel for each series and a row for each shock."""
        from deepvar_pyro.plots.persistence import plot_half_lives

        return plot_half_lives(
            *self._chart(), self._chosen("series", series), list(self._labels("shock")), axes
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Roots(Banded):
    """`draws` is (chain, draw, root): the moduli, largest first. `eigenvalues` holds the complex values."""

    eigenvalues: xr.DataArray

    def probability_stable(self) -> float:
        """The share of draws, or of bootstrap replications, with every root inside the unit circle."""
        return float(self._share(self._largest < 1))

    def plot(self, *, axes: Any = None) -> "Figure":
        """The roots in the complex plane, and the spread of the largest modulus if there are bands."""
        from deepvar_pyro.plots.persistence import plot_roots

        return plot_roots(flat(self.eigenvalues), self._largest, axes)

    @property
    def _largest(self) -> np.ndarray:
        return self._spread.max(axis=1, initial=0.0)
