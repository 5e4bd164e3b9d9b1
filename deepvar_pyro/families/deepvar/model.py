"""Many small networks as one batched computation, each a row of one weight matrix, and their Pyro model.

    y_t = anchor_t + C' [1, x_t] + scale * f(x_t) + e_t,      e_t ~ N(0, Sigma)

x_t holds the lags and regressors. The paper's model is f alone; the anchor and C are the linear path.
g networks, n rows, p lags, H units. Rows are the last axis, so that each gate is one contiguous block.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor


@dataclass(frozen=True, kw_only=True)
class Architecture:
    """The inputs are p blocks of m series, oldest first, and then the regressors."""

    recurrent: bool
    joint: bool
    layers: int
    units: int
    dropout: float
    lags: int
    series: int
    regressors: int = 0

    @property
    def networks(self) -> int:
        """In one member of an ensemble."""
        return 1 if self.joint else self.series

    @property
    def outputs(self) -> int:
        return self.series if self.joint else 1

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's weights and bias, then the readout's. An LSTM's columns are input, then state."""
        first = self.series * (1 if self.recurrent else self.lags) + self.regressors
        widths = [first] + [self.units] * (self.layers - 1)
        hidden = [(4 * self.units, w + self.units) if self.recurrent else (self.units, w) for w in widths]
        return [
            shape for rows, w in [*hidden, (self.outputs, self.units)] for shape in ((rows, w), (rows, 1))
        ]

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    @property
    def cells_per_row(self) -> int:
        """Roughly the activations that one row takes in one member."""
        inputs = self.lags * self.series + self.regressors
        return self.networks * (inputs + self.layers * self.units * (8 * self.lags if self.recurrent else 3))


def network_model(shape: Architecture, inputs: Tensor, targets: Tensor, *, rows: int, priors: bool) -> None:
    """A batch of inputs (members, features, n) and standardised targets (members, m, n), out of `rows`.

    Errors are independent with unit variance here, so that the loss is the paper's squared error and each
    equation can stop on its own. Their covariance is estimated afterwards.
    """
    count = len(inputs) * shape.networks
    batch = inputs.shape[-1]
    prior = dist.Normal(inputs.new_zeros(()), 1.0, validate_args=False).expand([count, shape.size])
    weights = pyro.sample("weights", prior.to_event(2).mask(priors))
    masks = None
    if shape.dropout:
        masks = dropout_masks(shape, torch.rand(shape.layers, count, shape.units, batch, dtype=inputs.dtype))
    mean, _ = run_networks(shape, weights, inputs, masks)
    with pyro.poutine.scale(scale=rows / batch):
        pyro.sample("y", dist.Normal(mean, 1.0, validate_args=False).to_event(3), obs=targets)


def initial_weights(shape: Architecture, count: int, *, silent: bool) -> Tensor:
    """(count, size), as torch.nn starts them. A silent network starts with an output of zero."""
    blocks = []
    for matrix, bias in zip(shape.shapes[::2], shape.shapes[1::2], strict=True):
        bound = (shape.units if shape.recurrent else matrix[1]) ** -0.5
        cells = math.prod(matrix) + bias[0]
        blocks.append(torch.empty(count, cells, dtype=torch.float32).uniform_(-bound, bound))
    if silent:
        blocks[-1].zero_()
    return torch.cat(blocks, dim=1)


def unpack(shape: Architecture, weights: Tensor) -> list[Tensor]:
    pieces = weights.split([math.prod(block) for block in shape.shapes], dim=1)
    return [piece.reshape(-1, *block) for piece, block in zip(pieces, shape.shapes, strict=True)]


def dropout_masks(shape: Architecture, uniform: Tensor) -> Tensor:
    """From uniform numbers (layers, g, H, n). A mask holds for all lags, so it picks one thinned network."""
    return (uniform >= shape.dropout) / (1 - shape.dropout)


def run_networks(
    shape: Architecture, weights: Tensor, inputs: Tensor, masks: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Outputs (members, m, n) and last hidden units (g, H, n), from inputs (members, features, n)."""
    *layers, readout, bias = unpack(shape, weights)
    each = inputs.repeat_interleave(shape.networks, dim=0)
    states = _sequence(shape, each) if shape.recurrent else [each]
    for depth, (matrix, offset) in enumerate(zip(layers[::2], layers[1::2], strict=True)):
        if shape.recurrent:
            states = _lstm(matrix, offset, states)
        else:
            states = [torch.baddbmm(offset, matrix, states[0]).relu()]
        if depth == shape.layers - 1:
            states = states[-1:]
        if masks is not None:
            states = [state * masks[depth] for state in states]
    return torch.baddbmm(bias, readout, states[0]).reshape(len(inputs), shape.series, -1), states[0]


def _sequence(shape: Architecture, inputs: Tensor) -> list[Tensor]:
    """One step a lag, each with the current regressors beside it."""
    *steps, regressors = inputs.split([shape.series] * shape.lags + [shape.regressors], dim=1)
    return [torch.cat([step, regressors], dim=1) for step in steps] if shape.regressors else steps


def _lstm(matrix: Tensor, bias: Tensor, steps: Sequence[Tensor]) -> list[Tensor]:
    """c_t = f c_{t-1} + i tanh(g), h_t = o tanh(c_t) from h_0 = c_0 = 0; the gates' order is i, f, o, g."""
    units = matrix.shape[1] // 4
    state = cell = matrix.new_zeros(len(matrix), units, steps[0].shape[-1])
    states = []
    for step in steps:
        gates, news = torch.baddbmm(bias, matrix, torch.cat([step, state], dim=1)).split(3 * units, dim=1)
        admit, keep, emit = gates.sigmoid().split(units, dim=1)
        cell = torch.addcmul(keep * cell, admit, news.tanh())
        state = emit * cell.tanh()
        states.append(state)
    return states
