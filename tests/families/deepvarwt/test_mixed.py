"""Slower series and holes in differenced ones, from the user's side, against a dense Gaussian."""

import numpy as np
import pandas as pd
import pyro
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.data.sums import known_sums
from deepvar_pyro.families.deepvarwt.sums import with_sums
from tests.truth import SIGMA, A, covariance, point

MONTHS = 101  # from a January to the second month of a quarter
WEIGHTS = {
    "growth": np.array([1, 2, 3, 2, 1]) / 3,
    "mean": np.ones(3) / 3,
    "sum": np.ones(3),
    "last": np.ones(1),
}
GROWTH = dv.VAR(mixed={"gdp": "growth"}, volatility="constant", errors="normal")
SHORT = dv.NUTS(draws=100, warmup=60, chains=2)

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


def published(how, months=MONTHS):
    """The slower series is in the middle, so that it is neither the first shock nor the last."""
    y = dv.simulate(A, SIGMA, 120, seed=1).to_numpy() * [1, 10, 100] + [5, -20, 0]
    data = pd.DataFrame(y, pd.period_range("2000-01", periods=120, freq="M"), ["jobs", "gdp", "sales"])
    sums = np.convolve(y[:, 1], WEIGHTS[how])[:120]
    data["gdp"] = np.where(
        (np.arange(120) % 3 == 2) & (np.arange(120) >= len(WEIGHTS[how]) - 1), sums, np.nan
    )
    data = data[:months].copy()
    data.iloc[-1, 2] = np.nan
    return data


def weights_of(how, row, periods):
    cells = np.zeros((periods, 3))
    cells[row + 1 - len(WEIGHTS[how]) : row + 1, 1] = WEIGHTS[how]
    return cells.ravel()


def dense(fit, data, how, periods):
    """The log density of the data, and the mean and covariance of all cells given them."""
    cov = covariance(*point(fit), periods)
    mean = np.tile(fit.posterior["intercept"].to_numpy().ravel(), periods)
    cells = np.argwhere(data.notna().to_numpy())
    known = np.array(
        [weights_of(how, t, periods) if j == 1 else np.eye(1, 3 * periods, 3 * t + j)[0] for t, j in cells]
    )
    errors = data.to_numpy()[*cells.T] - known @ mean
    gain = np.linalg.solve(known @ cov @ known.T, known @ cov).T
    log_density = multivariate_normal(cov=known @ cov @ known.T).logpdf(errors)
    return log_density, mean + gain @ errors, cov - gain @ known @ cov


@pytest.fixture(scope="module")
def estimate():
    return GROWTH.fit(published("growth"), "map")


@pytest.fixture(scope="module")
def posterior():
    return dv.DeepVARwT(mixed={"gdp": "growth"}, volatility="stochastic").fit(published("growth"), SHORT)


@pytest.mark.parametrize("how", WEIGHTS)
def test_the_likelihood_the_path_and_the_nowcast_are_a_dense_gaussians(how):
    data = published(how)
    fit = dv.VAR(mixed={"gdp": how}).fit(data, dv.MAP(engine="compiled"))
    loglik, mean, cov = dense(fit, data, how, MONTHS + 4)
    assert fit.loglik == pytest.approx(loglik, rel=1e-7)
    cells = np.flatnonzero(data.assign(gdp=np.nan).isna())
    table = fit.imputed().to_frame(0.6826894921)
    np.testing.assert_allclose(table["mean"], mean[cells], atol=1e-5)
    np.testing.assert_allclose(table["upper"] - table["mean"], np.diag(cov)[cells].clip(0) ** 0.5, atol=1e-4)
    targets = np.array([weights_of(how, row, MONTHS + 4) for row in (MONTHS, MONTHS + 3)])
    nowcast = fit.nowcast(2)
    assert list(nowcast.to_frame()["time"]) == list(pd.period_range("2008Q2", periods=2, freq="Q"))
    draws = nowcast.draws.to_numpy()[0]
    sd = np.diag(targets @ cov @ targets.T) ** 0.5
    assert (np.abs(draws.mean(axis=0) - targets @ mean) < 4 * sd / len(draws) ** 0.5).all()
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.05)


