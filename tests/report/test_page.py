import base64
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from deepvar_pyro.api.view_text import table_scope
from deepvar_pyro.report import sections, wording
from deepvar_pyro.report.checks import fit_checks, recent_past
from deepvar_pyro.report.default_views import default_view
from deepvar_pyro.report.record import recent_record

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

MAP, SVI = dv.MAP(trend_steps=50, max_steps=10), dv.SVI(max_steps=30, draws=50)
NUTS = dv.NUTS(draws=20, warmup=20, chains=1)
PLAIN = {"lags": 1, "volatility": "constant", "errors": "normal"}
NETWORK = dv.DeepVAR(lags=1, epochs=2, members=2)
FITS = [
    *[(dv.DeepVARwT(**PLAIN), method) for method in (MAP, SVI, NUTS)],
    *[(dv.VAR(**PLAIN), method) for method in ("ols", "map", SVI, NUTS)],
    *[(NETWORK, method) for method in ("map", SVI, NUTS)],
    (dv.VAR(lags=0), "ols"),
    (dv.MinnesotaVAR(draws=50, transform={"inflation": "diff"}), None),
    (dv.RandomWalk(), None),
]


def written(fit, folder, **options):
    fit.report(folder / "page.html", **{"backtest": False} | options)
    return (folder / "page.html").read_text(encoding="utf-8")


def attached_table(page):
    return pd.read_csv(io.BytesIO(base64.b64decode(re.search(r'data:text/csv;base64,([^"]*)', page)[1])))


def verdict_on(record):
    return recent_past(record.backtest, record.no_change)


def number(text):
    digits, _, word = text.partition(" ")
    return float(digits.replace("−", "-").replace(",", "")) * {"": 1, "billion": 1e9, "trillion": 1e12}[word]


@pytest.mark.parametrize(("model", "method"), FITS)
def test_the_recipe_repeats_the_forecast(model, method, data, tmp_path):
    alone = data[["inflation"]]
    page = written(model.fit(alone, method, seed=7), tmp_path, horizon=3)
    space = {"data": alone}
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]), space)
    columns = ["median", "lower", "upper"]
    assert_allclose(attached_table(page)[columns], space["forecast"].to_frame()[columns])
    assert ("one flexible trend" in page) == (method is MAP)
    assert not pyplot.get_fignums()


def test_gaps_transforms_and_regressors(data, tmp_path):
    table = data.assign(gdp=np.exp(data["gdp"] / 100))
    table.iloc[[20, 21, -1], 0] = np.nan
    model = dv.DeepVARwT(**PLAIN, transform={"gdp": "logdiff"}, season=True, outliers=["2008Q4"])
    fit, future = model.fit(table, NUTS, exog="rate"), {"rate": [1.0, 2.0]}
    page = written(fit, tmp_path, horizon=2, exog=future)
    shown = re.search(r"<td>2009Q4</td><td><b>(.*?)</b></td><td>(.*?) to (.*?)</td><td>(.*?)<", page).groups()
    forecast = fit.forecast(2, exog=future, levels=True)
    growth = forecast.change(4, percent=True).to_frame().loc[0, ["median", "lower", "upper"]].astype(float)
    assert_allclose(list(map(number, shown[:3])), growth, atol=0.051)
    assert number(shown[3]) == pytest.approx(forecast.to_frame()["median"][0], rel=1e-3)
    for words in ("3 missing values", "<td>2009Q2", "growth rate", "future of <bdi>rate", "<bdi>2008Q4"):
        assert words in page
    assert re.findall('<section id="(.*?)"', page) == [
        "forecast",
        "years",
        "trend",
        "checks",
        "responses",
        "settings",
    ]
    with pytest.raises(dv.DataError, match="needs its regressors"):
        fit.report(tmp_path / "page.html")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [page]


def test_a_saved_fit_gives_the_same_page_under_any_style(data, tmp_path):
    fit = dv.VAR(lags=1).fit(data["rate"].to_numpy())
    fit.save(tmp_path / "fit.nc")
    page = written(fit, tmp_path, horizon=1, backtest=None)
    with pyplot.style.context("dark_background"):
        assert written(dv.load(tmp_path / "fit.nc"), tmp_path, horizon=1, backtest=None) == page
    assert "Forecast for period 70<" in page


def test_verdicts_follow_the_truth():
    shocks = np.random.default_rng(0).normal(size=400)
    cases = {
        (True, True, True): shocks,
        (True, False, True): shocks[3:] + shocks[:-3],
        (True, True, False): shocks**3,
        (True, None, True): shocks[:10],
    }
    for expected, series in cases.items():
        assert tuple(check.passed for check in fit_checks(dv.VAR(lags=1).fit(series))) == expected


def test_a_pattern_that_is_sure_but_faint_raises_no_doubt():
    shocks = np.random.default_rng(0).standard_t(15, size=6000)
    fit = dv.VAR(lags=1).fit(shocks[3:] + 0.12 * shocks[:-3])
    assert max(fit.test_whiteness().p_value, fit.test_normality().p_value) < 1e-4
    assert all(check.passed for check in fit_checks(fit))


