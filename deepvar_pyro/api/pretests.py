"""What to look at before fitting: the number of lags, and whether the series are stationary."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.checks import require_rows, trim_incomplete
from deepvar_pyro.data.limits import MAX_LAGS, check_cells, check_count
from deepvar_pyro.data.names import quote
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.data.table import as_table
from deepvar_pyro.data.transforms import apply_transforms, resolve_transforms
from deepvar_pyro.errors import DataError, DataWarning
from deepvar_pyro.inference.least_squares import information_criteria, lagged_design
from deepvar_pyro.options import check_choice

AUTO_CRITERION = "aicc"
SIGNIFICANCE = 0.05
FEWEST_TEST_ROWS = 12
# By whether ADF rejects a unit root, and whether KPSS rejects stationarity.
VERDICTS = {(True, False): "stationary", (False, True): "unit root"}


def select_lags(
    data: object,
    max_lags: int | None = None,
    *,
    trend_degree: int = 0,
    transform: Any = None,
    exog: object = None,
) -> pd.DataFrame:
    """Information criteria of least-squares VARs of each order, all on the same rows.

    Parameters
    ----------
    data : table
        A row for each period and a column for each series.
    max_lags : int, optional
        By default 12 (T / 100)^(1/4), or fewer if that leaves under two rows for each coefficient.
    trend_degree : int
        The degree of a polynomial trend in each equation.
    transform : str or mapping, optional
        Applied first, as in a model.
    exog : table or names, optional
        Regressors, as in `fit`.

    Returns
    -------
    DataFrame
        aic, bic, hq and fpe by order. `.idxmin()` chooses.

    Examples
    --------
    >>> dv.select_lags(dv.datasets.example(), 4).shape
    (5, 4)
    """
    sample = prepare(data, transform, exog)
    degree = check_count("trend_degree", trend_degree, minimum=0, maximum=10)
    if max_lags is not None:
        check_count("max_lags", max_lags, minimum=0, maximum=MAX_LAGS)
    columns = Terms(degree=degree).in_sample(sample)
    table = _criteria(sample.data.to_numpy(), columns, max_lags)
    if table is None:
        raise DataError(f"choosing lags needs at least {columns.shape[1] + len(sample.names)} complete rows")
    if max_lags is not None and len(table) <= max_lags:
        message = f"the data allow at most {len(table) - 1} lag(s), so the search stops short of {max_lags}"
        warnings.warn(message, DataWarning, stacklevel=2)
    return table[["aic", "bic", "hq"]].assign(fpe=np.exp(table["fpe"]))


def choose_lags(y: np.ndarray, columns: np.ndarray, rule: str, max_lags: int | None) -> int:
    """The order that `rule` picks beside these columns; 1 where too few complete rows leave no choice."""
    table = _criteria(y, columns, max_lags)
    if table is None or len(table) == 1:
        return 1
    return int(table[AUTO_CRITERION if rule == "auto" else rule].idxmin())


def _criteria(y: np.ndarray, columns: np.ndarray, max_lags: int | None) -> pd.DataFrame | None:
    """By order, up to the highest that the rows with all their lags can bear."""
    periods, m = y.shape
    fixed = columns.shape[1]
    rows = np.arange(periods)
    last_gap = np.maximum.accumulate(np.where(np.isnan(y).any(axis=1), rows, -1))
    run = rows - last_gap  # complete rows up to each
    highest = min(round(12 * (periods / 100) ** 0.25), MAX_LAGS) if max_lags is None else max_lags
    for lags in range(highest, -1, -1):
        k = fixed + m * lags
        # With hardly more rows than coefficients, every criterion favours the longest model.
        if (run > lags).sum() >= max(k + m, 2 * k if max_lags is None and lags else 0):
            check_cells("The lag search", 3 * periods * (k + m), "lower max_lags")
            design = lagged_design(y, columns, lags)[run[lags:] > lags]
            return pd.DataFrame(information_criteria(design, m, lags)).rename_axis("lags")
    return None


def stationarity(data: object, *, trend: bool = False, transform: Any = None) -> pd.DataFrame:
    """ADF (null: a unit root) and KPSS (null: stationary) tests of each series.

    Parameters
    ----------
    data : table
        A row for each period and a column for each series.
    trend : bool
        Test for stationarity around a line rather than a constant.
    transform : str or mapping, optional
        Applied first, as in a model.

    Returns
    -------
    DataFrame
        Each test's statistic, p-value and lags, and their verdict at 5%. KPSS p-values stop at 0.01 and 0.1.
    """
    check_choice("trend", trend, (False, True))
    levels = as_table(data)
    table = apply_transforms(levels, resolve_transforms(transform, levels))
    rows = [_unit_root_tests(table[[name]], "ct" if trend else "c") for name in table.columns]
    return pd.DataFrame(rows, pd.Index(table.columns, name="series"))


def _unit_root_tests(series: pd.DataFrame, regression: str) -> dict[str, Any]:
    from statsmodels.tsa.stattools import adfuller, kpss

    name = quote(series.columns[0])
    require_rows(series.dropna(), FEWEST_TEST_ROWS, f"testing series {name}")
    with warnings.catch_warnings():
        # Each series has its own span; and statsmodels warns whenever a p-value is at the end of its table.
        warnings.simplefilter("ignore")
        values = trim_incomplete(series, "A unit-root test").to_numpy()[:, 0]
        if np.ptp(np.diff(values)) <= 1e-13 * np.abs(values).max():
            raise DataError(f"series {name} is constant or a straight line: leave it out")
        values = (values - values.mean()) / values.std()
        adf_statistic, adf_pvalue, adf_lags, *_ = adfuller(values, regression=regression)
        kpss_statistic, kpss_pvalue, kpss_lags, *_ = kpss(values, regression=regression, nlags="auto")
    return {
        "adf_statistic": adf_statistic,
        "adf_pvalue": adf_pvalue,
        "adf_lags": adf_lags,
        "kpss_statistic": kpss_statistic,
        "kpss_pvalue": kpss_pvalue,
        "kpss_lags": kpss_lags,
        "verdict": VERDICTS.get((adf_pvalue < SIGNIFICANCE, kpss_pvalue < SIGNIFICANCE), "unclear"),
    }
