import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import gmean
from statsmodels.tsa.api import VAR

import deepvar_pyro as dv
from deepvar_pyro.evaluation.grid import with_options


def test_one_step_scores_equal_a_computation_by_hand(data):
    search = dv.tune(dv.VAR(transform="diff"), data, {"lags": np.arange(1, 4)}, method="ols", validation=15)
    y, expected = np.diff(data, axis=0), {}
    for lags in (1, 2, 3):
        theirs = VAR(y[:-15]).fit(lags)
        errors = [y[t] - theirs.forecast(y[t - lags : t], 1)[0] for t in range(len(y) - 15, len(y))]
        expected[lags] = gmean(np.sqrt(np.mean(np.square(errors), axis=0)))
    assert search.table["lags"].tolist() == sorted(expected, key=expected.get)
    assert_allclose(search.table["rmse"], sorted(expected.values()))
    assert search.best == dv.VAR(min(expected, key=expected.get), transform="diff")


def test_windows_rank_by_a_backtest_within_the_validation_rows(data, fitted):
    grid = {"transform": [None, "diff"], "lags": [0, 1]}
    search = dv.tune(
        dv.VAR(), data, grid, method="ols", validation=12, windows=3, horizon=2, score="log_score"
    )
    origins = ["2006Q3", "2007Q4", "2009Q1"]
    assert sorted(set(fitted)) == origins
    assert search.table["log_score"].is_monotonic_decreasing
    alone = dv.backtest((search.best, search.method), data, 2, origins=origins).table(None)
    assert_allclose(search.table["log_score"][0], alone["log_score"])


@pytest.mark.parametrize("windows", [None, 2])
def test_a_failed_candidate_comes_last(data, windows):
    with pytest.warns(dv.FitWarning, match="1 of 2"):
        search = dv.tune(
            dv.VAR(), data, {"lags": [20, 1]}, method="ols", windows=windows, exog="rate", validation=30
        )
    assert search.best.lags == 1
    assert "needs at least" in search.table["error"][1] and np.isnan(search.table["rmse"][1])
    assert "needs at least" in repr(search)


def test_the_grid_reaches_the_method():
    assert with_options(dv.VAR(), dv.NUTS(), {"lags": 3, "warmup": 50}) == (dv.VAR(3), dv.NUTS(warmup=50))


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"lag": [1]}, {}, "Did you mean 'lags'"),
        ({"lags": 2}, {}, "as a list"),
        ({"lags": []}, {}, "combinations"),
        ({"lags": [1, -1]}, {}, "lags must be"),
        ({"lags": [1]}, {"score": "crps"}, "windows"),
        ({"lags": [1]}, {"validation": 90}, "validation rows"),
    ],
)
def test_bad_options_fail_before_any_fit(data, fitted, grid, options, message):
    with pytest.raises(ValueError, match=message):
        dv.tune(dv.MinnesotaVAR(), data, grid, **options)
    assert not fitted
