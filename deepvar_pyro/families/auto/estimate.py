"""Fitting Auto: a survey of the data, a pilot run that fixes the reference, and each equation's posterior."""

from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from deepvar_pyro.api.state import State
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.auto.anchors import StatedAnchors, find_anchors
from deepvar_pyro.families.auto.bounds import Stated, stated_bounds
from deepvar_pyro.families.auto.describe import doubts_and_notes
from deepvar_pyro.families.auto.design import Design, Observed, Rows, to_dataset
from deepvar_pyro.families.auto.filters import Filters
from deepvar_pyro.families.auto.holds import spells, tally
from deepvar_pyro.families.auto.linear import latest_levels, linearise
from deepvar_pyro.families.auto.priors import COORDINATES, PRIOR
from deepvar_pyro.families.auto.recursion import Draws, System
from deepvar_pyro.families.auto.sampling import Earlier, Marginals, by_nuts, by_smc, central_point, pilots
from deepvar_pyro.families.auto.saved import as_group, read_system
from deepvar_pyro.families.auto.series import Equation, SeriesFilter, points_of, table_signals
from deepvar_pyro.families.auto.spillovers import (
    Coupling,
    choose_coupling,
    log_scale_prior,
    score_regression,
)
from deepvar_pyro.families.auto.survey import survey
from deepvar_pyro.inference.convergence import Verdict
from deepvar_pyro.inference.methods import NUTS, SMC, Method
from deepvar_pyro.inference.runtime import Progress, Stream, generator
from deepvar_pyro.inference.smc import FEWEST_WALKERS


def estimate(
    sample: Sample,
    bounds: Stated,
    anchors: StatedAnchors,
    method: Method,
    seed: int,
    progress: Progress,
    previous: State | None = None,
) -> State:
    """The state of a fit. `previous` is that of a fit to nearly the same data, whose draws may be reused."""
    assert isinstance(method, SMC | NUTS)
    m = len(sample.names)
    check_cells("These draws", method.chains * method.draws * 9 * m * m, "take fewer")
    anchored = find_anchors(sample, anchors)
    # The matrices are small, and the series already run on threads.
    with threadpool_limits(1, "blas"):
        design, seasons = survey(sample, stated_bounds(sample, bounds), anchored)
        rows = design.in_sample(sample)
        observed = design.observed(sample.data.to_numpy(dtype=float), rows)
        filters = SeriesFilter.each(design, observed, rows)
        sizes = len(COORDINATES) + (design.column_sd > 0).sum(axis=0) + 1
        alone = [Equation(each, size) for each, size in zip(filters, sizes, strict=True)]

        earlier = _earlier(previous, design) if previous and isinstance(method, SMC) else None
        if earlier:
            starts = [each.points.reshape(-1, each.points.shape[-1]) for each in earlier]
        else:
            starts = pilots(alone, PRIOR, progress)
        coupling = couple(design, observed, rows, alone, starts)
        reference = Filters(design, coupling.reference_coordinates, coupling.reference_coefficients)
        signals = table_signals(reference, observed, rows)
        equations = [
            replace(
                each,
                regression=score_regression(coupling, signals, series, each.filter.scored_rows),
                log_scale_prior=log_scale_prior(m),
            )
            for series, each in enumerate(alone)
        ]

        settings = method if isinstance(method, SMC) else SMC(draws=250)
        marginals = by_smc(equations, starts, sample.names, PRIOR, settings, seed, progress, earlier)
        if isinstance(method, NUTS):
            marginals = by_nuts(equations, marginals, PRIOR, method, seed, progress)
        rng = generator(seed, Stream.LINEAR_PART)
        own = _complete(design, coupling, observed, rows, equations, marginals, rng)

    doubts, notes = doubts_and_notes(sample, design, seasons, observed, signals[:, 0])
    return State(
        sample,
        seed,
        xr.Dataset(coords={"chain": np.arange(method.chains), "draw": np.arange(own.sizes["draw"])}),
        Verdict(marginals.verdict.line, [*marginals.verdict.doubts, *doubts]),
        sample_stats=marginals.statistics,
        groups={"design": to_dataset(design), "coupling": to_dataset(coupling), "auto": own},
        facts={"cycles": [cycle.name for cycle in seasons.cycles], "notes": notes},
    )


