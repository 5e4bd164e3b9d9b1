"""A user's own trend, and Pyro distributions as priors."""

from functools import partial

import numpy as np
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from scipy import stats
from torch import nn

import deepvar_pyro as dv
from deepvar_pyro.api.draws import flat
from tests.truth import SIGMA, A, covariance, log_density, point

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

SHORT = dv.MAP(trend_steps=5, max_steps=3)
PLAIN = {"volatility": "constant", "errors": "normal"}


class Recurrent(nn.Module):
    def __init__(self, inputs, series, *, both_ways=False, squash=torch.tanh):
        super().__init__()
        self.cell = nn.GRU(inputs, 2, bidirectional=both_ways)
        self.out = nn.Sequential(nn.Dropout(0.5), nn.Linear(2 + 2 * both_ways, series))
        self.squash = squash

    def forward(self, x):
        return self.out(self.squash(self.cell(x)[0]))


class Waves(nn.Module):
    """Has random constants in single precision, which are no buffers."""

    def __init__(self, inputs, series, draw=torch.randn):
        super().__init__()
        self.frequencies = torch.as_tensor(draw((inputs, 4))).float()
        self.out = nn.Linear(4, series)

    def forward(self, x):
        return self.out((x @ self.frequencies).sin())


@pytest.fixture(scope="module")
def data():
    return dv.simulate(A, SIGMA, trend=np.linspace(0, 1, 40)[:, None] ** 2 * [30, -20, 10] + 7, seed=1)


def test_a_linear_module_reaches_the_mle_of_a_polynomial_trend(data):
    settings = dv.MAP(trend_steps=100, pretrain_rate=0.1, max_steps=300, trend_rate=0.02, var_rate=0.03)
    own = dv.DeepVARwT(1, trend=nn.Linear, time_powers=1).fit(data, settings)
    exact = dv.VAR(1, trend_degree=1).fit(data, dv.MAP(engine="compiled"))
    assert own.loglik == pytest.approx(exact.loglik, abs=0.01)
    np.testing.assert_allclose(
        own.forecast(6).to_frame()["mean"], exact.forecast(6).to_frame()["mean"], atol=0.2
    )


@pytest.mark.parametrize("trend", [Recurrent, Waves])
def test_a_fit_with_your_trend_has_its_likelihood_and_survives_saving(data, trend, tmp_path):
    fit = dv.DeepVARwT(trend=trend).fit(data, SHORT.for_many_fits())
    assert fit.method.engine == "pyro" and "Pyro's engine ran" in fit.convergence
    expected = log_density((data - fit.trend).to_numpy(), covariance(*point(fit), len(data)))
    assert fit.loglik == pytest.approx(expected, rel=1e-9)
    fit.save(path := tmp_path / "fit.nc")
    again = dv.load(path, trend=trend)
    assert again.model == fit.model
    assert again.forecast(3).draws.equals(fit.forecast(3).draws)
    assert len(again.update(data[-1:].set_axis([40])).trend) == 41
    with pytest.raises(dv.DataError, match=f"trend={trend.__name__}"):
        dv.load(path)
    with pytest.raises(dv.DataError, match="not the one that the fit was made with"):
        dv.load(path, trend=partial(Recurrent, squash=torch.sigmoid))


def test_a_trend_that_looks_ahead_is_reported_and_forecasts_alike_at_any_horizon(data):
    fit = dv.DeepVARwT(trend=partial(Recurrent, both_ways=True)).fit(data, SHORT)
    assert any("depends on later rows" in doubt for doubt in fit.warnings)
    short, long = (fit.forecast(horizon).to_frame()["mean"] for horizon in (2, 9))
    np.testing.assert_allclose(short, long[:6], rtol=1e-12)


