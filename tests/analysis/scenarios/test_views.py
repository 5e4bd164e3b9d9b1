import operator
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.analysis.paths import Paths
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.api.forecast import forecast_from
from deepvar_pyro.api.view_text import parse_view, table_scope, view_table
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
    assert growth.plot().axes[0].texts[0].get_text() == "annual average, % change on the year before"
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
    monkeypatch.setattr(Process, "paths", lambda *_: skewed)
    assert fit.forecast(2).to_frame()["mean"].isna().all()
    monkeypatch.setattr(type(fit.model), "traits", replace(fit.model.traits, light_tails=True))
    np.testing.assert_allclose(fit.forecast(2).to_frame()["mean"], skewed.draws.mean(axis=0).ravel())


def test_a_forecast_without_a_mean_gets_a_crps_that_is_not_noise(levels):
    wild = np.exp(2 * levels[["b"]])
    results = [dv.backtest(dv.RandomWalk(transform="log"), wild, 4, 1, seed=seed) for seed in range(3)]
    crps = [result.scores["crps"].sel(horizon=4).item() for result in results]
    assert max(crps) < 1.6 * min(crps)
    assert "too heavy for a mean" in repr(results[0])


# Views as text.

WORDS = {
    "change": lambda x: x.diff(),
    "change3": lambda x: x.diff(3),
    "growth": lambda x: 100 * (x / x.shift() - 1),
    "growth4": lambda x: 100 * (x / x.shift(4) - 1),
    "annualised": lambda x: 100 * ((x / x.shift()) ** 4 - 1),
    "annualized2": lambda x: 100 * ((x / x.shift(2)) ** 2 - 1),
}
YEARS = {"annual": "mean", "annual-sum": "sum", "annual-last": "last"}
OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def random_view(rng, table, depth=2):
    """A view's text, and the same sum done by pandas on a table whose series a and c are positive."""
    if depth and rng.random() < 0.8:
        (left, x), (right, y) = (random_view(rng, table, depth - 1) for _ in range(2))
        if rng.random() < 0.2:
            right, y = "2.5", 2.5
        symbol = rng.choice(list(OPERATIONS))
        return f"({left} {symbol} {right})", OPERATIONS[symbol](x, y)
    name = rng.choice(list("abc"))
    word = rng.choice(["", *list(WORDS)[: 2 if name == "b" else None]])
    return (f"{name}:{word}", WORDS[word](table[name])) if word else (str(name), table[name])


@pytest.fixture(scope="module")
def forecast(transformed):
    return transformed.forecast(7, levels=True, draws=400)


@pytest.mark.parametrize("seed", range(20))
def test_any_view_is_the_same_sum_done_by_hand(forecast, seed):
    rng = np.random.default_rng(seed)
    text, expected = random_view(rng, whole(forecast, seed))
    if seed % 2:
        word = rng.choice(list(YEARS))
        years = by_year(expected)
        text, expected = f"{text}:{word}:change", years.agg(YEARS[word])[years.count() == 4].diff()
    shown = forecast.view(x=text)
    pd.testing.assert_series_equal(whole(shown, seed)["x"], expected.dropna(), check_names=False, rtol=1e-7)
    spelled = str(parse_view(text, table_scope(forecast.history)))
    np.testing.assert_allclose(forecast.view(x=spelled).draws, shown.draws)
    of_data = view_table(whole(forecast, seed), {"x": text})["x"]
    np.testing.assert_allclose(of_data, expected.dropna())


def test_arithmetic_keeps_its_usual_order(forecast):
    a, b, c = np.moveaxis(paths(forecast), -1, 0)
    found = paths(forecast.view("a - b - c * 2 / -a + 1e1", "a/b/c", "100*(a-b)"))
    np.testing.assert_allclose(found, np.stack([a - b - c * 2 / -a + 10, a / b / c, 100 * (a - b)], axis=-1))


def test_a_view_that_goes_by_its_text_does_not_bracket_later_ones(forecast):
    a, b, _ = np.moveaxis(paths(forecast), -1, 0)
    np.testing.assert_allclose(paths(forecast.view("a - b", "a - b * 2"))[..., 1], a - 2 * b)
    np.testing.assert_allclose(paths(forecast.view("a - b").view("a - b * 2"))[..., 0], a - 2 * b)


