import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import deepvar_pyro as dv
from deepvar_pyro.evaluation.scores import diebold_mariano, sample_crps


def test_scores_of_a_random_walk_by_hand(data):
    result = dv.backtest(dv.RandomWalk(), data, 3, 1, level=0.8)
    past, y = data.to_numpy()[:-3], data.to_numpy()[-3:]
    sd = np.sqrt(np.arange(1, 4)[:, None] * (np.diff(past, axis=0) ** 2).mean(axis=0))
    normal, error, scale = stats.norm(past[-1], sd), y - past[-1], np.abs(past[4:] - past[:-4]).mean(axis=0)
    lower, upper = normal.interval(0.8)
    expected = {
        "ape": 100 * np.abs(error / y),
        "mase": np.abs(error) / scale,
        "sis": (upper - lower + 10 * (lower - y) * (y < lower) + 10 * (y - upper) * (y > upper)) / scale,
        "log_score": normal.logpdf(y),
        "coverage": (lower <= y) & (y <= upper),
    }
    assert 0 < expected["coverage"].mean() < 1
    for name, values in expected.items():
        assert_allclose(result.scores[name][0, 0], values)
        assert_allclose(result.table("horizon")[name], values.mean(axis=1))
    assert_allclose(result.table()["rmse"], np.sqrt((error**2).mean(axis=0)))
    z = error / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert (np.abs(result.scores["crps"][0, 0] - crps) < 4 * sd / np.sqrt(4000)).all()
    assert_allclose(result.forecasts["pit"][0, 0], normal.cdf(y), atol=4 * 0.5 / np.sqrt(4000))


@given(st.integers(0, 1000), st.integers(2, 30))
def test_crps_equals_its_definition(seed, n):
    x = np.random.default_rng(seed).gamma(2, size=(n + 1, 2, 3))
    pairs = np.abs(x[1:, None] - x[None, 1:]).sum(axis=(0, 1)) / (n * (n - 1))
    assert_allclose(sample_crps(x[1:], x[0]), np.abs(x[1:] - x[0]).mean(axis=0) - pairs / 2, atol=1e-12)


def test_ratios_do_not_depend_on_units(data, models):
    plain, scaled = (dv.backtest(models, table, 2, 3) for table in (data, data * [1e9, 1, 1e-6]))
    for by in (None, "series", "horizon", ["series", "horizon"]):
        pd.testing.assert_frame_equal(plain.ratios("walk", by), scaled.ratios("walk", by), atol=1e-5)
    table = plain.table()["sis"]
    assert_allclose(plain.ratios("walk").loc["var", "sis"], table["var"] / table["walk"])


@pytest.mark.parametrize(("horizon", "spacing"), [(1, 1), (4, 4)])
def test_without_overlap_diebold_mariano_is_a_t_test(horizon, spacing):
    d = np.random.default_rng(0).normal(0.3, 1, 25)
    d[3] = np.nan
    assert_allclose(
        diebold_mariano(d, spacing * np.arange(25), horizon), stats.ttest_1samp(d, 0, nan_policy="omit")
    )


@pytest.mark.parametrize(("windows", "horizon"), [(20, 4), (20, 8), (60, 4)])
def test_with_overlap_it_rejects_about_as_often_as_it_says(windows, horizon):
    noise = np.random.default_rng(1).standard_normal((2, 1000, windows + horizon - 1))
    one, other = np.lib.stride_tricks.sliding_window_view(noise, horizon, axis=2).sum(axis=3)

    def rejected(differences):
        return np.mean([diebold_mariano(d, np.arange(windows), horizon)[1] < 0.05 for d in differences])

    assert 0.03 < rejected(one) < 0.075  # as correlated as overlap can make them
    assert 0.02 < rejected(np.abs(one) - np.abs(other)) < 0.07
    assert rejected(one[:200] + 4 * horizon / np.sqrt(windows)) > 0.6
    assert np.isnan(diebold_mariano(one[0, :horizon], np.arange(horizon), horizon)).all()


def test_a_negative_statistic_favours_the_model(data):
    result = dv.backtest({"walk": dv.RandomWalk(), "mean": (dv.VAR(0), "ols")}, data, 2, 10)
    for score in ("squared_error", "log_score"):
        row = result.diebold_mariano("mean", score).loc["walk", "gdp", 1]
        assert row["statistic"] < 0 and row["pvalue"] < 0.01
