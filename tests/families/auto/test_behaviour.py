"""What Auto finds in data of known kinds, and what it does with awkward ones."""

import pickle

import numpy as np
import pandas as pd
import pyro
import pytest
import torch

import deepvar_pyro as dv


def dated(values, freq="Q", start="1980"):
    table = pd.DataFrame(values)
    if freq in "YQM":
        return table.set_axis(pd.period_range(start, periods=len(table), freq=freq))
    return table.set_axis(pd.date_range(start, periods=len(table), freq=freq))


def mean_of(fit, name):
    return fit.posterior[name].mean(("chain", "draw")).to_numpy()


def medians(forecast):
    return forecast.draws.median(("chain", "draw")).to_numpy()


def test_a_var_is_recovered(linked_fit, truth):
    A, Sigma = truth
    np.testing.assert_allclose(mean_of(linked_fit, "A")[0], A, atol=0.15)
    np.testing.assert_allclose(mean_of(linked_fit, "Sigma"), Sigma, rtol=0.25)
    impact = np.linalg.cholesky(Sigma)
    true_responses = [np.linalg.matrix_power(A, step) @ impact for step in range(4)]
    np.testing.assert_allclose(medians(linked_fit.irf(3)), true_responses, atol=0.3)


def test_a_leading_series_is_named_and_used():
    rng = np.random.default_rng(7)
    steps = rng.normal(size=(2, 201))
    steps[0, -2] = 2
    data = pd.DataFrame(
        {"x": steps[0, 1:].cumsum(), "y": (0.8 * steps[0, :-1] + 0.6 * steps[1, 1:]).cumsum()}
    )
    fit = dv.Auto().fit(data[:-1])
    chances = fit.granger().set_index("cause")["tail_probability"]
    assert chances["x"] < 0.001 < chances["y"]
    assert "linked to 'x'" in repr(fit).splitlines()[3]
    assert medians(fit.forecast(1))[0, 1] - data["y"].iloc[-2] == pytest.approx(1.6, abs=0.5)


@pytest.fixture(scope="module")
def moves_of_twins():
    """How far four nearly equal random walks of 80 periods go in 100 more, and the first fitted alone."""
    rng = np.random.default_rng(8)
    data = 20 + rng.normal(size=(80, 1)).cumsum(axis=0) + 0.05 * rng.normal(size=(80, 4)).cumsum(axis=0)
    return [abs(dv.Auto().fit(each).forecast(100).draws - each[-1]) for each in (data, data[:, :1])]


def test_series_that_move_as_one_get_the_bands_that_each_would_alone(moves_of_twins):
    together, alone = (each[:, :, :24].quantile(0.9, ("chain", "draw")).to_numpy() for each in moves_of_twins)
    np.testing.assert_allclose(together / alone, 1, atol=0.3)
    assert np.isfinite(moves_of_twins[0]).all()


def test_series_that_move_as_one_do_not_blow_up(moves_of_twins):
    assert moves_of_twins[0].quantile(0.99) < 100


def test_a_condition_moves_the_other_series_as_the_var_would(linked, linked_fit, truth):
    A, Sigma = truth
    free = medians(linked_fit.forecast(2))
    held = medians(linked_fit.forecast(2, given=pd.DataFrame({"x": [free[0, 0] + 1]})))
    np.testing.assert_allclose(held - free, [Sigma[0], A @ Sigma[0]], atol=0.35)


def test_the_scale_is_learnt():
    rng = np.random.default_rng(1)
    steps = rng.normal(size=(2, 200))
    fit = dv.Auto().fit(
        dated({"log": np.exp((0.03 + 0.03 * steps[0]).cumsum()), "level": 5 + (1 + steps[1]).cumsum()})
    )
    in_logs, in_levels = mean_of(fit, "power")
    assert in_logs < 0.15 and in_levels > 0.8
    growth = np.log(medians(fit.forecast(40))[-1, 0] / fit.data["log"].iloc[-1]) / 40
    assert growth == pytest.approx(0.03, abs=0.01)


def test_a_season_is_found_only_where_there_is_one_and_may_drift():
    rng = np.random.default_rng(2)
    months = np.arange(252)
    wave = (1 + months / 60) * np.cos(2 * np.pi * months / 12)
    noise = rng.normal(0, 0.3, (2, 252))
    fit = dv.Auto().fit(dated({"wave": wave + noise[0], "walk": noise[1].cumsum()}, "M")[:240])
    assert list(fit.posterior["seasonal_series"]) == ["wave"]
    assert np.abs(medians(fit.forecast(12))[:, 0] - wave[240:]).mean() < 0.35  # a fixed season misses by 1.3