def couple(
    design: Design, observed: Observed, rows: Rows, alone: list[Equation], starts: list[np.ndarray]
) -> Coupling:
    """Take the reference from rough draws of each series alone, and join the equations through its news."""
    points = [central_point(each, PRIOR, start)[None] for each, start in zip(alone, starts, strict=True)]
    constants = _stacked(design, points, np.zeros((1, *design.column_sd.shape)))
    signals = table_signals(Filters(design, *constants), observed, rows)
    scored = observed.moved & (observed.counts > 0)
    return choose_coupling(constants, signals, scored, design.links, design.anchored)


def _earlier(previous: State, design: Design) -> list[Earlier] | None:
    """Each series' draws in the previous fit, if all have the same parameters now and there are enough."""
    drawn = previous.groups["auto"]
    if "log_likelihood" not in drawn or previous.count < FEWEST_WALKERS:
        return None
    old = read_system(previous)

    def layout(each: Design) -> list[np.ndarray]:
        return [each.column_sd > 0, each.links.leaders, each.holds.rests, each.switches.fixed_power]

    if not all(map(np.array_equal, layout(old.design), layout(design))):
        return None
    mean, sd = log_scale_prior(len(design.centre))
    scales = (old.draws.log_spillover_scale - mean) / sd
    likelihoods = drawn["log_likelihood"].to_numpy().reshape(scales.shape)
    return [
        Earlier(
            np.column_stack([points, scale]).reshape(previous.chains, -1, points.shape[1] + 1), likelihood
        )
        for points, scale, likelihood in zip(
            points_of(design, *old.draws[:2]), scales.T, likelihoods.T, strict=True
        )
    ]


def _stacked(design: Design, points: list[np.ndarray], unused: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates and coefficients of all the equations' points. `unused` fills in the others."""
    for series, each in enumerate(points):
        unused[:, design.column_sd[:, series] > 0, series] = each[:, len(COORDINATES) : -1]
    return np.stack([each[:, : len(COORDINATES)] for each in points], axis=1), unused


def _complete(
    design: Design,
    coupling: Coupling,
    observed: Observed,
    rows: Rows,
    equations: list[Equation],
    marginals: Marginals,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Draw what the equations integrated out, and return all the arrays from which forecasts are made."""
    points = [each.reshape(-1, each.shape[-1]) for each in marginals.points]
    n, m = len(points[0]), len(points)
    scales, typical, likelihoods = np.empty((3, n, m))
    same_period, spillover = np.empty((n, *coupling.peers.shape)), np.empty((n, *coupling.feature_sd.shape))
    for series, (equation, drawn) in enumerate(zip(equations, points, strict=True)):
        assert equation.regression is not None
        found = equation.filter.run(drawn[:, :-1])
        scales[:, series], typical[:, series] = equation.scales(drawn), found.typical_scale
        likelihoods[:, series] = found.log_slope + equation.regression.log_evidence(
            found.scores, scales[:, series]
        )
        same_period[..., series], spillover[..., series] = equation.regression.draw(
            found.scores, scales[:, series], rng
        )
    draws = Draws(
        *_stacked(design, points, rng.standard_normal((n, *design.column_sd.shape))),
        log_spillover_scale=np.log(scales),
        white_spillover=spillover,
        white_same_period=same_period,
        hold_chance=_hold_chances(design, observed, rows, n, rng),
        shock_sd=np.tile(coupling.shock_sd, (n, 1)),
    )
    at = linearise(System(design, coupling, draws).own, latest_levels(observed, design.slot_count), typical)
    return as_group(
        draws._asdict() | at._asdict() | {"log_likelihood": likelihoods}, len(marginals.points[0])
    )


def _hold_chances(
    design: Design, observed: Observed, rows: Rows, n: int, rng: np.random.Generator
) -> np.ndarray:
    """(n, situations, series that hold by chance), from their Beta posteriors."""
    holds = design.holds
    starting = np.arange(len(observed.moved))[:, None] <= observed.first
    situations = holds.situations(spells(observed.moved | starting)[:-1], rows.places)
    chances = np.empty((n, holds.situation_count, holds.by_chance.sum()))
    for at, series in enumerate(np.flatnonzero(holds.by_chance)):
        seen = situations[:, series], observed.moved[:, series], observed.counts[:, series] > 0
        rests, moves = holds.prior[:, [series]] + tally(*seen, holds.situation_count)
        chances[..., at] = rng.beta(rests, moves, (n, holds.situation_count))
    return np.clip(chances, 1e-12, 1 - 1e-12)
