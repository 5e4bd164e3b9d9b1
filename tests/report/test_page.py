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
from deepvar_pyro.report import sections, wording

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
    fit.report(folder / "page.html", **options)
    return (folder / "page.html").read_text(encoding="utf-8")


def attached_table(page):
    return pd.read_csv(io.BytesIO(base64.b64decode(re.search(r'data:text/csv;base64,([^"]*)', page)[1])))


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
    shown = re.search(r"<td>2009Q4</td><td><b>(.*?)</b></td><td>(.*?) to (.*?)</td>", page).groups()
    expected = fit.forecast(2, exog=future, levels=True).to_frame().iloc[0]
    assert_allclose(list(map(number, shown)), expected[["median", "lower", "upper"]].astype(float), rtol=1e-3)
    for words in ("3 missing values", "in 2009Q2", "growth rate", "future of <bdi>rate", "<bdi>2008Q4"):
        assert words in page
    assert re.findall('<section id="(.*?)"', page) == ["forecast", "trend", "checks", "responses", "settings"]
    with pytest.raises(dv.DataError, match="needs its regressors"):
        fit.report(tmp_path / "page.html")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [page]


def test_a_saved_fit_gives_the_same_page_under_any_style(data, tmp_path):
    fit = dv.VAR(lags=1).fit(data["rate"].to_numpy())
    fit.save(tmp_path / "fit.nc")
    page = written(fit, tmp_path, horizon=1)
    with pyplot.style.context("dark_background"):
        assert written(dv.load(tmp_path / "fit.nc"), tmp_path, horizon=1) == page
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
        assert tuple(check.passed for check in wording.checks(dv.VAR(lags=1).fit(series))) == expected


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
    for backtest, message in ((True, "result of dv.backtest"), (other, "none of this fit's series")):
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