def test_daily_data_get_the_week_and_the_year():
    days = np.arange(814)
    truth = 10 + 3 * (days % 7 == 4) + 4 * np.sin(2 * np.pi * days / 365.25)
    data = dated({"load": truth + np.random.default_rng(3).normal(0, 0.5, 814)}, "D")[:754]
    fit = dv.Auto().fit(data)
    assert "a season over the week and the year" in repr(fit)
    assert np.abs(medians(fit.forecast(60))[:, 0] - truth[754:]).mean() < 0.3


def test_numbered_rows_get_a_plain_season():
    values = np.tile([3.0, 0, -2, 1], 15) + np.random.default_rng(4).normal(0, 0.3, 60)
    np.testing.assert_allclose(medians(dv.Auto().fit(values).forecast(4))[:, 0], [3, 0, -2, 1], atol=0.4)


def test_a_huge_shock_is_not_propagated_like_a_small_one():
    growth = dv.simulate(np.array([[[0.6]]]), np.eye(1), 160, seed=1).to_numpy(copy=True)[:, 0]
    growth[-1] = -30
    assert medians(dv.Auto().fit(dated({"growth": growth})).forecast(1)).item() > -15  # a VAR says -18


def test_a_peg_needs_no_rule():
    price = np.concatenate(
        [np.full(60, 3.0), 3 * np.exp(np.random.default_rng(6).normal(0, 0.05, 60).cumsum())]
    )
    table = dv.Auto().fit(dated({"oil": price}, "M")).forecast(1).to_frame(0.9)
    assert 0.08 < np.log(table["upper"] / table["lower"]).item() < 0.35  # truly 0.16


def test_a_rate_near_zero_stays_above_it_and_has_a_steady_mean():
    fit = dv.Auto().fit(dv.datasets.example()[["rate"]])
    forecasts = [fit.forecast(8, seed=seed) for seed in range(4)]
    assert min(each.draws.min() for each in forecasts) >= 0
    means = [each.to_frame()["mean"].iloc[-1] for each in forecasts]
    assert np.ptp(means) < 0.1 * np.quantile(forecasts[0].draws[:, :, -1], 0.95)


def test_stated_bounds_hold_and_are_checked(linked):
    data = dated({"x": linked["x"].to_numpy()[:60].clip(-1, None)})
    assert dv.Auto(bounds={"x": (-1, None)}).fit(data).forecast(8).draws.min() == -1
    date = data.index[data["x"] < -0.5][0]
    with pytest.raises(dv.DataError, match=f"'x' is .* at {date}"):
        dv.Auto(bounds={"x": (-0.5, None)}).fit(data)
    with pytest.raises(dv.DataError, match="'z'"):
        dv.Auto(bounds={"z": (0, 1)}).fit(data)
    for wrong in ({"x": 0}, {"x": (1, 0)}, "x"):
        with pytest.raises(ValueError, match="bounds"):
            dv.Auto(bounds=wrong)


def test_short_series_drop_parts_with_a_note(linked):
    fit = dv.Auto().fit(dated(linked[:7].to_dict("list")))
    assert "Too short to look for a season" in repr(fit) and "Too short for spillovers" in repr(fit)
    assert np.isfinite(fit.forecast(4).draws).all()
    with pytest.raises(dv.DataError, match="'x' has only 2"):
        dv.Auto().fit(linked[:3])


def test_a_total_may_stand_beside_its_parts_but_a_copy_may_not(linked):
    parts = linked[:80]
    fit = dv.Auto().fit(parts.assign(total=parts["x"] + parts["y"]))
    assert "is always" in repr(fit)
    x, y, total = fit.forecast(6).draws.to_numpy().reshape(-1, 3).T
    np.testing.assert_allclose(x + y, total, atol=1e-8)
    with pytest.raises(dv.DataError, match="'x', 'copy', one is a multiple"):
        dv.Auto().fit(parts.assign(total=parts["x"] + parts["y"], copy=2 * parts["x"]))


def test_units_do_not_matter(linked):
    plain, scaled = (dv.Auto().fit(linked[:50] * factor).forecast(3).draws for factor in (1, 2.0**40))
    np.testing.assert_allclose(
        scaled.median(("chain", "draw")) / 2.0**40, plain.median(("chain", "draw")), atol=0.3
    )


