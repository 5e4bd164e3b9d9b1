import _thread
import random
import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
import xarray as xr
from scipy.stats import multivariate_normal

import deepvar_pyro as dv
from deepvar_pyro.inference import sampling
from deepvar_pyro.inference.convergence import effective_size, nuts_verdict, pareto_k, r_hat, svi_verdict
from deepvar_pyro.inference.nuts import as_chains, sample_nuts
from deepvar_pyro.inference.runtime import import_arviz, no_progress
from deepvar_pyro.inference.sampling import thin
from tests.truth import QUICK, SIGMA, A

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
SMALL = dv.VAR(1, volatility="constant", errors="normal")
TIME = np.linspace(0, 1, 200)[:, None]


@pytest.fixture(scope="module")
def pair():
    return dv.simulate(A[:1, :2, :2], SIGMA[:2, :2], 120, trend=[5.0, -3.0])


@pytest.fixture(scope="module")
def reference(pair):
    return SMALL.fit(pair, dv.NUTS(draws=2000, chains=2))


def test_the_two_engines_agree_within_monte_carlo_error(pair, reference):
    ours = reference.summary()
    theirs = SMALL.fit(
        pair, dv.NUTS(draws=300, warmup=100, chains=1, engine="pyro", target_accept=0.8)
    ).summary()
    noise = np.sqrt(1 / ours.ess_bulk + 1 / theirs.ess_bulk)
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * ours.sd * noise).all()
    assert (np.abs(np.log(ours.sd / theirs.sd)) < 4 * noise).all()


@pytest.mark.parametrize("guide", ["full", "meanfield", "lowrank"])
def test_svi_is_close_to_nuts(pair, reference, guide):
    fit, exact = SMALL.fit(pair, dv.SVI(guide=guide)), reference.summary()
    assert ((fit.summary()["mean"] - exact["mean"]).abs() < 0.25 * exact.sd).all()
    np.testing.assert_allclose(fit.summary().sd, exact.sd, rtol=0.25)
    assert "SVI converged" in fit.convergence


@pytest.mark.parametrize("name", ["jorda", "temperature", "usmacro"])
def test_the_default_converges_on_the_papers_data(shared, name):
    fit = dv.DeepVARwT().fit(dv.read_series(shared / "data" / f"{name}.csv"))
    summary = import_arviz().summary(fit.posterior, round_to="none")
    assert summary.r_hat.max() <= 1.01
    assert summary.ess_bulk.min() >= 400
    assert not fit.state.sample_stats["diverging"].any()


@pytest.mark.parametrize(
    "method",
    [replace(QUICK, draws=50), dv.SVI(max_steps=30), dv.MAP(trend_steps=50, max_steps=5, engine="pyro")],
)
def test_a_seed_reproduces_a_fit_and_the_callers_state_is_left_alone(pair, method):
    def state():
        store = sorted(pyro.get_param_store().keys())
        return (
            random.getstate(),
            np.random.get_state()[1].tolist(),
            torch.get_rng_state().tolist(),
            store,
            torch.get_num_threads(),
        )

    before, untouched = state(), pair.copy()
    first, other, again = (dv.DeepVARwT(1).fit(pair, method, seed=seed) for seed in (0, 1, 0))
    xr.testing.assert_identical(first.forecast(3).draws, again.forecast(3).draws)
    chains = np.concatenate([fit.posterior["Sigma"][:, 0, 0, 0] for fit in (first, other)])
    assert len(set(chains)) == len(chains)
    assert state() == before
    pd.testing.assert_frame_equal(pair, untouched)


def test_units_and_integers_do_not_change_the_posterior(pair):
    whole, units = (100 * pair).round().astype(int), np.array([1e9, 1e-6])
    plain, rescaled = (
        dv.DeepVARwT(1).fit(table, QUICK).forecast(2).draws for table in (whole, whole * units)
    )
    np.testing.assert_allclose(rescaled / units, plain, rtol=1e-6, atol=1e-6)


