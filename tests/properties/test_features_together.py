"""What must hold of every forecast, whatever features meet in it.

For a wider search, set DEEPVAR_CASES to a range of seeds, such as 0..200.
"""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from deepvar_pyro import Condition, Judgement
from deepvar_pyro.api.likelihood import scored_cells
from tests.properties.cases import HORIZON, IS_SAMPLED, ROWS, Case

# Between them these have every feature, and with the slow ones every family that estimates lags.
QUICK, SLOW = (0, 2, 3, 53), (1, 6, 36, 189)
# A view, its date, and the power of a's, b's and c's units in it.
FIGURES = [
    ("a", "2016-07", (1, 0, 0)),
    ("b:growth3", "2016-08", (0, 0, 0)),
    ("c:quarterly:annualised", "2016Q3", (0, 0, 0)),
    ("a:annual:growth", "2016", (0, 0, 0)),
    ("(b / a):quarterly", "2016Q2", (-1, 1, 0)),
    ("c:annual", "2016", (0, 0, 1)),
]
pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


def cases():
    if "DEEPVAR_CASES" in os.environ:
        first, last = map(int, os.environ["DEEPVAR_CASES"].split(".."))
        return map(Case.from_seed, range(first, last + 1))
    return [
        *map(Case.from_seed, QUICK),
        *(pytest.param(Case.from_seed(seed), marks=pytest.mark.slow) for seed in SLOW),
    ]


@pytest.fixture(scope="module", params=cases(), ids=str)
def case(request):
    return request.param


def paths(forecast, view, at=None):
    """(paths, periods) of a view, or (paths,) at one date."""
    shown = forecast.view(view).draws.isel(series=0)
    table = pd.DataFrame(
        shown.to_numpy().reshape(-1, shown.sizes["time"]), columns=shown["time"].to_index().astype(str)
    )
    return table.to_numpy() if at is None else table[at].to_numpy()


def figures(forecast):
    return np.column_stack([paths(forecast, view, at) for view, at, _ in FIGURES])


def chosen(case, count):
    """Some of FIGURES, each with its free paths."""
    order = np.random.default_rng(case.seed).permutation(len(FIGURES))[:count]
    return [(*FIGURES[at][:2], paths(case.free, *FIGURES[at][:2])) for at in order]


def assert_alike(found, expected, tolerance, held=None):
    """Of (paths, figures): the quartiles agree to within this share of the free figures' 80% range."""
    widths = np.ptp(np.quantile(expected if held is None else held, [0.1, 0.9], axis=0), axis=0)
    gaps = np.quantile(found, [0.25, 0.5, 0.75], axis=0) - np.quantile(expected, [0.25, 0.5, 0.75], axis=0)
    assert (np.abs(gaps) <= tolerance * widths).all(), (gaps / widths).round(2)


def test_the_order_of_conditions_changes_nothing(case):
    (first, second, third) = chosen(case, 3)
    given = [
        Condition(first[0], np.quantile(first[2], 0.7), first[1]),
        Condition(second[0], at=second[1], above=np.quantile(second[2], 0.2)),
        Condition(second[0], at=second[1], below=np.quantile(second[2], 0.95)),
        Condition(third[0], np.median(third[2]), third[1], sd=third[2].std()),
    ]
    forward, backward = (case.forecast(way, draws=100) for way in (given, given[::-1]))
    assert forward.draws.equals(backward.draws) and forward.plausibility == backward.plausibility
    assert_allclose(paths(forward, *first[:2]), given[0].value, rtol=1e-5, atol=1e-4 * first[2].std())
    ranged = paths(forward, *second[:2])
    assert given[1].above - 1e-5 <= ranged.min() and ranged.max() <= given[2].below + 1e-5


def test_a_scenario_is_the_free_paths_that_nearly_meet_it_whatever_idle_conditions_it_has(case):
    ((view, at, free),) = chosen(case, 1)
    least, value, most = np.quantile(free, [0.71, 0.75, 0.79])
    every = figures(case.free)
    nearly = every[(free > least) & (free < most)]
    point = Condition(view, value, at)
    idle = [Condition("a:growth", above=-99), Condition("b", 10, "2016-07", sd=1e4)]
    alone, with_idle = (case.forecast(given, draws=900) for given in (point, [*idle, point]))
    for scenario in (alone, with_idle):
        assert_alike(figures(scenario), nearly, 0.12, every)
    assert with_idle.plausibility == pytest.approx(alone.plausibility, abs=0.08)


def test_a_range_is_the_free_paths_within_it(case):
    view, at, free = chosen(case, 2)[1]
    every = figures(case.free)
    limit = np.quantile(free, 0.8)
    scenario = case.forecast(Condition(view, at=at, above=limit), draws=900)
    assert_alike(figures(scenario), every[free > limit], 0.12, every)


