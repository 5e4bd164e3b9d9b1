from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from pyro.infer.autoguide import AutoDelta
from statsmodels.tsa.statespace.varmax import VARMAX

import deepvar_pyro as dv
from deepvar_pyro.families.deepvarwt import map as estimator
from deepvar_pyro.families.deepvarwt.kernels import reference
from tests.truth import SIGMA, A, covariance, log_density, point

pytestmark = pytest.mark.filterwarnings("ignore:The trend is underfitted")  # schedules here are short

SHORT = dv.MAP(trend_steps=200, max_steps=40)


@pytest.fixture(scope="module")
def data():
    s = np.linspace(0, 1, 120)[:, None]
    return dv.simulate(A, SIGMA, trend=np.hstack([20 * s**2, 5 * np.sin(5 * s), 100 - 10 * s]), seed=1)


@pytest.mark.parametrize("optimizer", ["adam", "adagrad"])
@pytest.mark.parametrize("priors", [False, True])
def test_autodelta_and_the_compiled_engine_take_the_same_steps(data, optimizer, priors):
    data = data.assign(x=np.cos(np.arange(120.0) ** 2)).mask(np.arange(480).reshape(120, 4) == 41)
    extras = {"season": 4, "volatility": "stochastic", "errors": "student"} if priors else {}
    model = dv.DeepVARwT(hidden_size=6, reciprocal_inputs=True, **extras)
    options = {"trend_steps": 100, "max_steps": 25, "optimizer": optimizer, "priors": priors}
    compiled, pyro = (model.fit(data, dv.MAP(**options, engine=e), exog="x") for e in ("compiled", "pyro"))
    np.testing.assert_allclose(compiled.state.traces["loss"], pyro.state.traces["loss"], rtol=1e-8)
    np.testing.assert_allclose(compiled.posterior["A"], pyro.posterior["A"], atol=1e-5)
    np.testing.assert_allclose(compiled.trend, pyro.trend, atol=1e-4)


@pytest.mark.parametrize("standardise", [True, False])
def test_loglik_is_the_dense_gaussians_in_the_users_units(data, standardise):
    fit = dv.DeepVARwT().fit(data - data.mean() + 3, replace(SHORT, standardise=standardise))
    data = fit.data
    expected = log_density((data - fit.trend).to_numpy(), covariance(*point(fit), len(data)))
    assert fit.loglik == pytest.approx(expected, rel=1e-10)
    assert fit.state.traces["loss"][-1] == pytest.approx(-expected, rel=1e-7)


def test_the_default_schedule_recovers_a_rich_trend_and_the_coefficients():
    s = np.linspace(0, 1, 600)[:, None]
    trend = 15 * np.hstack([np.sin(7 * s), s**2, np.cos(4 * s)])
    fit = dv.DeepVARwT(hidden_size=8).fit(dv.simulate(A, SIGMA, trend=trend), dv.MAP(trend_steps=1200))
    assert np.abs(fit.trend.to_numpy() - trend).mean() < 0.6
    assert np.sqrt(((point(fit)[0] - A) ** 2).mean()) < 0.12


def test_the_rule_stops_at_the_second_small_change_in_a_row(data):
    def losses(tolerance):
        fit = dv.DeepVARwT().fit(data, dv.MAP(trend_steps=100, max_steps=150, tolerance=tolerance))
        return fit.state.traces["loss"].to_numpy() - len(data) * np.log(data.std(ddof=0)).sum()

    whole = losses(0.0)
    small = np.abs(np.diff(whole) / whole[:-1]) <= 2e-3
    assert len(whole) == 151
    assert len(losses(2e-3)) == np.flatnonzero(small[:-1] & small[1:])[0] + 3 < 151


@pytest.mark.parametrize("model", [dv.DeepVARwT(hidden_size=3), dv.VAR()], ids=["DeepVARwT", "VAR"])
def test_map_runs_autodelta_unless_told_otherwise(data, model, monkeypatch):
    calls = []
    forward = AutoDelta.forward
    monkeypatch.setattr(AutoDelta, "forward", lambda guide: calls.append(None) or forward(guide))
    model.fit(data, replace(SHORT, engine="compiled"))
    assert not calls
    fit = model.fit(data, SHORT)
    assert len(calls) >= fit.state.traces.sizes["step"]