def test_the_evidence_gives_a_rich_trend_to_data_that_have_one_and_not_to_a_random_walk():
    trend = 10 * np.hstack([np.sin(14 * TIME), np.cos(11 * TIME), np.sin(17 * TIME**2)])
    data = dv.simulate(A, SIGMA, trend=trend)
    rich = dv.DeepVARwT().fit(data, replace(QUICK, chains=1))
    walk = dv.DeepVARwT().fit(dv.simulate(0 * A, SIGMA, 200).cumsum(), replace(QUICK, chains=1))
    assert rich.posterior.sizes["bend_component"] > walk.posterior.sizes["bend_component"] == 3
    error = np.abs(rich.trend.to_numpy() - trend)
    assert (error < 2 * rich.trend_cycle().draws.sel(part="trend").std(["chain", "draw"])).mean() > 0.9
    assert (error**2).mean() < 0.1 * trend.var()


@pytest.mark.parametrize("method", [QUICK, dv.SVI(max_steps=100, draws=400)])
@pytest.mark.parametrize(
    "options", [{}, {"states": "trained"}, {"trend_uncertainty": "network"}, {"trend_uncertainty": "none"}]
)
def test_each_choice_of_uncertainty_gives_the_trend_its_band(options, method):
    trend = np.hstack([12 * TIME**2, -8 * TIME])
    fit = dv.DeepVARwT(1, hidden_size=4, **options).fit(
        dv.simulate(A[:1, :2, :2], SIGMA[:2, :2], trend=trend), method
    )
    drawn = fit.trend_cycle().draws.sel(part="trend")
    spread, error = drawn.std(["chain", "draw"]).to_numpy(), np.abs(fit.trend.to_numpy() - trend)
    if options == {"trend_uncertainty": "none"}:
        assert spread.max() < 1e-9
        assert "trend as known" in fit.forecast(1).note
    else:
        assert (error < 3 * spread).mean() > 0.9
    assert error.mean() < 0.8


def test_bends_after_the_sample_have_the_variance_of_an_integrated_random_walk(pair):
    fit = dv.DeepVARwT(1).fit(pair, QUICK)
    basis = fit._design.basis
    variance = (basis.new_bends(basis.states(120 + 48)) ** 2).sum(axis=1)
    assert 4 < variance[47] / variance[23] < 8.5  # h^2 from an unknown slope, h^3 from new bends


def test_one_series_of_white_noise_chooses_no_lags_and_forecasts_its_spread():
    noise = pd.Series(np.random.default_rng(3).normal(10, 2, 300))
    fit = dv.DeepVARwT(lags="bic").fit(noise, QUICK)
    last = fit.forecast(2, draws=8000).to_frame().iloc[-1]
    assert fit.lags == 0
    np.testing.assert_allclose([last.lower, last.upper], [10 - 3.92, 10 + 3.92], atol=0.7)


def test_a_tight_prior_rules_the_posterior(pair):
    model = replace(SMALL, priors=dv.Priors(persistence=(0.2, 0.001), spillover=0.001, rotation=0.001))
    np.testing.assert_allclose(
        model.fit(pair, QUICK).posterior["A"].mean(["chain", "draw"])[0], np.tanh(0.2) * np.eye(2), atol=0.01
    )


def test_arviz_groups_hold_each_periods_density_and_the_prior(pair):
    gapped = pair.mask(np.arange(240).reshape(120, 2) == 101)
    groups = SMALL.fit(gapped, QUICK).to_arviz()
    draw = groups["posterior"].isel(chain=1, draw=7)
    mean = (
        draw["intercept"].to_numpy()
        + (pair.to_numpy() - draw["intercept"].to_numpy()) @ draw["A"][0].to_numpy().T
    )
    pointwise, Sigma = groups["log_likelihood"]["y"].isel(chain=1, draw=7), draw["Sigma"].to_numpy()
    assert pointwise.sel(time=10) == pytest.approx(multivariate_normal(mean[9], Sigma).logpdf(pair.iloc[10]))
    assert pointwise.sel(time=50) == pytest.approx(
        multivariate_normal(mean[49, 0], Sigma[0, 0]).logpdf(pair.iloc[50, 0])
    )
    np.testing.assert_allclose(
        groups["prior"]["intercept"].std(["chain", "draw"]), 2 * gapped.std(), rtol=0.15
    )


