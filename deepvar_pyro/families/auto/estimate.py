"""Fitting Auto: each series' own parameters first, then the spillovers given its errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.state import State
from deepvar_pyro.data.checks import exactly_related
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.auto.bounds import Stated, stated_bounds, with_floors
from deepvar_pyro.families.auto.design import Design, Observed, Rows, make_design
from deepvar_pyro.families.auto.linear import Linearisation, implied_lags, linearise
from deepvar_pyro.families.auto.priors import COORDINATES, PRIOR
from deepvar_pyro.families.auto.recursion import SIGNALS, System, distance
from deepvar_pyro.families.auto.sampling import Earlier, by_nuts, by_smc
from deepvar_pyro.families.auto.series import SeriesFilter, points_of
from deepvar_pyro.families.auto.spillovers import (
    FEWEST_PERIODS,
    Scores,
    Spillovers,
    draw_spillovers,
    prior_roots,
    signals_after,
)
from deepvar_pyro.inference.methods import NUTS, SMC, Method
from deepvar_pyro.inference.runtime import Progress, Stream, generator

SCORE_DRAWS = 64  # over which each error's score is averaged for the second step
# The gains that stay out of the posterior's table: constants, those of the design's units, and the season's.
UNSHOWN = ("news_scale", "usual_variance", "least_variance", "unit", "season_gain")


def estimate(
    sample: Sample,
    bounds: Stated,
    lags: int,
    method: Method,
    seed: int,
    progress: Progress,
    previous: State | None = None,
) -> State:
    """The state of a fit. `previous` is that of a fit to nearly the same data, whose draws may be reused."""
    assert isinstance(method, SMC | NUTS)
    stated = stated_bounds(sample, bounds)
    m = len(sample.names)
    check_cells("These draws", method.chains * method.draws * (len(SIGNALS) + lags + 3) * m * m, "take fewer")
    # The matrices are small, and the series already run on threads.
    with threadpool_limits(1, "blas"):
        design, cycles, notes = make_design(sample)
        rows = design.in_sample(sample)
        observed = design.observed(sample.data.to_numpy(dtype=float), rows)
        filters = SeriesFilter.each(design, observed, rows)
        if isinstance(method, SMC):
            earlier = _earlier(previous, design) if previous else []
            marginals = by_smc(filters, sample.names, PRIOR, method, seed, progress, earlier)
        else:
            start = by_smc(filters, sample.names, PRIOR, SMC(draws=250), seed, progress)
            marginals = by_nuts(filters, start, PRIOR, method, seed, progress)
        points = [each.reshape(-1, each.shape[-1]) for each in marginals.points]
        rng = generator(seed, Stream.LINEAR_PART)
        posterior, own = _second_step(
            sample, design, observed, rows, filters, points, method.chains, lags, rng
        )

    powers = np.median(flat(posterior["power"]), axis=0)
    own["bounds"] = ("limit", "series"), with_floors(stated, sample.data.to_numpy(dtype=float), powers)
    verdict = marginals.verdict
    counts = observed.counts.sum(axis=0)
    if short := [name for name, count in zip(sample.names, counts, strict=True) if count < FEWEST_PERIODS]:
        notes.append(f"Too short for spillovers, and forecast mostly from the prior: {listing(short)}.")
    if related := exactly_related(sample.data.to_numpy(dtype=float)):
        notes.append(
            f"These add up exactly, and their forecasts do not: {listing(sample.data.columns[related])}."
        )
    return State(
        sample,
        seed,
        posterior,
        verdict,
        sample_stats=marginals.statistics,
        groups={"design": design.to_dataset(), "auto": own},
        facts={"cycles": cycles, "notes": notes},
    )


def _earlier(previous: State, design: Design) -> list[Earlier | None]:
    """Each series of the previous fit, if it has the same columns now."""
    old = Design.from_dataset(previous.groups["design"])
    if old.column_sd.shape != design.column_sd.shape:
        return []
    rows = old.in_sample(previous.sample)
    filters = SeriesFilter.each(old, old.observed(previous.sample.data.to_numpy(dtype=float), rows), rows)
    drawn = previous.groups["auto"]
    points = points_of(old, drawn["coordinates"].to_numpy(), drawn["coefficients"].to_numpy())
    same = ((old.column_sd > 0) == (design.column_sd > 0)).all(axis=0)
    return [Earlier(filters[at], points[at]) if alike else None for at, alike in enumerate(same)]


def _second_step(
    sample: Sample,
    design: Design,
    observed: Observed,
    rows: Rows,
    filters: list[SeriesFilter],
    points: list[np.ndarray],
    chains: int,
    lags: int,
    rng: np.random.Generator,
) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior as the user sees it, and the arrays from which forecasts are made."""
    n = len(points[0])
    scores = np.zeros_like(observed.counts)
    doubts = np.zeros(len(filters))
    coefficients = rng.standard_normal((n, *design.column_sd.shape))  # an unused one keeps its prior
    for series, (each, drawn) in enumerate(zip(filters, points, strict=True)):
        some = drawn[np.linspace(0, n - 1, SCORE_DRAWS).astype(int)]
        span = slice(observed.first[series] + 1, observed.last[series] + 1)
        by_draw = each.run(some, scores=True).scores
        scores[span, series] = by_draw.mean(axis=1) * each.counts[1:]
        doubts[series] = np.average(by_draw.var(axis=1), weights=each.counts[1:])
        coefficients[:, design.column_sd[:, series] > 0, series] = drawn[:, len(COORDINATES) :]
    started = np.arange(len(scores))[:, None] >= observed.first
    signals = signals_after(scores, distance(design, observed.filled, rows.line) * started)
    roots = prior_roots(signals)
    spillovers = draw_spillovers(Scores(scores, observed.counts, doubts), signals, roots, n, rng)

    coordinates = np.stack([each[:, : len(COORDINATES)] for each in points], axis=1)
    factor = np.linalg.cholesky(spillovers.covariance)
    system = System(design, coordinates, coefficients, spillovers.coefficients, factor)
    ends = [each.run(drawn) for each, drawn in zip(filters, points, strict=True)]
    levels = np.column_stack([each.states[0] for each in ends])
    at = linearise(system, levels, np.column_stack([each.typical_scale for each in ends]))
    own = {
        "coordinates": (coordinates, "series", "coordinate"),
        "coefficients": (coefficients, "column", "series"),
        "shock_factor": (factor, "series", "shock"),
        **{name: (values, "series") for name, values in at._asdict().items()},
    }
    constants = {
        "signals": (("signal", "series"), signals[observed.last.min()]),
        "prior_roots": (("signal", "series", "shock"), roots),
    }
    posterior = _posterior(sample, system, at, spillovers, lags, chains)
    return posterior, xr.Dataset(_by_chain(own, chains) | constants)