def test_every_draw_of_the_path_adds_up_and_the_nowcast_continues_it(posterior):
    gdp = published("growth")["gdp"]
    drawn = posterior.imputed().draws
    path = drawn.to_numpy()[..., drawn["series"] == "gdp"].reshape(-1, MONTHS)
    for row in np.flatnonzero(gdp.notna()):
        np.testing.assert_allclose(path[:, row - 4 : row + 1] @ WEIGHTS["growth"], gdp.iloc[row], atol=1e-6)
    ahead = posterior.forecast(1, series="gdp").draws.to_numpy().reshape(-1, 1)
    expected = np.hstack([path[:, -4:], ahead]) @ WEIGHTS["growth"]
    np.testing.assert_allclose(posterior.nowcast().draws.to_numpy().ravel(), expected)
    assert list(posterior.nowcast().to_frame()) == ["time", "series", "mean", "median", "lower", "upper"]


def test_the_pyro_model_has_the_density_that_was_sampled(posterior):
    program = posterior.to_pyro()
    first = {site: values[0] for site, values in program.samples.items()}
    trace = pyro.poutine.trace(pyro.poutine.condition(program.model, first)).get_trace()
    assert trace.log_prob_sum().item() == pytest.approx(
        posterior.state.sample_stats["lp"][0, 0].item(), abs=1e-3
    )


def test_a_saved_fit_nowcasts_alike_and_serves_every_other_result(posterior, estimate, tmp_path):
    for fit in (posterior, estimate):
        fit.save(tmp_path / "fit.nc")
        opened = dv.load(tmp_path / "fit.nc")
        assert opened.model == fit.model
        pd.testing.assert_frame_equal(opened.nowcast().to_frame(), fit.nowcast().to_frame())
    assert posterior.nowcast().plot().axes[0].get_title("left") == "gdp"
    assert np.isfinite(posterior.test_whiteness().p_value)
    assert np.isfinite(posterior.to_arviz()["log_likelihood"]["y"]).all()
    assert "latent path" in posterior.forecast(2).note
    quarterly = posterior.forecast(1, series="gdp").aggregate("quarterly", how="sum")
    assert np.isfinite(quarterly.draws).all()
    scenario = posterior.forecast(2, given={"gdp": [-20.1]})
    assert scenario.to_frame()["mean"].notna().all()
    assert scenario.plot().axes
    assert estimate.update(published("growth", MONTHS + 1)).nowcast().to_frame()["time"][0] == pd.Period(
        "2008Q3"
    )


def test_news_splits_a_dense_gaussians_revision_among_the_figures(estimate):
    earlier = published("growth")
    later = published("growth", MONTHS + 1)
    later.iloc[-1, 1] = np.nan
    later.iloc[-4, 1] += 7.0
    target = weights_of("growth", MONTHS, MONTHS + 1)

    def nowcast_on(data):
        return target @ dense(estimate, data, "growth", MONTHS + 1)[1]

    news = estimate.news(later)
    table = news.to_frame()
    assert [(str(row.time), row.series, row.change) for row in table.itertuples()] == [
        ("2008Q1", "gdp", "revised"),
        ("2008-05", "sales", "new"),
        ("2008-06", "jobs", "new"),
    ]
    assert news.before == pytest.approx(estimate.nowcast().to_frame()["mean"][0])
    assert news.after - news.before == pytest.approx(nowcast_on(later) - nowcast_on(earlier), rel=1e-4)
    revised = later[:MONTHS].where(earlier.notna())
    assert table["impact"][0] == pytest.approx(nowcast_on(revised) - nowcast_on(earlier), rel=1e-4)
    as_expected = later.copy()
    as_expected.iloc[-1, 0] = table["expected"][2]
    assert table["impact"][2] == pytest.approx(nowcast_on(later) - nowcast_on(as_expected), rel=1e-4)
    assert len(news.plot().axes[0].patches) == 3
    assert list(estimate.news(later[["jobs"]]).to_frame()["series"]) == ["jobs"]
    refit = estimate.update(later)
    assert estimate.news(refit).after == pytest.approx(refit.nowcast().to_frame()["mean"][0])
    whole = published("growth", MONTHS + 1)
    final = estimate.news(whole)
    assert final.after == pytest.approx(whole["gdp"].iloc[-1])
    assert final.after == pytest.approx(final.before + final.to_frame()["impact"].sum())


def as_levels(data):
    return data.assign(gdp=100 * np.exp(data["gdp"].cumsum() / 1000))


