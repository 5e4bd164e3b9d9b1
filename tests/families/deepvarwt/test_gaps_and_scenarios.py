import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.varmax import VARMAX

import deepvar_pyro as dv
from tests.truth import QUICK, SIGMA, A, conditional, covariance, log_density, point

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
Z95 = 1.959963984540054
DATES = pd.period_range("2000Q1", periods=60, freq="Q")
AHEAD = pd.period_range("2015Q1", periods=4, freq="Q")


@pytest.fixture(scope="module")
def whole():
    return dv.simulate(A, SIGMA, 60, trend=[10.0, 0.0, -5.0], names=list("abc")).set_axis(DATES) * [
        1,
        100,
        0.01,
    ]


@pytest.fixture(scope="module")
def gapped(whole):
    data = whole.copy()
    data.iloc[:5, 0] = data.iloc[20] = data.iloc[30:33, 1] = data.iloc[-2:, 2] = data.iloc[-1, 0] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(gapped):
    return dv.VAR(2).fit(gapped, "map")


def dense(fit, table):
    """The mean and sd of the NaN cells of `table`, which starts where the fit's data do."""
    centre = fit.trend.iloc[0].to_numpy()
    mean, cov = conditional(table.to_numpy() - centre, covariance(*point(fit), len(table)))
    return mean + np.broadcast_to(centre, table.shape)[table.isna()], np.sqrt(np.diag(cov))


def test_likelihood_and_imputed_values_are_the_dense_gaussians_and_the_kalman_smoothers(fit, gapped):
    (mean, sd), table, (coefficients, Sigma) = dense(fit, gapped), fit.imputed().to_frame(), point(fit)
    np.testing.assert_allclose(table["mean"], mean, rtol=1e-6)
    np.testing.assert_allclose(table.upper - table["mean"], Z95 * sd, rtol=1e-6)
    assert (str(table.time.iloc[-1]), table.series.iloc[-1]) == ("2014Q4", "c")
    u, units = (gapped - fit.trend).to_numpy(), np.sqrt(np.diag(Sigma))
    scale = np.tile(units, 60)
    expected = log_density(u / units, covariance(coefficients, Sigma, 60) / np.outer(scale, scale))
    assert fit.loglik == pytest.approx(expected - gapped.notna().sum() @ np.log(units), rel=1e-8)
    values = np.append(np.hstack(list(coefficients)), np.linalg.cholesky(Sigma)[np.tril_indices(3)])
    smoothed = VARMAX(u, order=(2, 0), trend="n").smooth(values, cov_type="none").smoothed_state[:3].T
    np.testing.assert_allclose(table["mean"], (smoothed + fit.trend.to_numpy())[gapped.isna()], rtol=1e-6)


@pytest.mark.parametrize("conditioned", [False, True])
@pytest.mark.parametrize("ragged", [False, True])
def test_forecasts_are_the_dense_gaussians(whole, gapped, ragged, conditioned):
    data, path = gapped if ragged else whole, pd.DataFrame(np.nan, AHEAD, list("abc"))
    if conditioned:
        path.iloc[[1, 3], 1], path.iloc[2, 0] = [150.0, -40.0], 13.0
    fit, free = dv.VAR(2).fit(data, "map"), path.isna().to_numpy().ravel()
    forecast = fit.forecast(4, given=path)
    table, draws = forecast.to_frame(), forecast.draws.to_numpy().reshape(4000, -1)
    mean, sd = (each[-free.sum() :] for each in dense(fit, pd.concat([data, path])))
    np.testing.assert_allclose(table["mean"][free], mean, rtol=1e-6)
    np.testing.assert_allclose((table.upper - table["mean"])[free], Z95 * sd, rtol=1e-6)
    assert (np.abs(draws[:, free].mean(axis=0) - mean) < 4 * sd / np.sqrt(4000)).all()
    np.testing.assert_allclose(draws[:, free].std(axis=0), sd, rtol=0.05)
    assert (draws[:, ~free] == path.to_numpy().ravel()[~free]).all()


