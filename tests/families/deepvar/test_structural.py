from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.vector_ar.var_model import ma_rep

import deepvar_pyro as dv
from deepvar_pyro.families.deepvar.structural import compare_errors


def mean(result):
    return result.draws.mean(["chain", "draw"]).to_numpy()


def state(first, second):
    return pd.DataFrame({"a": [0.0, first], "b": [0.0, second]})


@pytest.fixture(scope="module")
def linear_fit(linear, linear_only):
    return linear_only.fit(linear.sample(300))


def test_responses_and_shares_of_a_linear_fit_are_the_textbook_ones(linear_fit):
    A, Sigma = (linear_fit.posterior[name].to_numpy()[0, 0] for name in ("linear", "Sigma"))
    Psi, few = ma_rep(A, 5), {"draws": 3, "paths": 4}
    theta = Psi @ np.linalg.cholesky(Sigma)
    np.testing.assert_allclose(mean(linear_fit.irf(5, **few)), theta, atol=1e-10)
    cumulative = linear_fit.irf(5, size=-2, cumulative=True, **few)
    np.testing.assert_allclose(mean(cumulative), -2 * theta.cumsum(axis=0), atol=1e-10)
    unit = linear_fit.irf(5, "generalised", unit=True, **few)
    np.testing.assert_allclose(mean(unit), Psi @ Sigma / np.diag(Sigma), atol=1e-10)
    assert mean(linear_fit.irf(0, dv.Cholesky(["b", "a"]), **few))[0, 1, 0] == 0
    variance = np.cumsum(np.diagonal(Psi @ Sigma @ Psi.mT, axis1=1, axis2=2), axis=0)
    shares = np.cumsum(theta**2, axis=0) / variance[..., None]
    np.testing.assert_allclose(mean(linear_fit.fevd(6, **few)), shares, atol=1e-10)


def assert_follows(threshold, fit, size, start):
    noise = np.random.default_rng(0).standard_normal((100_000, 2))
    centre, L = threshold.mean(np.array(start, dtype=float)), np.linalg.cholesky(threshold.Sigma)
    shocked = np.column_stack([np.full(len(noise), size), noise[:, 1]])
    truth = (threshold.mean(centre + shocked @ L.T) - threshold.mean(centre + noise @ L.T)).mean(axis=0)
    ours = mean(fit.irf(1, size=size, start=state(*start)))[1, :, 0]
    np.testing.assert_allclose(ours, truth, atol=0.35)


@pytest.mark.parametrize(("size", "start"), [(-2, (0, 0)), (1, (-2, -1)), (1, (0, 0))])
def test_responses_follow_the_true_threshold_model(threshold, threshold_fit, size, start):
    assert_follows(threshold, threshold_fit, size, start)


@pytest.mark.slow
def test_so_does_the_response_to_a_large_rise_once_the_sample_has_enough_of_them(threshold):
    """About 20 of 1,000 rows lie that high, and the error is then 0.2 to 0.4, depending on the sample."""
    assert_follows(threshold, dv.DeepVAR().fit(threshold.sample(4000)), 2, (0, 0))


def test_responses_depend_on_the_sign_and_the_state(threshold_fit):
    up, down = (mean(threshold_fit.irf(1, size=size, start=state(0, 0)))[1, 0, 0] for size in (2, -2))
    assert up < 0 and down < 0  # a linear model's would be opposite
    data = threshold_fit.data
    low = mean(threshold_fit.irf(1, start=data.index[data["a"] < -2]))[1, 0, 0]
    centre = mean(threshold_fit.irf(1, start=state(0, 0)))[1, 0, 0]
    assert low - centre > 0.4  # half of the true model's contrast


def test_a_period_stands_for_the_rows_up_to_it_and_a_rerun_is_identical(threshold_fit):
    by_label = threshold_fit.irf(2, start="1950-06", draws=10)
    by_table = threshold_fit.irf(2, start=threshold_fit.data.loc[:"1950-06"], draws=10)
    assert by_label.draws.identical(by_table.draws)
    assert (by_label.draws.std("draw").sel(horizon=2) > 0).all()


def test_granger_finds_a_cause_that_a_linear_test_misses(quick):
    values = np.random.default_rng(0).standard_normal((500, 2))
    values[1:, 1] += 1.5 * np.abs(values[:-1, 0])
    data = pd.DataFrame(values, columns=["driver", "driven"])
    table = replace(quick, lags=1, patience=10).fit(data).granger().set_index("cause")
    assert table.loc["driver", "gain"] > 0.2 and table.loc["driver", "p_value"] < 0.001
    assert abs(table.loc["driven", "gain"]) < 0.05
    assert dv.VAR(1).fit(data).granger("driver", "driven")["p_value"].item() > 0.001


def test_the_statistic_is_a_newey_west_t_ratio():
    full, without = np.random.default_rng(0).standard_normal((2, 100, 1)) * [[[1.0]], [[1.2]]]
    expected = OLS(without**2 - full**2, np.ones(100)).fit(cov_type="HAC", cov_kwds={"maxlags": 4}).tvalues[0]
    assert compare_errors(full, without)["statistic"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.irf(2, "reduced"), "fit a VAR"),
        (lambda fit: fit.irf(2, "long-run"), "nonlinear. For LongRun, fit one of.*VAR"),
        (lambda fit: fit.irf(size=np.nan), "size must be a number"),
        (lambda fit: fit.irf(start="1900-01"), "1900-02 or later"),
        (lambda fit: fit.irf(start=state(0, 0)[1:]), "2 complete row"),
        (lambda fit: fit.irf(start=fit.data["a"] > 0), "not a mask"),
        (lambda fit: fit.irf(2000, draws=200_000), "limit"),
        (lambda fit: fit.fevd(size=0), "size 0"),
        (lambda fit: fit.granger("a", "a"), "no series in common"),
    ],
)
def test_bad_requests_are_explained(linear_fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(linear_fit)


def test_analyses_of_linear_models_name_the_alternative(linear_fit):
    with pytest.raises(AttributeError, match="no roots.*nonlinear.*VAR"):
        linear_fit.roots()


def test_a_scenario_of_a_linear_fit_is_the_normal_conditional(linear_fit):
    free = linear_fit.forecast(1, draws=20_000).draws.to_numpy()[0, :, 0]
    Sigma, centre = np.cov(free.T), free.mean(axis=0)
    held = linear_fit.forecast(1, given={"a": [centre[0] + 1]}).draws.to_numpy()[0, :, 0]
    np.testing.assert_allclose(held[:, 0], centre[0] + 1, atol=1e-6)
    assert held[:, 1].mean() == pytest.approx(centre[1] + Sigma[0, 1] / Sigma[0, 0], abs=0.05)
    assert held[:, 1].var() == pytest.approx(Sigma[1, 1] - Sigma[0, 1] ** 2 / Sigma[0, 0], rel=0.1)


def test_a_scenario_keeps_the_threshold(threshold_fit):
    """Next period's `a` falls after either a high or a low `a`, which no linear model allows."""
    for level in (-2.0, 2.0):
        paths = threshold_fit.forecast(2, given={"a": [level], "b": [level / 2]}, draws=200).draws.to_numpy()[
            0
        ]
        np.testing.assert_allclose(paths[:, 0, 0], level, atol=1e-6)
        assert paths[:, 1, 0].mean() < -0.3
