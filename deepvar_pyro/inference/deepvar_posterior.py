"""From a Deep VAR's point estimate to its last layer's posterior, and from draws of that to a predictor."""

from dataclasses import replace

import numpy as np

from deepvar_pyro.inference.deepvar_map import Estimate
from deepvar_pyro.models.network_last_layer import LastLayer
from deepvar_pyro.models.network_predictor import Predictor

COMPONENTS = 8
# Prior sds, in each equation's residual sds: of the intercept's move, and of the readout's whole effect.
INTERCEPT_SD = 5.0
READOUT_SD = 0.25


def with_components(point: Estimate) -> Predictor:
    """The predictor with the leading principal components of its last hidden units, of total variance 1."""
    count, total, products = len(point.features), 0.0, 0.0
    for _, hidden in point.predictor.ensemble(point.features):
        units = hidden.astype(float)
        total, products = total + units.sum(axis=1, keepdims=True), products + units.mT @ units
    mean = np.asarray(total) / count
    variances, axes = np.linalg.eigh(products / count - mean.mT @ mean)
    kept = slice(-1, -COMPONENTS - 1, -1)
    loadings = axes[..., kept] / np.sqrt(variances[:, kept].sum(axis=1).clip(min=1e-8))[:, None, None]
    return replace(point.predictor, components=np.concatenate([-mean @ loadings, loadings], axis=1))


def last_layer(point: Estimate, predictor: Predictor, *, linear: bool) -> LastLayer:
    """The design's columns are 1, the features if there is a linear path, and each network's components."""
    outputs, z = predictor.network_parts(point.features)
    (networks, count, K), m, scale = z.shape, len(predictor.scale), predictor.scale
    # A row's output comes from members that never trained on it, if any: else Sigma would be too small.
    targets = (point.linear.residuals - np.where(np.isnan(point.outputs), outputs, point.outputs)) / scale
    width = point.features.shape[1] if linear else 0
    design = np.hstack([np.ones((count, 1)), point.features[:, :width], *z])
    own = 1 + width + K * (np.arange(m)[:, None] % networks) + np.arange(K)
    rows = np.hstack([np.tile(np.arange(1 + width), (m, 1)), own])
    # The linear path keeps its own prior; the readout's is centred where training left it.
    slopes, slope_sd = point.linear.coefficients[1 : 1 + width] / scale, point.linear.prior_sd[:width]
    prior_mean = np.vstack([np.zeros((1, m)), -slopes, np.zeros((K, m))])
    prior_sd = np.vstack([np.full((1, m), INTERCEPT_SD), slope_sd, np.full((K, m), READOUT_SD)])
    free = rows.ravel(), np.arange(m).repeat(rows.shape[1])
    L0 = np.linalg.cholesky(point.Sigma / np.outer(scale, scale))
    return LastLayer(design, targets, free, prior_mean.T.ravel(), prior_sd.T.ravel(), L0)


def with_draws(predictor: Predictor, layer: LastLayer, points: np.ndarray) -> tuple[Predictor, np.ndarray]:
    """The predictor with one last layer for each of the points (draws, size), and each one's Sigma."""
    B, T = layer.unpack(points)
    scale, K = predictor.scale, predictor.components.shape[-1]
    moves = B[:, *layer.free].reshape(len(B), len(scale), -1).mT * scale  # (draws, q, m)
    coefficients = predictor.coefficients.repeat(len(B), axis=0)
    coefficients[:, : moves.shape[1] - K] += moves[:, :-K]
    L = scale[:, None] * (layer.L0 @ T)
    return replace(predictor, coefficients=coefficients, readout=moves[:, -K:]), L @ L.mT
