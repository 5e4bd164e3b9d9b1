"""The prior on a network's weights, for `trend_uncertainty="weights"`.

    weights = mixing (scale[group] * latent),    latent ~ N(0, I),    log scale ~ N(mean, sd^2)

Each group of weights learns its own scale, so the data can switch off what they do not need. The LSTM has a
group for each gate and each source: its previous state, each input, and the bias. Powers of time are all but
collinear, so `mixing` puts the input weights' prior on orthonormal combinations of them.

The LSTM's readout is normal too, but is left out here: the likelihood integrates over it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from deepvar_pyro.families.deepvarwt.network import LSTM, Network

GATES = ("input", "forget", "candidate", "output")
LOG_RECURRENT_SCALE = (-2.0, 0.75)  # mean and sd; beyond a scale of about 3 the states turn chaotic
LOG_INPUT_SCALE = (-1.0, 1.5)  # also of the biases
LOG_SCALE_SD = 1.0  # for a user's module, about the size at which it draws its own weights
USUAL_SIZE = 0.1  # of weights that a module starts at zero
RIDGE = 1e-6  # keeps `mixing` finite for many powers


@dataclass(frozen=True, eq=False)
class WeightPrior:
    """A hierarchical normal prior on those weights of a network that are sampled."""

    network: Network  # what they drive: the LSTM up to its states, or a user's whole module
    names: list[str]  # of the groups
    group: np.ndarray  # (weights): the group of each
    log_scale: np.ndarray  # (2, groups): the mean and sd of each group's log scale
    mixing: np.ndarray  # acts on the weights laid out in this many rows
    fixed: np.ndarray  # the rest of the network's weights

    @property
    def gives_states(self) -> bool:
        """Whether the network's outputs are states that still need a readout, and not yet the trend."""
        return isinstance(self.network, LSTM)

    def weights(self, log_scale: np.ndarray, latent: np.ndarray) -> np.ndarray:
        """Return the sampled weights, from the two sites."""
        scaled = np.exp(log_scale)[self.group] * latent
        return (self.mixing @ scaled.reshape(len(self.mixing), -1)).ravel()

    def latent(self, log_scale: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Invert `weights`, along the last axis. Any readout after the sampled weights is ignored."""
        rows = weights[..., : len(self.group)].reshape(*weights.shape[:-1], len(self.mixing), -1)
        scaled = np.linalg.solve(self.mixing, rows).reshape(*weights.shape[:-1], -1)
        return scaled / np.exp(log_scale)[..., self.group]

    def forward(self, log_scale: np.ndarray, latent: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the network's outputs over the sample, and the tape that `backward` needs."""
        weights = np.append(self.weights(log_scale, latent), self.fixed)
        outputs, tape = self.network.forward(weights, self.network.clock.periods)
        return outputs, (log_scale, latent, tape)

    def backward(self, tape: Any, outputs_bar: np.ndarray) -> np.ndarray:
        """Turn a gradient in the outputs into that in the log scales, followed by that in the latents."""
        log_scale, latent, network_tape = tape
        weights_bar = self.network.backward(network_tape, outputs_bar)[: len(latent)]
        scaled_bar = (self.mixing.T @ weights_bar.reshape(len(self.mixing), -1)).ravel()
        latent_bar = np.exp(log_scale)[self.group] * scaled_bar
        return np.append(np.bincount(self.group, latent_bar * latent, len(log_scale)), latent_bar)


def weight_prior(network: Network) -> WeightPrior:
    """Return the prior for the paper's LSTM, or for a user's module."""
    return _lstm_prior(network) if isinstance(network, LSTM) else _module_prior(network)


def group_sizes(weights: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return the root mean square of each group of weights."""
    sizes = np.sqrt(np.bincount(group, weights**2) / np.bincount(group))
    return np.where(sizes > 0, sizes, USUAL_SIZE)


def _lstm_prior(network: LSTM) -> WeightPrior:
    hidden = network.hidden
    inputs = network.inputs(network.clock.periods)
    periods, width = inputs.shape
    centred = (inputs - inputs.mean(axis=0)) / np.sqrt(periods)
    root = np.linalg.qr(np.vstack([centred, RIDGE * np.eye(width)])).R
    whitening = np.linalg.inv(root * np.sign(root.diagonal())[:, None])
    mixing = block_diag(np.eye(hidden) / np.sqrt(hidden), whitening, 1.0)
    mixing[-1, hidden:-1] = -inputs.mean(axis=0) @ whitening

    sources = ["state", *(f"time {number + 1}" for number in range(width)), "bias"]
    source_of_row = np.maximum(np.arange(len(mixing)) - hidden + 1, 0)
    group = len(GATES) * source_of_row[:, None] + np.repeat(np.arange(len(GATES)), hidden)
    log_scale = np.repeat([LOG_RECURRENT_SCALE, *[LOG_INPUT_SCALE] * (width + 1)], len(GATES), axis=0).T
    return WeightPrior(
        LSTM(network.clock, hidden, hidden),
        [f"{source} to {gate}" for source in sources for gate in GATES],
        group.ravel(),
        log_scale,
        mixing,
        fixed=np.eye(hidden + 1, hidden).ravel(),  # a readout that returns the states
    )


def _module_prior(network: Network) -> WeightPrior:
    counts = [part.stop - part.start for part in network.groups.values()]
    group = np.repeat(np.arange(len(counts)), counts)
    sizes = group_sizes(network.initial(np.random.default_rng(0)), group)
    log_scale = np.stack([np.log(sizes), np.full(len(sizes), LOG_SCALE_SD)])
    return WeightPrior(network, list(network.groups), group, log_scale, np.eye(1), fixed=np.empty(0))
