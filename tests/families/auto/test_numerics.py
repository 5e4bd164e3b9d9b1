"""Auto's filter, sampler and regression, each against something independent."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statsmodels.tsa.holtwinters import ExponentialSmoothing

import deepvar_pyro as dv
from deepvar_pyro.analysis.paths import responses
from deepvar_pyro.families.auto import priors
from deepvar_pyro.families.auto.adaptive import Gains, States, advance, expected
from deepvar_pyro.families.auto.filters import LARGEST_ERROR, from_score, to_score
from deepvar_pyro.families.auto.linear import Linearisation, LinearModel, implied_var
from deepvar_pyro.families.auto.recursion import System
from deepvar_pyro.families.auto.series import SeriesFilter, points_of
from deepvar_pyro.families.auto.spillovers import ScoreRegression
from deepvar_pyro.inference.smc import sample_smc, update_smc


def test_without_its_extras_the_filter_is_holts_damped_trend():
    y = np.random.default_rng(0).normal(size=40).cumsum()
    model = ExponentialSmoothing(
        y, trend="add", damped_trend=True, initialization_method="known", initial_level=0.3, initial_trend=0.5
    )
    theirs = model.fit(smoothing_level=0.6, smoothing_trend=0.25, damping_trend=0.9, optimized=False)
    gains = (
        Gains(*[0.0] * len(Gains._fields))
        ._replace(
            level_gain=0.6,
            slope_gain=0.6 * 0.25,
            slope_memory=0.9,
            outlier_size=1e6,
            nu=5.0,
            least_variance=1.0,
        )
        ._replace(level_memory=1.0)
    )
    states = States(0.3, 0.9 * 0.5, *[0.0] * 6)
    ours = []
    for value in y:
        ours.append(expected(gains, states))
        states, _ = advance(gains, states, value - ours[-1], 1.0, 1.0)
    np.testing.assert_allclose(ours, theirs.fittedvalues, atol=1e-9)


@given(st.floats(-8, 8), st.floats(2.01, 200))
def test_scores_and_errors_are_inverses(score, nu):
    assert to_score(from_score(score, nu), nu) == pytest.approx(score, abs=1e-9)


@pytest.mark.parametrize("free_nu", [-2.0, 1.0, 4.0])
def test_news_about_the_variance_averages_one(free_nu):
    coordinates = np.where(np.array(list(priors.COORDINATES)) == "nu", free_nu, 0.0)
    gains = priors.constrain(coordinates, priors.Switches(np.zeros(2), 1.0, *np.zeros(7))).gains

    def news(score):
        square = from_score(score, gains.nu) ** 2
        return gains.news_scale * square / (gains.nu + square) * stats.norm.pdf(score)

    assert integrate.quad(news, -12, 12)[0] == pytest.approx(1)


def some_draws(fit, count=3):
    return fit._system.at(np.arange(count) * 311)


@pytest.fixture(params=["awkward_fit", "tangled_fit"])
def hard_fit(request):
    return request.getfixturevalue(request.param)


def test_the_compiled_filter_equals_the_plain_recursion(hard_fit):
    drawn = some_draws(hard_fit)
    design, observed, rows = drawn.design, hard_fit._observed, hard_fit._rows
    steps = list(drawn.walk(observed, rows))
    points = points_of(design, *drawn.draws[:2])
    for series, each in enumerate(SeriesFilter.each(design, observed, rows)):
        plain = [
            steps[t].prediction.own.surprise(observed.filled[t], drawn.inputs(observed.filled[t]))
            for t in each.scored_rows
        ]
        found = each.run(points[series])
        assert len(plain) > 10 or design.is_sum[series]
        np.testing.assert_allclose(
            found.scores.ravel(), np.ravel([p.score[:, 0, series] for p in plain]), atol=1e-6
        )
        np.testing.assert_allclose(found.log_slope, sum(p.log_slope[:, 0, series] for p in plain), atol=1e-6)


def test_a_periods_density_integrates_to_one_in_the_datas_units(linked):
    """Far into both tails, where the scale is no longer a power."""
    fit = dv.Auto().fit(np.exp(linked[["x"]][:60] / 2))
    system, rows = some_draws(fit, 1), fit._rows
    position = list(system.walk(fit._observed, rows))[-2].after
    grid = np.sinh(np.linspace(-9, 6, 60_001))[:, None]
    prediction = system.predict(position, rows, 59)
    step = system.observe(position, prediction, grid, np.ones(1), np.ones(1), rows, 59)
    assert np.trapezoid(np.exp(step.log_densities[0, :, 0]), grid[:, 0]) == pytest.approx(1, abs=1e-3)
    score = prediction.own.surprise(grid, system.inputs(grid)).score
    reached = np.abs(from_score(score, prediction.own.nu))[0, :, 0] < LARGEST_ERROR
    assert grid[reached][0] < 0 and grid[reached][-1] > rows.highest[59] * system.design.centre
    values = prediction.own.value(score, system.inputs(grid))[0]
    np.testing.assert_allclose(values[reached], grid[reached], 1e-6, 1e-9)


def test_a_drawn_period_gives_back_its_shocks(tangled_fit):
    system, rows = some_draws(tangled_fit), tangled_fit._rows
    position = list(system.walk(tangled_fit._observed, rows))[-2].after
    prediction = system.predict(position, rows, -1)
    m = len(system.design.centre)
    shocks = np.random.default_rng(0).normal(size=(3, 5, m))
    values = system.draw(prediction, shocks, np.zeros(m, dtype=bool), np.full(m, np.nan), np.ones(m)).values
    step = system.observe(position, prediction, values, np.ones(m), np.ones(m), rows, -1)
    free = ~system.design.is_sum
    np.testing.assert_allclose(step.shocks[..., free], shocks[..., free], atol=1e-6)


def test_the_weights_of_a_known_follower_average_to_its_density(tangled_fit):
    system, rows = some_draws(tangled_fit, 1), tangled_fit._rows
    prediction = system.predict(list(system.walk(tangled_fit._observed, rows))[-2].after, rows, -1)
    m = len(system.design.centre)
    (follower,) = np.flatnonzero(system.design.links.linked & ~system.design.is_sum)
    leader = system.design.links.leaders[0, follower]
    shocks, moving = np.random.default_rng(0).normal(size=(1, 100_000, m)), np.zeros(m, dtype=bool)
    free = system.draw(prediction, shocks, moving, np.full(m, np.nan), np.ones(m)).values[0]
    low, middle, high = np.quantile(free[:, follower], [0.78, 0.8, 0.82])
    known = np.where(np.arange(m) == follower, middle, np.nan)
    values, log_weights = system.draw_given(prediction, shocks[:, :5000], moving, known, np.ones(m))
    weights = np.exp(log_weights[0])
    assert weights.mean() == pytest.approx(0.04 / (high - low), rel=0.05)
    kept = free[(free[:, follower] > low) & (free[:, follower] < high), leader]
    assert np.average(values[0, :, leader], weights=weights) == pytest.approx(
        kept.mean(), abs=0.1 * kept.std()
    )


def test_forecasts_start_where_a_walk_along_the_data_ends(hard_fit):
    pick = np.arange(3) * 111
    steps = list(hard_fit._system.at(pick).walk(hard_fit._observed, hard_fit._rows))
    walked, filtered = steps[hard_fit._observed.origin - 1].after, hard_fit._position.at(pick)
    free = ~hard_fit._design.is_sum
    for ours, theirs in zip((*filtered[:2], filtered[2:]), (*walked[:2], walked[2:]), strict=True):
        for one, other in zip(ours, theirs, strict=True):
            one, other = (np.array(each)[..., free].ravel() for each in (one, other))
            np.testing.assert_allclose(one, other, atol=1e-6)


def test_the_implied_var_gives_the_models_response_to_a_small_shock():
    """From rest, at a constant variance, the recursion's own derivative is known exactly."""
    rng = np.random.default_rng(0)
    walk = rng.normal(size=150).cumsum()
    data = {
        "a": walk,
        "b": 2 * np.roll(walk, 1) + 0.3 * rng.normal(size=150),
        "c": np.diff(walk, prepend=0) + rng.normal(size=150),
    }
    fit = dv.Auto().fit(pd.DataFrame(data)[1:], dv.SMC(draws=300))
    drawn = some_draws(fit, 1)
    assert drawn.design.links.linked.tolist() == [False, True, False]
    coordinates = np.concatenate([drawn.draws.coordinates, drawn.coupling.reference_coordinates])
    for name, value in {
        "volatility_gain": -40,
        "slow_volatility_gain": -40,
        "power": 40,
        "first_drift": 0,
        "first_cycle": 0,
    }.items():
        coordinates[..., list(priors.COORDINATES).index(name)] = value
    # With no constants, the middle of the scale is a point of rest for both filters.
    rest = drawn.design.centre - drawn.design.shift
    links = drawn.design.links._replace(centres=rest[drawn.design.links.leaders])
    varying = (np.arange(len(drawn.design.column_sd)) >= len(drawn.design.cycle_of_column))[:, None]
    design = replace(
        drawn.design,
        links=links,
        column_mean=drawn.design.column_mean * varying,
        column_sd=drawn.design.column_sd * varying,
    )
    coupling = replace(drawn.coupling, reference_coordinates=coordinates[1:])
    system = System(design, coupling, drawn.draws._replace(coordinates=coordinates[:1]))
    rows = fit._rows._replace(resting_line=np.tile(rest, (149, 1)))
    position, paths = system.before_data(), []
    for t in range(9):
        prediction = system.predict(position, rows, t)
        shocks = 1e-5 * np.eye(3)[None] * (t == 0)
        paths.append(
            system.draw(prediction, shocks, np.zeros(3, bool), np.full(3, np.nan), np.ones(3)).values
        )
        position = system.observe(position, prediction, paths[-1], np.ones(3), np.ones(3), rows, t).after
    simulated = (np.vstack(paths) - rest).mT / 1e-5

    def at_rest(expectation):
        units = 1 / expectation.box_cox.to_z(rest)[1].reshape(1, 3)
        return Linearisation(units * expectation.scale.reshape(1, 3), 1 / design.line_sd[None], units)

    first = system.predict(system.before_data(), rows, 0)
    A, impact = implied_var(LinearModel(system, at_rest(first.own), at_rest(first.reference), rest), 8)
    np.testing.assert_allclose(responses(A, impact, 9)[0], simulated, atol=1e-4)


