"""The batched networks, their training and the linear path against torch.nn and dense algebra."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from deepvar_pyro.families.deepvar import linear_path
from deepvar_pyro.families.deepvar.model import (
    Architecture,
    dropout_masks,
    initial_weights,
    run_networks,
    unpack,
)
from deepvar_pyro.families.deepvar.training import Schedule, split_rows, squared_errors, train_networks
from deepvar_pyro.inference.runtime import isolated_torch, no_progress


def architecture(**changes):
    options = {
        "recurrent": True,
        "joint": False,
        "layers": 2,
        "units": 5,
        "dropout": 0.0,
        "lags": 3,
        "series": 2,
    }
    return Architecture(**options | changes)


def reference(shape, blocks, rows):
    """One network by torch.nn, on rows (n, features)."""
    *layers, readout, bias = blocks
    if not shape.recurrent:
        for matrix, offset in zip(layers[::2], layers[1::2], strict=True):
            rows = torch.nn.functional.linear(rows, matrix, offset[:, 0]).relu()
        return rows @ readout.T + bias.T
    lagged, regressors = rows.split([shape.lags * shape.series, shape.regressors], dim=1)
    steps = torch.cat(
        [lagged.view(len(rows), shape.lags, -1), regressors[:, None].repeat(1, shape.lags, 1)], 2
    )
    lstm = torch.nn.LSTM(steps.shape[-1], shape.units, shape.layers, batch_first=True).double()
    order, parameters = torch.arange(4 * shape.units).view(4, -1)[[0, 1, 3, 2]].ravel(), {}
    for depth, (matrix, offset) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
        parameters[f"weight_ih_l{depth}"] = matrix[order, : -shape.units]
        parameters[f"weight_hh_l{depth}"] = matrix[order, -shape.units :]
        parameters[f"bias_ih_l{depth}"], parameters[f"bias_hh_l{depth}"] = offset[order, 0], 0 * offset[:, 0]
    return torch.func.functional_call(lstm, parameters, steps)[0][:, -1] @ readout.T + bias.T


@pytest.mark.parametrize("recurrent", [False, True])
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("regressors", [0, 1])
def test_batched_networks_equal_torch_nn_in_value_and_gradient(recurrent, joint, regressors):
    shape = architecture(recurrent=recurrent, joint=joint, regressors=regressors)
    with isolated_torch(0):
        weights = initial_weights(shape, 3 * shape.networks, silent=False).double().requires_grad_()
        inputs = torch.randn(3, 6 + regressors, 7, dtype=torch.float64)
        each = [
            reference(shape, [block[g] for block in unpack(shape, weights)], inputs[g // shape.networks].T).T
            for g in range(len(weights))
        ]
    ours, expected = run_networks(shape, weights, inputs)[0], torch.cat(each).view(3, 2, 7)
    torch.testing.assert_close(ours, expected)
    torch.testing.assert_close(
        *(torch.autograd.grad(out.square().sum(), weights)[0] for out in (ours, expected))
    )


def test_dropout_before_the_readout_keeps_the_mean():
    shape = architecture(layers=1, dropout=0.4)
    with isolated_torch(0):
        weights, inputs = initial_weights(shape, 2, silent=False), torch.randn(1, 6, 1)
        masks = dropout_masks(shape, torch.rand(1, 2, 5, 20_000))
    thinned = run_networks(shape, weights, inputs.repeat(1, 1, 20_000), masks)[0]
    error = (thinned.mean(dim=-1) - run_networks(shape, weights, inputs)[0][..., 0]).abs()
    assert (error < 4 * thinned.std(dim=-1) / 20_000**0.5).all()


def test_training_equals_adam_on_the_squared_error():
    shape = architecture(recurrent=False, joint=True, lags=1)
    schedule = Schedule(epochs=10, patience=10, learning_rate=0.02, batch_size=30, validation=0)
    with isolated_torch(0):
        inputs, targets = torch.randn(2, 30, 2)
        start = initial_weights(shape, 1, silent=False)
        expected = start.clone().requires_grad_()
        ours = train_networks(shape, start, inputs.numpy(), targets.numpy(), schedule, no_progress)
    optimizer = torch.optim.Adam([expected], lr=0.02)
    for loss in ours.loss:
        optimizer.zero_grad()
        error = (
            (reference(shape, [block[0] for block in unpack(shape, expected)], inputs) - targets)
            .square()
            .mean()
        )
        assert loss == pytest.approx(error.item(), rel=1e-4)
        error.backward()
        optimizer.step()
    np.testing.assert_allclose(ours.weights[0], expected.detach(), atol=1e-4)


@given(st.integers(10, 200), st.integers(1, 8), st.floats(0.001, 0.999))
def test_no_member_trains_on_its_held_out_rows_and_the_first_holds_the_end(count, members, share):
    taught, held = split_rows(count, members, share)
    assert taught.size and held.size
    assert (np.sort(np.hstack([taught, held])) == np.arange(count)).all()
    assert list(held[0]) == list(range(count - held.shape[1], count))


def train(targets):
    shape = architecture(recurrent=False, lags=1, units=16)
    schedule = Schedule(epochs=60, patience=4, learning_rate=0.02, batch_size=32, validation=0.25)
    inputs = np.random.default_rng(0).standard_normal((80, 2)).astype(np.float32)
    values = targets(inputs).astype(np.float32)
    with isolated_torch(0):
        result = train_networks(
            shape, initial_weights(shape, 2, silent=False), inputs, values, schedule, no_progress
        )
    return result, squared_errors(shape, result.weights, inputs[None, 60:], values[None, 60:])


def test_each_equation_stops_on_its_own_at_its_best_epoch():
    noise = np.random.default_rng(1).standard_normal(80)
    first, errors = train(lambda x: np.column_stack([noise, np.abs(x[:, 0])]))
    second, _ = train(lambda x: np.column_stack([noise, -noise]))
    assert first.best_epoch[0, 0] < first.best_epoch[0, 1]
    assert errors.mean() <= first.validation_loss.min()
    np.testing.assert_array_equal(first.weights[0, 0], second.weights[0, 0])


def test_the_linear_path_is_the_ridge_of_best_evidence_and_its_leverage_leaves_rows_out():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 4)) @ (np.eye(4) + 0.5)
    X -= X.mean(axis=0)
    y = 3 + X @ [[0.1, 0], [0, -0.1], [0.6, 0.3], [-0.2, 0.4]] + rng.standard_normal((40, 2))
    path = linear_path.fit_linear_path(X, y, 2, robust=False)
    design, target, prior_sd = np.column_stack([np.ones(40), X]), y[:, 1], path.prior_sd[:, 1]

    def ridge(rows):
        penalty = np.diag([0, *prior_sd**-2])
        return np.linalg.solve(design[rows].T @ design[rows] + penalty, design[rows].T @ target[rows])

    def evidence(sd):
        contrasts = np.linalg.svd(np.ones((1, 40)))[2][1:]
        z, covariance = contrasts @ target, contrasts @ (np.eye(40) + X * sd**2 @ X.T) @ contrasts.T
        return multivariate_normal(cov=covariance * (z @ np.linalg.solve(covariance, z)) / 39).logpdf(z)

    np.testing.assert_allclose(path.coefficients[:, 1], ridge(slice(None)))
    left_out = target[0] - design[0] @ ridge(slice(1, None))
    assert path.residuals[0, 1] / (1 - path.leverage[0, 1]) == pytest.approx(left_out)
    ratio = linear_path.TIGHTNESS[1] / linear_path.TIGHTNESS[0]
    assert evidence(prior_sd) > max(evidence(prior_sd * ratio), evidence(prior_sd / ratio))
