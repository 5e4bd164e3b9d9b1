"""Auto's filter, sampler and regression, each against something independent."""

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
from deepvar_pyro.families.auto.estimate import SCORE_DRAWS
from deepvar_pyro.families.auto.linear import Linearisation, implied_lags
from deepvar_pyro.families.auto.recursion import LARGEST_ERROR, System, distance, from_score, to_score
from deepvar_pyro.families.auto.series import SeriesFilter, points_of
from deepvar_pyro.families.auto.spillovers import Scores, draw_spillovers
from deepvar_pyro.inference.smc import sample_smc, update_smc


def test_without_its_extras_the_filter_is_holts_damped_trend():
    y = np.random.default_rng(0).normal(size=40).cumsum()
    model = ExponentialSmoothing(
        y, trend="add", damped_trend=True, initialization_method="known", initial_level=0.3, initial_trend=0.5
    )
    theirs = model.fit(smoothing_level=0.6, smoothing_trend=0.25, damping_trend=0.9, optimized=False)
    gains = Gains(*[0.0] * len(Gains._fields))._replace(
        level_gain=0.6, slope_gain=0.6 * 0.25, slope_memory=0.9, outlier_size=1e6, nu=5.0, least_variance=1.0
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
    gains = priors.constrain(coordinates, np.zeros(2), 1.0, 0.0).gains

    def news(score):
        square = from_score(score, gains.nu) ** 2
        return gains.news_scale * square / (gains.nu + square) * stats.norm.pdf(score)

    assert integrate.quad(news, -12, 12)[0] == pytest.approx(1)


def some_draws(fit, count=3):
    return fit._system.at(np.arange(count) * 311)


def test_the_compiled_filter_equals_the_plain_recursion(awkward_fit):
    drawn = some_draws(awkward_fit)
    design, observed, rows = drawn.design, awkward_fit._observed, awkward_fit._rows
    apart = System(design, drawn.coordinates, drawn.coefficients, 0 * drawn.spillover, np.eye(2)[None])
    steps = zip(apart.walk(observed, rows), observed.counts, strict=True)
    plain = sum(apart.log_density(step, counts) for step, counts in steps)[:, 0]
    points = points_of(design, drawn.coordinates, drawn.coefficients)
    filters = SeriesFilter.each(design, observed, rows)
    compiled = sum(each.run(own).log_likelihood for each, own in zip(filters, points, strict=True))
    np.testing.assert_allclose(compiled, plain, atol=1e-8)


def test_a_periods_density_integrates_to_one_in_the_datas_units(linked):
    """Far into both tails, where the scale is no longer a power."""
    fit = dv.Auto().fit(np.exp(linked[["x"]][:60] / 2))
    system, rows = some_draws(fit, 1), fit._rows
    position = list(system.walk(fit._observed, rows))[-2].after
    grid = np.sinh(np.linspace(-9, 6, 60_001))
    prediction = system.predict(position, rows, 59)
    step = system.observe(position, prediction, grid[:, None], np.ones(1), np.ones(1), rows, 59)
    assert np.trapezoid(np.exp(system.log_density(step, np.ones(1))[0]), grid) == pytest.approx(1, abs=1e-3)
    reached = np.abs(from_score(step.score, system.gains.nu))[0, :, 0] < LARGEST_ERROR
    assert grid[reached][0] < 0 and grid[reached][-1] > rows.highest[59] * system.design.centre
    values = system.value(prediction, step.score, rows, 59)[0, :, 0]
    np.testing.assert_allclose(values[reached], grid[reached], 1e-6, 1e-9)


def test_forecasts_start_where_a_walk_along_the_data_ends(awkward_fit):
    pick = np.linspace(0, awkward_fit.state.count - 1, SCORE_DRAWS).astype(int)
    steps = list(awkward_fit._system.at(pick).walk(awkward_fit._observed, awkward_fit._rows))
    walked, filtered = steps[awkward_fit._observed.origin - 1].after, awkward_fit._position.at(pick)
    np.testing.assert_allclose(filtered.states, walked.states, atol=1e-8)
    np.testing.assert_allclose(filtered.slots, walked.slots, atol=1e-8)
    averaged = np.mean(walked.signals, axis=1)  # as the spillovers were fitted to them
    np.testing.assert_allclose(np.array(filtered.signals)[:, 0], averaged, atol=1e-8)


def test_the_implied_var_gives_the_models_response_to_a_small_shock(linked_fit):
    """From rest on the line, at a constant variance, the recursion's own derivative is known exactly."""
    drawn = some_draws(linked_fit, 1)
    coordinates = drawn.coordinates.copy()
    for name, value in {
        "volatility_gain": -40,
        "slow_volatility_gain": -40,
        "power": 40,
        "first_drift": 0,
    }.items():
        coordinates[..., list(priors.COORDINATES).index(name)] = value
    system = System(drawn.design, coordinates, drawn.coefficients, drawn.spillover, drawn.factor)
    rest = system.before_data()
    rest = rest._replace(
        states=rest.states._replace(level=0 * rest.states.level, cycle=0.0, previous_cycle=0.0)
    )
    at_rest = system.from_z(rest.states.level, system.design.highest)[0]
    rows = linked_fit._rows._replace(line=np.tile(at_rest, (500, 1)))
    assert not distance(system.design, at_rest, rows.line[0]).any()
    shocks = np.zeros((1, 2, 9, 2))
    shocks[0, :, 0] = 1e-5 * np.eye(2)
    started = linked_fit._observed._replace(first=np.full(2, -9), last=np.full(2, -1))
    simulated = (system.simulate(rest, shocks, started, rows)[0] - at_rest) / 1e-5

    units = 1 / system.to_z(at_rest, system.design.highest)[1][:, 0]
    per_score = units * system.predict(rest, rows, 0).scale[:, 0]
    A = implied_lags(system, Linearisation(per_score, 1 / system.design.line_sd[None], units), 8)
    implied = responses(A, per_score[..., None] * system.factor, 9)[0]
    np.testing.assert_allclose(implied, simulated.transpose(1, 2, 0), atol=1e-4)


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
        nuts = dv.Auto().fit(data, dv.NUTS(draws=350, warmup=100, chains=1))
    theirs, ours = (fit._system.coordinates[:, 0] for fit in (nuts, dv.Auto().fit(data)))
    np.testing.assert_allclose((theirs.mean(axis=0) - ours.mean(axis=0)) / ours.std(axis=0), 0, atol=0.3)
    np.testing.assert_allclose(theirs.std(axis=0) / ours.std(axis=0), 1, atol=0.25)
    assert "diverging" in nuts.to_arviz().sample_stats


def test_with_many_rows_the_spillovers_are_least_squares():
    rng = np.random.default_rng(2)
    signals = rng.normal(size=(20_001, 4, 2))
    covariance = np.array([[0.5, -0.4], [-0.4, 0.9]])
    columns = signals[:-1].reshape(-1, 8)
    causal = rng.normal(0, 0.08, (8, 2))  # larger ones would feed on themselves, and be shrunk for that
    scores = columns @ causal + rng.multivariate_normal([0, 0], covariance, 20_000)
    roots = np.tile([[1.0, 0.3], [0.3, 1.0]], (4, 1, 1))
    first_step = Scores(np.vstack([[0, 0], scores]), np.ones((20_001, 2)), np.zeros(2))
    drawn = draw_spillovers(first_step, signals, roots, 2000, rng)
    fitted = np.linalg.lstsq(columns, scores)[0]
    left = np.cov((scores - columns @ fitted).T)
    np.testing.assert_allclose(drawn.coefficients.mean(axis=0), fitted, atol=2e-3)
    np.testing.assert_allclose(drawn.coefficients.std(axis=0) / np.sqrt(np.diag(left) / 20_000), 1, atol=0.1)
    exact = stats.invwishart(20_000, 20_000 * left)
    np.testing.assert_allclose(drawn.covariance.mean(axis=0), exact.mean(), atol=2e-3)
    np.testing.assert_allclose(drawn.covariance.var(axis=0), exact.var(), rtol=0.15)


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