def test_a_judgement_moves_the_median_and_keeps_the_width(case):
    view, at, free = chosen(case, 3)[2]
    value = np.quantile(free, 0.75)
    judged = paths(case.forecast(Judgement(view, value, at), draws=900), view, at)
    assert np.median(judged) == pytest.approx(value, abs=0.02 * free.std())
    assert np.ptp(np.quantile(judged, [0.5, 0.9])) == pytest.approx(
        np.ptp(np.quantile(free, [0.5, 0.9])), rel=0.25
    )


def test_a_change_of_units_changes_results_only_by_those_units(case):
    other = replace(case, units=(1e6, 1e-4, 300.0))
    factors = np.prod(np.array(other.units) ** [powers for *_, powers in FIGURES], axis=1)
    view, at, _ = FIGURES[0]
    value = np.quantile(paths(case.free, view, at), 0.75)
    # Rounding sends a sampler down another chain, and an optimiser stops a little elsewhere.
    tolerance = 0.2 if case.family in IS_SAMPLED else 0.01
    for given in ([], [(view, value, at)]):
        own = case.forecast([Condition(*each) for each in given], draws=600)
        scaled = other.forecast([Condition(view, value * factors[0], at) for _ in given], draws=600)
        assert_alike(figures(scaled) / factors, figures(own), tolerance, figures(case.free))
        assert scaled.plausibility == pytest.approx(own.plausibility, abs=tolerance)


def test_the_pointwise_likelihood_covers_the_same_cells_in_every_family(case):
    """Otherwise a comparison of two would depend on the units."""
    scored = scored_cells(case.fit.state.sample, case.fit._ahead(), case.fit.lags)
    data = case.data[["a", "b", "c"]]
    complete = data.notna().rolling(3).sum() == 3
    assert np.array_equal(scored[-60:], complete[-60:])


def test_a_view_is_the_same_sum_done_by_hand(case):
    forecast = case.forecast()
    modelled = case.forecast(levels=False)
    assert np.array_equal(figures(modelled), figures(forecast))
    drawn = modelled.draws.to_numpy().reshape(-1, HORIZON, 3)
    a = drawn[..., 0]
    if "diff" in case.transforms[0]:
        last = case.data["a"].iloc[-1]
        a = a.cumsum(axis=1) + (np.log(last) if "log" in case.transforms[0] else last)
    a = np.exp(a) if "log" in case.transforms[0] else a
    b = paths(forecast, "b")
    past = case.data["a"].to_numpy()
    assert_allclose(paths(forecast, "2 * a:growth12 - b"), 200 * (a / past[-12:-5] - 1) - b, rtol=1e-7)
    quarters = np.column_stack([np.tile(past[-2:], (len(a), 1)), a]).reshape(-1, 3, 3).mean(axis=2)
    growth = 100 * ((quarters[:, 1:] / quarters[:, :-1]) ** 4 - 1)
    if not case.gaps:  # a gap takes each path's own value
        assert_allclose(paths(forecast, "a:quarterly:annualised")[:, 1:], growth, rtol=1e-6)
    assert_allclose(paths(forecast, "a:quarterly"), quarters)
    falls = (np.diff(a, axis=1, prepend=past[-1]) < 0)[:, :4]
    assert (
        forecast.probability("a:change < 0 for 2 within 4")
        == (falls[:, 1:] & falls[:, :-1]).any(axis=1).mean()
    )
    assert case.floor is None or b.min() == case.floor


def test_saving_and_loading_change_nothing(case, tmp_path):
    (view, at, free), (judged, when, others) = chosen(case, 2)
    given = [Condition(view, at=at, above=np.median(free)), Judgement(judged, at=when, by=0.1 * others.std())]
    scenario = case.forecast(given, draws=100)
    case.fit.save(tmp_path / "fit.nc")
    scenario.save(tmp_path / "scenario.nc")
    loaded = dv.load_forecast(tmp_path / "scenario.nc")
    again = case.forecast(loaded.assumptions, fit=dv.load(tmp_path / "fit.nc"), draws=100, exog=None)
    for each in (loaded, again):
        assert np.array_equal(figures(each), figures(scenario))
        assert each.plausibility == scenario.plausibility and each.note == scenario.note


def test_revisions_start_from_the_forecast_and_find_no_news_in_the_same_data(case):
    views = {view: view for view, *_ in FIGURES}
    exog = case.whole[["x"]][ROWS:] if case.regressor else None
    if case.family == "Auto" and case.mixed:
        with pytest.raises(ValueError, match=r"fit\.faster"):
            case.fit.news(case.fit, horizon=HORIZON, exog=exog)
        return
    table = case.fit.news(case.fit, horizon=HORIZON, views=views, exog=exog).to_frame()
    assert (table[["revised data", "new data", "re-estimation"]] == 0).all(axis=None)
    before = table.set_index(["series", table["time"].astype(str)])["before"][[each[:2] for each in FIGURES]]
    every = figures(case.free)
    assert (np.abs(before - np.median(every, axis=0)) < 0.15 * every.std(axis=0)).all()
