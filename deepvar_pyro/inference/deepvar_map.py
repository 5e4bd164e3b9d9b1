"""The point estimate of a Deep VAR: the linear path, then networks on what it leaves, then the covariance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deepvar_pyro.inference.network_linear import LinearPath, fit_linear_path, intercept_only
from deepvar_pyro.inference.network_training import Schedule, Training, member_outputs, train_networks
from deepvar_pyro.inference.runtime import Progress, isolated_torch
from deepvar_pyro.models.network import Architecture, initial_weights
from deepvar_pyro.models.network_inputs import choose_inputs, lag_windows, safe_spread
from deepvar_pyro.models.network_predictor import Predictor

MAX_LEVERAGE = 0.9  # a dummy for one period has a leverage of 1, and no error with that row left out


@dataclass(frozen=True, kw_only=True)
class Recipe:
    shape: Architecture
    schedule: Schedule
    members: int
    linear: bool
    robust: bool


class Estimate(NamedTuple):
    predictor: Predictor
    Sigma: np.ndarray
    linear: LinearPath
    training: Training
    features: np.ndarray  # (T - p, features)
    # Both (T - p, m), by the members that held each row out; NaN where none did.
    outputs: np.ndarray
    errors: np.ndarray


def estimate(
    values: np.ndarray,
    exog: np.ndarray,
    recipe: Recipe,
    seed: int,
    progress: Progress,
    *,
    without: tuple[int, ...] = (),
) -> Estimate:
    """Fit to values (T, m) and regressors (T, k), hiding the lags of the series numbered in `without`."""
    shape, lags, m = recipe.shape, recipe.shape.lags, recipe.shape.series
    inputs = choose_inputs(values, exog, lags, anchored=recipe.linear, robust=recipe.robust)
    windows = lag_windows(values, lags)
    features, targets = inputs.features(windows, exog[lags:]), values[lags:] - inputs.anchor(windows)
    for series in without:
        features[:, series : lags * m : m] = 0.0
    if recipe.linear:
        linear = fit_linear_path(features, targets, lags, robust=recipe.robust)
    else:
        linear = intercept_only(features, targets, robust=recipe.robust)
    scale = np.maximum(linear.residuals.std(axis=0), 1e-8 * safe_spread(values))
    rows, left = inputs.for_network(features), (linear.residuals / scale).astype(np.float32)
    with isolated_torch(seed):
        start = initial_weights(shape, recipe.members * shape.networks, silent=recipe.linear)
        training = train_networks(shape, start, rows, left, recipe.schedule, progress)
        by_member = member_outputs(shape, training.weights, rows[training.watched])
    outputs = scale * _by_row(by_member, training.watched, len(rows))
    errors = (linear.residuals - outputs) / (1 - linear.leverage.clip(max=MAX_LEVERAGE))
    no_components = np.zeros((shape.networks, 1 + recipe.members * shape.units, 0))
    predictor = Predictor(
        shape, inputs, training.weights, scale, no_components, linear.coefficients[None], np.zeros((1, 0, m))
    )
    return Estimate(predictor, _covariance(errors, scale), linear, training, features, outputs, errors)


def _by_row(outputs: np.ndarray, watched: np.ndarray, count: int) -> np.ndarray:
    """The mean over the members that watched each row."""
    total, times = np.zeros((count, outputs.shape[-1])), np.bincount(watched.ravel(), minlength=count)
    np.add.at(total, watched, outputs)
    return total / np.where(times, times, np.nan)[:, None]


def _covariance(errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The errors' second moments, with one row's worth of shrinkage to keep few rows positive definite."""
    known = errors[~np.isnan(errors[:, 0])]
    moments = known.T @ known / len(known)
    variances = np.maximum(np.diag(moments), 1e-12 * scale**2)
    return (len(known) * moments + np.diag(variances)) / (len(known) + 1)
