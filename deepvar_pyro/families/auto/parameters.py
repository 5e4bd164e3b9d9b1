"""Auto's posterior as the user sees it. All of it follows from the draws that forecasts are made from."""

from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import labelled
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.auto.describe import link_label
from deepvar_pyro.families.auto.design import REGRESSOR, REGRESSOR_LAG
from deepvar_pyro.families.auto.holds import SPELLS
from deepvar_pyro.families.auto.linear import LinearModel, implied_var, reduced_spillovers
from deepvar_pyro.families.auto.spillovers import SIGNALS

# The gains that stay out of the table: constants, those of the design's units, and those that few have.
UNSHOWN = (
    "news_scale",
    "usual_variance",
    "least_variance",
    "unit",
    "variance_brake",
    "season_gain",
    "level_memory",
)


def shown_parameters(sample: Sample, model: LinearModel, lags: int, chains: int) -> xr.Dataset:
    """The implied VAR, the spillovers, each series' gains, and any links, holds and regressors' effects."""
    system, design = model.system, model.system.design
    names = np.array(sample.names, dtype=object)
    square: dict[str, Any] = {"equation": sample.names, "variable": sample.names}
    gains = {name: each[:, 0] for name, each in system.own.gains._asdict().items()}
    A, impact = implied_var(model, lags)
    shown = {
        "A": labelled(A, chains, lag=np.arange(1, lags + 1), **square),
        "Sigma": labelled(impact @ impact.mT, chains, **square),
    }
    del impact  # large, for many series
    shown["spillover"] = labelled(reduced_spillovers(system), chains, signal=list(SIGNALS), **square)
    shown["spillover_scale"] = labelled(
        np.exp(system.draws.log_spillover_scale), chains, equation=sample.names
    )
    shown |= {
        name: labelled(gains[name], chains, series=sample.names) for name in gains if name not in UNSHOWN
    }
    for name, dimension, having in (
        ("season_gain", "seasonal_series", design.switches.seasonal > 0),
        ("level_memory", "returning_series", (design.switches.level_returns > 0) & ~design.is_sum),
    ):
        if having.any():
            shown[name] = labelled(gains[name][:, having], chains, **{dimension: list(names[having])})

    per_z = model.own.units_per_z[:, None]
    if design.links.linked.any():
        place, series = np.nonzero(design.links.leaders >= 0)
        slopes = (
            system.own.link_effects[0][:, 0] * per_z / np.where(design.links.in_logs > 0, model.levels, 1)
        )
        labels = list(map(link_label, names[series], names[design.links.leaders[place, series]]))
        shown["link_slope"] = labelled(slopes[:, place, series], chains, link=labels)
    if design.holds.by_chance.any():
        labels, chances = [], []
        for at, holder in enumerate(np.flatnonzero(design.holds.by_chance)):
            places = [f"in place {each + 1} of its season" for each in range(design.holds.season[holder])]
            situations = places or [f"after {each} at rest" for each in (0, *SPELLS)]
            labels += [f"{names[holder]} {each}" for each in situations]
            chances.append(system.draws.hold_chance[:, : len(situations), at])
        shown["hold_chance"] = labelled(np.hstack(chances), chains, situation=labels)
    if regressors := list(sample.exog.columns):
        effects = system.own.effects[:, 0, : len(design.cycle_of_column)]
        lasting, trailing = (
            effects[:, design.cycle_of_column == each] for each in (REGRESSOR, REGRESSOR_LAG)
        )
        on_z = lasting - trailing.reshape(len(effects), len(regressors), -1, len(names)).sum(axis=2)
        on_impact = on_z * per_z / design.regressor_change[:, None]
        # A regressor also reaches a series through its leaders.
        through = system.own.loadings[:, 0] * design.links.input_slopes(model.levels) * per_z
        for each in design.links.order[design.links.linked[design.links.order]]:
            on_impact[..., each] += np.vecdot(
                on_impact[..., design.links.leaders[:, each]], through[:, None, :, each]
            )
        shown["effect"] = labelled(on_impact, chains, regressor=regressors, series=sample.names)
    return xr.Dataset(shown)