def test_a_view_is_in_the_datas_units_whatever_the_forecast_is(transformed, forecast):
    views = {"growth": "a:growth4", "real": "b - growth"}
    modelled = transformed.forecast(7, draws=400, series="c")
    assert modelled.units == {"c": "log as modelled"}
    np.testing.assert_allclose(modelled.view(views).draws, forecast.view(**views).draws)
    assert forecast.view(views).units["real"] == "b - a (% change on a year before)"


def test_views_build_on_each_other(forecast):
    by_words = forecast.view(a="a:growth4:annual").draws
    np.testing.assert_allclose(forecast.view(a="a:growth4").aggregate().draws, by_words)
    np.testing.assert_allclose(forecast.change(4, percent=True).view(a="a:annual").draws, by_words)


@pytest.mark.parametrize(
    "names",
    [
        ["real gdp", "real", "gdp"],
        ["10y-2y", "10y", "2y"],
        ["GDP (bn $)", "S&P 500", "-x"],
        ["cpi:core", "cpi", "a/b"],
        ['say "so"', "it's", "2024"],
        ["Größe", "物価", "__import__('os')"],
    ],
)
def test_a_name_may_hold_any_character(data, names):
    table = data.set_axis(names, axis=1)
    first, second, third = names
    text = f"{first}:change - {second} * {third}"
    expected = (data.a.diff() - data.b * data.c).dropna()
    for written in (text, str(parse_view(text, table_scope(table)))):
        np.testing.assert_allclose(view_table(table, {"x": written})["x"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a:grwth4", r"at 'grwth4' \(character 3\).* Did you mean 'growth4'"),
        ("a - bb:change", r"character 5\): there is no series named 'bb'. Did you mean 'b'"),
        ("(a - b", r"character 1\): This bracket is never closed"),
        ("a - b)", r"character 6\): This bracket was never opened"),
        ("a -", "at its end: Expected a series"),
        ("a b", r"character 3\): Expected \+"),
        ("a ** 2", "character 4"),
        ("'a", "never closed"),
        ("", "Expected a series"),
        ("1 + 2", "needs a series"),
        ("a / (1 - 1)", "divides by zero"),
        ("a - b:annual", r"character 3\): 'a' is quarterly and 'b:annual' is annual"),
        ("a:growth:annualised", "Did you mean a:annualised alone"),
        ("a:change0", "between 1"),
        ("a:monthly", "data are quarterly"),
        ("(" * 5000 + "a", "200 terms"),
        (4, "as text"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_a_mistake_in_a_view_is_pointed_at(forecast, text, message):
    with pytest.raises(dv.DataError, match=message):
        forecast.view(x=text)


@pytest.mark.parametrize(
    ("dates", "per_year"),
    [
        (pd.period_range("2000", periods=9, freq="Y"), 1),
        (pd.period_range("2000", periods=9, freq="M"), 12),
        (pd.date_range("2000", periods=9, freq="QE"), 4),
        (pd.date_range("2000", periods=9, freq="4W"), 365.25 / 28),
        (pd.period_range("2000", periods=9, freq="W"), 365.25 / 7),
        (pd.date_range("2000", periods=9, freq="B"), 252),
        (pd.date_range("2000", periods=9, freq="h"), 365.25 * 24),
    ],
)
def test_an_annual_rate_follows_the_calendar(dates, per_year):
    table = pd.DataFrame({"x": 1.05 ** (np.arange(9) / per_year)}, dates)
    np.testing.assert_allclose(view_table(table, {"x": "x:annualised"}), 5)


def test_growth_from_zero_keeps_its_median_and_says_so(forecast):
    basis = forecast._basis
    at_zero = basis.simulated.paths.copy()
    at_zero[:3, :, 0, 1] = -forecast.history.b.iloc[-1]
    at_zero[0, :, 1, 1] = 0  # stays there, so that its growth is 0 / 0
    shown = forecast_from(basis._replace(simulated=basis.simulated._replace(paths=at_zero))).view("b:growth")
    values = paths(shown)[:, 1, 0]
    assert (np.isnan(values).sum(), np.isinf(values).sum()) == (1, 2)
    row = shown.to_frame().iloc[1]
    assert (values < row["median"]).mean() == pytest.approx(0.5, abs=0.005)
    assert (values < row["upper"]).mean() == pytest.approx(0.975, abs=0.006)
    assert "no finite figure" in shown.note
    assert np.isfinite(shown.log_density(np.zeros((7, 1)))).all(axis=None)


# Events.


def test_an_event_is_counted_path_by_path(forecast):
    b, change = paths(forecast)[..., 1], paths(forecast.change())[..., 1]  # from 2014Q4
    falls = change < 0
    twice = falls[:, 1:] & falls[:, :-1]
    level = round(np.median(b[:, 4]), 2)
    for text, by_hand in {
        f"b > {level} in 2015Q4": b[:, 4] > level,
        f"b@2015 >= {level}": (b[:, 1:5] >= level).any(axis=1),
        f"b > {level} throughout 2015Q2..2015Q4": (b[:, 2:5] > level).all(axis=1),
        "b:change < 0 throughout": falls.all(axis=1),
        "b:change < 0 for 2 within 4": twice[:, :3].any(axis=1),
        "b:change < 0 for 2 in a row in 2015": twice[:, 1:4].any(axis=1),
        f"b:change<0 within 1 and b>{level} or b:change<0 in 2016Q1": (
            falls[:, 0] & (b > level).any(axis=1) | falls[:, 5]
        ),
        "b > b - b:change in 2015Q1": ~falls[:, 1],
    }.items():
        assert 0 < by_hand.mean() < 1
        assert forecast.probability(text) == by_hand.mean(), text
    assert forecast.probability("b:change", below=0, at=2015, in_a_row=2) == twice[:, 1:4].any(axis=1).mean()
    assert forecast.view(x="b:change").probability("x < 0 in 2015Q1") == falls[:, 1].mean()
    np.testing.assert_allclose(forecast.probability("b:change", below=0), falls.mean(axis=0))


def test_an_event_on_a_series_that_is_shown_as_modelled_is_refused(transformed):
    modelled = transformed.forecast(2, draws=50)
    with pytest.raises(dv.DataError, match="'c' is shown as modelled"):
        modelled.probability("c < 0")
    assert 0 < modelled.probability("c:growth < 0") < 1


def test_an_event_counts_the_part_of_its_year_that_is_known(forecast):
    assert forecast.probability(f"b > {forecast.history.b['2014Q1'] - 1e-6} in 2014") == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b > 0 in 2016", "runs past the forecast"),
        ("b > 0 in 2013", "is over before"),
        ("b > 0 in soon", "character 10.*not a date"),
        ("b > 0 within 9", "has 7 period"),
        ("b > 0 for 5 in 2015", "between 1 and 4"),
        ("b > 0 during 2015", "character 7.*Expected 'for'"),
        ("b", "bounds"),
    ],
)
def test_a_mistake_in_an_event_is_pointed_at(forecast, text, message):
    with pytest.raises(ValueError, match=message):
        forecast.probability(text)


# A series that is slower than the rows.


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize(
    ("transform", "how"), [("logdiff", "growth"), ("diff", "growth"), ("log", "mean"), ("level", "mean")]
)
def test_a_slower_series_is_viewed_as_it_is_published(transform, how):
    rng = np.random.default_rng(0)
    steps = 0.002 + 0.002 * rng.normal(size=(119, 1)) + 0.001 * rng.normal(size=(119, 2))
    months = pd.period_range("2010-01", periods=119, freq="M")
    table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), months, ["sales", "gdp"])
    table["gdp"] = table["gdp"].rolling(3).mean().where(months.month % 3 == 0)
    fit = dv.VAR(1, transform=transform, mixed={"gdp": how}).fit(table, "map")
    forecast = fit.forecast(13, levels=True, draws=1000)
    quarters = forecast.view("gdp")
    np.testing.assert_allclose(quarters.history["gdp"], table["gdp"].dropna())
    (nowcast,) = fit.nowcast(levels=True).to_frame().itertuples()
    first = quarters.to_frame().iloc[0]
    assert first["time"] == nowcast.time
    ends = [nowcast.lower, nowcast.upper]
    np.testing.assert_allclose(first[["lower", "upper"]].astype(float), ends, atol=0.1 * np.ptp(ends))
    truth = np.exp(np.append(steps[:, 1], [0.002] * 13).cumsum()).reshape(-1, 12).mean(axis=1)
    for years in (forecast.view(gdp="gdp:annual:growth"), forecast.aggregate().change(percent=True)):
        growth = years.to_frame().query("series == 'gdp'")["median"]
        tolerance = 0.4 if how == "growth" else 1.3  # a stable VAR in levels cannot go on growing
        np.testing.assert_allclose(growth, 100 * (truth[-2:] / truth[-3:-1] - 1), atol=tolerance)
