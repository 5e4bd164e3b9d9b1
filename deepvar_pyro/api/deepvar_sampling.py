"""Draws of a Deep VAR's last layer, by NUTS or SVI, with the verdict on them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.convergence import effective_size, pareto_k, r_hat
from deepvar_pyro.inference.deepvar_map import Estimate
from deepvar_pyro.inference.deepvar_posterior import last_layer, with_components, with_draws
from deepvar_pyro.inference.methods import NUTS, SVI
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.verdicts import Verdict, nuts_verdict, svi_verdict
from deepvar_pyro.models.network_last_layer import LastLayer
from deepvar_pyro.models.network_predictor import Predictor

Result = tuple[np.ndarray, dict[str, xr.Dataset], Verdict]  # points (chain, draw, size), and groups to keep


class Sampled(NamedTuple):
    predictor: Predictor
    Sigma: np.ndarray  # (draws, m, m)
    chains: int
    groups: dict[str, xr.Dataset]
    verdict: Verdict


def sample_last_layer(
    point: Estimate, linear: bool, method: NUTS | SVI, seed: int, progress: Progress
) -> Sampled:
    predictor = with_components(point)
    layer = last_layer(point, predictor, linear=linear)
    if isinstance(method, NUTS):
        points, groups, verdict = _by_nuts(layer, method, seed, progress)
    else:
        points, groups, verdict = _by_svi(layer, method, seed, progress)
    return Sampled(
        *with_draws(predictor, layer, points.reshape(-1, layer.size)), len(points), groups, verdict
    )


def _by_nuts(layer: LastLayer, settings: NUTS, seed: int, progress: Progress) -> Result:
    from deepvar_pyro.inference.nuts import sample_nuts
    from deepvar_pyro.inference.pyro_nuts import sample_pyro

    def start(rng: np.random.Generator) -> dict[str, np.ndarray]:
        return dict(
            zip("uv", np.split(rng.uniform(-1, 1, layer.size), [len(layer.whitening[0])]), strict=True)
        )

    if settings.engine == "pyro":
        points, statistics = sample_pyro(layer.model, start, settings, seed, progress)
    else:
        points, statistics = sample_nuts(layer.density, layer.size, settings, seed, progress)
    worst = float(np.nanmax(r_hat(points))), float(np.nanmin(effective_size(points)))
    verdict = nuts_verdict(*worst, int(statistics["diverging"].sum()), settings.chains * settings.draws)
    return points, {"sample_stats": statistics}, verdict


def _by_svi(layer: LastLayer, settings: SVI, seed: int, progress: Progress) -> Result:
    from deepvar_pyro.inference.svi import run_svi

    result = run_svi(layer.density, layer.size, settings, seed, progress)
    verdict = svi_verdict(pareto_k(result.log_ratios), len(result.losses), result.converged)
    return result.draws[None], {}, verdict
