"""Auto's series as one joint model: links, sums, regressors, and the posterior of its Pyro model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyro
import pytest
import torch

import deepvar_pyro as dv
from deepvar_pyro.families.auto import fit as auto_fit
from deepvar_pyro.families.auto.linear import implied_var, reduced_spillovers

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
QUICK = dv.SMC(draws=200)


def paths(forecast, series):
    return np.vstack(forecast.draws.sel(series=series).to_numpy())


def test_the_spread_of_close_series_stays_narrow():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=200).cumsum()
    fit = dv.Auto().fit(pd.DataFrame({"a": walk, "b": walk + 0.1 * rng.normal(size=200)}), QUICK)
    forecast = fit.forecast(40)
    spread = (paths(forecast, "a") - paths(forecast, "b"))[:, -1]
    assert 0.25 < np.ptp(np.quantile(spread, [0.05, 0.95])) < 0.8  # truly 0.33
    assert "linked to" in repr(fit) and fit.posterior["link_slope"].mean() == pytest.approx(1, abs=0.02)


def test_us_interest_rates_stay_together_for_ten_years(shared):
    data = dv.read_series(shared / "messy/FRED-QD.csv", columns=["FEDFUNDS", "TB3MS", "GS10"])
    forecast = dv.Auto().fit(data, QUICK).forecast(40)
    slope = (paths(forecast, "GS10") - paths(forecast, "TB3MS"))[:, -1]
    assert np.abs(np.quantile(slope, [0.05, 0.95])).max() < 5  # in history, -1.5 to 3.8
    assert np.quantile(paths(forecast, "FEDFUNDS")[:, -1], 0.95) < data["FEDFUNDS"].max()


def test_independent_walks_are_seldom_linked():
    walks = np.random.default_rng(0).normal(0.3, 1, (120, 12)).cumsum(axis=0)
    assert "linked to" not in repr(dv.Auto().fit(walks, dv.SMC(draws=16, moves=1)))


def test_links_and_sums_are_named_and_hold_in_every_path(tangled_fit):
    assert "in logs" in repr(tangled_fit) and "total: is always" in repr(tangled_fit)
    target = tangled_fit.data["total"].iloc[-1] + 3
    for given in (None, pd.DataFrame({"total": [target]})):
        forecast = tangled_fit.forecast(20 if given is None else 2, given=given, draws=1)
        output, other, total = (paths(forecast, name) for name in ("output", "other", "total"))
        np.testing.assert_allclose(output + other, total, rtol=1e-9)
        assert np.quantile(paths(forecast, "spending") / output, [0.05, 0.95]) == pytest.approx(0.6, abs=0.02)
    np.testing.assert_allclose(total[:, 0], target)


def test_shares_add_up_across_gaps_and_a_ragged_edge():
    shares = 30 + np.random.default_rng(1).normal(size=(60, 2)).cumsum(axis=0) / 2
    table = pd.DataFrame({"a": shares[:, 0], "b": shares[:, 1], "c": 100 - shares.sum(axis=1)})
    table.iloc[30] = table.iloc[-1, :2] = np.nan
    fit = dv.Auto().fit(table, QUICK)
    np.testing.assert_allclose(fit.forecast(5).draws.sum("series"), 100)
    np.testing.assert_allclose(fit._completed().sum(axis=-1), 100)


def test_a_total_of_series_that_hold_still_is_their_sum():
    rng = np.random.default_rng(2)
    parts = 5 + (rng.normal(0, 0.3, (80, 2)) * (rng.random((80, 2)) < 0.15)).cumsum(axis=0)
    fit = dv.Auto().fit(np.column_stack([parts, parts.sum(axis=1)]), QUICK)
    one, other, total = fit.forecast(6).draws.to_numpy().reshape(-1, 3).T
    np.testing.assert_allclose(one + other, total)
    assert repr(fit).count("holds still") == 2


def test_the_order_of_the_columns_does_not_matter(tangled, tangled_fit):
    other = dv.Auto().fit(tangled.iloc[:, ::-1])
    assert sorted(other.posterior["link"]) == sorted(tangled_fit.posterior["link"])
    ours, theirs = (
        fit.forecast(8, series=list(tangled), draws=8000).to_frame(0.8) for fit in (tangled_fit, other)
    )
    errors = (ours[["lower", "median", "upper"]] - theirs[["lower", "median", "upper"]]).abs().max(axis=1)
    assert (errors < 0.1 * (ours["upper"] - ours["lower"])).all()


def test_a_leading_indicator_is_used_in_full():
    data = dv.simulate(np.array([[[0.5, 0], [1, 0]]]), np.diag([1, 0.01]), 300, names=["a", "b"], seed=0)
    Sigma = dv.Auto().fit(data[["b", "a"]], QUICK).posterior["Sigma"].sel(equation="b", variable="b")
    assert 0.007 < Sigma.median() < 0.015


def test_a_regressors_effect_builds_up_and_fades():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=300), np.zeros(300)
    for t in range(300):
        y[t] = 0.7 * y[t - 1] + 2 * x[t] + 0.5 * rng.normal()
    fit = dv.Auto().fit(pd.DataFrame({"y": y, "x": x}), QUICK, exog="x")
    found = fit.multipliers(3).draws.median(["chain", "draw"]).to_numpy().ravel()
    np.testing.assert_allclose(found, 2 * 0.7 ** np.arange(4), atol=0.15)
    assert fit.posterior["effect"].mean() == pytest.approx(found[0], abs=0.1)


def test_the_pointwise_likelihood_is_near_the_true_densitys():
    Sigma = np.array([[1, 0.95], [0.95, 1]])
    fit = dv.Auto().fit(dv.simulate(0.7 * np.eye(2)[None], Sigma, 200, seed=0), QUICK)
    best = -np.linalg.slogdet(2 * np.pi * np.e * Sigma)[1] / 2
    assert fit.to_arviz().log_likelihood["y"].mean() == pytest.approx(best, abs=0.2)


def test_the_samples_are_the_posterior_of_the_pyro_model(tangled):
    """Under a density's own draws, its log's gradient in each unbounded site has a mean of zero."""
    program = dv.Auto().fit(tangled.iloc[:, :4]).to_pyro()
    point = {site: draws[::5].clone().requires_grad_() for site, draws in program.samples.items()}
    with pyro.plate("draws", 400):
        total = pyro.poutine.trace(pyro.poutine.condition(program.model, point)).get_trace().log_prob_sum()
    chance = point["hold_chance"]
    *others, of_chance = torch.autograd.grad(
        total, [each for each in point.values() if each is not chance] + [chance]
    )
    of_logit = of_chance * chance * (1 - chance) + 1 - 2 * chance
    gradients = torch.hstack([each.reshape(400, -1) for each in (*others, of_logit)]).detach()
    standard = gradients.mean(0) / gradients.std(0) * 20
    assert standard.abs().max() < 4.5 and standard.std() < 1.3


def test_how_many_lags_are_shown_changes_no_analysis(linked):
    signs = dv.SignRestrictions({"up": {"x": "+", "y": "+"}}, narrative=[dv.Narrative("up", 12, sign="+")])
    data = linked[:60].reset_index(drop=True)
    few, many = (dv.Auto(lags=lags).fit(data, QUICK) for lags in (1, 5))
    given = pd.DataFrame({"x": [1.0, 2.0]})
    scenarios = [fit.forecast(2, given=given, shocks="up", identification=signs).draws for fit in (few, many)]
    np.testing.assert_allclose(*scenarios)
    np.testing.assert_allclose(*(fit.half_lives(identification=signs).draws for fit in (few, many)))


def test_a_large_posterior_is_derived_again_on_loading(tangled_fit, tmp_path, monkeypatch):
    tangled_fit.save(tmp_path / "whole.nc")
    monkeypatch.setattr(auto_fit, "LARGEST_SAVED_POSTERIOR", 0)
    tangled_fit.save(tmp_path / "small.nc")
    assert (tmp_path / "small.nc").stat().st_size < 0.7 * (tmp_path / "whole.nc").stat().st_size
    for name in ("whole.nc", "small.nc"):
        loaded = dv.load(tmp_path / name)
        pd.testing.assert_frame_equal(loaded.summary(), tangled_fit.summary())
        assert repr(loaded) == repr(tangled_fit) and loaded.forecast(2).draws.equals(
            tangled_fit.forecast(2).draws
        )


def test_a_table_with_holds_and_sums_is_checked_and_reported(tangled_fit, tmp_path):
    with pytest.warns(dv.FitWarning, match="as if 'rate' moved in every period.*MinnesotaVAR"):
        impact = tangled_fit.irf(3).draws.median(["chain", "draw"])
    assert np.isfinite(impact).all()
    np.testing.assert_allclose(tangled_fit.trend["total"], tangled_fit.trend[["output", "other"]].sum(axis=1))
    tangled_fit.report(tmp_path / "report.html", backtest=False)
    assert "spending" in (tmp_path / "report.html").read_text()


def test_a_fit_of_format_2_is_a_special_case():
    fit = dv.load(Path(__file__).parents[2] / "fixtures/format_2/auto.nc")
    A, impact = implied_var(fit._linear, fit.lags)
    saved = {name: np.vstack(fit.posterior[name].to_numpy()) for name in ("A", "Sigma", "spillover")}
    np.testing.assert_allclose(A, saved["A"], atol=1e-8)
    np.testing.assert_allclose(impact @ impact.mT, saved["Sigma"], rtol=1e-8)
    np.testing.assert_allclose(reduced_spillovers(fit._system), saved["spillover"], atol=1e-10)
    program = fit.to_pyro()
    point = {site: draws[0] for site, draws in program.samples.items()}
    assert (
        pyro.poutine.trace(pyro.poutine.condition(program.model, point)).get_trace().log_prob_sum().isfinite()
    )
    assert "coupling" in fit.update(fit.data[-1:] + 0.1).state.groups
