from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, acf

import deepvar_pyro as dv
from deepvar_pyro.analysis.residuals import jarque_bera, portmanteau, seasonal_series, standardised
from tests.analysis.structural.truth import B, simulate

matplotlib.use("Agg")


@pytest.fixture(scope="module")
def fit():
    return dv.VAR(2).fit(simulate(150, 0)[0], "ols")


def numbers(ours):
    return ours.statistic, ours.df, ours.p_value


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("lags", [None, 3, 24])
def test_whiteness_equals_statsmodels(fit, lags, adjusted):
    theirs = VAR(fit.data).fit(2).test_whiteness(lags or 10, adjusted=adjusted)
    ours = fit.test_whiteness(lags, adjusted=adjusted)
    assert_allclose(numbers(ours), (theirs.test_statistic, theirs.df, theirs.pvalue), rtol=1e-8)


def test_normality_equals_statsmodels(fit):
    theirs = VAR(fit.data).fit(2).test_normality()
    assert_allclose(
        numbers(fit.test_normality()), (theirs.test_statistic, theirs.df, theirs.pvalue), rtol=1e-8
    )


def test_too_few_lags_are_detected_and_a_random_walk_spends_no_freedom(fit):
    assert dv.VAR(0).fit(fit.data, "ols").test_whiteness().p_value < 1e-6
    assert dv.RandomWalk().fit(fit.data).test_whiteness(5).df == 9 * 5


def test_the_tests_keep_their_size_with_gaps():
    rng, p_values = np.random.default_rng(0), []
    for _ in range(400):
        errors = np.where(rng.random((400, 3)) < 0.1, np.nan, rng.standard_normal((400, 3)) @ B.T)
        p_values.append(
            [portmanteau(errors, 6, fitted=0, adjusted=True).p_value, jarque_bera(errors).p_value]
        )
    assert_allclose((np.array(p_values) < 0.1).mean(axis=0), 0.1, atol=3 * np.sqrt(0.09 / 400))


def test_standardising_removes_known_volatility():
    rng, L = np.random.default_rng(0), np.linalg.cholesky(B @ B.T)
    shocks, scales = rng.standard_normal((50, 3)), np.exp(rng.standard_normal((50, 3)))
    errors = (shocks * scales) @ L.T
    errors[4, 1] = np.nan
    found = standardised(errors, L, scales)
    assert_allclose(np.delete(found, 4, axis=0), np.delete(shocks @ L.T, 4, axis=0))
    assert_allclose(found[4, 0], shocks[4, 0] * L[0, 0])
    assert np.isnan(found).sum() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.test_whiteness(2), "with 2 of its own"),
        (lambda fit: fit.test_whiteness(147), "needs at least"),
        (lambda fit: fit.plot_qq(series="gdp"), "no series named"),
        (lambda fit: fit.plot_traces(), "'ols' has no training traces"),
    ],
)
def test_bad_requests(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


def test_charts_show_the_right_numbers(fit):
    errors = fit.residuals["pi"]
    bars = fit.plot_autocorrelation(8, series="pi").axes[0].containers[0]
    assert_allclose([bar.get_height() for bar in bars], acf(errors, nlags=8)[1:])
    points = fit.plot_qq(series="pi").axes[0].lines[-1]
    assert_allclose(points.get_ydata(), np.sort(errors - errors.mean()) / errors.std(ddof=0))


def test_traces_show_every_loss_and_parameter(fit):
    traces = xr.Dataset(
        {
            "loss": ("step", [3.0, 2.0, 1.0]),
            "validation_loss": ("step", [4.0, np.nan, 3.0]),
            "pretrain_loss": ("pretrain_step", [90.0, 1.0]),
            "A": (("checkpoint", "row", "column"), np.arange(8.0).reshape(2, 2, 2)),
        },
        coords={"checkpoint": [0, 2]},
    )
    panels = replace(fit, state=replace(fit.state, traces=traces)).plot_traces().axes
    assert [len(panel.lines) for panel in panels] == [1, 2, 4]
    assert_allclose(panels[2].lines[1].get_xydata(), [[0, 1], [2, 5]])


@pytest.mark.parametrize("period", [4, 7, 12, 52])
def test_a_plain_season_is_found_despite_gaps_and_an_outlier(period):
    rng = np.random.default_rng(period)
    errors = rng.standard_normal((300, 3))
    errors[:, 1] += 1.2 * np.sin(2 * np.pi * np.arange(300) / period)
    errors[rng.random(errors.shape) < 0.1], errors[100] = np.nan, 60.0
    assert seasonal_series(errors, period) == [1]


def test_false_alarms_are_under_one_in_a_thousand():
    rng = np.random.default_rng(0)
    samples = rng.standard_t(3, (4000, 100, 1)) * np.linspace(0.5, 2, 100)[:, None]
    assert sum(bool(seasonal_series(sample, 4)) for sample in samples) <= 4


def test_nothing_to_go_on_is_not_seasonal():
    assert seasonal_series(np.column_stack([np.full(40, np.nan), np.ones(40)]), 4) == []
    assert seasonal_series(np.arange(6.0)[:, None], 4) == seasonal_series(np.arange(40.0)[:, None], 1) == []