def test_both_phases_are_torchs_lstm_and_adam_on_the_papers_objectives(data):
    """From the same start, with no compiled kernel: torch.nn.LSTM, autograd and torch.optim."""
    model = dv.DeepVARwT(hidden_size=4)
    settings = dv.MAP(trend_steps=30, max_steps=12, tolerance=0.0)
    data = data[:40]  # too few rows to be judged underfitted, and started again
    y = torch.tensor(((data - data.mean()) / data.std(ddof=0)).to_numpy())
    inputs = (torch.arange(1.0, 41, dtype=torch.float64)[:, None] / 40) ** torch.arange(1, 4)
    flat = model.fit(data, replace(settings, trend_steps=0, max_steps=0)).to_pyro().samples["trend"][0]
    weights, readout = flat[:128].view(8, 16), flat[128:].view(5, 3).clone().requires_grad_()
    lstm = torch.nn.LSTM(3, 4).double()
    start = {
        "weight_hh": weights[:4].T,
        "weight_ih": weights[4:7].T,
        "bias_ih": weights[7],
        "bias_hh": 0 * weights[7],
    }
    lstm.load_state_dict({f"{name}_l0": value for name, value in start.items()})
    network = [lstm.weight_hh_l0, lstm.weight_ih_l0, lstm.bias_ih_l0, readout]

    def deviations():
        return y - lstm(inputs)[0] @ readout[:4] - readout[4]

    def descend(loss, optimizer, steps):
        for _ in range(steps):
            optimizer.zero_grad()
            loss().backward()
            optimizer.step()
        return loss().item()

    descend(lambda: deviations().square().mean(), torch.optim.Adam(network, 0.01), 30)
    sites = model.fit(data, replace(settings, max_steps=0)).to_pyro().samples
    block = [sites[name][0].requires_grad_() for name in ("dynamics", "log_shock_sd", "shock_links")]

    def negative_loglik():
        links = torch.eye(3, dtype=torch.float64).index_put(tuple(torch.tril_indices(3, 3, -1)), block[2])
        U = reference.free_from_dynamics(block[0])
        return -reference.log_likelihood(U, block[1].exp()[:, None] * links, deviations())

    optimizer = torch.optim.Adam([{"params": network, "lr": 0.0005}, {"params": block, "lr": 0.01}])
    loss = descend(negative_loglik, optimizer, 12)
    fit = model.fit(data, settings)
    assert fit.loglik == pytest.approx(-loss - 40 * np.log(data.std(ddof=0)).sum(), rel=1e-7)
    np.testing.assert_allclose((data - fit.trend) / data.std(ddof=0), deviations().detach(), atol=1e-6)


@pytest.fixture
def starts(monkeypatch):
    """The final loss of every start."""
    losses = []
    descend = estimator.phase_2

    def record(*arguments):
        point = descend(*arguments)
        losses.append(point.losses[-1])
        return point

    monkeypatch.setattr(estimator, "phase_2", record)
    return losses


@pytest.mark.parametrize("options", [{"restarts": 4}, {"hidden_sizes": (2, 12), "input_powers": (1, 3)}])
def test_restarts_and_the_grid_keep_the_best_of_their_distinct_starts(starts, options):
    data = dv.simulate(A, SIGMA, 120)
    fit = dv.DeepVARwT(hidden_size=2).fit(data, replace(SHORT, engine="compiled", **options))
    assert len(set(starts)) == len(starts) == 4
    assert fit.loglik == pytest.approx(-min(starts) - len(data) * np.log(data.std(ddof=0)).sum())


def test_an_underfitted_trend_is_started_again_and_then_reported(starts):
    trend = 6 * np.sin(np.linspace(0, 1, 400)[:, None] * [20, 27, 33])
    with pytest.warns(dv.FitWarning, match="The trend is underfitted"):
        dv.DeepVARwT(hidden_size=2).fit(dv.simulate(A, SIGMA, trend=trend), replace(SHORT, engine="compiled"))
    assert len(starts) == 3


