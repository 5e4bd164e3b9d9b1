"""Auto with a series that is slower than the rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammaln
from scipy.stats import multivariate_t
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.data.sums import KnownSum, SlowSeries
from deepvar_pyro.families.auto import bridge

MONTHS = 182  # from a January to the second month of a quarter
QUICK = dv.SMC(draws=200)
pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


def slow(how):
    return SlowSeries("gdp", 1, 3, how)


def economy(how):
    """Output follows jobs and a regressor, and not the weather. Also the path that was not published."""
    rng = np.random.default_rng(0)
    jobs, weather = dv.simulate(np.array([0.6 * np.eye(2)]), np.eye(2), 186, seed=2).to_numpy().T
    strike = rng.normal(size=186)
    path = 2 * jobs - 0.5 * strike + 0.3 * rng.normal(size=186)
    figures = np.convolve(path, slow(how).weights)[:186]
    figures[(np.arange(186) % 3 != 2) | (np.arange(186) < 5)] = np.nan
    table = {"jobs": jobs, "gdp": figures, "weather": weather, "strike": strike}
    return pd.DataFrame(table, pd.period_range("2000-01", periods=186, freq="M")), path


@pytest.fixture(scope="module")
def data():
    return economy("growth")[0]


@pytest.fixture(scope="module")
def fit(data):
    return dv.Auto(mixed={"gdp": "growth"}).fit(data[:MONTHS], QUICK, exog="strike")


def path_of(fit):
    drawn = fit.imputed().draws
    return drawn.to_numpy()[..., drawn["series"] == "gdp"].reshape(-1, len(fit.data))


def dense_noise(noise, turbulence, how):
    """The covariance of the noise's rows, from the states' transition matrix."""
    memory = noise.slope_memory
    transition = np.array([[1, memory, 0], [0, memory, 0], [0, 0, noise.cycle_memory]])
    impact = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]]) * np.array(noise[:3])
    rows = len(turbulence)
    loadings = np.zeros((rows + 1, rows, 3))
    for t, s in zip(*np.tril_indices(rows), strict=True):
        response = [1, 0, 1] @ np.linalg.matrix_power(transition, t - s) @ impact
        loadings[t + 1, s] = response * turbulence[s] ** (noise.turbulence_power / 2)
    loadings = np.diff(loadings, axis=0) if how == "growth" else loadings[1:]
    return np.einsum("tsk,usk->tu", loadings, loadings)


@pytest.mark.parametrize("how", ["growth", "mean", "sum", "last"])
def test_the_likelihood_and_the_path_are_a_dense_gaussians(how, monkeypatch):
    """At one point of the grid. Mixed over the noise's variance, that Gaussian is a Student t."""
    rng = np.random.default_rng(1)
    columns = np.column_stack([np.ones(32), rng.normal(size=32)])
    turbulence = rng.uniform(0.5, 3, 32)
    figures = [KnownSum(1, last, slow(how).weights, rng.normal()) for last in range(5, 30, 3)]
    values = np.array([each.value for each in figures])
    values -= values.mean()
    figures = [each._replace(value=value) for each, value in zip(figures, values, strict=True)]
    evidence = bridge.Evidence(figures, columns, turbulence)
    noise, covariance = list(bridge._grid(evidence, slow(how)))[100]
    monkeypatch.setattr(bridge, "_grid", lambda *_: [(noise, covariance)])
    monkeypatch.setattr(bridge, "PRIOR_SDS", {"constant": (3.0,), "level": (2.0,)})
    kinds = ["constant", "level"]

    sums = bridge.sums_of(np.eye(32), figures)
    standard = columns @ bridge._standardiser(sums @ columns, np.array(kinds))
    prior = dense_noise(noise, turbulence, how) + standard * [9, 4] @ standard.T
    seen = sums @ prior @ sums.T
    shape, scale, count = bridge.VARIANCE_SHAPE, bridge.VARIANCE_SCALE, len(figures)
    regression = bridge._Regression.of(covariance, np.c_[sums @ standard, values], np.array([[3.0, 2.0]]))
    constant = gammaln(regression.shape) - gammaln(shape) + shape * np.log(2 * scale)
    exact = multivariate_t(shape=seen * scale / shape, df=2 * shape).logpdf(values)
    assert regression.log_evidence[0] + constant - count / 2 * np.log(np.pi) == pytest.approx(exact)

    path = bridge.draw_bridge(evidence, kinds, slow(how), 20000, rng).path
    gain = np.linalg.solve(seen, sums @ prior).T
    squares = values @ np.linalg.solve(seen, values) + 2 * scale * np.abs(np.diff(values)).mean() ** 2
    sd = np.sqrt(np.diag(prior - gain @ sums @ prior).clip(0) * squares / (2 * shape + count - 2))
    np.testing.assert_allclose(path @ sums.T, np.tile(values, (20000, 1)), atol=1e-8)
    assert (np.abs(path.mean(axis=0) - gain @ values) < 4 * sd / 20000**0.5 + 1e-8).all()
    np.testing.assert_allclose(path.std(axis=0), sd, rtol=0.04, atol=1e-6)


