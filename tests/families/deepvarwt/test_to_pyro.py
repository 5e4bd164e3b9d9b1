"""A fit's Pyro program is the model that was fitted, and Pyro's own tools take it."""

from functools import cache
from pathlib import Path

import numpy as np
import pyro
import pytest
import torch
from pyro import poutine
from pyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from pyro.infer.inspect import get_model_relations

import deepvar_pyro as dv
from deepvar_pyro.api.draws import flat
from tests.truth import SIGMA, A

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

CHAIN = dv.NUTS(draws=10, warmup=20, chains=2)
GUIDE = dv.SVI(max_steps=20, draws=400)
POINT = dv.MAP(trend_steps=50, max_steps=10, priors=True)
RICH = {"season": 4, "volatility": "stochastic", "errors": "student"}
NETWORKS = {"epochs": 3, "members": 2, "hidden_size": 8}
CASES = {
    "nuts": (dv.DeepVARwT(**RICH), CHAIN),
    "var_nuts": (dv.VAR(trend_degree=1, volatility="constant", errors="normal"), CHAIN),
    "deepvar_nuts": (dv.DeepVAR(**NETWORKS), CHAIN),
    "networks_alone_nuts": (dv.DeepVAR(linear=False, **NETWORKS), CHAIN),
    "svi": (dv.DeepVARwT(**RICH), GUIDE),
    "deepvar_svi": (dv.DeepVAR(**NETWORKS), GUIDE),
    "map": (dv.DeepVARwT(hidden_size=3, **RICH), POINT),
    "var_map": (dv.VAR(trend_degree=1), dv.MAP()),
    "deepvar_map": (dv.DeepVAR(**NETWORKS), "map"),
}


@pytest.fixture(autouse=True)
def own_parameter_store():
    with pyro.get_param_store().scope(), torch.random.fork_rng():
        torch.manual_seed(0)
        yield


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Each case's fit, after saving and loading."""

    @cache
    def fit(case):
        model, method = CASES[case]
        data = (dv.simulate(A, SIGMA, 50) * [1, 30, 0.1] + 5).assign(x=np.cos(np.arange(50.0) ** 2))
        if not isinstance(model, dv.DeepVAR):
            data.iloc[7, 1] = np.nan
        path = tmp_path_factory.mktemp(case) / "fit.nc"
        model.fit(data, method, exog="x").save(path)
        return dv.load(path)

    return fit


def trace_at(program, draw):
    sites = {site: draws[draw] for site, draws in program.samples.items()}
    return poutine.trace(poutine.condition(program.model, sites)).get_trace()


@pytest.mark.parametrize("case", [case for case in CASES if case.endswith("nuts")])
def test_the_log_density_at_our_draws_is_the_samplers(fitted, case):
    program = fitted(case).to_pyro()
    ours = [trace_at(program, draw).log_prob_sum().item() for draw in range(20)]
    np.testing.assert_allclose(ours, flat(fitted(case).state.sample_stats["lp"]), atol=1e-4)
    assert program.guide is None


@pytest.mark.parametrize("case", ["nuts", "deepvar_nuts", "map"])
def test_predictive_gives_back_the_posterior_and_replicates_the_data(fitted, case):
    fit = fitted(case)
    program = fit.to_pyro()
    drawn = Predictive(poutine.uncondition(program.model), program.samples, return_sites=["y"])()
    assert len(drawn["y"]) == fit.state.count and drawn["y"].isfinite().all()
    drawn = Predictive(program.model, program.samples)()
    for name in {"A", "Sigma"} & set(fit.posterior):
        expected = flat(fit.posterior[name])
        np.testing.assert_allclose(drawn[name].reshape(expected.shape), expected, rtol=1e-6)


@pytest.mark.parametrize("case", ["nuts", "deepvar_nuts", "map"])
def test_all_draws_in_parallel_are_the_draws_one_at_a_time(fitted, case):
    program = fitted(case).to_pyro()
    with pyro.plate("draws", fitted(case).state.count):
        trace = poutine.trace(poutine.condition(program.model, program.samples)).get_trace()
    each = [trace_at(program, draw).log_prob_sum().item() for draw in range(fitted(case).state.count)]
    assert trace.log_prob_sum().item() == pytest.approx(sum(each))
    drawn = Predictive(poutine.uncondition(program.model), program.samples, parallel=True)()
    assert len(drawn["y"]) == len(each) and drawn["y"].isfinite().all()
    np.testing.assert_allclose(
        drawn["Sigma"].ravel(), flat(fitted(case).posterior["Sigma"]).ravel(), rtol=1e-6
    )


def test_the_graph_of_the_model_leads_from_every_site_to_the_data(fitted):
    program = fitted("map").to_pyro()
    parents = get_model_relations(program.model)["sample_sample"]
    assert set(parents["y"]) == set(program.samples)
    assert set(parents["Sigma"]) == {"log_shock_sd", "shock_links"}


