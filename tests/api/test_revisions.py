"""The change in a forecast between two rounds, against recursions and dense Gaussians written out here."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from tests import truth

CAUSES = ["revised data", "new data", "re-estimation"]
pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


def releases(frequency="Q"):
    """Last round's table, the same rows as revised, and this round's with two rows more."""
    dates = pd.period_range("2000-01", periods=62, freq=frequency)
    later = dv.simulate(truth.A, truth.SIGMA, 62, trend=[10.0, 0.0, -5.0], names=list("abc")).set_axis(dates)
    earlier = later[:-2].copy()
    earlier.iloc[-2:, 0] += [0.4, -0.7]
    return earlier, later[:-2], later


def continued(fit, table, rows):
    """The table and its expected future, up to so many rows, by a least-squares fit's coefficients."""
    A, _ = truth.point(fit)
    y = list(table.to_numpy())
    while len(y) < rows:
        y.append(fit.posterior["intercept"].to_numpy()[0, 0] + A[0] @ y[-1] + A[1] @ y[-2])
    return np.array(y)


def test_each_cause_is_the_change_that_it_alone_makes():
    tables = releases()
    old, new = (dv.VAR(2).fit(table) for table in (tables[0], tables[2]))
    paths = np.array([*(continued(old, table, 68) for table in tables), continued(new, tables[2], 68)])
    views = {"spread": "a - b:change4", "year": "c:annual"}
    news = old.news(new, horizon=6, views=views)
    table = news.to_frame().set_index("series")
    spread = paths[:, 60:, 0] - paths[:, 60:, 1] + paths[:, 56:-4, 1]
    for name, stages in {"spread": spread, "year": paths[:, 60:, 2].reshape(4, 2, 4).mean(axis=2)}.items():
        assert_allclose(table.loc[name, CAUSES].T, np.diff(stages, axis=0), atol=1e-9)
        assert_allclose(table.loc[name, ["before", "after"]].T, stages[[0, -1]], atol=1e-9)
    assert table.loc["year", "time"].astype(str).tolist() == ["2015", "2016"]
    data_alone = old.news(tables[2][-4:], horizon=6, views=views).to_frame()
    assert_allclose(data_alone[CAUSES[:2]], table[CAUSES[:2]], atol=1e-9)
    assert CAUSES[2] not in data_alone
    heights = [bar.get_height() for bar in news.plot().axes[1].patches]
    assert_allclose(heights, table.loc["year", CAUSES].T.to_numpy().ravel())


def test_autos_new_data_are_its_one_step_surprises_carried_forward():
    earlier, revised, later = releases()
    fit = dv.Auto().fit(earlier, dv.SMC(draws=100, chains=1, moves=2))
    table = fit.news(later[:-1], horizon=1).to_frame().set_index("time")
    first, second = (table.loc[pd.Period(time)] for time in ("2015Q1", "2015Q2"))
    means = [fit.predict(pd.concat([past, later[-2:]])).iloc[-2:] for past in (earlier, revised)]
    assert_allclose(first["after"], later.iloc[-2])
    assert_allclose(first["revised data"], (means[1] - means[0]).iloc[0], atol=0.05)
    assert_allclose(second["after"], means[1].iloc[1], atol=0.1)


def test_gaps_and_slower_series_are_a_dense_gaussians():
    tables = [table.assign(c=table.c.rolling(3).mean()[2::3]) for table in releases("M")]
    tables[2].iloc[-1, 1] = np.nan
    fit = dv.VAR(2, mixed={"c": "mean"}).fit(tables[0], dv.MAP(priors=True, engine="compiled"))
    covariance = truth.covariance(*truth.point(fit), 66)
    mean = np.tile(fit.trend_cycle().draws.sel(part="trend").to_numpy()[0, 0, -1], 66)
    cells = np.eye(198).reshape(66, 3, 198)
    cells[2:, 2] = (cells[2:, 2] + cells[1:-1, 2] + cells[:-2, 2]) / 3
    stages = []
    for table in tables:
        seen = table.notna().to_numpy()
        known = cells[: len(table)][seen]
        surprise = np.linalg.solve(known @ covariance @ known.T, table.to_numpy()[seen] - known @ mean)
        stages.append(cells[[62, 65], 2] @ (mean + covariance @ known.T @ surprise))
    found = fit.news(tables[2], horizon=4, series="c").to_frame()
    assert_allclose(found[CAUSES[:2]].T, np.diff(stages, axis=0), atol=1e-4)
    nowcast = fit.news(tables[2]).to_frame().groupby("change")["impact"].sum()
    assert_allclose(nowcast[["revised", "new"]], found.loc[0, CAUSES[:2]].astype(float), atol=1e-6)