def test_the_path_is_recovered_adds_up_and_leads_to_the_nowcast(data, fit):
    path = path_of(fit)
    weights = slow("growth").weights
    for row in np.flatnonzero(data["gdp"][:MONTHS].notna()):
        np.testing.assert_allclose(path[:, row - 4 : row + 1] @ weights, data["gdp"].iloc[row], atol=1e-6)
    assert np.std(path.mean(axis=0) - economy("growth")[1][:MONTHS]) < 0.45  # the path's own sd is 2.5
    assert "follows 'jobs'." in repr(fit)
    future = data[["strike"]][MONTHS:]
    ahead = fit.forecast(1, series="gdp", exog=future).draws.to_numpy().reshape(-1, 1)
    nowcast = fit.nowcast(exog=future)
    np.testing.assert_allclose(nowcast.draws.to_numpy().ravel(), np.hstack([path[:, -4:], ahead]) @ weights)
    row = nowcast.to_frame().iloc[0]
    assert row["lower"] < data["gdp"].iloc[MONTHS] < row["upper"] < row["lower"] + 5


def test_news_has_the_impacts_of_the_true_model(data, fit):
    later = data[: MONTHS + 1].assign(gdp=data["gdp"][:MONTHS]).drop(columns="strike")
    later.loc[later.index[MONTHS - 1], "jobs"] += 1
    news = fit.news(later, exog=data[["strike"]][MONTHS:])
    table = news.to_frame().set_index(["series", "change"])
    per_unit = table["impact"] / (table["value"] - table["expected"])
    assert per_unit["jobs", "new"] == pytest.approx(2 / 3, abs=0.15)
    assert per_unit["jobs", "revised"] == pytest.approx(2 * (2 + 0.6) / 3, abs=0.3)
    assert abs(per_unit["weather", "new"]) < 0.15
    assert news.after == pytest.approx(news.before + table["impact"].sum())


def test_a_scenario_on_an_indicator_moves_the_slower_series(data, fit):
    def output(jobs):
        forecast = fit.forecast(1, exog=data[["strike"]][MONTHS:], given={"jobs": [jobs]})
        return forecast.draws.sel(series="gdp").mean().item()

    assert output(0.5) - output(-0.5) == pytest.approx(2, abs=0.4)


def test_a_positive_flow_stays_positive_and_adds_up_at_a_ragged_edge():
    table, path = economy("sum")
    months = np.exp(0.02 * np.arange(186) + 0.03 * path)
    table["gdp"] = pd.Series(months, table.index).rolling(3).sum().where(table["gdp"].notna())
    table = table[:MONTHS].drop(columns="strike")
    table.iloc[-4:, 2] = np.nan
    fit = dv.Auto(mixed={"gdp": "sum"}).fit(table, QUICK)
    drawn = path_of(fit)
    assert drawn.min() > 0
    np.testing.assert_allclose(drawn[:, 3:180].reshape(-1, 59, 3).sum(axis=2)[0], table["gdp"].dropna())
    assert fit.nowcast().to_frame()["mean"][0] == pytest.approx(months[180:183].sum(), rel=0.1)


def test_it_is_saved_updated_and_reported(data, fit, tmp_path):
    future = data[["strike"]][MONTHS:]
    fit.save(tmp_path / "fit.nc")
    loaded = dv.load(tmp_path / "fit.nc")
    assert loaded.nowcast(exog=future).draws.equals(fit.nowcast(exog=future).draws)
    assert repr(loaded) == repr(fit) and list(loaded.faster.irf(2).draws["series"]) == ["jobs", "weather"]
    updated = loaded.update(data[MONTHS : MONTHS + 1])
    assert str(updated.nowcast(exog=future[1:]).to_frame()["time"][0]) == "2015Q2"
    fit.report(tmp_path / "page.html", horizon=4, exog=future)
    assert "The next figure to be published" in (tmp_path / "page.html").read_text()


def test_the_command_nowcasts_with_it(data, tmp_path):
    data[-62:-1].drop(columns="strike").rename_axis("date").to_csv(tmp_path / "data.csv")
    arguments = ["nowcast", str(tmp_path / "data.csv"), "--model", "auto", "--mixed", "gdp=growth"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0 and "2015Q2" in result.stdout


def test_what_no_bridge_can_be_built_from_is_refused(data):
    model = dv.Auto(mixed={"gdp": "growth"})
    with pytest.raises(dv.DataError, match="'gdp' has 4 usable values"):
        model.fit(data[:15])
    with pytest.raises(dv.DataError, match="every row"):
        model.fit(data[["gdp"]])
    with pytest.raises(ValueError, match="no bounds"):
        dv.Auto(mixed={"gdp": "mean"}, bounds={"gdp": (0, None)})
