"""A one-layer LSTM, as torch.nn.LSTM computes it, and its gradient through time.

`weights` is (H + I + 1, 4 H): rows for the previous state, the inputs and the bias; columns for the input,
forget, candidate and output gates.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel
from deepvar_pyro.kernels.simd import fma, vector_times_matrix


@kernel
def _tanh(x: float) -> float:
    """Accurate to 1e-15, from arithmetic alone so that it vectorises, which libm's does not."""
    r = min(max(x, -20.0), 20.0) / 8.0
    square = r * r
    top = r * fma(square, fma(square, square + 378.0, 17325.0), 135135.0)  # Pade's approximant to tanh(r)
    bottom = fma(square, fma(square, fma(square, 28.0, 3150.0), 62370.0), 135135.0)
    for _ in range(3):  # tanh of twice the argument
        top, bottom = (top + top) * bottom, fma(top, top, bottom * bottom)
    return top / bottom


@kernel
def lstm_forward(weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The states (T, H) along `inputs` (T, I), and three tapes for the backward pass."""
    T, width, H = len(inputs), len(weights), weights.shape[1] // 4
    seen, gates, cells = np.zeros((T + 1, width)), np.empty((T, 4 * H)), np.zeros((2, T + 1, H))
    states, gain = np.empty((T, H)), np.full(4 * H, 0.5)
    gain[2 * H : 3 * H] = 1.0  # sigmoid(x) = (1 + tanh(x / 2)) / 2, so one loop serves all four gates
    forget, candidate, output = np.uint64(H), np.uint64(2 * H), np.uint64(3 * H)
    for t in range(T):
        for j in range(inputs.shape[1]):
            seen[t, H + j] = inputs[t, j]
        seen[t, width - 1] = 1.0
        vector_times_matrix(gates, t, seen, t, weights)
        for k in range(4 * H):
            gates[t, k] = gain[k] * _tanh(gain[k] * gates[t, k]) + (1.0 - gain[k])
        for u in range(np.uint64(H)):
            cells[0, t + 1, u] = gates[t, forget + u] * cells[0, t, u] + gates[t, u] * gates[t, candidate + u]
        for k in range(H):
            cells[1, t, k] = _tanh(cells[0, t + 1, k])
        for u in range(np.uint64(H)):
            states[t, u] = seen[t + 1, u] = gates[t, output + u] * cells[1, t, u]
    return states, seen, gates, cells


@kernel
def lstm_backward(
    weights: np.ndarray, seen: np.ndarray, gates: np.ndarray, cells: np.ndarray, states_bar: np.ndarray
) -> np.ndarray:
    """The gradient in `weights`."""
    T, H = states_bar.shape
    gates_bar, carried, cell_bar = np.empty((T, 4 * H)), np.zeros((1, H)), np.zeros(H)
    forget, candidate, output = np.uint64(H), np.uint64(2 * H), np.uint64(3 * H)
    recurrent = weights[:H].T.copy()
    for step in range(T):
        t = np.uint64(T - 1 - step)
        for u in range(np.uint64(H)):
            i, f, g, o = gates[t, u], gates[t, forget + u], gates[t, candidate + u], gates[t, output + u]
            state_bar, squashed = states_bar[t, u] + carried[0, u], cells[1, t, u]
            total = cell_bar[u] + state_bar * o * (1.0 - squashed * squashed)
            gates_bar[t, u] = total * g * i * (1.0 - i)
            gates_bar[t, forget + u] = total * cells[0, t, u] * f * (1.0 - f)
            gates_bar[t, candidate + u] = total * i * (1.0 - g * g)
            gates_bar[t, output + u] = state_bar * squashed * o * (1.0 - o)
            cell_bar[u] = total * f
        vector_times_matrix(carried, 0, gates_bar, T - 1 - step, recurrent)
    return np.dot(seen[:T].T, gates_bar)
