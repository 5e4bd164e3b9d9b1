"""Series that hold still or jump, floors, awkward seasons, and anchors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import deepvar_pyro as dv
from deepvar_pyro.families.auto.holds import NOWHERE, find_holds

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
QUICK = dv.SMC(draws=300)


def dated(values, freq="M"):
    return pd.DataFrame({"y": values}, pd.period_range("2001-01-01", periods=len(values), freq=freq))


def paths(forecast):
    return np.vstack(forecast.draws.isel(series=0).to_numpy())


def case(name):
    return dv.read_series(Path(__file__).parents[2] / f"data/cases/{name}.csv")


def test_a_policy_rate_may_hold_or_step():
    fit = dv.Auto().fit(case("policy_rate"))
    table = fit.forecast(24).to_frame()
    assert "holds still" in repr(fit) and table["median"][0] == 1.5
    assert 0.2 < max(table["upper"][0] - 1.5, 1.5 - table["lower"][0]) < 1
    assert 2 < table["upper"][23] < 7.5


def test_a_stepping_rate_takes_a_path_of_holds_and_steps(tangled_fit):
    path = tangled_fit.data["rate"].iloc[-1] + np.array([0, 0.25, 0.25])
    fit = dv.Auto().fit(tangled_fit.data[["rate", "other"]], QUICK)
    drawn = paths(fit.forecast(4, given=pd.DataFrame({"rate": path})))
    np.testing.assert_allclose(drawn[:, :3] - path, 0, atol=1e-6)
    assert 0.4 < np.isclose(drawn[:, 3], path[-1]).mean() < 0.9  # it has held in 70% of periods


def test_the_chances_of_rest_have_their_beta_posterior(tangled, tangled_fit):
    moved = tangled["rate"].diff().to_numpy()[1:] != 0
    after_move = moved[np.append(True, moved[:-1])]
    rests, moves = tangled_fit._design.holds.prior[:, 0]
    exact = stats.beta(rests + (~after_move).sum(), moves + after_move.sum())
    drawn = tangled_fit.posterior["hold_chance"].sel(situation="rate after 0 at rest").to_numpy().ravel()
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.001


@pytest.mark.parametrize("sd", [0.06, 0.1, 0.3, 1])
def test_rounding_is_not_taken_for_holding_still(sd):
    walks = np.random.default_rng(0).normal(0, sd, (500, 10)).cumsum(axis=0).round(1)
    assert (find_holds(walks, {}).rests == NOWHERE).all()


def test_rare_events_keep_their_rate():
    y = np.zeros(120)
    y[np.random.default_rng(0).choice(115, 6, replace=False)] = 20
    drawn = paths(dv.Auto().fit(dated(y), QUICK).forecast(12))
    assert 6 < drawn.sum(axis=1).mean() < 20 and 0.9 < (drawn == 0).mean() < 0.98


def test_a_shop_that_shuts_on_sundays_stays_shut():
    days = np.arange(210)
    sales = (days % 7 != 6) * np.random.default_rng(0).normal(50 + 10 * (days % 7 == 5), 2)
    drawn = paths(dv.Auto().fit(dated(sales, "D"), QUICK).forecast(7))
    np.testing.assert_allclose(np.median(drawn, axis=0), [50, 50, 50, 50, 50, 60, 0], atol=2)
    assert (drawn[:, 6] == 0).mean() > 0.97 and (drawn[:, :6] == 0).mean() < 0.01


def test_a_peg_that_has_just_floated_has_a_band():
    fit = dv.Auto().fit(dated(np.r_[np.full(96, 1.2), 1, 1.05, 1.04, 1.08], "Q"), QUICK)
    lower, upper = np.quantile(paths(fit.forecast(1)), [0.025, 0.975])
    assert upper - lower > 0.05 and lower < 1.08 < upper


def test_a_jump_in_the_last_row_may_stay_or_go_back():
    y = 100 + np.random.default_rng(0).normal(size=100).cumsum()
    assert not dv.Auto().fit(dated(y, "Q")).warnings
    y[-1] += 20
    with pytest.warns(dv.FitWarning, match="last row, 2025Q4"):
        lower, upper = np.quantile(paths(dv.Auto().fit(dated(y, "Q")).forecast(1)), [0.025, 0.975])
    assert lower < y[-2] + 1 and upper > y[-1] - 1


def test_a_guessed_floor_says_so_when_it_binds():
    profit = dated(200 - 4.8 * np.arange(40) + np.random.default_rng(0).normal(size=40), "Q")
    with pytest.warns(dv.FitWarning, match="'y' are held at zero.*bounds="):
        dv.Auto().fit(profit, QUICK).forecast(8)
    lifted = dv.Auto(bounds={"y": (None, None)}).fit(profit, QUICK).forecast(8)
    assert np.median(paths(lifted)[:, -1]) < -15


def test_no_floor_is_guessed_from_a_dozen_inflation_rates():
    table = dv.Auto().fit(case("annual_inflation")).forecast(5).to_frame()
    assert table["lower"].min() < 0 and table["upper"].max() < 27.3 and table["upper"][4] > 3.7


def test_no_floor_is_guessed_for_a_transformed_series():
    fit = dv.Auto(transform="log").fit(dv.datasets.example()[:"2002Q4"][["rate"]], QUICK)
    assert (paths(fit.forecast(8, levels=True))[:, -1] < 0.999).mean() > 0.1


def test_hourly_data_get_their_weekends():
    hours = np.arange(5 * 168)
    truth = 10 + 90 * ((hours % 24 >= 9) & (hours % 24 < 17) & (hours // 24 % 7 < 5))
    data = dated(truth + 2 * np.random.default_rng(0).normal(size=len(hours)), "h")[:-168]
    fit = dv.Auto().fit(data, dv.SMC(draws=64, moves=4))
    assert np.sqrt(np.mean((np.median(paths(fit.forecast(168)), axis=0) - truth[-168:]) ** 2)) < 3


def test_a_season_that_cannot_be_judged_is_said_to_be_so():
    with pytest.warns(dv.FitWarning, match="Too short to look for a season over the year"):
        dv.Auto().fit(dated(np.tile([100, 110, 120, 180], 2) + np.arange(8), "Q"), QUICK)


@pytest.fixture(scope="module")
def inflation():
    """It has wandered around 5."""
    return 5 + dv.simulate(np.array([[[0.9]]]), 0.1 * np.eye(1), 120, seed=1).to_numpy()[:, 0]


def test_a_level_settles_at_its_anchor(inflation, tmp_path):
    fit = dv.Auto(anchors={"y": 3}).fit(dated(inflation, "Q"), QUICK)
    drawn = paths(fit.forecast(600))
    assert np.median(drawn[:, 0]) == pytest.approx(inflation[-1], abs=0.3)
    assert np.median(drawn[:, -100:]) == pytest.approx(3, abs=0.2) and "to its anchor" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert dv.load(tmp_path / "fit.nc").model == fit.model
    loose = dv.Auto(anchors={"y": (3, 2)}).fit(dated(inflation, "Q"), QUICK)
    assert 4 < np.median(paths(loose.forecast(200))[:, -1]) < 5.5


def test_growth_settles_at_its_anchor(inflation):
    fit = dv.Auto(anchors={"y:growth4": 2}).fit(dated(100 * np.exp(inflation.cumsum() / 400), "Q"), QUICK)
    growth = np.median(paths(fit.forecast(600).view(growth="y:growth4")), axis=0)
    assert growth[0] == pytest.approx(inflation[-3:].mean(), abs=0.4)
    assert growth[-100:].mean() == pytest.approx(2, abs=0.2)


def test_wrong_anchors_are_refused(inflation):
    for wrong in ("y", {"y": "two"}, {"y": (2, -1)}, {"y": np.nan}):
        with pytest.raises(ValueError, match="anchors gives"):
            dv.Auto(anchors=wrong)
    for options, message in [
        ({"anchors": {"z": 2}}, "'z'"),
        ({"anchors": {"y:annual": 2}}, "cannot be anchored"),
        ({"anchors": {"y": 2, "y:change": 0}}, "two anchors"),
        ({"anchors": {"y:growth4": 2}}, "y:change"),
        ({"anchors": {"y": 2}, "transform": "diff"}, "transform"),
    ]:
        with pytest.raises(dv.DataError, match=message):
            dv.Auto(**options).fit(dated(inflation - 5))
