"""Auto on data drawn from its own prior: python inference/auto_calibration.py [--replications N]

Simulation-based calibration of the first step on one quarterly series with a season, and then of whole fits
to three linked series. The design's constants are held at those of a pilot table, as the model takes them.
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
from deepvar_pyro.families.auto.design import make_design
from deepvar_pyro.families.auto.priors import COORDINATES
from deepvar_pyro.inference.runtime import isolated_torch

PERIODS = 100
BINS = 10


def pilot(series: int) -> dv.Fit:
    """Seasonal series that stay far above zero, so that tables drawn in their units do too."""
    rng = np.random.default_rng(0)
    values = (
        300
        + rng.normal(size=(PERIODS, series)).cumsum(axis=0)
        + np.tile([2, 0, -3, 1], PERIODS // 4)[:, None]
    )
    return dv.Auto().fit(pd.DataFrame(values, pd.period_range("2000Q1", periods=PERIODS, freq="Q")))


def replicate(template: dv.Fit, linked: bool, seed: int) -> pd.DataFrame | None:
    """The truth, its posterior mean and its rank, by quantity. None if the table leaves the scale's range."""
    program = template.to_pyro()
    apart = {
        "white_spillover": 0 * program.samples["white_spillover"][0],
        "precision_diagonal": program.samples["precision_diagonal"][0] ** 0,
    }
    # The first step takes each series' scores to have unit variance.
    held = unit_variances(template, seed) if linked else apart
    model = pyro.poutine.condition(pyro.poutine.uncondition(program.model), held)
    with isolated_torch(seed):
        nodes = pyro.poutine.trace(model).get_trace().nodes
    table = pd.DataFrame(nodes["y"]["value"].numpy(), template.data.index, template.data.columns)
    if not ((table > template.data.min() / 8) & (table < 2 * template.data[-8:].max())).all(axis=None):
        return None
    fixed = make_design(template.state.sample)
    with patch.object(estimate, "make_design", lambda sample: fixed):
        fit = dv.Auto().fit(table, seed=seed)
    draws = {site: values.numpy() for site, values in fit.to_pyro().samples.items()}
    truth = {site: nodes[site]["value"].numpy() for site in draws}
    rows = [(name, draws[f"free_{name}"][:, 0], truth[f"free_{name}"][0]) for name in COORDINATES]
    rows.append(("first seasonal wave", draws["coefficients"][:, 0, 0], truth["coefficients"][0, 0]))
    if linked:
        for kind in (0, 1):
            at = kind * table.shape[1] + 1, 0
            drawn = draws["white_spillover"][:, *at] * np.exp(draws["log_spillover_scale"][:, 0])
            rows.append(
                (
                    f"spillover {kind}",
                    drawn,
                    truth["white_spillover"][at] * np.exp(truth["log_spillover_scale"][0]),
                )
            )
        rows.append(("correlation", correlation(draws), correlation(truth)))
    found = [(name, true, drawn.mean(), (drawn < true).mean()) for name, drawn, true in rows]
    return pd.DataFrame(found, columns=["quantity", "truth", "mean", "rank"])


def covariance(sites: dict[str, np.ndarray]) -> np.ndarray:
    diagonal = np.sqrt(sites["precision_diagonal"])
    bartlett = diagonal[..., None] * np.eye(diagonal.shape[-1])
    bartlett[..., *np.tril_indices(diagonal.shape[-1], -1)] = sites["precision_links"]
    return np.linalg.inv(bartlett @ bartlett.mT)


def correlation(sites: dict[str, np.ndarray]) -> np.ndarray:
    matrix = covariance(sites)
    return matrix[..., 0, 1] / np.sqrt(matrix[..., 0, 0] * matrix[..., 1, 1])


def unit_variances(template: dv.Fit, seed: int) -> dict:
    """Values of the precision's sites whose covariance is the correlation of a draw from its prior."""
    with isolated_torch(seed + 10**6):
        nodes = pyro.poutine.trace(template.to_pyro().model).get_trace().nodes
    sites = {site: nodes[site]["value"] for site in ("precision_diagonal", "precision_links")}
    matrix = covariance({site: value.numpy() for site, value in sites.items()})
    sd = np.sqrt(np.diag(matrix))
    bartlett = np.linalg.cholesky(np.linalg.inv(matrix / np.outer(sd, sd)))
    values = np.diag(bartlett) ** 2, bartlett[np.tril_indices(len(sd), -1)]
    return {site: old.new_tensor(new) for (site, old), new in zip(sites.items(), values, strict=True)}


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
    for title, series in (("alone", 1), ("linked", 3)):
        template = pilot(series)
        work = (partial(replicate, template, series > 1, seed) for seed in range(count))
        results = [kept(f"auto-calibration/{title}/{seed}", each) for seed, each in enumerate(work)]
        tables = [each for each in results if each is not None]
        table = pd.concat(tables).groupby("quantity", sort=False)[["truth", "mean", "rank"]].apply(summarise)
        show(f"{title}: {len(tables)} of {count} tables stayed in range", table)


if __name__ == "__main__":
    main()