def test_the_linear_part_is_drawn_from_its_exact_posterior(gapped):
    from deepvar_pyro.families.deepvarwt.posterior import complete

    problem = dv.VAR(2).fit(gapped, "map")._design.problem()
    drawn = complete(problem, np.tile(problem.join({}), (3000, 1)), np.random.default_rng(0))
    intercepts = np.tile(np.eye(3), (61, 1))  # a last, unobserved row holds the intercept itself
    joint = (
        np.pad(covariance(drawn.A[0], drawn.L[0] @ drawn.L[0].T, 60), (0, 3)) + 4 * intercepts @ intercepts.T
    )
    mean, cov = conditional(np.vstack([problem.y, np.full(3, np.nan)]), joint)
    standard = np.linalg.solve(
        np.linalg.cholesky(cov), (np.hstack([drawn.missing, drawn.coefficients[:, 0]]) - mean).T
    )
    assert np.abs(standard.mean(axis=1)).max() < 4 / np.sqrt(3000)
    assert np.abs(np.cov(standard) - np.eye(len(mean))).max() < 6 / np.sqrt(3000)


def test_a_posterior_nowcast_holds_the_truth_and_levels_bridge_the_edge(whole, gapped):
    table = dv.DeepVARwT().fit(gapped, QUICK).imputed().to_frame(0.99)
    truth = whole.to_numpy()[gapped.isna()]
    assert ((table.lower < truth) & (truth < table.upper)).mean() > 0.85
    levels = whole.cumsum()
    levels.iloc[-1, 0] = np.nan
    fit = dv.DeepVARwT(transform="diff").fit(levels, QUICK)
    step = fit.forecast(1, levels=True).draws - fit.forecast(1).draws
    np.testing.assert_allclose(step.sel(series="b"), levels.b.iloc[-1])
    nowcast = fit.imputed().to_frame()["mean"].item()
    assert step.sel(series="a").mean() == pytest.approx(levels.a.iloc[-2] + nowcast, abs=0.15)


def test_a_named_outlier_is_as_good_as_missing(whole):
    spoilt, blank = whole.copy(), whole.copy()
    spoilt.loc["2008Q1":"2008Q3"], blank.loc["2008Q1":"2008Q3"] = 1e4, np.nan
    named = dv.VAR(outliers="2008Q1..2008Q3").fit(spoilt, "map")
    pd.testing.assert_frame_equal(
        named.forecast(2).to_frame(), dv.VAR().fit(blank, "map").forecast(2).to_frame()
    )


def test_an_events_probability_is_the_intervals(fit):
    forecast = fit.forecast(4)
    row = forecast.to_frame(0.6).iloc[-2]
    assert forecast.probability("b", above=row.upper, at="2015Q4") == pytest.approx(0.2, abs=0.025)
    assert forecast.probability("b", above=row.lower, below=row.upper).iloc[-1] == pytest.approx(
        0.6, abs=0.03
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame({"z": [1.0]}), "no series 'z'"),
        (pd.DataFrame({"a": [1.0]}, pd.PeriodIndex(["2019Q1"], freq="Q")), "'a' at 2019Q1 is outside"),
        (pd.DataFrame({"a": [1.0] * 5}), "'a' in row 4 .* outside"),
        (pd.DataFrame({"a": ["high"]}), "Give a number"),
    ],
)
def test_a_bad_condition_is_named(fit, given, message):
    with pytest.raises(dv.DataError, match=message):
        fit.forecast(4, given=given)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.assign(b=np.nan), "'b'"),
        (lambda data: data.assign(b=3.0), "'b'"),
        (lambda data: data.assign(d=data.a - 2 * data.c), "'d'"),
        (lambda data: data[:6], "rows"),
        (lambda data: data.assign(b=data.b[:3]), "'b' has only 3"),
    ],
)
def test_data_that_cannot_be_fitted_are_named(whole, spoil, message):
    with pytest.raises(dv.DataError, match=message):
        dv.DeepVARwT().fit(spoil(whole))
