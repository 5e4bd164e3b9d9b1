"""What an identification takes and gives. It picks B in e_t = B eps_t, for n draws of m series at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd


class Errors(NamedTuple):
    """The one-step errors at constant volatility, over the periods that have all their lags."""

    values: np.ndarray  # (n, T - p, m)
    rows: np.ndarray  # (n or 1, T - p): the row of the data that each came from
    observed: np.ndarray  # (T,): the rows in which nothing was filled in


class ReducedForm(NamedTuple):
    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m), with Sigma = L L'
    data: pd.DataFrame
    errors: Callable[[], Errors]  # large, and only an instrument needs them
    resampled: bool = False  # the draws are bootstrap replications

    @property
    def names(self) -> list[str]:
        return list(self.data.columns)


class Impact(NamedTuple):
    B: np.ndarray  # (len(pick), m, shocks): the impact of one standard deviation of each shock
    pick: np.ndarray  # the draw behind each B
    shocks: list[str]
    anchors: list[int | None]  # the series that a unit of each shock moves by one on impact
    note: str
    acceptance_rate: float | None = None
    strength: float | None = None
    doubt: str = ""


class Identification(ABC):
    _orthogonal: ClassVar[bool] = True  # whether the shocks are uncorrelated, so that their effects add up

    @abstractmethod
    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact: ...


def one_shock_each(B: np.ndarray, names: list[str], note: str, doubt: str = "") -> Impact:
    """Shocks named after the series, for every draw."""
    return Impact(B, np.arange(len(B)), names, list(range(len(names))), note, doubt=doubt)


def unit_impact(impact: Impact) -> np.ndarray:
    """B with each shock rescaled to move its anchor by one, in the direction that it had."""
    for shock, anchor in zip(impact.shocks, impact.anchors, strict=True):
        if anchor is None:
            raise ValueError(
                f"The shock {shock!r} has no sign on impact, so nothing defines its unit. "
                "Give it one, or leave unit=False."
            )
    return impact.B / np.abs(impact.B[:, np.array(impact.anchors), np.arange(len(impact.shocks))])[:, None]
