"""Auto on data drawn from its own prior: python inference/auto_calibration.py [--replications N]

Simulation-based calibration on three quarterly series: one with a season, one linked to it, and one that is
correlated with them. The constants of the model are held at those of a pilot table, as the model takes them.
"""

from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyro
from scipy.stats import chisquare
from study import TINY, kept, plain_arguments, show

import deepvar_pyro as dv
from deepvar_pyro.families.auto import estimate
from deepvar_pyro.families.auto.bounds import stated_bounds
from deepvar_pyro.families.auto.priors import COORDINATES
from deepvar_pyro.families.auto.survey import survey
from deepvar_pyro.inference.runtime import isolated_torch

PERIODS = 100
BINS = 10


def pilot() -> dv.Fit:
    """Series that stay far above zero, so that tables drawn in their units do too."""
    steps = np.random.default_rng(0).normal(size=(3, PERIODS))
    leader = 300 + steps[0].cumsum() + np.tile([2, 0, -3, 1], PERIODS // 4)
    table = {"a": leader, "b": leader + 0.3 * steps[1], "c": 300 + (0.6 * steps[0] + steps[2]).cumsum()}
    return dv.Auto().fit(pd.DataFrame(table, pd.period_range("2000Q1", periods=PERIODS, freq="Q")))


def replicate(template: dv.Fit, seed: int) -> pd.DataFrame | None:
    """The truth, its posterior mean and its rank, by quantity. None if the table leaves the scale's range."""
    with isolated_torch(seed):
        nodes = pyro.poutine.trace(pyro.poutine.uncondition(template.to_pyro().model)).get_trace().nodes
    table = pd.DataFrame(nodes["y"]["value"].numpy(), template.data.index, template.data.columns)
    if not ((table > template.data.min() / 8) & (table < 1.8 * template.data.iloc[-1])).all(axis=None):
        return None
    sample, coupling = template.state.sample, template._system.coupling
    surveyed = survey(sample, stated_bounds(sample, ()), {})
    with (
        patch.object(estimate, "survey", lambda *_: surveyed),
        patch.object(estimate, "couple", lambda *_: coupling),
    ):
        fit = dv.Auto().fit(table, seed=seed, progress=False)
    found = []
    for site, drawn in fit.to_pyro().samples.items():
        true = nodes[site]["value"]
        ranks, means = (drawn < true).double().mean(0), drawn.mean(0)
        for quantity, at in quantities(site, template).items():
            found.append((quantity, true[at].item(), means[at].item(), ranks[at].item()))
    return pd.DataFrame(found, columns=["quantity", "truth", "mean", "rank"])


def quantities(site: str, template: dv.Fit) -> dict[str, tuple[int, ...]]:
    """The entries of a site that are ranked, by name."""
    design, coupling = template._system.design, template._system.coupling
    first, *_, last = design.links.order
    (linked,) = np.flatnonzero(design.links.linked)
    if site.removeprefix("free_") in COORDINATES:
        return {
            f"{site.removeprefix('free_')}, {role}": (at,)
            for role, at in (("first", first), ("linked", linked))
        }
    return {
        "coefficients": {"seasonal wave": (0, linked), "link's slope": (len(design.cycle_of_column), linked)},
        "log_spillover_scale": {"spillovers' scale": (last,)},
        "white_spillover": {f"spillover {row}": (row, last) for row in (0, 4, 10)},
        "white_same_period": {"correlation": (0, int(coupling.shock_sd.argmin()))},
    }[site]


def summarise(draws: pd.DataFrame) -> pd.Series:
    counts = np.histogram(draws["rank"], BINS, (0, 1))[0]
    return pd.Series(
        {
            "p of uniform ranks": chisquare(counts).pvalue,
            "90% intervals cover": draws["rank"].between(0.05, 0.95).mean(),
            "correlation with the truth": draws["truth"].corr(draws["mean"]),
        }
    )


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("--replications", type=int, default=3 if TINY else 200)
    count = parser.parse_args().replications
    template = pilot()
    results = [kept(f"auto-calibration/{seed}", partial(replicate, template, seed)) for seed in range(count)]
    tables = [each for each in results if each is not None]
    table = pd.concat(tables).groupby("quantity", sort=False)[["truth", "mean", "rank"]].apply(summarise)
    show(f"{len(tables)} of {count} tables stayed in range", table)


if __name__ == "__main__":
    main()