def _posterior(
    sample: Sample, system: System, at: Linearisation, spillovers: Spillovers, lags: int, chains: int
) -> xr.Dataset:
    design = system.design
    names = sample.names
    n, m = spillovers.scales.shape
    gains = system.gains._asdict()
    Sigma = spillovers.covariance * at.error_per_score[:, None] * at.error_per_score[..., None]
    by_signal = spillovers.coefficients.reshape(n, len(SIGNALS), m, m).mT
    draws: dict[str, tuple[Any, ...]] = {
        "A": (implied_lags(system, at, lags), "lag", "equation", "variable"),
        "Sigma": (Sigma, "equation", "variable"),
        "spillover": (by_signal, "signal", "equation", "variable"),
        "spillover_scale": (spillovers.scales, "equation"),
        **{name: (gains[name][:, 0], "series") for name in gains if name not in UNSHOWN},
    }
    labels: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(n // chains)}
    labels |= {"lag": np.arange(1, lags + 1), "signal": list(SIGNALS)}
    labels |= dict.fromkeys(("equation", "variable", "series"), names)
    if (seasonal := np.flatnonzero(design.seasonal)).size:
        draws["season_gain"] = gains["season_gain"][:, 0, seasonal], "seasonal_series"
        labels["seasonal_series"] = [names[series] for series in seasonal]
    if sample.exog.shape[1]:
        on_z = (system.coefficients * design.column_sd)[:, design.cycle_of_column < 0]
        draws["effect"] = (
            on_z * at.units_per_z[:, None] / design.regressor_change[:, None],
            "regressor",
            "series",
        )
        labels["regressor"] = list(sample.exog.columns)
    return xr.Dataset(_by_chain(draws, chains), labels)


def _by_chain(draws: Mapping[str, tuple[Any, ...]], chains: int) -> dict[str, Any]:
    """From each variable's flat draws and the names of their further axes, as xarray takes them."""
    return {
        name: (("chain", "draw", *dims), values.reshape(chains, len(values) // chains, *values.shape[1:]))
        for name, (values, *dims) in draws.items()
    }
