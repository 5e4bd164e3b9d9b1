"""Draws on the standardised scale, turned into labelled arrays in the user's units."""

from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import labelled, var_block
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.kernels.volatility import (
    MIN_DEGREES,
    mixing_multiplier,
    volatility_coefficients,
)
from deepvar_pyro.families.deepvarwt.posterior import Parameters, complete
from deepvar_pyro.families.deepvarwt.problem import Problem

TERM_DIMS = {"polynomial": "degree", "season": "term", "effect": "regressor"}


def as_posterior(design: Design, problem: Problem, drawn: Parameters, chains: int) -> xr.Dataset:
    """The parameters that `fit.posterior` shows."""
    names = design.sample.names
    series_sd = design.series_sd
    sites = problem.split(drawn.theta)
    posterior = _var_block(design, drawn, chains)
    edges = np.cumsum([block.values.shape[1] for block in problem.blocks])
    for block, values in zip(
        problem.blocks, np.split(drawn.coefficients * series_sd, edges, axis=1), strict=False
    ):
        if block.name in ("intercept", "drift"):
            shift = design.centre if block.name == "intercept" else 0.0
            posterior[block.name] = labelled(values[:, 0] + shift, chains, series=names)
            continue
        labels: Any = np.arange(1, values.shape[1] + 1)
        if block.name == "effect":
            labels = list(design.sample.exog.columns)
            values = values / design.regressor_sd[:, None]
        dim = TERM_DIMS.get(block.name, f"{block.name}_component")
        posterior[block.name] = labelled(values, chains, **{dim: labels}, series=names)
    for at, block in enumerate(problem.scaled_blocks):
        scales = np.exp(sites["log_column_scale"][:, at]) * series_sd
        posterior[f"{block.name}_scale"] = labelled(scales, chains, series=names)
    if problem.stochastic:
        hyper = sites["volatility_hyper"]
        posterior["volatility_step"] = labelled(np.exp(hyper[:, :2]), chains, part=["shared", "contrast"])
        posterior["volatility_persistence"] = labelled(1 / (1 + np.exp(-hyper[:, 2])), chains)
    if problem.student:
        posterior["nu"] = labelled(MIN_DEGREES + np.exp(sites["log_excess_degrees"][:, 0]), chains)
    return posterior


def latent_group(design: Design, problem: Problem, drawn: Parameters, chains: int) -> xr.Dataset:
    """Label each draw's latent values: the missing cells, and the paths of the shocks' scales."""
    sites = problem.split(drawn.theta)
    target = problem.target
    series = np.nonzero(problem.unobserved)[1]
    known = design.fixed_trend[problem.unobserved]
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = {
        "missing": (("cell",), design.centre[series] + design.series_sd[series] * (drawn.missing + known))
    }
    if problem.stochastic:
        pairs = zip(sites["volatility_hyper"], sites["volatility_latent"], strict=True)
        paths = [volatility_coefficients(*pair, target.frequencies, target.rotation) for pair in pairs]
        arrays["log_volatility"] = (("shock", "cosine"), np.array(paths))
    if problem.student:
        multipliers = [
            mixing_multiplier(each, len(design.centre)) for each in sites["log_excess_degrees"][:, 0]
        ]
        arrays["log_mixing"] = (("period",), (np.c_[multipliers] * sites["mixing_latent"]).astype(np.float32))
    shape = (chains, len(drawn.theta) // chains)
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
            for name, (dims, values) in arrays.items()
        }
    )


def traces_group(
    design: Design, problem: Problem, losses: np.ndarray, points: dict[int, np.ndarray]
) -> xr.Dataset:
    """The loss at each step, and A and Sigma at the given steps."""
    block = _var_block(design, complete(problem, np.array(list(points.values())), None), 1)
    traces = block.isel(chain=0, drop=True).rename(draw="checkpoint").assign_coords(checkpoint=list(points))
    return traces.assign(loss=("step", losses))


def start_group(sites: dict[str, np.ndarray]) -> xr.Dataset:
    """The VAR block at the mode, from which an update starts."""
    dims = {"dynamics": ("lag", "row", "column"), "log_shock_sd": ("row",), "shock_links": ("link",)}
    return xr.Dataset({site: (dim, sites[site]) for site, dim in dims.items()})


def _var_block(design: Design, drawn: Parameters, chains: int) -> xr.Dataset:
    L = design.series_sd[:, None] * drawn.L
    return var_block(
        design.series_sd[:, None] * drawn.A / design.series_sd, L @ L.mT, chains, design.sample.names
    )
