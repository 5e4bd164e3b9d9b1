"""What DeepVARwT and VAR check in the data before a fit, and in the residuals after it."""

import warnings

import numpy as np

from deepvar_pyro.analysis.residuals import seasonal_series
from deepvar_pyro.api.causal_fit import CausalFit
from deepvar_pyro.api.design import Design
from deepvar_pyro.data.calendar import seasonal_period
from deepvar_pyro.data.checks import check_series, require_rows
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.inference.selection import pegged_series

LEAST_VALUES = 5  # of each series
MOST_PARAMETERS = 4000  # in A: curvature takes their square in memory, and their cube in time


def allowed_shocks(design: Design) -> tuple[tuple[bool, ...], tuple[bool, ...]]:
    """The values of `stochastic` and of `student` that the evidence may choose from."""
    allowed = {"auto": (False, True), "stochastic": (True,), "student": (True,)}
    model, pegged = design.model, pegged_series(design.observed)
    if pegged and model.volatility == "stochastic":
        warnings.warn(
            f"{design.sample.names[pegged[0]]!r} stays fixed for long, where its volatility has no floor. "
            'If the fit is slow or diverges, use volatility="constant".',
            FitWarning,
            stacklevel=2,
        )
    volatility = "constant" if pegged and model.volatility == "auto" else model.volatility
    return allowed.get(volatility, (False,)), allowed.get(model.errors, (False,))


def check_size(design: Design, *, point: bool) -> None:
    data, lags, m = design.sample.data, int(design.model.lags), len(design.sample.names)
    if lags * m * m > MOST_PARAMETERS:
        raise DataError(
            f"{m} series with {lags} lags make {lags * m * m} coefficients; the limit is {MOST_PARAMETERS}. "
            "Choose fewer columns or lags, or use MinnesotaVAR."
        )
    # Without priors each equation needs more rows than coefficients, or the likelihood has no maximum.
    per_equation = lags * m + design.sample.exog.shape[1] + getattr(design.model, "trend_degree", 0)
    needed = lags + m + 2 + per_equation if point else max(2 * lags + m + 2, 10)
    require_rows(data, needed, f"{type(design.model).__name__} with {m} series and {lags} lags")
    for name, count in zip(data.columns, (~np.isnan(design.observed)).sum(axis=0), strict=True):
        if count < min(LEAST_VALUES, needed):
            raise DataError(
                f"{name!r} has only {count} usable values; it needs {LEAST_VALUES}. Leave it out."
            )
    if design.model.outliers:
        check_series(data.mask(np.isnan(design.observed)))


def overlooked_season(fit: CausalFit) -> list[str]:
    data = fit._sample.data
    period = seasonal_period(data.index)
    flagged = seasonal_series(fit.residuals.to_numpy(), period) if period > 1 else []
    names = ", ".join(repr(name) for name in data.columns[flagged])
    return (
        [f"The residuals of {names} are seasonal. Fit with season=True (--season auto)."] if flagged else []
    )