@pytest.mark.parametrize("method", [POINT, dv.SVI(max_steps=10, draws=10)], ids=["map", "svi"])
def test_pyros_svi_takes_every_step_and_its_guide_is_handed_over(method, monkeypatch):
    steps = []
    step = SVI.step

    def record(svi):
        with torch.random.fork_rng():
            steps.append((svi, {site: value.detach().clone() for site, value in svi.guide().items()}))
        return step(svi)

    monkeypatch.setattr(SVI, "step", record)
    model = dv.DeepVARwT(hidden_size=3, volatility="stochastic", errors="student")
    data = dv.simulate(A, SIGMA, 30)
    twin = model.fit(data, method.for_many_fits())
    assert not steps and "The compiled engine ran" in twin.convergence
    fit = model.fit(data, method)
    np.testing.assert_allclose(fit.state.traces["loss"], twin.state.traces["loss"], rtol=1e-8)
    np.testing.assert_allclose(fit.posterior["A"], twin.posterior["A"], atol=1e-6)
    svi, values = steps[-1]
    guide = fit.to_pyro().guide
    assert isinstance(svi.guide, type(guide)) and isinstance(svi.optim, pyro.optim.PyroOptim)
    assert list(values) == list(guide.median())
    if method is POINT:
        assert len(steps) == (POINT.trend_steps + 1) + (POINT.max_steps + 1)
        torch.testing.assert_close(guide.median(), values)
    else:
        assert len(steps) == method.max_steps
        trained = svi.guide.get_posterior()
        draws = trained.sample((5,))
        torch.testing.assert_close(guide.get_posterior().log_prob(draws), trained.log_prob(draws))


@pytest.mark.parametrize("case", ["map", "var_map"])
def test_a_point_estimates_guide_has_its_last_loss(fitted, case):
    fit = fitted(case)
    program = fit.to_pyro()
    units = fit.data.count() @ np.log(fit.data.std(ddof=0))
    loss = Trace_ELBO().loss(program.model, program.guide) + units
    assert loss == pytest.approx(-fit.loglik if case == "var_map" else fit.state.traces["loss"][-1].item())


def test_the_networks_guide_has_the_fits_residuals(fitted):
    fit = fitted("deepvar_map")
    site = trace_at(fit.to_pyro(), 0).nodes["y"]
    errors = (site["value"] - site["fn"].mean).mean(dim=0).T.numpy()
    assert np.diag(np.corrcoef(errors.T, fit.residuals.T)[:3, 3:]).min() > 0.9999


@pytest.mark.parametrize("case", ["svi", "deepvar_svi"])
def test_the_variational_guide_is_the_one_that_made_the_draws(fitted, case):
    program = fitted(case).to_pyro()
    normal = program.guide.get_posterior()
    draws = torch.hstack([program.samples[site].flatten(1) for site in program.guide.median()])
    white = torch.linalg.solve_triangular(normal.scale_tril, (draws - normal.loc).T, upper=False).detach()
    assert white.mean(dim=1).abs().max() < 0.25
    assert (white.std(dim=1) - 1).abs().max() < 0.2


@pytest.mark.parametrize("case", ["svi", "map", "deepvar_map", "deepvar_svi"])
def test_pyros_svi_trains_one_guide_and_leaves_another_alone(fitted, case):
    program, other = fitted(case).to_pyro(), fitted(case).to_pyro()
    assert not list(pyro.get_param_store().keys())
    before = {site: value.clone() for site, value in other.guide.median().items()}
    svi = SVI(program.model, program.guide, pyro.optim.Adam({"lr": 1e-3}), Trace_ELBO())
    assert np.isfinite([svi.step() for _ in range(2)]).all()
    other.guide()
    assert all(value.equal(before[site]) for site, value in other.guide.median().items())
    assert not all(value.equal(before[site]) for site, value in program.guide.median().items())


@pytest.mark.parametrize("case", ["var_nuts", "deepvar_nuts"])
def test_pyros_mcmc_samples_it(fitted, case):
    program = fitted(case).to_pyro()
    start = {site: draws[0] for site, draws in program.samples.items()}
    kernel = NUTS(program.model, step_size=1e-3, adapt_step_size=False, max_tree_depth=2)
    mcmc = MCMC(kernel, 4, 0, initial_params=start, disable_progbar=True)
    mcmc.run()
    assert all(not draws[-1].equal(start[site]) for site, draws in mcmc.get_samples().items())


@pytest.mark.parametrize("name", ["deepvarwt_nuts", "deepvarwt_map", "var_svi", "deepvar"])
def test_fits_of_the_first_format_have_a_program(name):
    program = dv.load(Path(__file__).parents[2] / f"fixtures/format_1/{name}.nc").to_pyro()
    assert trace_at(program, 0).log_prob_sum().isfinite()


def test_a_closed_form_says_which_fits_have_one():
    with pytest.raises(ValueError, match='no Pyro model.*"nuts"'):
        dv.VAR().fit(dv.datasets.example()).to_pyro()
