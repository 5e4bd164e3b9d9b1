"""The point estimate of a Deep VAR: the linear path, then networks on what it leaves, then the covariance.

All networks of an ensemble train at once, and each stops early on rows that it never trains on.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from pyro.infer import Trace_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_value

from deepvar_pyro.families.deepvar.inputs import Inputs, choose_inputs, lag_windows, safe_spread
from deepvar_pyro.families.deepvar.linear_path import LinearPath, fit_linear_path, intercept_only
from deepvar_pyro.families.deepvar.model import Architecture, initial_weights, network_model, unpack
from deepvar_pyro.families.deepvar.predictor import Predictor, chunks, evaluate
from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.runtime import Progress, isolated_torch

MAX_LEVERAGE = 0.9  # a dummy for one period has a leverage of 1, and no error with that row left out


@dataclass(frozen=True, kw_only=True)
class Schedule:
    epochs: int
    patience: int
    learning_rate: float
    batch_size: int
    validation: float
    adam: bool = True  # or else AdaGrad
    tolerance: float = 0.0  # the relative gain in validation loss that counts as one
    priors: bool = False


@dataclass(frozen=True, kw_only=True)
class Recipe:
    shape: Architecture
    schedule: Schedule
    members: int
    linear: bool
    robust: bool


class Training(NamedTuple):
    weights: np.ndarray  # (members, networks, size), each network at its best epoch
    best_epoch: np.ndarray  # (members, networks)
    watched: np.ndarray  # (members, v): the rows that each member was judged on
    loss: np.ndarray  # (epochs,): mean squared error on the training batches, with dropout
    validation_loss: np.ndarray  # (epochs,)
    first_loss: float  # the validation loss before any step
    readout_norm: np.ndarray  # (epochs, m): the length of each equation's last-layer weights, over members


class Trained(NamedTuple):
    predictor: Predictor
    Sigma: np.ndarray
    linear: LinearPath
    training: Training | None  # None once saved
    features: np.ndarray  # (T - p, features)
    # Both (T - p, m), by the members that held each row out; NaN where none did.
    outputs: np.ndarray
    errors: np.ndarray


def train_deepvar(
    values: np.ndarray,
    exog: np.ndarray,
    recipe: Recipe,
    seed: int,
    progress: Progress,
    *,
    without: tuple[int, ...] = (),
) -> Trained:
    """Fit to values (T, m) and regressors (T, k), hiding the lags of the series numbered in `without`."""
    shape = recipe.shape
    m = shape.series
    inputs, features, linear = _linear_part(values, exog, recipe, without)
    scale = np.maximum(linear.residuals.std(axis=0), 1e-8 * safe_spread(values))
    rows = inputs.for_network(features)
    left = (linear.residuals / scale).astype(np.float32)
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
    return Trained(predictor, _covariance(errors, scale), linear, training, features, outputs, errors)


def retrace(
    values: np.ndarray, exog: np.ndarray, recipe: Recipe, predictor: Predictor, errors: np.ndarray
) -> Trained:
    """What `train_deepvar` found, from the saved networks and held-out errors, without training again."""
    _, features, linear = _linear_part(values, exog, recipe, ())
    outputs = linear.residuals - errors * (1 - linear.leverage.clip(max=MAX_LEVERAGE))
    return Trained(predictor, _covariance(errors, predictor.scale), linear, None, features, outputs, errors)


def _linear_part(
    values: np.ndarray, exog: np.ndarray, recipe: Recipe, without: tuple[int, ...]
) -> tuple[Inputs, np.ndarray, LinearPath]:
    """The inputs' scaling, the features, and the linear path on them."""
    lags = recipe.shape.lags
    m = recipe.shape.series
    inputs = choose_inputs(values, exog, lags, anchored=recipe.linear, robust=recipe.robust)
    windows = lag_windows(values, lags)
    features = inputs.features(windows, exog[lags:])
    targets = values[lags:] - inputs.anchor(windows)
    for series in without:
        features[:, series : lags * m : m] = 0.0
    if recipe.linear:
        return inputs, features, fit_linear_path(features, targets, lags, robust=recipe.robust)
    return inputs, features, intercept_only(features, targets, robust=recipe.robust)


def _by_row(outputs: np.ndarray, watched: np.ndarray, count: int) -> np.ndarray:
    """The mean over the members that watched each row."""
    total = np.zeros((count, outputs.shape[-1]))
    times = np.bincount(watched.ravel(), minlength=count)
    np.add.at(total, watched, outputs)
    return total / np.where(times, times, np.nan)[:, None]


