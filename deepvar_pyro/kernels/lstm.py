"""A one-layer LSTM, as torch.nn.LSTM computes it, and its gradient through time.

`weights` is (H + I + 1, 4 H): rows for the previous state, the inputs and the bias; columns for the input,
forget, candidate and output gates.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel


@kernel
def _tanh(x: float) -> float:
    """Accurate to 1e-14, from arithmetic alone so that it vectorises, which libm's does not."""
    r = min(max(x, -20.0), 20.0) / 128.0
    e = r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))))))
    for _ in range(8):
        e = e * e + 2.0 * e  # expm1 of twice the argument
    return e / (e + 2.0)


@kernel
def _add_rows(out: np.ndarray, t: int, values: np.ndarray, count: int, matrix: np.ndarray) -> None:
    """out[t] += values[t, :count] @ matrix[:count], four rows at a time to spare loads and stores."""
    whole = count - count % 4
    for j in range(0, whole, 4):
        u, a, b, c, d = np.uint64(j), values[t, j], values[t, j + 1], values[t, j + 2], values[t, j + 3]
        v, w, x = np.uint64(j + 1), np.uint64(j + 2), np.uint64(j + 3)
        for k in range(out.shape[1]):
            out[t, k] += a * matrix[u, k] + b * matrix[v, k] + c * matrix[w, k] + d * matrix[x, k]
    for j in range(whole, count):
        a = values[t, j]
        for k in range(out.shape[1]):
            out[t, k] += a * matrix[j, k]


@kernel
def lstm_forward(weights: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The states (T, H) along `inputs` (T, I), and three tapes for the backward pass."""
    T, width, H = len(inputs), len(weights), weights.shape[1] // 4
    seen, gates, cells = np.zeros((T + 1, width)), np.zeros((T, 4 * H)), np.zeros((2, T + 1, H))
    states, gain = np.empty((T, H)), np.full(4 * H, 0.5)
    gain[2 * H : 3 * H] = 1.0  # sigmoid(x) = (1 + tanh(x / 2)) / 2, so one loop serves all four gates
    forget, candidate, output = np.uint64(H), np.uint64(2 * H), np.uint64(3 * H)
    for t in range(T):
        for j in range(inputs.shape[1]):
            seen[t, H + j] = inputs[t, j]
        seen[t, width - 1] = 1.0
        _add_rows(gates, t, seen, width, weights)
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
    gates_bar, carried, cell_bar = np.empty((T, 4 * H)), np.zeros(H), np.zeros(H)
    forget, candidate, output = np.uint64(H), np.uint64(2 * H), np.uint64(3 * H)
    for step in range(T):
        t = np.uint64(T - 1 - step)
        for u in range(np.uint64(H)):
            i, f, g, o = gates[t, u], gates[t, forget + u], gates[t, candidate + u], gates[t, output + u]
            state_bar, squashed = states_bar[t, u] + carried[u], cells[1, t, u]
            total = cell_bar[u] + state_bar * o * (1.0 - squashed * squashed)
            gates_bar[t, u] = total * g * i * (1.0 - i)
            gates_bar[t, forget + u] = total * cells[0, t, u] * f * (1.0 - f)
            gates_bar[t, candidate + u] = total * i * (1.0 - g * g)
            gates_bar[t, output + u] = state_bar * squashed * o * (1.0 - o)
            cell_bar[u] = total * f
        for j in range(H):
            total = 0.0
            for k in range(4 * H):
                total += weights[j, k] * gates_bar[t, k]
            carried[j] = total
    return np.dot(seen[:T].T, gates_bar)