@pytest.mark.parametrize(
    ("trend", "message"),
    [
        (nn.Linear(3, 3), "not an instance"),
        ("cubic", "not an instance or a name"),
        (nn.GRU, "returned a tuple"),
        (lambda inputs, series: nn.Linear(inputs, 1), r"gave the shapes \(40, 1\)"),
        (lambda inputs, series: nn.Identity(), "no parameters"),
        (lambda series: nn.Linear(3, series), r"trend\(inputs, series\) must"),
        (partial(Waves, draw=np.random.default_rng(0).standard_normal), "Two copies"),
    ],
)
def test_a_faulty_trend_is_refused_before_training(data, trend, message):
    with pytest.raises(ValueError, match=message):
        dv.DeepVARwT(trend=trend).fit(data, "map")


def test_a_normal_is_the_same_prior_as_its_numbers():
    given = dv.Priors(persistence=dist.Normal(0.35, 0.5), spillover=dist.Normal(0.0, 0.1))
    assert given == dv.Priors(persistence=(0.35, 0.5), spillover=0.1)


def test_each_entry_has_its_fields_distribution_in_the_model_and_in_the_sampler(data, tmp_path):
    priors = dv.Priors(later_own=dist.Laplace(0.1, 0.3), log_season_scale=dist.StudentT(3, -2.0, 0.5))
    model = dv.VAR(3, priors=priors, season=4, **PLAIN)
    model.fit(data, dv.NUTS(draws=5, warmup=10, chains=1)).save(tmp_path / "fit.nc")
    fit = dv.load(tmp_path / "fit.nc")
    assert fit.model == model and "Pyro evaluated the priors" in fit.convergence
    program = fit.to_pyro()
    sites = {site: draws[-1] for site, draws in program.samples.items()}
    trace = poutine.trace(poutine.condition(program.model, sites)).get_trace()
    assert trace.log_prob_sum().item() == pytest.approx(flat(fit.state.sample_stats["lp"])[-1])

    first, *later = sites["dynamics"].numpy()
    own = np.eye(3, dtype=bool)
    expected = stats.norm(1.5 * own, np.select([own, np.tri(3) > 0], [1, 0.5], 2)).logpdf(first).sum()
    for entries, shrunk in zip(later, [1, 0.5**0.5], strict=True):
        expected += stats.laplace(0.1 * shrunk, 0.3 * shrunk).logpdf(entries[own]).sum()
        expected += stats.norm(0, 0.2 * shrunk).logpdf(entries[~own]).sum()
    assert trace.nodes["dynamics"]["log_prob_sum"].item() == pytest.approx(expected)
    scales = stats.t(3, -2, 0.5).logpdf(sites["log_column_scale"]).sum()
    assert trace.nodes["log_column_scale"]["log_prob_sum"].item() == pytest.approx(scales)


def test_a_lasso_prior_removes_a_useless_regressor_from_a_point_estimate(data):
    data = data.assign(x=np.cos(np.arange(40.0) ** 2))
    model = dv.VAR(1, trend_degree=2, priors=dv.Priors(regressor=dist.Laplace(0.0, 1e-3)))
    fit = model.fit(data, dv.MAP(priors=True, max_steps=100, var_rate=0.002, engine="compiled"), exog="x")
    free = model.fit(data, dv.MAP(engine="compiled"), exog="x")
    assert abs(fit.posterior["effect"]).max() < 0.1 * abs(free.posterior["effect"]).max()
    with pytest.raises(ValueError, match="regressor to be normal with mean 0"):
        model.fit(data, "nuts", exog="x")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"persistence": dist.Uniform(0.0, 2.0)}, "is bounded"),
        ({"spillover": dist.Laplace(torch.zeros(3), 1.0)}, "a single number for each parameter"),
        ({"spillover": {"distribution": "constraints", "loc": 0}}, "has no constraints"),
        ({"spillover": {"distribution": "Laplace", "loc": 0, "scale": -1}}, "scale"),
        ({"decay": dist.Normal(0.0, 1.0)}, "must be a number"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dv.Priors(**options)
