"""The rows that a fitted model is asked about: a table of the series, and the periods after it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError


class Span(NamedTuple):
    """A table of the series as modelled, with the regressors over it and over the horizon after it."""

    data: pd.DataFrame  # (T, m)
    exog: np.ndarray  # (T + horizon, regressors)
    is_sample: bool  # whether `data` is the fit's own, whose gaps and volatility the fit has inferred

    @classmethod
    def of(cls, sample: Sample, future_exog: np.ndarray | None = None) -> "Span":
        """The sample, followed by one period for each row of `future_exog`."""
        exog = sample.exog.to_numpy(dtype=float)
        return cls(sample.data, exog if future_exog is None else np.vstack([exog, future_exog]), True)

    @property
    def horizon(self) -> int:
        """The number of periods after the table."""
        return len(self.exog) - len(self.data)

    def positions(self, sample: Sample, *, dated: bool = True) -> np.ndarray:
        """Number each period, with the sample's first as 0. A model that is not `dated` takes any rows."""
        return np.arange(len(self.exog)) + (self._first_row(sample) if dated and not self.is_sample else 0)

    def _first_row(self, sample: Sample) -> int:
        own = sample.data.index
        index = self.data.index
        if isinstance(own, pd.RangeIndex) and isinstance(index, pd.RangeIndex) and index[0] >= own[0]:
            return index[0] - own[0]
        if type(index) is type(own):
            positions = own.append(future_index(own, 2 * len(own) + len(index))).get_indexer(index)
            if positions[0] >= 0 and (np.diff(positions) == 1).all():
                return int(positions[0])
        raise DataError(
            f"Rows from {index[0]} cannot be placed on this fit's calendar, {own[0]} to {own[-1]}. "
            "Label them as the fitted data were, starting within them or soon after them."
        )
