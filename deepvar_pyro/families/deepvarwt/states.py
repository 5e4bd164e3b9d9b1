"""LSTM states as columns of the mean.

Every uncertain trend is `states(networks) @ projection`, read out with normal coefficients. The networks
are drawn from a prior, or trained, or lie about the trained one along the directions of its linearisation.
"""

import math

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.lstm import lstm_forward
from deepvar_pyro.families.deepvarwt.network import Clock

PRIOR_UNITS = 300
LAST_SWITCH = 1.5  # in sample lengths, so that the trend may also bend after the data end
SWITCH_SHARPNESS = 200.0
CELL_RANGE = 0.1  # small, so that tanh(cell) stays straight for several sample lengths
TANGENTS = 40
TANGENT_STEP = 1e-4


def states(networks: np.ndarray, clock: Clock, stop: int) -> np.ndarray:
    """Every network's states side by side, then a column of ones: (stop, units + 1)."""
    inputs = clock.inputs(stop)
    each = [lstm_forward(np.ascontiguousarray(weights), inputs)[0] for weights in networks]
    return np.hstack([*each, np.ones((stop, 1))])


def prior_networks(hidden: int, periods: int) -> np.ndarray:
    """An ensemble drawn from a long-memory prior, for Clock(periods, 1): (networks, H + 2, 4 H).

    Forget gates are open, so each cell adds up its candidate, which changes sign at a time of its own. A
    state is thus a line with one bend, and a normal readout of many makes the trend's slope a random walk.
    The first unit never switches: it is the straight line. The draw is fixed, being part of the model.
    """
    rng = np.random.default_rng(0)
    count = math.ceil(PRIOR_UNITS / hidden)
    units = count * hidden
    switches = LAST_SWITCH * (np.arange(units) + rng.uniform(size=units)) / units
    switches[0] = -1.0
    weights = np.zeros((count, hidden + 2, 4, hidden))
    weights[:, :hidden] = rng.uniform(-1, 1, (count, hidden, 4, hidden)) / hidden
    weights[:, hidden, 2] = SWITCH_SHARPNESS
    weights[:, -1, 0] = np.log(CELL_RANGE / periods)
    weights[:, -1, 1] = np.log(1e4 * periods)
    weights[:, -1, 2] = -SWITCH_SHARPNESS * switches.reshape(count, hidden)
    return weights.reshape(count, hidden + 2, 4 * hidden)


def prior_projections(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return projections from the prior networks' states to a straight line, and to each unit's bend."""
    units = np.eye(values.shape[1])[:, :-1]
    drift = _standardised(values, units[:, :1])
    bends = units - drift @ ((values @ drift).T @ (values @ units) / len(values))
    return drift, _standardised(values, bends)


def tangent_networks(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The trained network, then copies moved a little along random directions of weight space."""
    directions = rng.standard_normal((TANGENTS, *weights.shape))
    return np.concatenate([weights[None], weights + TANGENT_STEP * directions])


def own_projection(values: np.ndarray, hidden: int) -> np.ndarray:
    """Return the projection that picks out the first network's states."""
    return _standardised(values, np.eye(values.shape[1], hidden))


def tangent_projection(values: np.ndarray, readout: np.ndarray) -> np.ndarray:
    """Return the projection from `tangent_networks`' states to the trend's derivatives in the weights."""
    differences = np.vstack([-np.ones(TANGENTS), np.eye(TANGENTS)])
    return _standardised(values, np.pad(np.kron(differences, readout), ((0, 1), (0, 0))))


def principal(values: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """A projection rotated into its principal components over the sample, largest first."""
    columns = values @ projection
    rotated = projection @ np.linalg.eigh(columns.T @ columns)[1][:, ::-1]
    return rotated * np.where(values[-1] @ rotated < 0, -1.0, 1.0)


def _standardised(values: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """Rescale a projection so that its columns have mean 0 over the sample, and variances that sum to 1."""
    columns = values @ projection
    centred = projection.copy()
    centred[-1] -= columns.mean(axis=0)
    return centred / max(np.sqrt(columns.var(axis=0).sum()), 1e-12)
