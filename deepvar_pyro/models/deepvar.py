"""The Deep VAR as Pyro models: one for training the networks, one for the posterior of the last layer.

    y_t = anchor_t + C' [1, x_t] + scale * f(x_t) + e_t,      e_t ~ N(0, Sigma)

x_t holds the lags and regressors. The paper's model is f alone; the anchor and C are the linear path.
"""

import pyro
import pyro.distributions as dist
import torch
from torch import Tensor

from deepvar_pyro.models.network import Architecture, dropout_masks, run_networks


def network_model(shape: Architecture, inputs: Tensor, targets: Tensor, *, rows: int, priors: bool) -> None:
    """A batch of inputs (members, features, n) and standardised targets (members, m, n), out of `rows`.

    Errors are independent with unit variance here, so that the loss is the paper's squared error and each
    equation can stop on its own. Their covariance is estimated afterwards.
    """
    count, batch = len(inputs) * shape.networks, inputs.shape[-1]
    prior = dist.Normal(inputs.new_zeros(()), 1.0, validate_args=False).expand([count, shape.size])
    weights = pyro.sample("weights", prior.to_event(2).mask(priors))
    masks = None
    if shape.dropout:
        masks = dropout_masks(shape, torch.rand(shape.layers, count, shape.units, batch, dtype=inputs.dtype))
    mean, _ = run_networks(shape, weights, inputs, masks)
    with pyro.poutine.scale(scale=rows / batch):
        pyro.sample("y", dist.Normal(mean, 1.0, validate_args=False).to_event(3), obs=targets)
