"""The network that draws the trend from time alone: what any such network offers, and the paper's LSTM.

A network holds no weights. They are one flat vector, which an optimiser or a sampler passes in.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.training import trend_backward, trend_forward

if TYPE_CHECKING:
    from torch import Tensor


class Clock(NamedTuple):
    """A network's input is time alone: powers of s = t / T, and optionally of 1 / t."""

    periods: int
    powers: int
    reciprocals: bool = False

    @property
    def width(self) -> int:
        """The number of inputs."""
        return self.powers * (2 if self.reciprocals else 1)

    def inputs(self, stop: int) -> np.ndarray:
        """The inputs for t = 1, ..., stop. T stays fixed, so s passes 1 in a forecast."""
        t = np.arange(1.0, stop + 1)[:, None]
        powers = np.arange(1, self.powers + 1)
        return np.hstack([(t / self.periods) ** powers, t ** -powers[: self.powers * self.reciprocals]])


@dataclass(frozen=True, eq=False)
class Network(ABC):
    """A map from weights to the trend mu of `series` series."""

    clock: Clock
    series: int

    @property
    @abstractmethod
    def groups(self) -> dict[str, slice]:
        """Where each kind of weight lies in the flat vector, in order."""

    @abstractmethod
    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Draw weights from which to start training."""

    @abstractmethod
    def forward(self, weights: np.ndarray, stop: int) -> tuple[np.ndarray, Any]:
        """Return mu (stop, m), and the tape that `backward` needs."""

    @abstractmethod
    def backward(self, tape: Any, mu_bar: np.ndarray) -> np.ndarray:
        """Turn a gradient in mu into the gradient in the weights."""

    @abstractmethod
    def torch_trend(self, weights: "Tensor") -> "Tensor":
        """Return mu over the sample (..., T, m) from weights (..., size), differentiably, for Pyro models."""

    def least_squares(self, weights: "Tensor", target: np.ndarray) -> "Tensor":
        """Return minus the trend's mean squared error. A NaN in the target (T, m) counts as no error."""
        mu = self.torch_trend(weights)
        errors = mu - mu.new_tensor(target)
        return -errors.masked_fill(mu.new_tensor(target).isnan(), 0.0).square().mean(dim=(-2, -1))

    @property
    def size(self) -> int:
        """The number of weights."""
        return max(group.stop for group in self.groups.values())

    def inputs(self, stop: int) -> np.ndarray:
        """The clock's inputs. Those of the sample are kept, since every gradient step reads them."""
        return self._sample_inputs if stop == self.clock.periods else self.clock.inputs(stop)

    def trend(self, weights: np.ndarray, stop: int | None = None) -> np.ndarray:
        """Return mu (..., stop, m) from weights (..., size); by default over the sample."""
        stop = self.clock.periods if stop is None else stop
        rows = np.array(weights, dtype=float, order="C").reshape(-1, self.size)
        return np.reshape([self._path(row, stop) for row in rows], (*weights.shape[:-1], stop, self.series))

    @property
    def arbitrary_weights(self) -> np.ndarray:
        """Fixed weights of no pattern, at which to try the network."""
        return 0.3 * np.sin(np.arange(1.0, self.size + 1) ** 2)

    def fingerprint(self) -> np.ndarray:
        """The trend at those weights, by which a saved fit recognises a user's module."""
        return self.trend(self.arbitrary_weights)

    @property
    def looks_ahead(self) -> bool:
        """Whether the trend in a period depends on later rows, as under attention without a causal mask."""
        return False

    def _path(self, weights: np.ndarray, stop: int) -> np.ndarray:
        return self.forward(weights, stop)[0]

    @cached_property
    def _sample_inputs(self) -> np.ndarray:
        return self.clock.inputs(self.clock.periods)


@dataclass(frozen=True, eq=False)
class LSTM(Network):
    """The paper's trend: mu_t = W h_t + b, where h_t = LSTM(h_{t-1}, x_t) has `hidden` units."""

    hidden: int

    @cached_property
    def groups(self) -> dict[str, slice]:
        gates = 4 * self.hidden
        sizes = {
            "recurrent": self.hidden * gates,
            "input": self.clock.width * gates,
            "bias": gates,
            "readout": (self.hidden + 1) * self.series,
        }
        return consecutive(sizes)

    def initial(self, rng: np.random.Generator) -> np.ndarray:
        """Draw weights as torch draws those of an LSTM, which sums two biases, and of a linear layer."""
        cell = rng.uniform(-1, 1, (self.hidden + self.clock.width + 2, 4 * self.hidden))
        cell[-2] += cell[-1]
        readout = rng.uniform(-1, 1, (self.hidden + 1) * self.series)
        return np.append(cell[:-1], readout) / np.sqrt(self.hidden)

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """View the weights as the cell's (H + inputs + 1, 4 H) and the readout's (H + 1, m), biases last."""
        cell, readout = np.split(weights, [self.groups["readout"].start])
        return cell.reshape(-1, 4 * self.hidden), readout.reshape(-1, self.series)

    def forward(self, weights: np.ndarray, stop: int) -> tuple[np.ndarray, Any]:
        inputs = self.inputs(stop)
        mu, tape = trend_forward(weights, inputs, self.hidden)
        return mu, (weights, inputs, tape)

    def backward(self, tape: Any, mu_bar: np.ndarray) -> np.ndarray:
        return trend_backward(*tape, mu_bar)

    def torch_trend(self, weights: "Tensor") -> "Tensor":
        from deepvar_pyro.families.deepvarwt.kernels.autograd import lstm_trend

        return lstm_trend(weights, inputs=self._sample_inputs, hidden=self.hidden)

    def least_squares(self, weights: "Tensor", target: np.ndarray) -> "Tensor":
        from deepvar_pyro.families.deepvarwt.kernels.autograd import lstm_least_squares

        return lstm_least_squares(weights, inputs=self._sample_inputs, hidden=self.hidden, target=target)


def consecutive(sizes: dict[str, int]) -> dict[str, slice]:
    """Lay parts of these sizes end to end."""
    stops = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(stop - size, stop) for (name, size), stop in zip(sizes.items(), stops, strict=True)}
