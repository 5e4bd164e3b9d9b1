"""Identification of one shock by an external instrument z, correlated with it and with no other.

Then cov(e_t, z_t) is proportional to the shock's impact b, and b' Sigma^-1 b = 1 fixes the scale.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.table import as_table
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_number

STRONG = 10.0  # the usual rule of thumb for a first-stage F statistic
FEWEST_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Instrument(Identification):
    """One shock, known by an outside series that is correlated with it and with no other.

    Parameters
    ----------
    values : Series, DataFrame or array
        The instrument, in any units, dated like the data and NaN where unknown.
    series : str
        The series that the shock raises, and after which it is named.
    min_strength : float, default 10
        The first-stage F statistic under which the instrument is refused as weak.
    """

    values: Any = field(repr=False)
    series: str
    _: KW_ONLY
    min_strength: float = STRONG

    def __post_init__(self) -> None:
        if self.min_strength != 0:
            check_number("min_strength, if not 0,", self.min_strength)
        table = as_table(self.values)
        if table.shape[1] != 1:
            raise DataError(f"An instrument is one series, and this has {table.shape[1]}. Choose a column.")
        object.__setattr__(self, "values", table.iloc[:, 0].copy())

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        target = find_name(self.series, form.names)
        errors, rows, observed = (form.resampled_errors or form.errors)()
        # A filled gap knows nothing of the instrument, so it would only dilute the covariance.
        z = np.where(observed, self._aligned(form.data.index), np.nan)[rows]
        name = form.names[target]
        strength = (
            None if form.resampled else self._strength(errors[..., target].mean(axis=0), z[0], form.data)
        )
        # A posterior's draws do not know the instrument; the Bayesian bootstrap adds its sampling error.
        posterior = len(errors) > 1 and not form.resampled
        weights = rng.exponential(size=errors.shape[:2]) if posterior else np.ones(errors.shape[:2])
        usable = np.flatnonzero(np.broadcast_to(_varies(z), len(errors)))
        if len(usable) < len(errors):  # a replication may miss every event of a sparse instrument
            errors, z, weights = errors[usable], z[usable], weights[usable]
        L = form.L[usable]
        b = _impact(L, errors, z, weights, constant_variance=form.scales is None)
        if form.foreign and target not in form.foreign:
            b = _without_foreign_shocks(b, L, list(form.foreign))
        B = (b * np.sign(b[:, [target]]))[..., None]
        if strength is None:
            return Impact(B, L, usable, [name], [target], "")
        doubt = f"The instrument is weak (F = {strength:.1f}, under {STRONG:g}), so the bands are too narrow."
        note = f"An external instrument for {name}, with a first-stage F of {strength:.1f}."
        doubts = (doubt,) * (strength < STRONG)
        return Impact(B, L, usable, [name], [target], note, strength=strength, doubts=doubts)

    def _aligned(self, index: pd.Index) -> np.ndarray:
        own = self.values.index
        if isinstance(own, pd.RangeIndex) and not isinstance(index, pd.RangeIndex):
            if len(own) != len(index):
                raise DataError(
                    f"An instrument without dates needs one value for each of the {len(index)} rows of "
                    f"fit.data, and this has {len(own)}. Give it dates, or pad it with NaN."
                )
            return self.values.to_numpy()
        if type(own) is not type(index) or (isinstance(own, pd.PeriodIndex) and own.dtype != index.dtype):
            raise DataError(
                f"The instrument's rows are labelled like {label_text(own[0])} and the data's like "
                f"{label_text(index[0])}. Give it at the data's frequency."
            )
        return self.values.reindex(index).to_numpy()

    def _strength(self, error: np.ndarray, z: np.ndarray, data: pd.DataFrame) -> float:
        known = ~np.isnan(z)
        needed = max(FEWEST_PERIODS, data.shape[1] + 2)
        if known.sum() < needed or not _varies(z):
            fault = "known in" if known.sum() < needed else "constant over"
            raise DataError(
                f"The instrument must vary over at least {needed} periods from "
                f"{label_text(data.index[-len(z)])} to {label_text(data.index[-1])}, and it is "
                f"{fault} {known.sum()} of them. Check its dates."
            )
        strength = first_stage_f(error[known], z[known])
        if strength < self.min_strength:
            raise DataError(
                f"The instrument is too weak for {self.series!r}: its first-stage F is {strength:.1f}, under "
                f"{self.min_strength:g}. Find a stronger one, or lower min_strength to go on regardless."
            )
        return strength


def first_stage_f(error: np.ndarray, z: np.ndarray) -> float:
    """The squared t statistic of z in a regression of the error on it, robust to heteroskedasticity (HC1)."""
    z, error = z - z.mean(), error - error.mean()
    left = error - z * (z @ error) / (z @ z)
    with np.errstate(divide="ignore"):
        return float((z @ error) ** 2 / (z**2 @ left**2) * (len(z) - 2) / len(z))


def _varies(z: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(z, axis=-1) > np.fmin.reduce(z, axis=-1)


def _impact(
    L: np.ndarray, errors: np.ndarray, z: np.ndarray, weights: np.ndarray, *, constant_variance: bool
) -> np.ndarray:
    """b (n, m), proportional to cov(e, z).

    With constant variance that is multiplied by Sigma S^-1, where S is the errors' own weighted covariance.
    For least squares this is a scalar. In a posterior it swaps the sampling error in S for that in the draw
    of Sigma, which would otherwise be counted twice.
    """
    white = errors @ np.linalg.inv(L).mT
    white -= weights[:, None] @ white / weights.sum(axis=1)[:, None, None]
    overlap, filled = weights * ~np.isnan(z), np.nan_to_num(z)
    centred = filled - (np.vecdot(overlap, filled) / overlap.sum(axis=1))[:, None]
    q = white.mT @ (overlap * centred)[..., None]
    if constant_variance:
        q = np.linalg.solve(white.mT @ (weights[..., None] * white), q)
    return (L @ q)[..., 0] / np.linalg.norm(q, axis=1)


def _without_foreign_shocks(b: np.ndarray, L: np.ndarray, foreign: list[int]) -> np.ndarray:
    """A domestic shock's impact, less what the instrument owes to chance correlation with foreign errors."""
    covariance = L @ L[:, foreign].mT
    b = b - (covariance @ np.linalg.solve(covariance[:, foreign], b[:, foreign, None]))[..., 0]
    b[:, foreign] = 0.0  # rather than rounding error
    return b / np.linalg.norm(np.linalg.solve(L, b[..., None]), axis=1)
