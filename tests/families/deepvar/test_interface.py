from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyro
import pytest
import torch

import deepvar_pyro as dv

PAPER = Path(__file__).parents[3] / "models" / "deepvar_paper.toml"


@pytest.fixture(scope="module")
def data(threshold):
    return threshold.sample(150)


@pytest.fixture(scope="module")
def fit(quick, data):
    return quick.fit(data)


@pytest.fixture(scope="module")
def long_fit(quick, threshold):
    return quick.fit(threshold.sample(600))


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"network": "lstm", "joint": True},
        {"linear": False, "robust": False, "dropout": 0, "validation": 0},
    ],
)
def test_a_loaded_fit_forecasts_identically(quick, data, options, tmp_path):
    fit = replace(quick, **options).fit(data)
    fit.save(tmp_path / "fit.nc")
    loaded = dv.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model and loaded.loglik == fit.loglik
    assert loaded.forecast(3, draws=50).draws.identical(fit.forecast(3, draws=50).draws)
    assert loaded.irf(2, draws=4).draws.identical(fit.irf(2, draws=4).draws)
    pd.testing.assert_frame_equal(loaded.predict(data), fit.predict(data))


def test_a_seed_repeats_and_the_callers_state_is_untouched(quick, data):
    before, parameters = torch.get_rng_state(), set(pyro.get_param_store())
    first, again, other = (quick.fit(data, seed=seed).forecast(2, draws=20).draws for seed in (1, 1, 2))
    assert first.identical(again) and not first.identical(other)
    assert torch.equal(before, torch.get_rng_state()) and parameters == set(pyro.get_param_store())


def test_units_do_not_matter(quick, data, fit):
    scale = np.array([1e9, 1e-6])
    expected = fit.forecast(3, draws=50).draws
    np.testing.assert_allclose(
        quick.fit(data * scale).forecast(3, draws=50).draws / scale, expected, atol=1e-4
    )


def test_predictions_use_the_lags_alone_and_are_missing_without_them(threshold_fit, data):
    holed = data.copy()
    holed.iloc[50, 0] = np.nan
    predicted = threshold_fit.predict(holed)
    assert list(np.flatnonzero(predicted.isna().any(axis=1))) == [0, 1, 51, 52]
    np.testing.assert_allclose(
        predicted.dropna(), threshold_fit.predict(data).drop(data.index[[0, 1, 51, 52]]), atol=1e-5
    )
    assert threshold_fit.predict(data[:2]).isna().all().all()


def test_regressors_move_the_forecast(quick, data):
    price = np.random.default_rng(1).standard_normal(len(data))
    fit = quick.fit(data.assign(a=data["a"] + 3 * price, price=price), exog="price")
    low, high = (fit.forecast(1, exog=[[value]]).to_frame()["mean"][0] for value in (0.0, 1.0))
    assert high - low == pytest.approx(3, abs=0.5)
    assert np.isfinite(fit.irf(2, draws=4).draws).all()


def test_an_update_equals_a_fit_to_the_longer_data(quick, data, fit):
    updated = quick.fit(data[:140]).update(data[140:])
    pd.testing.assert_frame_equal(updated.predict(data), fit.predict(data))


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize(
    "values",
    [
        np.arange(60.0),
        np.sin(np.arange(60.0)),
        np.repeat([1.0, 2.0, 1.5], 20),
        np.append(np.zeros(59), 1.0),
        np.random.default_rng(0).standard_normal(12),
    ],
    ids=["line", "sine", "steps", "one event", "short"],
)
def test_awkward_single_series_give_finite_forecasts(quick, values):
    assert np.abs(quick.fit(pd.Series(values, name="y")).forecast(5, draws=20).draws).max() < 100


def test_the_shared_workflow_runs(quick, data):
    fit = replace(quick, lags="aic", transform={"a": "diff"}).fit(data.assign(a=data["a"].cumsum()))
    assert fit.forecast(2, levels=True).draws.shape == (1, 4000, 2, 2)
    assert "Sigma[a, b]" in fit.summary().index
    assert fit.to_arviz().log_likelihood["y"].sum() == pytest.approx(fit.loglik)
    traces = fit.state.traces
    assert traces["loss"].dims == traces["validation_loss"].dims == ("step",)
    assert traces["readout_norm"].dims[0] == "checkpoint"
    assert dv.backtest({"deep": quick}, data, horizon=2, windows=2).failures.empty


@pytest.mark.parametrize("method", [dv.MAP(optimizer="adagrad"), dv.MAP(priors=True), dv.MAP(tolerance=0.5)])
def test_the_fields_of_map_that_apply_change_the_fit(quick, long_fit, method):
    assert quick.fit(long_fit.data, method).loglik != long_fit.loglik


def test_the_papers_specification():
    model, method = dv.read_spec(PAPER)
    assert (model.network, model.layers, model.hidden_size, model.dropout, model.lags) == (
        "lstm",
        2,
        100,
        0.5,
        7,
    )
    assert (model.members, model.linear, model.robust, method.name) == (1, False, False, "map")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, data: model.fit(data, dv.MAP(max_steps=5)), "max_steps does not apply.*epochs="),
        (lambda model, data: model.fit(data, "ols"), "'map', 'svi', 'nuts'"),
        (lambda model, data: model.fit(data[:8]), "at least 12 rows"),
        (lambda model, data: replace(model, network="gru"), "'feedforward', 'lstm'"),
        (lambda model, data: replace(model, dropout=1), "dropout"),
        (lambda model, data: replace(model, lags=0), "lags"),
        (
            lambda model, data: replace(model, hidden_size=1024, layers=10, members=100).fit(data),
            "hidden_size",
        ),
        (lambda model, data: replace(model, validation=0).fit(data).granger(), "validation=0.2"),
    ],
)
def test_bad_requests_are_explained(quick, data, call, message):
    with pytest.raises(ValueError, match=message):
        call(quick, data)


@pytest.mark.parametrize(
    ("options", "prepare", "message"),
    [
        ({"epochs": 4, "hidden_size": 32}, lambda data: data, "Raise epochs"),
        ({"learning_rate": 1e6}, lambda data: data, "Lower learning_rate"),
        ({"linear": False}, lambda data: data.cumsum(), "cannot follow a trend"),
        ({}, lambda data: data[:20], "rests on 8 rows"),
    ],
)
def test_doubtful_fits_say_so(quick, threshold, options, prepare, message):
    with pytest.warns(dv.FitWarning) as caught:
        fit = replace(quick, **options).fit(prepare(threshold.sample(600)))
    assert any(message in str(doubt.message) for doubt in caught)
    assert np.isfinite(fit.forecast(2, draws=10).draws).all()