@pytest.mark.parametrize("view", ["c:annualised", "c:growth4", "c"])
def test_the_news_of_a_nowcast_adds_up_in_any_view(view):
    earlier, _, later = (table.assign(c=np.exp(table.c.cumsum() / -1000)[2::3]) for table in releases("M"))
    later.loc["2004-12", "c"] *= 1.002
    model = dv.VAR(1, transform={"c": "logdiff"}, mixed={"c": "growth"})
    old, new = (model.fit(table, dv.MAP(priors=True, engine="compiled")) for table in (earlier, later))
    news = old.news(new, views={"shown": view})
    assert news.after == pytest.approx(news.before + news.to_frame()["impact"].sum())
    for found, fit in ((news.before, old), (news.after, new)):
        assert found == pytest.approx(fit.nowcast().view(view).to_frame()["mean"].item(), rel=2e-3)
    growth = old.nowcast().view("c:annualised").draws
    assert_allclose(growth, 100 * np.expm1(4 * old.nowcast().draws))
    with pytest.raises(ValueError, match="one view of a slower series"):
        old.news(new, views={"shown": "a"})


def test_a_period_named_as_an_outlier_brings_no_news():
    earlier, revised, _ = releases()
    fit = dv.MinnesotaVAR(outliers=["2014Q3..2014Q4"], draws=20).fit(earlier)
    assert_allclose(fit.news(revised, horizon=1).to_frame()["revised data"], 0, atol=1e-12)


def test_a_quarterly_copy_of_a_monthly_series_is_no_revision_of_it():
    earlier, _, later = releases("M")
    fit = dv.VAR().fit(earlier)
    later = later.assign(b=later.b.rolling(3).mean()[2::3])[:-2]
    with pytest.warns(dv.DataWarning, match="'b': left out, as the later data have them less often"):
        assert fit.news(later).to_frame().equals(fit.news(later[["a", "c"]]).to_frame())
    with pytest.warns(dv.DataWarning, match="'b': left out"):
        assert fit.update(later).data["b"].equals(earlier["b"])


def test_rounds_in_the_wrong_order_or_without_their_columns_are_refused():
    earlier, _, later = releases()
    with pytest.raises(dv.DataError, match="ends at 2014Q4, before this one"):
        dv.VAR().fit(later).news(dv.VAR().fit(earlier))
    with pytest.raises(dv.DataError, match="later fit lacks 'c'"):
        dv.VAR().fit(earlier).news(dv.VAR().fit(later[["a", "b"]]), series="a")
    with pytest.raises(dv.DataError, match=r"lack the regressors \(c\)"):
        dv.VAR().fit(earlier, exog="c").news(later[["a", "b"]], exog={"c": [0]}, horizon=1)


def test_the_command_compares_two_saved_fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    earlier, _, later = releases()
    old, new = dv.VAR().fit(earlier), dv.VAR().fit(later)
    old.save("old.nc")
    new.save("new.nc")
    later.assign(other=1.0).to_csv("later.csv")
    expected = old.news(new, views={"rise": "a:change4"}).to_frame()
    for file, causes in (("new.nc", CAUSES), ("later.csv", CAUSES[:2])):
        line = f"forecast old.nc --news {file} --show rise=a:change4 --format csv --out out"
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert_allclose(pd.read_csv(io.StringIO(result.stdout))[causes], expected[causes], atol=1e-9)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["revisions.csv", "revisions.png"]
