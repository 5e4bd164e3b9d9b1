"""MAP for all networks of an ensemble at once, each stopping early on rows that it never trains on."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from pyro.infer import Trace_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_value

from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.deepvar import network_model
from deepvar_pyro.models.network import Architecture, unpack
from deepvar_pyro.models.network_predictor import chunks, evaluate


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


class Training(NamedTuple):
    weights: np.ndarray  # (members, networks, size), each network at its best epoch
    best_epoch: np.ndarray  # (members, networks)
    watched: np.ndarray  # (members, v): the rows that each member was judged on
    loss: np.ndarray  # (epochs,): mean squared error on the training batches, with dropout
    validation_loss: np.ndarray  # (epochs,)
    first_loss: float  # the validation loss before any step
    readout_norm: np.ndarray  # (epochs, m): the length of each equation's last-layer weights, over members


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
    lowest, best_epoch = _by_network(shape, errors(best)), np.zeros(best.shape[:2], dtype=int)
    first, losses, validation_losses, norms = float(lowest.mean()), [], [], []
    for epoch in range(1, schedule.epochs + 1):
        with warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Encountered"
            )  # Pyro's word for divergence; the fit has its own
            losses.append(trainer.run_epoch())
        by_equation = errors(trainer.weights)
        validation_losses.append(by_equation.mean())
        norms.append(_readout_norm(shape, trainer.weights))
        current = _by_network(shape, by_equation)
        # One that has run out of patience stays stopped, as if it had been trained alone.
        improved = (current < lowest * (1 - schedule.tolerance)) & (epoch - best_epoch <= schedule.patience)
        if not held.size:
            improved = np.isfinite(current)
        best[improved], lowest[improved] = trainer.weights[improved], current[improved]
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
        self.inputs, self.targets, self.rows = torch.from_numpy(inputs), torch.from_numpy(targets), rows
        self.batches = -(-rows.shape[1] // schedule.batch_size)
        self.model = partial(network_model, shape, rows=rows.shape[1], priors=schedule.priors)
        self.guide = AutoDelta(self.model, init_loc_fn=init_to_value(values={"weights": start}))
        self.guide(*self._batch(rows[:, :1]))  # creates the parameter
        self.descent = Descent(self.guide, lambda _: schedule.learning_rate, adam=schedule.adam)
        self.weights = self.descent.values[0].reshape(len(rows), shape.networks, -1)  # a live view

    def run_epoch(self) -> float:
        """One pass in shuffled batches. Returns the mean squared error, plus the prior's penalty if any."""
        cells, total = self.rows.numel() * self.targets.shape[1], 0.0
        for batch in self.rows[:, torch.randperm(self.rows.shape[1])].tensor_split(self.batches, dim=1):
            loss = Trace_ELBO().differentiable_loss(self.model, self.guide, *self._batch(batch))
            loss.backward()
            self.descent.step()
            total += loss.item() / self.batches
        return 2 * total / cells - np.log(2 * np.pi)

    def _batch(self, rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.inputs[rows].mT.contiguous(), self.targets[rows].mT