def test_a_missed_monthly_season_raises_a_doubt():
    rng = np.random.default_rng(0)
    values = pd.Series(rng.normal(size=240), pd.period_range("2000-01", periods=240, freq="M"), name="sales")
    values[values.index.month == 12] += 5
    assert not fit_checks(dv.VAR(lags=1).fit(values))[1].passed


def test_the_page_tests_its_own_model_on_the_recent_past(data, tmp_path):
    rate = data[["rate"]]
    page = written(dv.VAR(lags=1).fit(rate), tmp_path, horizon=2, backtest=None)
    stops = range(54, 70, 2)
    medians = [dv.VAR(lags=1).fit(rate[:stop]).forecast(2).to_frame()["median"] for stop in stops]
    for label, forecasts in {
        "This model": np.ravel(medians),
        "No change": rate.rate[53:69:2].repeat(2),
    }.items():
        miss = re.search(f"<bdi>{label}</bdi></td><td class=.*?>(.*?)</td>", page)[1]
        errors = rate.rate.to_numpy()[54:] - np.asarray(forecasts)
        assert number(miss) == pytest.approx(np.sqrt((errors**2).mean()), rel=0.01)
    assert "In 8 trials" in page


def test_the_record_is_of_the_views_that_are_shown(data, tmp_path):
    rate = data["rate"].to_numpy()
    page = written(
        dv.RandomWalk().fit(data), tmp_path, horizon=1, backtest=None, views={"rise": "rate:change"}
    )
    record = page[page.index('id="backtest"') :]
    assert "rate, change on the quarter before" in record
    misses = re.findall("</bdi></td><td class=.*?>(.*?)</td>", record)
    expected = [np.sqrt((np.diff(rate, order)[-8:] ** 2).mean()) for order in (1, 2)]
    assert [number(each) for each in misses] == pytest.approx(expected, rel=0.03)


def test_a_slow_model_is_refitted_less_and_says_what_that_costs(data, capsys):
    gappy = data[["rate", "gdp"]].assign(gdp=data["gdp"] / 100)
    gappy.iloc[[30, -5], 0] = np.nan
    record = recent_record(dv.VAR(lags=1, transform="diff").fit(gappy, "map", exog="gdp"), 4)
    assert record.stops.tolist() == [58, 62, 66]
    assert record.backtest.failures.empty and record.no_change["rate"] > 0
    assert "refits the model 3 times" in capsys.readouterr().err
    assert recent_record(dv.RandomWalk().fit(data["rate"][:7]), 4) == "The data are too few."


def test_only_a_gross_failure_in_the_recent_past_raises_a_doubt():
    walk = np.random.default_rng(0).normal(size=120).cumsum()
    assert verdict_on(recent_record(dv.VAR(lags=1).fit(walk), 4)).passed
    assert not verdict_on(recent_record(dv.VAR(lags=0).fit(walk + np.arange(120)), 4)).passed


def test_scenarios_and_years_are_in_the_datas_units(data, tmp_path):
    table = data[["gdp", "rate"]].assign(gdp=np.exp(data["gdp"] / 100))
    fit = dv.VAR(lags=1, transform={"gdp": "log"}).fit(table)
    policy = fit.forecast(5, given={"rate": [0.5]}, shocks="rate", levels=True)
    page = html.unescape(
        written(fit, tmp_path, horizon=5, scenarios={"<Flat>": {"gdp": 13000}, "Rise": policy})
    )
    assert re.search("<bdi><Flat></bdi></td><td><b>0.0+</b></td><td>assumed", page)
    assert "by shocks to rate alone. Plausibility" in page
    growth = fit.forecast(5, levels=True).aggregate().change(percent=True).to_frame()["median"][2]
    shown = re.search("<td>2010</td><td><b>(.*?)</b>", page)[1]
    assert number(shown) == pytest.approx(growth, abs=0.05)
    with pytest.raises(ValueError, match="'Short' does not match"):
        written(fit, tmp_path, horizon=5, scenarios={"Short": fit.forecast(4, given={"rate": 0.5})})


def test_views_and_events_of_ones_own_and_a_unit_on_every_figure(data, tmp_path):
    fit = dv.VAR(lags=1).fit(data)
    views = {"real": "rate - inflation", "yearly": "rate:annual", "rise": "gdp:growth4"}
    page = written(fit, tmp_path, views=views, events=["real < 0 for 2 within 4"], backtest=None)
    forecast = fit.forecast(8)
    table = attached_table(page)
    for name, text in views.items():
        expected = forecast.view(text).to_frame()["median"]
        assert_allclose(table["median"][table["series"] == name][: len(expected)], expected)
    chance = forecast.probability("rate - inflation < 0 for 2 within 4")
    assert f"for 2 quarters in a row from 2009Q4 to 2010Q3</bdi></td><td><b>{chance:.0%}" in page
    captions = re.findall("<figcaption>.*?</figcaption>", page)
    assert all(re.search('class="units">.*(%|own units)', html.unescape(each)) for each in captions)