def test_a_slower_series_is_transformed_at_its_own_frequency():
    data = published("growth")
    fit = dv.VAR(mixed={"gdp": "growth"}, transform={"gdp": "logdiff"}).fit(as_levels(data), "map")
    np.testing.assert_allclose(fit.data["gdp"].dropna(), data["gdp"].dropna()[1:] / 1000)
    last = as_levels(data)["gdp"].dropna().iloc[-1]
    np.testing.assert_allclose(
        fit.nowcast(2, levels=True).draws, last * np.exp(fit.nowcast(2).draws.cumsum("cell"))
    )


def test_the_command_goes_from_one_download_for_each_series_to_a_nowcast_and_its_news(tmp_path):
    def download(data, folder):
        folder.mkdir()
        for name, values in as_levels(data).items():
            values = values.dropna()
            starts = values.index.asfreq("Q" if name == "gdp" else "M").to_timestamp()
            values.set_axis(starts.rename("observation_date")).to_csv(folder / f"{name}.csv")
        return sorted(map(str, folder.iterdir()))

    files = download(published("growth", MONTHS - 1), tmp_path / "may")
    flags = ["--model", "var", "--method", "map", "--transform", "gdp=logdiff", "--out", str(tmp_path)]
    result = CliRunner().invoke(app, ["nowcast", *files, *flags], catch_exceptions=False)
    assert "--mixed gdp=growth" in result.output
    assert pd.read_csv(tmp_path / "nowcast.csv")[["time", "series"]].to_numpy().tolist() == [
        ["2008Q2", "gdp"]
    ]
    later = [word for file in download(published("growth"), tmp_path / "june") for word in ("--news", file)]
    CliRunner().invoke(
        app, ["nowcast", str(tmp_path / "fit.nc"), *later, *flags[-2:]], catch_exceptions=False
    )
    assert sorted(pd.read_csv(tmp_path / "news.csv")["series"]) == ["jobs", "sales"]
    assert (tmp_path / "nowcast.png").stat().st_size and (tmp_path / "news.png").stat().st_size


def test_refusals_name_the_cause(estimate):
    data = published("growth")
    astray = data.copy()
    astray.loc["2004-05", "gdp"] = 1.0
    with pytest.raises(dv.DataError, match="'gdp' has a value at 2004-05"):
        GROWTH.fit(astray, "map")
    with pytest.raises(dv.DataError, match="'jobs' is not slower"):
        dv.VAR(mixed={"jobs": "mean"}).fit(data, "map")
    with pytest.raises(ValueError, match="must be one of 'growth'"):
        dv.VAR(mixed={"gdp": "average"})
    with pytest.raises(ValueError, match="Least squares takes no slower series"):
        GROWTH.fit(data)
    with pytest.raises(ValueError, match="no slower series"):
        dv.VAR().fit(data[["jobs", "sales"]], "map").nowcast()
    with pytest.raises(ValueError, match="Use news or update"):
        estimate.predict(data)


@pytest.mark.parametrize("method", ["map", SHORT])
def test_the_imputed_changes_across_a_hole_add_up(method):
    levels = dv.simulate(A, SIGMA, 80).cumsum()
    holed = levels.copy()
    holed.iloc[-2, 1] = np.nan
    fit = dv.VAR(transform="diff", volatility="constant", errors="normal").fit(holed, method)
    np.testing.assert_allclose(fit.imputed().draws.sum("cell"), levels.iloc[-1, 1] - levels.iloc[-3, 1])
    changes = fit.forecast(2).draws.cumsum("time")
    np.testing.assert_allclose(fit.forecast(2, levels=True).draws, levels.to_numpy()[-1] + changes)


@given(st.integers(0, 10**6), st.sampled_from(["diff", "logdiff", "diff2", "logdiff2", "diff3"]))
def test_holes_leave_exactly_the_freedom_of_the_missing_levels(seed, transform):
    rng = np.random.default_rng(seed)
    levels = pd.DataFrame({"x": np.exp(rng.normal(size=60))})
    holes = 4 + np.flatnonzero(rng.uniform(size=52) < 0.2)
    sample = prepare(levels.drop(holes).reindex(levels.index), transform, None)
    truth = prepare(levels, transform, None).data.to_numpy()
    sums = known_sums(sample, [], np.zeros(len(truth), bool))
    path, slack = with_sums(sample.data.to_numpy(), sums)
    for each in sums:
        assert each.weights @ truth[each.rows, 0] == pytest.approx(each.value)
        assert each.weights @ path[each.rows, 0] == pytest.approx(each.value)
    assert len(slack.starts) + np.isnan(path).sum() == len(holes)
