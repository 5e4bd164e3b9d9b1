"""The trends that a posterior of DeepVARwT chooses from, for each choice of what is uncertain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.deepvarwt import states as lstm
from deepvar_pyro.families.deepvarwt.design import Design, TrendBasis
from deepvar_pyro.families.deepvarwt.network import LSTM, Clock
from deepvar_pyro.families.deepvarwt.selection import choose_trend
from deepvar_pyro.families.deepvarwt.training import trained_design
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.runtime import Progress, Stream, generator

COMPONENTS = (3, 12, 36)  # the sizes of trend that the evidence chooses from
PERIODS_PER_COMPONENT = 6
MOST_COEFFICIENTS = 260  # over all series; cost grows with the cube of this


class TrendOptions(NamedTuple):
    """The options of `DeepVARwT` that describe the trend of a posterior."""

    hidden_size: int
    trend_uncertainty: str
    states: str
    training: MAP | None


def trained_for_posterior(
    trend: TrendOptions, design: Design, seed: int, progress: Progress, previous: Design | None
) -> Design:
    """The design with the trained network that a posterior holds fixed, or starts from."""
    if previous is not None and previous.sample is design.sample:  # the second stage of a MAP fit
        trained = previous
    elif trend.training is not None:
        trained = trained_design(design, trend.training, seed, progress)[0]
    else:
        gaussian = replace(design, model=replace(design.model, volatility="constant", errors="normal"))
        trained = trained_design(gaussian, MAP(engine="compiled"), seed, progress)[0]
    return replace(design, network=trained.network, weights=trained.weights)


def posterior_designs(
    trend: TrendOptions, design: Design, seed: int, progress: Progress, previous: Design | None
) -> list[Design]:
    """The designs that a posterior chooses from, simplest first."""
    if (trend.trend_uncertainty, trend.states) == ("readout", "prior"):
        return _prior_designs(trend, design)
    trained = trained_for_posterior(trend, design, seed, progress, previous)
    if trend.trend_uncertainty == "none":
        return [trained]
    # Trained states have seen the data, so their own evidence would always ask for more of them.
    priors = _prior_designs(trend, design)
    problems = [each.problem() for each in priors]
    prior = priors[problems.index(choose_trend(problems)[0])].basis
    assert prior is not None
    learnt = _learnt_basis(
        trained, prior.projections["bend"].shape[1], trend.trend_uncertainty == "network", seed
    )
    return [replace(design, basis=prior.beside(learnt))]


def _learnt_basis(trained: Design, count: int, tangents: bool, seed: int) -> TrendBasis:
    """Leading components of the trained states and, if asked, of the trend's derivatives in weights."""
    assert isinstance(trained.network, LSTM) and trained.weights is not None
    cell, readout = trained.network.split(trained.weights)
    networks = cell[None]
    clock = trained.network.clock
    if tangents:
        networks = lstm.tangent_networks(networks[0], generator(seed, Stream.TANGENTS))
        check_cells("The linearised network", clock.periods * networks[:, 0].size // 2, "Lower hidden_size.")
    values = lstm.states(networks, clock, clock.periods)
    readout = readout[:-1]
    projections = {"readout": lstm.own_projection(values, len(readout))}
    projections |= {"tangent": lstm.tangent_projection(values, readout)} if tangents else {}
    return TrendBasis(
        networks, clock, {name: lstm.principal(values, each)[:, :count] for name, each in projections.items()}
    )


def _prior_designs(trend: TrendOptions, design: Design) -> list[Design]:
    periods, m = design.observed.shape
    basis = TrendBasis(lstm.prior_networks(trend.hidden_size, periods), Clock(periods, 1))
    values = basis.states(periods)
    drift, bends = lstm.prior_projections(values)
    basis = replace(basis, bend_sizes=np.full(len(bends), bends[1, 1]))
    bends = lstm.principal(values, bends)
    most = max(COMPONENTS[0], min(periods // PERIODS_PER_COMPONENT, MOST_COEFFICIENTS // m))
    return [
        replace(design, basis=replace(basis, projections={"drift": drift, "bend": bends[:, :count].copy()}))
        for count in sorted({min(count, most) for count in COMPONENTS})
    ]
