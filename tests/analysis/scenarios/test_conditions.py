import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, multivariate_normal, norm, truncnorm

import deepvar_pyro as dv
from deepvar_pyro import Condition
from tests.analysis.scenarios import dense
from tests.analysis.scenarios.dense import assert_moments, cells, paths
from tests.truth import QUICK


def assert_exact(forecast, mean, sd):
    table = forecast.to_frame()
    np.testing.assert_allclose(table["mean"], mean, atol=1e-7)
    np.testing.assert_allclose((table.upper - table["mean"]) / norm.ppf(0.975), sd, atol=1e-6)
    assert_moments(paths(forecast), mean, sd)


def test_hard_soft_and_published_conditions_are_the_dense_gaussians(fit, data):
    conditions = [
        Condition("a", 10.5, "2014", aggregate="annual"),
        Condition("b", 1.0, "2015Q2", change=2),
        Condition("c", -4.0, "2015Q1", sd=0.5),
        Condition("c", -1.0, "2015Q1", change=4),
        {"b": {"2015Q4": 0.5}},
    ]
    rows = [cells(6, 0, 1), cells(6, 1, -1, 0, 1), cells(6, 2, 0, 1), cells(6, 1, 0, 0, 0, 0, 1)]
    values = [42 - data.a["2014"].sum(), 1.0, -4.0, 0.5]
    mean, loadings = dense.future(fit, 6)
    forecast = fit.forecast(6, given=conditions[:3] + conditions[4:])
    assert_exact(forecast, *dense.given(mean, loadings, np.array(rows), values, [0, 0, 0.5, 0]))
    on_history = dense.given(mean, loadings, np.array(rows[2:3]), [data.c["2014Q1"] - 1])
    assert_exact(fit.forecast(6, given=conditions[3]), *on_history)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(st.dictionaries(st.integers(0, 11), st.sampled_from([0.0, 0.1, 2.0]), min_size=1, max_size=8))