def test_regressors_gaps_and_parts(awkward, awkward_fit):
    assert mean_of(awkward_fit, "effect")[0, 1] == pytest.approx(2, abs=0.4)
    assert len(awkward_fit.imputed().to_frame()) == 4
    parts = awkward_fit.trend_cycle().draws
    assert list(parts["part"]) == ["trend", "season", "regressors", "cycle"]
    total = parts.sum("part")[0, 0].to_numpy()
    np.testing.assert_allclose(total[5:20], awkward.iloc[5:20, :2])
    low, high = (medians(awkward_fit.forecast(1, exog={"x": [x]}))[0, 1] for x in (0, 1))
    assert high - low == pytest.approx(2, abs=0.5)
    assert awkward_fit.residuals["balance"].first_valid_index() == awkward.index[6]
    assert (awkward_fit.volatility().draws[:, :, 6:] > 0).all()


def test_predictions_use_no_later_row(linked, linked_fit):
    changed = linked[400:].copy()
    changed.iloc[-1] += 5
    pd.testing.assert_frame_equal(linked_fit.predict(changed), linked_fit.predict(linked[400:]))


def test_an_update_agrees_with_a_new_fit(linked):
    updated = dv.Auto().fit(linked[:99]).update(linked[99:100])
    fresh = dv.Auto().fit(linked[:100])
    assert not updated.warnings
    ours, theirs = (fit.forecast(2, draws=8000).to_frame(0.8).iloc[:, 2:] for fit in (updated, fresh))
    np.testing.assert_allclose(ours, theirs, atol=0.2)


def test_a_seed_repeats_and_a_saved_fit_is_whole(awkward, awkward_fit, tmp_path):
    awkward_fit.save(tmp_path / "fit.nc")
    future = {"x": [0.0, 1.0]}
    forecast = awkward_fit.forecast(2, exog=future)
    for other in (dv.load(tmp_path / "fit.nc"), dv.Auto().fit(awkward, exog="x")):
        assert repr(other) == repr(awkward_fit)
        assert other.forecast(2, exog=future).draws.equals(forecast.draws)
        assert other.imputed().draws.equals(awkward_fit.imputed().draws)
    assert pickle.loads(pickle.dumps(forecast)).draws.equals(forecast.draws)


def test_too_few_draws_say_so(linked):
    with pytest.warns(dv.FitWarning, match="'x'.* fail their checks"):
        dv.Auto().fit(linked[:40], dv.SMC(draws=20))


def test_what_it_cannot_answer_is_refused(linked_fit):
    for ask in (linked_fit.roots, linked_fit.historical_decomposition, lambda: linked_fit.irf(4, "long-run")):
        with pytest.raises(ValueError, match="DeepVARwT|VAR"):
            ask()


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize("name", ["awkward_fit", "tangled_fit"])
def test_the_pyro_model_has_the_fits_likelihood_and_simulates(name, request):
    fit = request.getfixturevalue(name)
    program = fit.to_pyro()
    some = {site: draws[:3] for site, draws in program.samples.items()}
    walked = sum(
        step.log_densities.sum(-1) for step in fit._system.at(np.arange(2)).walk(fit._observed, fit._rows)
    )
    for draw in range(2):
        point = {site: draws[draw].clone().requires_grad_() for site, draws in some.items()}
        trace = pyro.poutine.trace(pyro.poutine.condition(program.model, point)).get_trace()
        total = trace.log_prob_sum()
        assert trace.nodes["y"]["log_prob_sum"].item() == pytest.approx(walked[draw, 0])
    assert all(torch.isfinite(each).all() for each in torch.autograd.grad(total, list(point.values())))
    new = pyro.infer.Predictive(pyro.poutine.uncondition(program.model), some)()["y"]
    assert new.shape == (3, *fit.data.shape) and torch.isfinite(new).all()
    np.testing.assert_allclose(new[:, 0, 0], fit.data.iloc[0, 0])


def test_backtests_and_the_report_take_it(linked, tmp_path):
    data = dated(linked[:60].to_dict("list"))
    result = dv.backtest({"auto": dv.Auto()}, data, 2, 2)
    assert result.failures.empty and np.isfinite(result.table(None)["crps"]).all()
    dv.Auto().fit(data).report(tmp_path / "report.html", backtest=result)
    assert "follow its recent surprises" in (tmp_path / "report.html").read_text()
