"""The mean-adjusted models, with gaps, a regressor and changing volatility."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import deepvar_pyro as dv
from tests.analysis.structural.truth import B, simulate, values

SHORT = dv.NUTS(draws=100, warmup=150, chains=2)
EFFECT, SLOPES = np.array([2.0, 0.0, -1.0]), np.array([0.2, -0.1, 0.15])

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.errors.FitWarning")


@pytest.fixture(scope="module")
def gappy():
    data, oil = simulate(120, 7)[0], np.random.default_rng(0).standard_normal(120)
    data = data + np.outer(oil, EFFECT) + np.outer(range(120), SLOPES)
    data.iloc[[0, 40, 41], 0] = data.iloc[-1, 2] = np.nan
    return data.assign(oil=oil)


@pytest.fixture(scope="module")
def posterior(gappy):
    return dv.DeepVARwT(2, volatility="stochastic").fit(gappy, SHORT, exog="oil")


@pytest.fixture(scope="module")
def point(gappy):
    return dv.VAR(2, trend_degree=1, outliers=["1705-03"]).fit(gappy, "map", exog="oil")


@pytest.mark.parametrize("name", ["posterior", "point"])
def test_parts_add_up_to_the_observed_cells(request, name):
    fit = request.getfixturevalue(name)
    for result in (fit.historical_decomposition(), fit.trend_cycle()):
        total, known = values(result).sum(axis=-1), fit.data.notna().to_numpy()
        assert result.draws.shape[:2] == fit.posterior["A"].shape[:2] and np.isfinite(total).all()
        assert_allclose(total[:, known] - fit.data.to_numpy()[known], 0, atol=1e-8)


def test_a_regressor_shifts_the_mean_at_once(posterior):
    found = values(posterior.multipliers(2))[..., 0]
    assert (np.abs(found[:, 0].mean(axis=0) - EFFECT) < 4 * found[:, 0].std(axis=0)).all()
    assert not found[:, 1:].any()


def test_the_trend_rises_and_falls_where_it_should(posterior):
    rising = posterior.trend_slope().probability_rising().iloc[60]
    assert rising["y"] > 0.9 and rising["pi"] < 0.1 and rising["r"] > 0.9


def test_an_instrument_works_across_gaps_and_volatility(posterior):
    result = posterior.irf(0, dv.Instrument(simulate(120, 7)[1][0], "y"), unit=True)
    found = values(result)[:, 0, 1:, 0]
    assert (np.abs(found.mean(axis=0) - B[1:, 0]) < 4 * found.std(axis=0)).all()


def test_residual_checks_take_gaps(posterior):
    assert posterior.test_whiteness(adjusted=True).p_value > 1e-3
    assert posterior.test_normality().p_value > 1e-3


def test_a_map_fit_has_no_bands_and_says_so(point):
    result = point.irf(2)
    assert result.to_frame()["upper"].isna().all() and "no bands" in result.note
    assert "ignore estimation error" in point.irf(2, dv.SignRestrictions({"s": {"y": "+"}})).note
    with pytest.raises(ValueError, match="nuts"):
        point.granger()


def test_a_map_fit_has_traces(point):
    assert {"Loss", "A", "Sigma"} <= {panel.get_title("left") for panel in point.plot_traces().axes}