def test_any_cells_held_hard_or_soft_give_the_dense_gaussian(fit, held):
    mean, loadings = dense.future(fit, 4)
    values = (mean + loadings @ np.random.default_rng(0).standard_normal(12))[list(held)]
    dates = pd.period_range("2014Q4", periods=4, freq="Q")
    conditions = [
        Condition("abc"[cell % 3], value, dates[cell // 3], sd=held[cell])
        for cell, value in zip(held, values, strict=True)
    ]
    expected = dense.given(mean, loadings, np.eye(12)[list(held)], values, list(held.values()))
    assert_exact(fit.forecast(4, given=conditions, draws=300), *expected)


def test_a_year_holds_each_of_its_periods_and_a_number_holds_all(fit):
    held = paths(fit.forecast(6, given={"a": {"2015": 11.0}}, draws=50))[..., 0] == 11
    assert held.all(axis=0).tolist() == [False, True, True, True, True, False]
    assert (paths(fit.forecast(3, given={"a": 11}, draws=50))[..., 0] == 11).all()


def test_conditions_in_the_datas_units_hold_through_logs_and_differences(transformed, levels):
    last = levels.iloc[-1]
    conditions = [
        Condition("a", 4.2, "2015Q3", change=4, percent=True),
        Condition("b", last.b + 1, "2015Q1"),
        Condition("c", 0.3, "2014Q4"),
    ]
    values = paths(transformed.forecast(4, given=conditions, levels=True))
    start = np.broadcast_to([np.log(last.a), last.b], (len(values), 1, 2))
    changes = np.diff(np.dstack([np.log(values[..., 0]), values[..., 1]]), axis=1, prepend=start)
    rows = np.array([cells(4, 0, 1, 1, 1, 1), cells(4, 1, 1, 1), cells(4, 2, 1)])
    expected = dense.given(*dense.future(transformed, 4), rows, [np.log(1.042), 1.0, np.log(0.3)])
    assert_moments(np.dstack([changes, np.log(values[..., 2])]), *expected)


def test_a_nonlinear_condition_matches_the_free_paths_that_nearly_meet_it(transformed):
    free = paths(transformed.forecast(5, levels=True, draws=100_000))
    near = free[np.abs(free[:, 1:, 2].mean(axis=1) - 0.38) < 0.004]
    condition = Condition("c", 0.38, "2015", aggregate="annual")
    values = paths(transformed.forecast(5, given=condition, levels=True))
    np.testing.assert_allclose(values[:, 1:, 2].mean(axis=1), 0.38, rtol=1e-7)
    assert_moments(values, near.mean(axis=0), near.std(axis=0), 1 / (1 / len(near) + 1 / 2000))


def test_ranges_cut_the_dense_gaussian(fit):
    conditions = [
        Condition("a", at="2014Q4..2015Q1", above=10.5, below=12),
        Condition("b", at="2015Q2", below=0),
        Condition("a", at="2015Q1", change=1, above=0),  # settled by the first, so only checked
        Condition("c", -5.0, "2015Q1"),
    ]
    mean, loadings = dense.future(fit, 3)
    free = mean + np.random.default_rng(0).standard_normal((200_000, 9)) @ loadings.T
    cov = loadings @ loadings.T
    free = (free + np.outer(-5 - free[:, 5], cov[5] / cov[5, 5])).reshape(-1, 3, 3)
    a = free[:, :2, 0]
    kept = free[((a > 10.5) & (a < 12)).all(axis=1) & (free[:, 2, 1] < 0) & (a[:, 1] > a[:, 0])]
    assert len(kept) > 1000
    assert_moments(paths(fit.forecast(3, given=conditions)), kept.mean(axis=0), kept.std(axis=0), 500)


def test_a_range_too_far_out_for_rejection_is_the_truncated_normal(fit):
    mean, loadings = dense.future(fit, 1)
    sd = loadings[0, 0]
    exact = truncnorm(3.5, np.inf, mean[0], sd)
    values = paths(fit.forecast(1, given=Condition("a", above=mean[0] + 3.5 * sd)))
    assert_moments(values[:, 0, 0], exact.mean(), exact.std(), 2000)


def test_plausibility_is_the_chance_of_shocks_as_large(fit):
    mean, loadings = dense.future(fit, 2)
    rows = np.eye(6)[[0, 4]]
    gap = np.array([11.0, 1.5]) - rows @ mean
    distance = gap @ np.linalg.solve(rows @ loadings @ loadings.T @ rows.T, gap)
    forecast = fit.forecast(2, given={"a": [11.0, None], "b": [None, 1.5]})
    assert forecast.plausibility == pytest.approx(chi2.sf(distance, 2))
    assert "'a' is 11 in 2014Q4; 'b' is 1.5 in 2015Q1. Plausibility:" in forecast.change().note
    assert fit.forecast(2, given=Condition("a", above=0)).plausibility == 1
    assert fit.forecast(2).plausibility is None


def test_a_condition_reweights_the_posterior_draws(data):
    fit = dv.MinnesotaVAR(2).fit(data[-25:])
    futures = [dense.future(fit, 2, draw) for draw in range(fit.state.count)]
    rows = np.eye(6)[:1]
    value = [np.mean([mean[0] + 3.5 * loadings[0, 0] for mean, loadings in futures])]
    weights = np.array([multivariate_normal.pdf(value, mean[0], each[0] @ each[0]) for mean, each in futures])
    means, sds = np.array([dense.given(*each, rows, value) for each in futures]).swapaxes(0, 1)
    mean = np.average(means, axis=0, weights=weights)
    sd = np.sqrt(np.average(sds**2 + (means - mean) ** 2, axis=0, weights=weights))
    assert sd[3] > 1.12 * np.sqrt((sds[:, 3] ** 2).mean() + means[:, 3].var())  # or this would test nothing
    assert_moments(paths(fit.forecast(2, given={"a": value}, draws=6000)), mean, sd, 3000)
    with pytest.warns(dv.FitWarning, match="too unlikely for the draws at hand"):
        assert "too unlikely" in fit.forecast(2, given={"a": [25.0]}).note


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
def test_a_condition_informs_volatility_tails_and_the_trend():
    data = dv.datasets.example()[-60:].copy()
    data.iloc[-1, 0] = np.nan
    fit = dv.DeepVARwT(1, volatility="stochastic", errors="student").fit(data, QUICK)
    free = paths(fit.forecast(2, draws=200_000))
    lower, value, upper = np.quantile(free[:, 0, 2], [0.985, 0.99, 0.9937])
    near = free[(free[:, 0, 2] > lower) & (free[:, 0, 2] < upper)]
    forecast = fit.forecast(2, given={"rate": [value]}, draws=3000)
    expected, found = (np.quantile(each[:, 1], [0.1, 0.5, 0.9], axis=0) for each in (near, paths(forecast)))
    width = expected[2] - expected[0]
    assert width[2] > 1.3 * np.ptp(np.quantile(free[:, 1, 2] - free[:, 0, 2], [0.1, 0.9]))
    assert (np.abs(found - expected) < 0.12 * width).all()
    assert forecast.plausibility == pytest.approx(0.02, abs=0.012)
    with pytest.warns(dv.FitWarning, match="this smooth is strong evidence"):
        fit.forecast(8, given={"rate": 0.1})


@pytest.mark.parametrize("order", [None, ["c", "a", "b"]])
def test_only_the_named_shocks_deliver_a_structural_scenario(fit, order):
    mean, loadings = dense.future(fit, 4)
    Sigma = fit.posterior["Sigma"].to_numpy()[0, 0]
    position = ["abc".index(name) for name in order or "abc"]
    impact = np.empty((3, 3))
    impact[np.ix_(position, position)] = np.linalg.cholesky(Sigma[np.ix_(position, position)])
    loadings = loadings @ np.kron(np.eye(4), np.linalg.solve(np.linalg.cholesky(Sigma), impact))
    rows = np.eye(12)[[1, 7]]
    driving = loadings * np.tile([0, 1, 0], 4)
    gain = driving @ np.linalg.pinv(rows @ driving)
    gap = np.array([0.1, 0.2]) - rows @ mean
    options = {"shocks": "b", "identification": dv.Cholesky(order)}
    forecast = fit.forecast(4, given={"b": [0.1, None, 0.2]}, **options)
    assert_exact(forecast, mean + gain @ gap, np.linalg.norm(loadings - gain @ rows @ loadings, axis=1))
    needed = np.linalg.pinv(rows @ driving) @ gap
    assert forecast.plausibility == pytest.approx(chi2.sf(needed @ needed, 2))


def test_other_shocks_keep_their_distribution_under_a_structural_range(fit):
    mean, loadings = dense.future(fit, 2)
    values = paths(fit.forecast(2, given=Condition("c", above=-4.5), shocks="c"))
    shocks = np.linalg.solve(loadings, (values.reshape(-1, 6) - mean).T).T
    assert (values[..., 2] >= -4.5).all()
    assert_moments(shocks[:, [0, 1, 3, 4]], np.zeros(4), np.ones(4))
    assert shocks[:, 2].mean() > 0.5


@pytest.mark.filterwarnings("ignore:.*must be enormous")
def test_shocks_named_by_their_signs_drive_a_posterior(data):
    signs = dv.SignRestrictions({"demand": {"a": "+", "b": "+"}})
    fit = dv.MinnesotaVAR(1).fit(data)
    base = paths(fit.forecast(1))[:, 0]
    value = base[:, 0].mean() + 1.5
    values = paths(fit.forecast(1, given={"a": [value]}, shocks="demand", identification=signs))[:, 0]
    assert (values[:, 0] == value).all()
    assert np.median(values[:, 1]) > np.median(base[:, 1]) + 0.5


def test_shocks_that_barely_move_what_is_held_are_pointed_out(data):
    loose = {"shocks": "any", "identification": dv.SignRestrictions({"any": {"a": "+"}})}
    with pytest.warns(dv.FitWarning, match="must be enormous"):
        dv.MinnesotaVAR(1, draws=300).fit(data).forecast(1, given={"b": [0.0]}, **loose)


def test_a_condition_that_repeats_the_others_is_no_contradiction(fit):
    both = fit.forecast(5, given=[Condition("a", 10, "2015"), Condition("a", 10, "2015", aggregate="annual")])
    pd.testing.assert_frame_equal(both.to_frame(), fit.forecast(5, given={"a": {"2015": 10}}).to_frame())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"given": [Condition("a", 10, "2015"), Condition("a", 11, "2015", aggregate="annual")]},
            r"'a' \(annual average\) at 2015 contradicts",
        ),
        ({"given": [Condition("a", 10), Condition("a", at="2015Q2", above=11)]}, "'a' at 2015Q2 contradicts"),
        ({"given": [Condition("b", below=0), Condition("b", at="2015Q1", above=1)]}, "'b' at 2015Q1 contra"),
        ({"given": {"b": [1.0], "c": [-5.0]}, "shocks": "b"}, r"\(b\) cannot deliver .* 'c' at 2014Q4"),
        ({"given": {"a": [10.0]}, "shocks": "c"}, "cannot deliver .* 'a' at 2014Q4"),
        ({"given": {"a": [10.0]}, "shocks": "d"}, "no shock named 'd'"),
        ({"given": {"a": [10.0]}, "shocks": "a", "identification": "generalised"}, "Correlated shocks"),
        ({"given": Condition("a", 1, "2016", aggregate="annual")}, "'a' at 2016 is outside"),
        ({"given": Condition("a", 1, "2015", aggregate="monthly")}, "'a' at 2015 .* data are quarterly"),
        ({"shocks": "a"}, "given="),
        ({"given": {"a": [10.0]}, "identification": "cholesky"}, "shocks="),
    ],
)
def test_an_impossible_scenario_names_the_series_and_date(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit.forecast(6, draws=50, **options)


def test_units_that_cannot_be_meant_are_pointed_out(transformed):
    with pytest.raises(dv.DataError, match="'c' at 2014Q4 cannot be met: the model takes logarithms"):
        transformed.forecast(2, given={"c": [-1.0]}, levels=True)
    with pytest.raises(dv.DataError, match="levels=True"):
        transformed.forecast(2, given=Condition("a", 2, change=1, percent=True))
    with pytest.warns(dv.FitWarning, match=r"'a' was read as modelled \(logdiff\)"):
        transformed.forecast(2, given={"a": [180.0]})


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"value": 1, "above": 0},
        {"value": np.nan},
        {"value": "4"},
        {"above": 2, "below": 1},
        {"above": 1, "sd": 1},
        {"value": 1, "sd": -1},
        {"value": 1, "percent": True},
        {"value": 1, "how": "sum"},
    ],
)
def test_a_malformed_condition_is_refused_by_name(options):
    with pytest.raises(dv.DataError, match="'a' at 2015"):
        Condition("a", at="2015", **options)