def gaussian_likelihood(centre, precision):
    return lambda points: -np.vecdot(points - centre, (points - centre) @ precision) / 2


def test_smc_draws_a_known_gaussian_and_follows_a_small_change():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6)) * 4
    precision, centre = root @ root.T, rng.normal(size=6)
    covariance = np.linalg.inv(precision + np.eye(6))
    first = gaussian_likelihood(centre, precision)
    drawn = sample_smc(first, 6, dv.SMC(), rng)
    moved_centre = centre + 0.5 * np.linalg.cholesky(covariance)[:, 0]
    before = first(drawn.draws.reshape(-1, 6))
    moved = update_smc(gaussian_likelihood(moved_centre, precision), drawn.draws, before, rng)
    for population, at in ((drawn, centre), (moved, moved_centre)):
        errors = population.draws.reshape(-1, 6) - covariance @ precision @ at
        white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
        assert population.passes
        np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.1)
        np.testing.assert_allclose(np.cov(white), np.eye(6), atol=0.15)
    assert update_smc(gaussian_likelihood(centre + 3, precision), drawn.draws, before, rng) is None


def test_smc_weighs_two_modes():
    def two_modes(points):
        return np.logaddexp(
            *(np.log(w) + stats.norm.logpdf(points[:, 0], at, 0.1) for w, at in ((1, -1), (3, 1)))
        )

    drawn = sample_smc(two_modes, 3, dv.SMC(), np.random.default_rng(1))
    standard_error = np.sqrt(0.75 * 0.25 / drawn.effective)
    assert drawn.passes and (drawn.draws[..., 0] > 0).mean() == pytest.approx(0.75, abs=3 * standard_error)


