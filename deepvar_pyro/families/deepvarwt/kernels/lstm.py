"""A one-layer LSTM, as torch.nn.LSTM computes it, and its gradient through time.

`weights` is (H + I + 1, 4 H): rows for the previous state, the inputs and the bias; columns for the input,
forget, candidate and output gates.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import in_place, inner, kernel
from deepvar_pyro.kernels.primitives import add_product, fma, set_product

PERIODS_AT_ONCE = 32  # in the sum over time, so that they stay in the nearest cache


@in_place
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
    T = len(inputs)
    width = len(weights)
    H = weights.shape[1] // 4
    seen = np.zeros((T + 1, width))
    gates = np.empty((T, 4 * H))
    cells = np.zeros((2, T + 1, H))
    states = np.empty((T, H))
    gain = np.empty(4 * H)
    for k in range(4 * H):  # sigmoid(x) = (1 + tanh(x / 2)) / 2, so one loop serves all four gates
        gain[k] = 1.0 if k // H == 2 else 0.5
    _forward(weights, inputs, gain, states, seen, gates, cells)
    return states, seen, gates, cells


@inner
def lstm_backward(
    weights: np.ndarray,
    seen: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    states_bar: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the gradient in `weights` to `out`."""
    T, H = states_bar.shape
    gates_bar = np.empty(gates.shape)
    recurrent = np.empty((4 * H, H))
    for k in range(4 * H):
        for u in range(H):
            recurrent[k, u] = weights[u, k]
    _backward(recurrent, gates, cells, states_bar, np.zeros((2, H)), gates_bar)
    for t in range(0, T, PERIODS_AT_ONCE):
        add_product(out, 1.0, seen[t : min(t + PERIODS_AT_ONCE, T)].T, gates_bar[t:])


@in_place
def _forward(
    weights: np.ndarray,
    inputs: np.ndarray,
    gain: np.ndarray,
    states: np.ndarray,
    seen: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
) -> None:
    T, H = states.shape
    forget = np.uint64(H)
    candidate = np.uint64(2 * H)
    output = np.uint64(3 * H)
    for t in range(T):
        for j in range(inputs.shape[1]):
            seen[t, H + j] = inputs[t, j]
        seen[t, len(weights) - 1] = 1.0
        set_product(gates[t:], 1.0, seen[t : t + 1], weights)
        for k in range(4 * H):
            gates[t, k] = gain[k] * _tanh(gain[k] * gates[t, k]) + (1.0 - gain[k])
        for u in range(np.uint64(H)):
            cells[0, t + 1, u] = gates[t, forget + u] * cells[0, t, u] + gates[t, u] * gates[t, candidate + u]
        for k in range(H):
            cells[1, t, k] = _tanh(cells[0, t + 1, k])
        for u in range(np.uint64(H)):
            states[t, u] = seen[t + 1, u] = gates[t, output + u] * cells[1, t, u]


@in_place
def _backward(
    recurrent: np.ndarray,
    gates: np.ndarray,
    cells: np.ndarray,
    states_bar: np.ndarray,
    carried: np.ndarray,
    gates_bar: np.ndarray,
) -> None:
    """`carried` holds what later periods add to the gradients in the state and in the cell."""
    T, H = states_bar.shape
    forget = np.uint64(H)
    candidate = np.uint64(2 * H)
    output = np.uint64(3 * H)
    for step in range(T):
        t = np.uint64(T - 1 - step)
        for u in range(np.uint64(H)):
            i = gates[t, u]
            f = gates[t, forget + u]
            g = gates[t, candidate + u]
            o = gates[t, output + u]
            state_bar = states_bar[t, u] + carried[0, u]
            squashed = cells[1, t, u]
            total = carried[1, u] + state_bar * o * (1.0 - squashed * squashed)
            gates_bar[t, u] = total * g * i * (1.0 - i)
            gates_bar[t, forget + u] = total * cells[0, t, u] * f * (1.0 - f)
            gates_bar[t, candidate + u] = total * i * (1.0 - g * g)
            gates_bar[t, output + u] = state_bar * squashed * o * (1.0 - o)
            carried[1, u] = total * f
        set_product(carried, 1.0, gates_bar[T - 1 - step : T - step], recurrent)
