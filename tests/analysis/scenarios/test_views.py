import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.analysis.paths import Paths
from tests.analysis.scenarios.dense import paths


def whole(forecast, path):
    """One path after its history, as a table."""
    times = forecast.draws.get_index("time")
    return pd.concat([forecast.history, pd.DataFrame(paths(forecast)[path], times, forecast.history.columns)])


def by_year(table):
    return table.groupby(table.index.asfreq("Y"))


@pytest.mark.parametrize(
    ("view", "by_pandas"),
    [
        (lambda each: each.change(), lambda table: table.diff()),
        (lambda each: each.change(4, percent=True), lambda table: 100 * table.pct_change(4)),
        (lambda each: each.aggregate(), lambda table: by_year(table).mean()[:-1]),
        (lambda each: each.aggregate(how="last").change(), lambda table: by_year(table).last().diff()[:-1]),
        (
            lambda each: each.aggregate("annual", how="sum").change(percent=True),
            lambda table: 100 * by_year(table).sum().pct_change()[:-1],
        ),
        (lambda each: each.change(4).aggregate(), lambda table: by_year(table.diff(4)).mean()[:-1]),
    ],
)
def test_a_view_is_what_pandas_makes_of_each_path(transformed, view, by_pandas):
    forecast = transformed.forecast(7, levels=True, draws=5)
    for path in (0, 4):
        expected = by_pandas(whole(forecast, path)).dropna()
        found = whole(view(forecast), path)
        assert found.index.equals(expected.index)
        np.testing.assert_allclose(found, expected)


def test_a_view_has_tables_probabilities_and_a_fan(transformed):
    forecast = transformed.forecast(5, levels=True, series=["a"])
    growth = pickle.loads(pickle.dumps(forecast)).aggregate().change(percent=True)
    table = growth.to_frame(0.5)
    assert table["time"].astype(str).tolist() == ["2014", "2015"]
    assert growth.probability("a", above=table.upper[1], at=2015) == pytest.approx(0.25, abs=0.001)
    assert growth.plot().axes[0].get_title("right") == "annual average, % change on the period before"
    with pytest.raises(ValueError, match="other figures"):
        growth.plot(compare={"Levels": forecast})


def test_gaps_in_the_history_take_each_paths_own_values(levels):
    gapped = levels.copy()
    gapped.loc["2014Q3", ["a", "b"]] = gapped.loc["2014Q1", "c"] = np.nan
    fit = dv.VAR(1, transform={"a": "logdiff", "b": "diff", "c": "log"}).fit(gapped, "map")
    forecast, modelled = fit.forecast(1, levels=True, draws=50), paths(fit.forecast(1, draws=50))
    np.testing.assert_allclose(paths(forecast.change())[..., 1], modelled[..., 1], atol=1e-10)
    np.testing.assert_allclose(paths(forecast.change(percent=True))[..., 0], 100 * np.expm1(modelled[..., 0]))
    filled = np.exp(fit.imputed().to_frame().query("series == 'c'")["mean"].item())
    total = paths(forecast)[:, 0, 2] + gapped.c["2014"].sum() + filled
    np.testing.assert_allclose(paths(forecast.aggregate(how="sum"))[:, 0, 2], total)


@pytest.mark.parametrize(
    ("dates", "frequency", "first", "rows"),
    [
        (pd.period_range("2010-02", periods=59, freq="M"), "quarterly", "2015Q1", slice(0, 3)),
        (pd.date_range("2020-01-01", periods=59, freq="B"), "monthly", "2020-03", slice(-16, 6)),
        (pd.period_range("2000Q1", periods=59, freq="Q-MAR"), "annual", "2014", slice(-3, 1)),
    ],
)
def test_aggregates_follow_the_calendar(data, dates, frequency, first, rows):
    forecast = dv.RandomWalk().fit(data.set_axis(dates)).forecast(8, draws=1)
    totals = forecast.aggregate(frequency, how="sum")
    assert str(totals.draws.get_index("time")[0]) == first
    np.testing.assert_allclose(
        paths(totals)[0, 0], whole(forecast, 0)[59 + rows.start : 59 + rows.stop].sum()
    )


def test_a_view_that_cannot_be_had_says_why(data, fit, transformed):
    for attempt, message in [
        (lambda: transformed.forecast(2).change(percent=True), "levels=True"),
        (lambda: fit.forecast(2).change(60), "there are 59"),
        (lambda: fit.forecast(2).change(0), "between 1"),
        (lambda: fit.forecast(2).aggregate("anual"), "Did you mean 'annual'"),
        (lambda: fit.forecast(2).aggregate("monthly"), "data are quarterly"),
        (lambda: dv.RandomWalk().fit(data[:-1]).forecast(1).aggregate(), "before 2014 is complete"),
        (lambda: dv.RandomWalk().fit(data.to_numpy()).forecast(8).aggregate(), "no dates"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


def test_a_mean_that_is_noise_is_left_blank(levels):
    wild = levels.assign(c=np.exp(levels.b), b=levels.c)
    model = dv.RandomWalk(transform={"a": "log", "c": "log"})
    for seed in range(3):
        forecast = model.fit(wild).forecast(12, levels=True, seed=seed)
        table = forecast.to_frame().set_index("series")
        assert table.loc["a", "mean"].notna().all()
        assert table.loc["c", "mean"].iloc[4:].isna().all()
        assert table["median"].notna().all()
        assert "mean of 'c', it is left blank" in forecast.note


def test_a_family_with_light_tails_keeps_its_mean_however_skewed(fit, monkeypatch):
    skewed = Paths(np.random.default_rng(0).beta(0.01, 1, (4000, 2, 3)))
    monkeypatch.setattr(type(fit), "_paths", lambda *_: skewed)
    assert fit.forecast(2).to_frame()["mean"].isna().all()
    monkeypatch.setattr(type(fit.model), "traits", replace(fit.model.traits, light_tails=True))
    np.testing.assert_allclose(fit.forecast(2).to_frame()["mean"], skewed.draws.mean(axis=0).ravel())


def test_a_forecast_without_a_mean_gets_a_crps_that_is_not_noise(levels):
    wild = np.exp(2 * levels[["b"]])
    results = [dv.backtest(dv.RandomWalk(transform="log"), wild, 4, 1, seed=seed) for seed in range(3)]
    crps = [result.scores["crps"].sel(horizon=4).item() for result in results]
    assert max(crps) < 1.6 * min(crps)
    assert "too heavy for a mean" in repr(results[0])
