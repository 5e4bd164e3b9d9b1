"""Auto's system in the groups of a fit's state, and the migration of fits saved in format 2."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import block_diag
from scipy.special import logit

from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.state import State
from deepvar_pyro.families.auto.design import Design, from_dataset
from deepvar_pyro.families.auto.holds import Holds
from deepvar_pyro.families.auto.links import Links
from deepvar_pyro.families.auto.priors import Switches
from deepvar_pyro.families.auto.recursion import Draws, System
from deepvar_pyro.families.auto.spillovers import SIGNALS, Coupling
from deepvar_pyro.families.auto.survey import column_kinds

FORMAT_2_ECHO = 0.35


def as_group(draws: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """Arrays whose first axis is the draws, one chain after another, as a group of the state."""
    return xr.Dataset(
        {
            name: (
                ("chain", "draw", *(f"{name}_{axis}" for axis in range(1, each.ndim))),
                each.reshape(chains, len(each) // chains, *each.shape[1:]),
            )
            for name, each in draws.items()
        }
    )


def read_system(state: State) -> System:
    """The model at all the draws of a fit."""
    groups = state.groups
    if "coupling" not in groups:
        return _from_format_2(state)
    arrays = (groups["auto"][name].to_numpy() for name in Draws._fields)
    draws = Draws(*(each.reshape(state.count, *each.shape[2:]) for each in arrays))
    return System(from_dataset(Design, groups["design"]), from_dataset(Coupling, groups["coupling"]), draws)


def _from_format_2(state: State) -> System:
    """That model is today's with no links or holds, in which each draw is its own reference.

    Its scores were u = B' signals + L eps. With D the diagonal of L and C = I - D L^-1, that is
    u = (I - C) B' signals + C u + D eps: each series given those before it.
    """
    own = state.groups["auto"]
    design = _design_from_format_2(state)
    factor = flat(own["shock_factor"])
    n, m, _ = factor.shape
    shock_sd = np.linalg.diagonal(factor)
    unmixing = shock_sd[..., None] * np.linalg.inv(factor)
    scales = flat(state.posterior["spillover_scale"])
    basis = block_diag(*own["prior_roots"].to_numpy())
    spillover = (unmixing[:, None] @ flat(state.posterior["spillover"])).mT.reshape(n, -1, m)
    earlier = np.arange(m - 1)[:, None] < np.arange(m)

    def padded(values: np.ndarray, rows: int) -> np.ndarray:
        return np.pad(values, ((0, 0), (0, rows - values.shape[1]), (0, 0)))

    features = len(SIGNALS) * (m + 1)
    later_coordinates = np.broadcast_to([logit(FORMAT_2_ECHO), 0.0], (n, m, 2))
    draws = Draws(
        coordinates=np.concatenate([flat(own["coordinates"]), later_coordinates], axis=-1),
        coefficients=padded(
            own["coefficients"].to_numpy().reshape(n, own.sizes["column"], m), len(design.column_sd)
        ),
        log_spillover_scale=np.log(scales),
        white_spillover=padded(np.linalg.inv(basis) @ spillover / scales[:, None], features),
        white_same_period=-unmixing.mT[:, :-1] * earlier,
        hold_chance=np.zeros((n, 0, 0)),
        shock_sd=shock_sd,
    )
    coupling = Coupling(
        reference_coordinates=draws.coordinates[:0],
        reference_coefficients=draws.coefficients[:0],
        basis=basis,
        feature_sd=padded(np.ones((1, len(basis), m)), features)[0],
        others_only=np.zeros(len(SIGNALS)),
        peers=np.where(earlier, np.arange(m - 1)[:, None], -1),
        peer_roots=earlier.T[:, None] * np.eye(m - 1),
        shock_sd=np.zeros(0),
    )
    return System(design, coupling, draws)


def _design_from_format_2(state: State) -> Design:
    old = {str(name): each.to_numpy() for name, each in state.groups["design"].data_vars.items()}
    m = len(old["centre"])
    kinds = column_kinds(state.sample, old["periods"], 0)
    more = ((0, len(kinds) - len(old["cycle_of_column"])), (0, 0))
    column_sd, line = np.pad(old["column_sd"], more), np.pad(old["line"], more)
    seasonal = column_sd[kinds == 0].any(axis=0).astype(float)
    bounds = state.groups["auto"]["bounds"].to_numpy()
    is_level = [state.sample.transforms[name] == "level" for name in state.sample.names]
    none = np.zeros(m)
    changed: dict[str, Any] = {
        "profiles": np.zeros((1, 0)),
        "cycle_of_column": kinds,
        "column_mean": 0 * column_sd,
        "column_sd": column_sd,
        "line": line,
        "resting_line": line,
        # That format guessed floors for transformed series too, where zero means nothing.
        "bounds": np.where(is_level, bounds, [[-np.inf], [np.inf]]),
        "guessed_floor": none,
        "switches": Switches(
            old["log_units"], old["noise"], seasonal, none, none, none, none + 1, none, none
        ),
        "links": Links.none(m),
        "holds": Holds.none(m),
    }
    every: dict[str, Any] = old | changed
    return Design(**{field.name: every[field.name] for field in fields(Design)})
