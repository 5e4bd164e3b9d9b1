"""What an identification takes and gives. It picks B in e_t = B eps_t, for n draws of m series at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.covariance import typical_covariance_factors


class Errors(NamedTuple):
    """The one-step errors, over the periods that have all their lags."""

    values: np.ndarray  # (n, T - p, m)
    rows: np.ndarray  # (n or 1, T - p): the row of the data that each came from
    observed: np.ndarray  # (T,): the rows in which nothing was filled in


class ReducedForm(NamedTuple):
    """The draws of a VAR before its shocks are told apart. The errors are large, so they come on demand."""

    A: np.ndarray  # (n, p, m, m)
    L: np.ndarray  # (n, m, m), with Sigma = L L'
    data: pd.DataFrame
    errors: Callable[[], Errors]  # what each draw leaves unexplained in the data
    resampled_errors: Callable[[], Errors] | None = None  # for bootstrap replications: what each was built of
    scales: np.ndarray | None = None  # (n, T, m), with e_t ~ N(0, L diag(s_t)^2 L'); None if constant
    recursive_volatility: bool = False  # whether each Cholesky shock, in the data's order, has its own scale
    foreign: tuple[int, ...] = ()  # the series that no shock of the others may move

    @property
    def names(self) -> list[str]:
        """The series, in the data's order."""
        return list(self.data.columns)

    @property
    def resampled(self) -> bool:
        """Whether the draws are bootstrap replications."""
        return self.resampled_errors is not None


class Impact(NamedTuple):
    """Identified shocks. Draws of the reduced form may have been dropped or repeated: see `pick`."""

    B: np.ndarray  # (len(pick), m, shocks): the impact of one standard deviation of each shock
    L: np.ndarray  # (len(pick), m, m): the factor of the covariance that these shocks are part of
    pick: np.ndarray  # the draw behind each B
    shocks: list[str]
    anchors: list[int | None]  # the series that a unit of each shock moves by one on impact
    note: str
    acceptance_rate: float | None = None
    effective_size: float | None = None
    strength: float | None = None
    doubts: tuple[str, ...] = ()


class Identification(ABC):
    """A way to tell shocks apart."""

    _orthogonal: ClassVar[bool] = True

    @abstractmethod
    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        """The shocks, taking `form.L` as right."""

    def _reach(self) -> int:
        """See `restricted_horizon`."""
        return 0

    def _is_recursive(self, names: list[str]) -> bool:
        """Whether these are the Cholesky shocks in the data's order."""
        return len(names) == 1


_MEASURED_AGAIN = "Volatility changes, so the errors' covariance was measured again, free of any order."
_TOO_FEW_PERIODS = (
    "This fit's stochastic volatility takes the shocks to be recursive in the data's order, and too few "
    "periods are complete to undo that, so other shocks may be biased. Refit with the columns in the order "
    'of the shocks, or with volatility="constant".'
)


def identify(identification: Identification, form: ReducedForm, rng: np.random.Generator) -> Impact:
    """The shocks' impact in every draw of the reduced form, with how it was found and any doubts."""
    if not form.recursive_volatility or form.scales is None or identification._is_recursive(form.names):
        return identification._identify(form, rng)
    # The fit took the shocks with volatilities of their own to be recursive in the data's order. Its Sigma is
    # biased if they are not, which is just what this identification claims.
    errors, rows, observed = form.errors()
    L = typical_covariance_factors(errors, form.scales[:, rows[0]], observed[rows[0]], rng)
    if L is None:
        impact = identification._identify(form, rng)
        return impact._replace(doubts=(*impact.doubts, _TOO_FEW_PERIODS))
    impact = identification._identify(form._replace(L=L), rng)
    return impact._replace(note=f"{impact.note} {_MEASURED_AGAIN}")


def are_orthogonal(identification: Identification) -> bool:
    """Whether its shocks are uncorrelated, so that their effects add up."""
    return identification._orthogonal


def restricted_horizon(identification: Identification) -> int:
    """The longest horizon at which it restricts a response."""
    return identification._reach()


def one_shock_each(B: np.ndarray, form: ReducedForm, note: str, doubts: tuple[str, ...] = ()) -> Impact:
    """Shocks named after the series, for every draw."""
    return Impact(B, form.L, np.arange(len(B)), form.names, list(range(len(form.names))), note, doubts=doubts)


def unit_impact(impact: Impact) -> np.ndarray:
    """B with each shock rescaled to move its anchor by one, in the direction that it had."""
    for shock, anchor in zip(impact.shocks, impact.anchors, strict=True):
        if anchor is None:
            raise ValueError(
                f"The shock {shock!r} has no sign on impact, so nothing defines its unit. "
                "Give it one, or leave unit=False."
            )
    return impact.B / np.abs(impact.B[:, np.array(impact.anchors), np.arange(len(impact.shocks))])[:, None]
