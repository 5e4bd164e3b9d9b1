"""A trained Deep VAR as a function from windows of data to one-step means, in the user's units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.deepvar.inputs import Inputs
from deepvar_pyro.families.deepvar.model import Architecture, dropout_masks, run_networks

CHUNK_CELLS = 4_000_000
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Means (draws, n, m) from windows (draws, n, p, m) and the current regressors (draws, n, k)."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """mean = anchor + C' [1, x] + scale * f(x) + sum_k readout_k z_k(x), with f the ensemble's mean.

    z holds principal components of the last hidden units, along which a posterior moves the last layer.
    A point estimate has one draw and no components.
    """

    shape: Architecture
    inputs: Inputs
    weights: np.ndarray  # (members, networks, size)
    scale: np.ndarray  # (m,)
    components: np.ndarray  # (networks, 1 + members * H, K), the constant first
    coefficients: np.ndarray  # (draws, 1 + features, m)
    readout: np.ndarray  # (draws, K, m)

    def mean(self, windows: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """(n, m), averaged over members and draws, without dropout."""
        layer = self.coefficients.mean(axis=0, keepdims=True), self.readout.mean(axis=0, keepdims=True)
        return self._means(windows[None], exog[None], *layer)[0]

    def posterior_step(self, pick: np.ndarray) -> Step:
        """The step of each draw in `pick`; windows with a leading axis of 1 serve them all."""
        return lambda windows, exog: self._means(windows, exog, self.coefficients[pick], self.readout[pick])

    def dropout_step(self, seeds: np.ndarray) -> Step:
        """Monte Carlo dropout: each seed picks a member of the ensemble, and the mask that thins it."""
        shape = self.shape
        size = shape.layers, shape.networks, shape.units
        check_cells("The dropout masks", 2 * len(seeds) * math.prod(size), "Ask for fewer draws.")
        generators = [np.random.default_rng(seed) for seed in seeds]
        members = np.array([rng.integers(len(self.weights)) for rng in generators])
        uniform = np.array([rng.random(size, dtype=np.float32) for rng in generators])
        masks = dropout_masks(shape, torch.from_numpy(uniform)).float().permute(1, 2, 3, 0)

        def step(windows: np.ndarray, exog: np.ndarray) -> np.ndarray:
            features, mean = self._linear(windows, exog, self.coefficients)
            for member in np.unique(members):
                (own,) = np.nonzero(members == member)
                rows = self.inputs.for_network(features[own], self.weights.dtype).reshape(
                    -1, features.shape[-1]
                )
                owner = np.repeat(own, features.shape[1])
                outputs = [
                    evaluate(shape, self.weights[[member]], rows[None, part], masks[..., owner[part]])[0][0]
                    for part in chunks(len(rows), shape.cells_per_row)
                ]
                mean[own] += self.scale * np.concatenate(outputs).reshape(len(own), -1, shape.series)
            return mean

        return step

    def ensemble(self, features: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """By chunks of rows: f (n, m), and all members' last hidden units (networks, n, members * H)."""
        members, networks, _ = self.weights.shape
        for part in chunks(len(features), members * self.shape.cells_per_row):
            rows = np.tile(self.inputs.for_network(features[part], self.weights.dtype), (members, 1, 1))
            outputs, hidden = evaluate(self.shape, self.weights, rows)
            units = hidden.reshape(members, networks, self.shape.units, -1).transpose(1, 3, 0, 2)
            yield outputs.mean(axis=0, dtype=float), units.reshape(networks, rows.shape[1], -1)

    def network_parts(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """scale * f (n, m), and z (networks, n, K)."""
        constant = self.components[:, :1]
        loadings = self.components[:, 1:]
        outputs, z = zip(
            *((f, constant + units @ loadings) for f, units in self.ensemble(features)), strict=True
        )
        return self.scale * np.concatenate(outputs), np.concatenate(z, axis=1)

    def _linear(
        self, windows: np.ndarray, exog: np.ndarray, coefficients: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        draws, count, lags, m = windows.shape
        rows = windows.reshape(draws * count, lags, m)
        features = self.inputs.features(rows, exog.reshape(len(rows), exog.shape[-1])).reshape(
            draws, count, -1
        )
        anchor = self.inputs.anchor(rows).reshape(draws, count, m)
        return features, anchor + coefficients[:, :1] + features @ coefficients[:, 1:]

    def _means(
        self, windows: np.ndarray, exog: np.ndarray, coefficients: np.ndarray, readout: np.ndarray
    ) -> np.ndarray:
        features, linear = self._linear(windows, exog, coefficients)
        draws, count, width = features.shape
        outputs, z = self.network_parts(features.reshape(-1, width))
        moved = z.reshape(len(z), draws, count, z.shape[-1]) @ readout.transpose(2, 0, 1)[..., None]
        return linear + outputs.reshape(draws, count, -1) + moved[..., 0].transpose(1, 2, 0)


def evaluate(
    shape: Architecture, weights: np.ndarray, rows: np.ndarray, masks: torch.Tensor | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Outputs (members, n, m) and hidden units (members * networks, H, n), from (members, n, features)."""
    flat = torch.from_numpy(weights.reshape(-1, shape.size))
    outputs, hidden = run_networks(shape, flat, torch.from_numpy(rows).mT.contiguous(), masks)
    return outputs.mT.numpy(), hidden.numpy()


def chunks(count: int, cells_each: int) -> list[slice]:
    size = max(1, CHUNK_CELLS // cells_each)
    return [slice(start, start + size) for start in range(0, count, size)]