def test_diagnostics_are_arvizs():
    arviz, rng = import_arviz(), np.random.default_rng(0)
    draws = rng.standard_normal((4, 1000, 2))
    for t in range(1, 1000):
        draws[:, t] += [0.8, 0.3] * draws[:, t - 1]
    draws[0, :, 1] *= 1.5
    np.testing.assert_allclose(r_hat(draws), [arviz.rhat(draws[..., k]) for k in range(2)], rtol=1e-6)
    np.testing.assert_allclose(effective_size(draws), [arviz.ess(draws[..., k]) for k in range(2)], rtol=0.03)
    assert pareto_k(0.6 * rng.exponential(size=100_000)) == pytest.approx(0.6, abs=0.15)  # a Pareto tail


def test_each_doubt_is_raised_with_a_remedy(pair):
    with pytest.warns(dv.FitWarning, match="effective sample size is .* Take more draws"):
        SMALL.fit(pair, dv.NUTS(draws=20, warmup=20))
    assert nuts_verdict(1.0, 1000, 0, 4000).doubts == svi_verdict(0.3, 500, True).doubts == []
    assert "target_accept" in nuts_verdict(1.0, 1000, 3, 4000).doubts[0]
    assert "disagree" in nuts_verdict(1.2, 1000, 0, 4000).doubts[0]
    assert '"nuts"' in svi_verdict(0.9, 500, True).doubts[0]


def test_thinning_keeps_every_divergence():
    draws = np.arange(24.0).reshape(2, 6, 2)
    diverging = np.zeros((2, 6), bool)
    diverging[0, 3] = True  # a draw that thinning drops
    kept = thin(as_chains(draws, {"diverging": diverging, "lp": draws[..., 0]}), 2)
    assert kept.draws[..., 0].tolist() == kept.statistics["lp"].values.tolist() == [[0, 4, 8], [12, 16, 20]]
    assert kept.statistics["diverging"].values.tolist() == [[False, True, False], [False] * 3]


def test_an_interrupt_is_raised_and_no_short_trace_returned(request):
    # A shell's background jobs inherit an ignored Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    calls = []

    def density(point):
        calls.append(None)
        if len(calls) == 500:
            _thread.interrupt_main()
        return -0.5 * point @ point, -point

    with pytest.raises(KeyboardInterrupt):
        sample_nuts(density, 2, dv.NUTS(draws=100_000, chains=1), 0, lambda *_: None)
    assert len(calls) < 100_000


def test_chains_that_drift_within_each_run_fail_however_often_they_are_run(monkeypatch):
    rng = np.random.default_rng(0)

    def drifting(_target, run, *_, **__):
        draws = rng.standard_normal((run.chains, run.draws, 1)) + np.linspace(0, 0.7, run.draws)[:, None]
        shape = draws.shape[:2]
        return as_chains(draws, {"diverging": np.zeros(shape, bool), "n_steps": np.full(shape, 15)})

    monkeypatch.setattr(sampling, "run_chains", drifting)
    target = sampling.SamplingTarget(None, {"x": (1,)}, None)
    for _ in range(10):
        sampled = sampling.sample_posterior(target, dv.NUTS(), 0, no_progress, np.asarray, np.asarray)
        assert sampled.verdict.line.startswith("Doubtful convergence after")
        assert r_hat(sampled.points).item() > 1.01  # so the draws that are kept show it too
