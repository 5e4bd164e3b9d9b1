import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from deepvar_pyro.analysis import paths
from deepvar_pyro.analysis.dynamics import half_lives, largest_root, stable_share
from tests.analysis.structural.truth import A, B, simulate, values

ONE_SHOCK = dv.SignRestrictions({"demand": {"y": "+", "pi": "+"}})
CHARTS = ("irf", "fevd", "historical_decomposition", "half_lives", "roots", "trend_cycle", "trend_slope")


@pytest.mark.parametrize(
    "model", [dv.VAR(2, trend_degree=1, season=4), dv.MinnesotaVAR(2, season=4, draws=30)]
)
@pytest.mark.parametrize("identification", ["cholesky", "long-run", ONE_SHOCK])
def test_parts_add_up_to_the_data_in_every_draw(data, model, identification):
    data = data.iloc[:80]
    fit = model.fit(data, exog={"oil": np.random.default_rng(0).standard_normal(80)})
    history, split = (
        fit.historical_decomposition(identification, replications=20),
        fit.trend_cycle(replications=20),
    )
    assert list(history.draws["part"][:4]) == ["trend", "season", "regressors", "starting values"]
    for parts in (history.draws, history.replications, split.draws):
        if parts is not None:
            assert_allclose(parts.sum("part") - data.to_numpy(), 0, atol=1e-8)
    assert_allclose(split.draws.sel(part="trend").mean(["chain", "draw"]), fit.trend)


def test_one_identified_shock_does_the_same_work_as_in_a_full_system(bayes):
    last = dv.SignRestrictions({"r": {"y": 0, "pi": 0, "r": "+"}})
    alone, together = (bayes.historical_decomposition(each).draws for each in (last, "cholesky"))
    assert_allclose(alone.sel(part="r shock"), together.sel(part="r shock"), atol=1e-8)
    assert_allclose(bayes.fevd(4, last).draws, bayes.fevd(4).draws.sel(shock=["r"]), atol=1e-8)


def test_a_large_decomposition_is_thinned_and_says_so(bayes, monkeypatch):
    whole = bayes.historical_decomposition()
    monkeypatch.setattr(paths, "THINNED_CELLS", 1)
    thin = bayes.historical_decomposition()
    assert "Thinned to 200" in thin.note
    assert_allclose(thin.draws, whole.draws[:, ::2])


def test_bands_repeat_with_a_seed_and_are_absent_without_replications(ols):
    first, again, other = (ols.irf(3, replications=50, seed=seed).to_frame() for seed in (None, None, 1))
    assert first.equals(again) and not first.equals(other)
    assert (first["upper"] > first["lower"])[first["horizon"] > 0].all()
    bare = ols.irf(3, replications=0)
    assert bare.to_frame()["lower"].isna().all() and "no bands" in repr(bare)


def test_bootstrap_bands_are_as_wide_as_the_delta_method_says():
    from statsmodels.tsa.api import VAR

    data = simulate(1000, 0)[0]
    spread = dv.VAR(2).fit(data, "ols").irf(4, replications=400).replications[0].std("draw")
    assert_allclose(spread, VAR(data).fit(2).irf(4).stderr(orth=True), rtol=0.2, atol=1e-12)


def test_the_bootstrap_undoes_the_bias_of_least_squares(data):
    roots = dv.VAR(1).fit(data["y"].iloc[:100], "ols").roots(replications=4000)
    estimate = roots.draws.item()
    kendall = (1 + 3 * estimate) / 100
    assert_allclose(roots.replications.mean() - estimate, kendall, rtol=0.25)


@given(st.floats(0.0, 0.99), st.floats(0.0, 1.0))
def test_a_bias_correction_never_makes_a_stable_var_unstable(root, shift):
    A, step = np.full((1, 1, 1, 1), root), np.full((1, 1, 1, 1), shift)
    share = stable_share(A, step)[0]
    assert largest_root(A + share * step) < 1
    assert share == 1 or root + (share + 0.25) * shift >= 1


@given(st.floats(0.05, 0.98), st.sampled_from([-1, 1]))
def test_the_half_life_of_an_ar1(root, sign):
    found = half_lives(np.full((1, 1, 1, 1), sign * root), np.ones((1, 1, 1)), 50)
    assert_allclose(found.item(), np.log(0.5) / np.log(root))


def test_half_lives_count_from_the_peak_until_the_response_stays_low():
    companion = np.vstack([np.hstack(list(A)), np.eye(3, 6)])
    size = np.abs([np.linalg.matrix_power(companion, h)[:3, :3] @ B for h in range(80)])
    for (row, shock), life in np.ndenumerate(half_lives(A[None], B[None], 50)[0]):
        path = size[:, row, shock]
        assert int(life) == max(h for h in range(80) if path[h] >= path.max() / 2) - path.argmax()


def test_shocks_that_never_fade_have_infinite_half_lives(data):
    wave = np.array([2 * np.cos(0.05), -1.0]).reshape(1, 2, 1, 1)
    assert half_lives(wave, np.ones((1, 1, 1)), 62).item() == np.inf
    table = dv.RandomWalk().fit(data).half_lives(replications=20).to_frame()
    assert np.isinf(table[table["series"] == table["shock"]].iloc[:, 2:]).all(axis=None)


def test_the_slope_of_known_trends(data):
    slopes = np.array([0.1, -0.05, 0.2])
    slope = (
        dv.VAR(2, trend_degree=1)
        .fit(data + np.outer(range(200), slopes), "ols")
        .trend_slope(replications=100)
    )
    assert_allclose(values(slope)[0, -1], slopes, atol=0.02)
    assert list(slope.probability_rising().iloc[-1]) == [1, 0, 1]


def test_posterior_granger_under_a_flat_prior_agrees_with_the_wald_test(data, ols):
    posterior, wald = dv.MinnesotaVAR(2, tightness=1e3).fit(data).granger(), ols.granger()
    assert_allclose(posterior["tail_probability"], wald["p_value"], atol=0.04)
    assert_allclose(posterior["statistic"], wald["statistic"], rtol=0.2, atol=0.2)


def test_the_probability_of_stability_tells_a_unit_root(data, bayes):
    assert bayes.roots().probability_stable() > 0.99
    assert dv.RandomWalk().fit(data).roots(replications=20).probability_stable() == 0


@pytest.mark.parametrize("method", CHARTS)
@pytest.mark.parametrize(("lags", "replications"), [(0, 20), (1, 0)])
def test_one_oddly_named_series_gives_a_table_and_a_chart(data, method, lags, replications):
    fit = dv.VAR(lags).fit(pd.DataFrame({r"_$\frac$": data["y"].to_numpy()}), "ols")
    result = getattr(fit, method)(replications=replications)
    assert_allclose(result.to_frame()["mean"], result.draws.to_numpy().ravel())
    result.plot().draw_without_rendering()


def test_a_chart_draws_the_chosen_response(bayes):
    result = bayes.irf(5)
    (panel,) = result.plot(series="r", shocks="y").axes
    assert panel.get_title("left") == "y → r"
    assert_allclose(panel.lines[0].get_ydata(), np.median(values(result)[:, :, 2, 0], axis=0))