def test_smc_agrees_with_nuts(linked):
    data = linked[["x"]][:40]
    with pytest.warns(dv.FitWarning):
        nuts = dv.Auto().fit(data, dv.NUTS(draws=800, warmup=100, chains=1))
    theirs, ours = (fit._system.draws.coordinates[:, 0] for fit in (nuts, dv.Auto().fit(data)))
    np.testing.assert_allclose((theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0), 0, atol=0.3)
    np.testing.assert_allclose(theirs.std(axis=0) / ours.std(axis=0), 1, atol=0.25)
    assert "diverging" in nuts.to_arviz().sample_stats


@pytest.mark.parametrize(("periods", "peers"), [(30, 2), (5, 3), (12, 0)])
def test_the_spillovers_are_integrated_and_drawn_as_a_dense_gaussian_would(periods, peers):
    rng = np.random.default_rng(2)
    same_period, lagged = rng.normal(size=(periods, peers)), rng.normal(size=(periods, 7)).cumsum(axis=1)
    scores, scale, sd = rng.normal(size=periods), 0.3, 0.6
    regression = ScoreRegression.of(same_period, lagged, sd)
    columns = np.hstack([same_period, scale * lagged])
    exact = stats.multivariate_normal(cov=sd**2 * np.eye(periods) + columns @ columns.T).logpdf(scores)
    assert regression.log_evidence(scores[:, None], np.array([scale])).item() == pytest.approx(exact)
    drawn = np.hstack(regression.draw(np.tile(scores[:, None], 40_000), np.full(40_000, scale), rng))
    covariance = np.linalg.inv(columns.T @ columns / sd**2 + np.eye(peers + 7))
    white = np.linalg.solve(
        np.linalg.cholesky(covariance), (drawn - covariance @ columns.T @ scores / sd**2).T
    )
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.025)
    np.testing.assert_allclose(np.cov(white), np.eye(peers + 7), atol=0.03)


def test_gaps_are_filled_much_as_the_true_gaussian_would(linked, truth):
    A, Sigma = truth
    holed = linked.copy()
    holed.iloc[300, 1] = holed.iloc[-1, 1] = np.nan
    table = dv.Auto().fit(holed).imputed().to_frame(0.6827)
    y, precision = linked.to_numpy(), np.linalg.inv(Sigma)
    zeroed = y[300] * [1, 0]
    strength = (precision + A.T @ precision @ A)[1, 1]
    inside = -(precision @ (zeroed - A @ y[299]) - A.T @ precision @ (y[301] - A @ zeroed))[1] / strength
    edge = (A @ y[-2])[1] + Sigma[0, 1] / Sigma[0, 0] * (y[-1] - A @ y[-2])[0]
    sd = np.array([strength, precision[1, 1]]) ** -0.5
    np.testing.assert_allclose((table["median"] - [inside, edge]) / sd, 0, atol=0.6)
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 2 / sd, 1, atol=0.3)
    assert table["time"].tolist() == list(pd.Index(linked.index[[300, -1]]))