def _covariance(errors: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The errors' second moments, with one row's worth of shrinkage to keep few rows positive definite."""
    known = errors[~np.isnan(errors[:, 0])]
    moments = known.T @ known / len(known)
    variances = np.maximum(np.diag(moments), 1e-12 * scale**2)
    return (len(known) * moments + np.diag(variances)) / (len(known) + 1)


def split_rows(count: int, members: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Training and held-out rows by member. The first holds out the end, the next the block before it, ..."""
    held = min(max(round(share * count), 1), count - 1) if share else 0
    order = (np.arange(count) - held * np.arange(members)[:, None]) % count
    return order[:, : count - held], order[:, count - held :]


def train_networks(
    shape: Architecture,
    start: torch.Tensor,
    inputs: np.ndarray,
    targets: np.ndarray,
    schedule: Schedule,
    progress: Progress,
) -> Training:
    """From weights `start` (members * networks, size), on float32 inputs (n, features) and targets (n, m)."""
    members = len(start) // shape.networks
    taught, held = split_rows(len(inputs), members, schedule.validation)
    watched = held if held.size else taught
    trainer = _Trainer(shape, start, inputs, targets, torch.from_numpy(taught), schedule)
    errors = partial(squared_errors, shape, inputs=inputs[watched], targets=targets[watched])
    best = trainer.weights.copy()
    lowest = _by_network(shape, errors(best))
    best_epoch = np.zeros(best.shape[:2], dtype=int)
    first = float(lowest.mean())
    losses = []
    validation_losses = []
    norms = []
    for epoch in range(1, schedule.epochs + 1):
        with warnings.catch_warnings():
            # Pyro's word for divergence; the fit has its own.
            warnings.filterwarnings("ignore", "Encountered")
            losses.append(trainer.run_epoch())
        by_equation = errors(trainer.weights)
        validation_losses.append(by_equation.mean())
        norms.append(_readout_norm(shape, trainer.weights))
        current = _by_network(shape, by_equation)
        # One that has run out of patience stays stopped, as if it had been trained alone.
        improved = (current < lowest * (1 - schedule.tolerance)) & (epoch - best_epoch <= schedule.patience)
        if not held.size:
            improved = np.isfinite(current)
        best[improved] = trainer.weights[improved]
        lowest[improved] = current[improved]
        best_epoch[improved] = epoch
        progress("Training networks", epoch, schedule.epochs)
        if epoch - best_epoch.max() >= schedule.patience or not np.isfinite(losses[-1]):
            break
    return Training(
        best, best_epoch, watched, np.array(losses), np.array(validation_losses), first, np.array(norms)
    )


def member_outputs(shape: Architecture, weights: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """(members, n, m) without dropout, each member on its own rows (members, n, features)."""
    parts = chunks(inputs.shape[1], len(weights) * shape.cells_per_row)
    return np.concatenate([evaluate(shape, weights, inputs[:, part])[0] for part in parts], axis=1)


def squared_errors(
    shape: Architecture, weights: np.ndarray, inputs: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    return np.mean((targets - member_outputs(shape, weights, inputs)).astype(float) ** 2, axis=1)


def _readout_norm(shape: Architecture, weights: np.ndarray) -> np.ndarray:
    readout = unpack(shape, torch.from_numpy(weights).flatten(0, 1))[-2]
    return readout.norm(dim=-1).reshape(-1, shape.series).mean(dim=0).double().numpy()


def _by_network(shape: Architecture, by_equation: np.ndarray) -> np.ndarray:
    return by_equation.mean(axis=1, keepdims=True) if shape.joint else by_equation


class _Trainer:
    """Gradient steps on the Pyro model. The optimiser is elementwise, so the networks do not interact."""

    def __init__(
        self,
        shape: Architecture,
        start: torch.Tensor,
        inputs: np.ndarray,
        targets: np.ndarray,
        rows: torch.Tensor,
        schedule: Schedule,
    ) -> None:
        self.inputs = torch.from_numpy(inputs)
        self.targets = torch.from_numpy(targets)
        self.rows = rows
        self.batches = -(-rows.shape[1] // schedule.batch_size)
        self.model = partial(network_model, shape, rows=rows.shape[1], priors=schedule.priors)
        self.guide = AutoDelta(self.model, init_loc_fn=init_to_value(values={"weights": start}))
        self.guide(*self._batch(rows[:, :1]))  # creates the parameter
        self.descent = Descent(self.guide, lambda _: schedule.learning_rate, adam=schedule.adam)
        self.weights = self.descent.values[0].reshape(len(rows), shape.networks, -1)  # a live view

    def run_epoch(self) -> float:
        """One pass in shuffled batches. Returns the mean squared error, plus the prior's penalty if any."""
        cells = self.rows.numel() * self.targets.shape[1]
        total = 0.0
        for batch in self.rows[:, torch.randperm(self.rows.shape[1])].tensor_split(self.batches, dim=1):
            loss = Trace_ELBO().differentiable_loss(self.model, self.guide, *self._batch(batch))
            loss.backward()
            self.descent.step()
            total += loss.item() / self.batches
        return 2 * total / cells - np.log(2 * np.pi)

    def _batch(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.inputs[rows].mT.contiguous(), self.targets[rows].mT
