"""Phase 1 of the paper's estimator: least squares for the trend alone.

A trend's parameters are one vector: the LSTM's weights, then the readout (H + 1, m), whose last row is b.
"""

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.lstm import lstm_backward, lstm_forward
from deepvar_pyro.kernels.compiler import inner, kernel
from deepvar_pyro.kernels.descent import descend
from deepvar_pyro.kernels.primitives import set_product


@inner
def split_parameters(parameters: np.ndarray, inputs: int, hidden: int) -> tuple[np.ndarray, np.ndarray]:
    count = (hidden + inputs + 1) * 4 * hidden
    return parameters[:count].reshape(-1, 4 * hidden), parameters[count:].reshape(hidden + 1, -1)


@kernel
def trend_forward(parameters: np.ndarray, inputs: np.ndarray, hidden: int) -> tuple[np.ndarray, tuple]:
    """mu (T, m), and the tape."""
    weights, readout = split_parameters(parameters, inputs.shape[1], hidden)
    tape = lstm_forward(weights, inputs)
    trend = np.empty((len(inputs), readout.shape[1]))
    set_product(trend, 1.0, tape[0], readout)
    for t in range(len(trend)):
        for i in range(trend.shape[1]):
            trend[t, i] += readout[hidden, i]
    return trend, tape


@kernel
def trend_backward(
    parameters: np.ndarray, inputs: np.ndarray, tape: tuple, trend_bar: np.ndarray
) -> np.ndarray:
    states, seen, gates, cells = tape
    hidden = states.shape[1]
    gradient = np.zeros(len(parameters))
    weights, readout = split_parameters(parameters, inputs.shape[1], hidden)
    weights_bar, readout_bar = split_parameters(gradient, inputs.shape[1], hidden)
    states_bar = np.empty(states.shape)
    set_product(states_bar, 1.0, trend_bar, readout[:hidden].T)
    lstm_backward(weights, seen, gates, cells, states_bar, weights_bar)
    set_product(readout_bar, 1.0, states.T, trend_bar)
    for t in range(len(trend_bar)):
        for i in range(trend_bar.shape[1]):
            readout_bar[hidden, i] += trend_bar[t, i]
    return gradient


@kernel
def pretrain(
    parameters: np.ndarray,
    inputs: np.ndarray,
    hidden: int,
    y: np.ndarray,
    moments: np.ndarray,
    losses: np.ndarray,
    steps: tuple[int, int],
    rate: float,
    adam: bool,
) -> None:
    """Take this range of steps on the mean squared error, skipping NaN, and note each loss."""
    for step in range(*steps):
        errors, tape = trend_forward(parameters, inputs, hidden)
        losses[step] = 0.0
        for t in range(len(y)):
            for i in range(y.shape[1]):
                error = 0.0 if np.isnan(y[t, i]) else errors[t, i] - y[t, i]
                losses[step] += error**2 / y.size
                errors[t, i] = 2.0 * error / y.size
        descend(parameters, trend_backward(parameters, inputs, tape, errors), moments, step + 1, rate, adam)