@pytest.mark.parametrize("coefficients", [A, 0.97 * np.eye(3)[None]], ids=["mixed", "persistent"])
def test_a_var_around_its_true_trend_is_not_called_underfitted(coefficients):
    samples = [dv.simulate(coefficients, SIGMA, 300, seed=seed).to_numpy() for seed in range(40)]
    assert sum(estimator.leaves_trend(u, u[:, :0], 2) for u in samples) <= 2


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize("method", [dv.NUTS(draws=50, warmup=50, chains=1), dv.SVI(max_steps=20, draws=50)])
def test_the_second_stage_keeps_the_map_fits_own_trend(data, method, starts, tmp_path):
    model = dv.DeepVARwT(hidden_size=4, volatility="constant", errors="normal")
    model.fit(data, replace(SHORT, standardise=False)).save(tmp_path / "point.nc")
    point = dv.load(tmp_path / "point.nc")
    starts.clear()
    second = point.posterior_given_trend(method)
    assert not starts
    np.testing.assert_allclose(second.trend, point.trend, rtol=1e-12)
    assert second.posterior["A"].std(["chain", "draw"]).min() > 0
    second.save(tmp_path / "second.nc")
    again = dv.load(tmp_path / "second.nc").model.fit(data, method)  # as a backtest would
    np.testing.assert_allclose(again.trend, point.trend, rtol=1e-12)
    with pytest.raises(ValueError, match='fitted by "map"'):
        second.posterior_given_trend()
    with pytest.raises(ValueError, match='use "nuts" or "svi"'):
        point.posterior_given_trend("map")


def test_intervals_are_the_papers_and_say_what_they_ignore(data):
    fit = dv.DeepVARwT().fit(data, SHORT)
    (A1, A2), Sigma = point(fit)
    psi = [np.eye(3), A1, A1 @ A1 + A2]
    forecast = fit.forecast(3)
    last = forecast.to_frame().iloc[-3:]
    np.testing.assert_allclose(
        last.upper - last["mean"], 1.959964 * np.sqrt(np.diag(sum(P @ Sigma @ P.T for P in psi)))
    )
    assert "ignore estimation error" in forecast.note


def test_units_do_not_change_the_estimate(data):
    units = np.array([1e9, 1e-4, 1.0])
    plain, rescaled = (dv.DeepVARwT().fit(table, SHORT) for table in (data, data * units))
    np.testing.assert_allclose(
        rescaled.forecast(4).draws / units, plain.forecast(4).draws, rtol=1e-8, atol=1e-8
    )
    assert rescaled.loglik == pytest.approx(plain.loglik - len(data) * np.log(units).sum())


def test_an_update_carries_the_trend_over_to_the_longer_clock(data):
    fit = dv.DeepVARwT().fit(data[:110], dv.MAP(trend_steps=200, max_steps=0))
    updated = fit.update(data[110:])
    pd.testing.assert_frame_equal(updated.data, data)
    np.testing.assert_allclose(updated.trend[:110], fit.trend, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Estimation of VARMA", "ignore:Maximum Likelihood optimization")
def test_the_var_mle_is_no_lower_than_statsmodels_and_has_its_likelihood():
    data = dv.simulate(A, SIGMA, 100, trend=[1.0, -2.0, 3.0], seed=2)
    fit, theirs = dv.VAR(2).fit(data, "map"), VARMAX(data, order=(2, 0))
    coefficients, Sigma = point(fit)
    intercept = (np.eye(3) - coefficients.sum(axis=0)) @ fit.trend.iloc[0].to_numpy()
    factor = np.linalg.cholesky(Sigma)[np.tril_indices(3)]
    ours = np.concatenate([intercept, np.hstack(list(coefficients)).ravel(), factor])
    assert fit.loglik == pytest.approx(theirs.loglike(ours), rel=1e-8)
    assert fit.loglik >= theirs.fit(disp=False, maxiter=100, cov_type="none").llf
    by_adam = dv.VAR(2).fit(data, dv.MAP(optimizer="adam", max_steps=3000, tolerance=1e-10))
    assert by_adam.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_an_unfinished_var_says_so(data):
    with pytest.warns(dv.FitWarning, match="max_steps"):
        dv.VAR(2).fit(data, dv.MAP(max_steps=1))