def test_only_a_growing_positive_series_is_shown_as_growth(data):
    whole = dv.datasets.example()  # whose gdp is a logarithm already
    table = whole.assign(output=np.exp(whole["gdp"] / 100), debt=-np.exp(whole["gdp"] / 100))
    shown = {name: str(default_view(view, "level")) for name, view in table_scope(table).items()}
    assert shown == {name: name for name in table} | {"output": "output:growth4"}
    undated = table_scope(pd.DataFrame({"x": 1.02 ** np.arange(30)}))["x"]
    assert str(default_view(undated, "level")) == "x:growth"


def test_a_check_passes_only_if_each_series_does():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 8)), columns=list("abcdefgh"))
    assert verdict_on(recent_record(dv.VAR(lags=0).fit(table), 4)).passed
    wilder = table.assign(c=table["c"] * np.where(table.index < 268, 1, 8))
    record = recent_record(dv.VAR(lags=0).fit(wilder), 4)
    assert record.backtest.scores["coverage"].mean() > 0.85
    check = verdict_on(record)
    assert check.passed is False and "not for 'c'." in check.answer
    echoing = table.assign(d=table["d"] + 0.8 * np.roll(table["d"], 3))
    check = fit_checks(dv.VAR(lags=1).fit(echoing))[1]
    assert check.passed is False and "for 'd' still" in check.answer


def test_autos_running_level_is_not_called_a_trend(data, tmp_path):
    page = written(dv.Auto().fit(data[["rate"]], dv.SMC(draws=200)), tmp_path, horizon=2)
    assert "Running level of" in page and "long run" not in page


def test_a_slower_series_gets_its_nowcast(tmp_path):
    values = dv.simulate([[[0.5, 0.2], [0.3, 0.2]]], [[1, 0.6], [0.6, 1]], 89).cumsum().to_numpy() + 100
    table = pd.DataFrame(values, pd.period_range("2010-01", periods=89, freq="M"), ["sales", "gdp"])
    table["gdp"] = table["gdp"].rolling(3).mean().where(table.index.month % 3 == 0)
    fit = dv.VAR(lags=1, transform="logdiff", mixed={"gdp": "growth"}).fit(table, "map")
    page = written(fit, tmp_path, backtest=None, scenarios={"Flat": {"sales": [values[-1, 0]]}})
    shown = re.search("<td>2017Q2</td><td><b>(.*?)</b>", page)[1]
    assert number(shown) == pytest.approx(fit.nowcast(levels=True).to_frame()["median"].item(), abs=0.05)
    assert "missing value" not in page
    assert "mixed frequencies are not backtested" in page
    assert "<td>2017Q4</td>" in page  # the scenario too is of the published quarters


def test_a_doubtful_fit_says_so_before_its_charts(data, tmp_path):
    fit = dv.VAR(**PLAIN).fit(data[["rate"]], NUTS)
    page = html.unescape(written(fit, tmp_path))
    assert fit.warnings and all(doubt in page for doubt in fit.warnings)
    assert page.index("raised a doubt") < page.index("<img")


def test_many_series_show_the_responses_that_matter():
    median = np.tile(np.eye(6), (13, 1, 1))
    median[:, 4, 1] = 0.5  # series 4 answers shock 1
    pairs = sections._largest_responses(median)
    assert (1, 4) in pairs and (4, 1) not in pairs and len(pairs) == sections.MOST_RESPONSES


def test_the_track_record_is_the_backtests(data):
    result = dv.backtest({"var": dv.VAR(), "walk": dv.RandomWalk()}, data, horizon=1, windows=5)
    card = sections.track_record(result)["cards"][2]
    model, miss, _, _ = card["rows"][1]
    assert (card["name"], model) == ("rate", "walk")
    assert number(miss) == pytest.approx(np.sqrt((data["rate"].diff()[-5:] ** 2).mean()), rel=0.01)


def test_refuses_what_is_not_its_backtest(data, tmp_path):
    other = dv.backtest(dv.RandomWalk(), data[["gdp"]], horizon=1, windows=2)
    for backtest, message in (("yes", "result of dv.backtest"), (other, "none of this fit's series")):
        with pytest.raises(ValueError, match=message):
            dv.RandomWalk().fit(data[["rate"]]).report(tmp_path / "page.html", backtest=backtest)


def test_names_stay_text_and_nothing_is_fetched(hostile_page):
    page = hostile_page.read_text(encoding="utf-8")
    assert not re.search("<script|<img src=x|\u202e|\x1b|<link|url\\(|@import", page)
    assert "{{ 7 * 191 }}" in page and "国内総生産" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]*)', page))


@given(st.floats(-1e6, 1e6), st.integers(-15, 15))
def test_figures_are_as_precise_as_asked(size, power):
    precision = 10.0**power
    assert abs(number(wording.figures(size * precision, precision)[0]) - size * precision) <= 0.51 * precision
