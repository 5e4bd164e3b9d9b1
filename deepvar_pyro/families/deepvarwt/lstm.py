"""DeepVARwT's trend, for each method and each choice of what is uncertain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.deepvarwt import states as lstm
from deepvar_pyro.families.deepvarwt.design import Design, TrendBasis
from deepvar_pyro.families.deepvarwt.map import Network, Point, descend_likelihood, train
from deepvar_pyro.families.deepvarwt.selection import Sites, choose_trend
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.runtime import Progress, Stream, generator

COMPONENTS = (3, 12, 36)  # the sizes of trend that the evidence chooses from
PERIODS_PER_COMPONENT = 6
MOST_COEFFICIENTS = 260  # over all series; cost grows with the cube of this


class TrendOptions(NamedTuple):
    """The options of `DeepVARwT` that describe its trend."""

    hidden_size: int
    time_powers: int
    reciprocal_inputs: bool
    trend_uncertainty: str
    states: str
    training: MAP | None


def trained_design(
    trend: TrendOptions, design: Design, method: MAP, seed: int, progress: Progress, previous: Design | None
) -> tuple[Design, Point]:
    """The paper's estimate, carried on from `previous` if given, and the design with its trend fixed."""
    if method.optimizer == "lbfgs":
        raise ValueError('The schedule is part of DeepVARwT\'s estimator: use optimizer="adam" or "adagrad".')
    periods = len(design.observed)
    problem = design.point_problem()
    problem = replace(problem, blocks=problem.blocks[1:])  # the network has its own intercept
    if not method.standardise and previous is None:
        problem = replace(problem, y=design.unstandardised)
    if previous is not None:
        point = descend_likelihood(problem, _carried_over(previous, design), method, progress)
    else:
        shapes = [
            (hidden, lstm.Clock(periods, powers, trend.reciprocal_inputs))
            for hidden in method.hidden_sizes or [trend.hidden_size]
            for powers in method.input_powers or [trend.time_powers]
        ]
        check_cells("This network", 12 * periods * max(shapes)[0], "Lower hidden_size.")
        point = train(problem, shapes, method, seed, progress)
        point = point if method.standardise else _standardised(point, design)
    assert point.network is not None
    parameters, hidden, clock = point.network
    weights, readout = np.split(parameters, [-(hidden + 1) * problem.y.shape[1]])
    basis = TrendBasis(weights.reshape(1, -1, 4 * hidden), clock, fixed=readout.reshape(hidden + 1, -1))
    return replace(design, basis=basis), point


def posterior_designs(
    trend: TrendOptions, design: Design, seed: int, progress: Progress, previous: Design | None
) -> list[Design]:
    """The designs that a posterior chooses from, simplest first."""
    if (trend.trend_uncertainty, trend.states) == ("readout", "prior"):
        return _prior_designs(trend, design)
    if previous is not None and previous.sample is design.sample:  # the second stage of a MAP fit
        trained = previous
    elif trend.training is not None:
        trained = trained_design(trend, design, trend.training, seed, progress, None)[0]
    else:
        gaussian = replace(design, model=replace(design.model, volatility="constant", errors="normal"))
        trained = trained_design(trend, gaussian, MAP(engine="compiled"), seed, progress, None)[0]
    if trend.trend_uncertainty == "none":
        return [replace(design, basis=trained.basis)]
    # Trained states have seen the data, so their own evidence would always ask for more of them.
    priors = _prior_designs(trend, design)
    problems = [each.problem() for each in priors]
    prior = priors[problems.index(choose_trend(problems)[0])].basis
    assert prior is not None and trained.basis is not None
    learnt = _learnt_basis(
        trained.basis, prior.projections["bend"].shape[1], trend.trend_uncertainty == "network", seed
    )
    return [replace(design, basis=prior.beside(learnt))]


def _learnt_basis(trained: TrendBasis, count: int, tangents: bool, seed: int) -> TrendBasis:
    """Leading components of the trained states and, if asked, of the trend's derivatives in weights."""
    assert trained.fixed is not None
    networks = trained.networks
    clock = trained.clock
    if tangents:
        networks = lstm.tangent_networks(networks[0], generator(seed, Stream.TANGENTS))
        check_cells("The linearised network", clock.periods * networks[:, 0].size // 2, "Lower hidden_size.")
    values = lstm.states(networks, clock, clock.periods)
    readout = trained.fixed[:-1]
    projections = {"readout": lstm.own_projection(values, len(readout))}
    projections |= {"tangent": lstm.tangent_projection(values, readout)} if tangents else {}
    return TrendBasis(
        networks, clock, {name: lstm.principal(values, each)[:, :count] for name, each in projections.items()}
    )


def _prior_designs(trend: TrendOptions, design: Design) -> list[Design]:
    periods, m = design.observed.shape
    basis = TrendBasis(lstm.prior_networks(trend.hidden_size, periods), lstm.Clock(periods, 1))
    values = basis.states(periods)
    drift, bends = lstm.prior_projections(values)
    basis = replace(basis, bend_sizes=np.full(len(bends), bends[1, 1]))
    bends = lstm.principal(values, bends)
    most = max(COMPONENTS[0], min(periods // PERIODS_PER_COMPONENT, MOST_COEFFICIENTS // m))
    return [
        replace(design, basis=replace(basis, projections={"drift": drift, "bend": bends[:, :count].copy()}))
        for count in sorted({min(count, most) for count in COMPONENTS})
    ]


def _carried_over(old: Design, new: Design) -> Network:
    """The network that draws the old trend on the new design's clock and scale."""
    assert old.basis is not None and old.basis.fixed is not None
    weights = old.basis.networks[0].copy()
    clock = old.basis.clock._replace(periods=len(new.observed))
    hidden = weights.shape[1] // 4
    stretch = clock.periods / old.basis.clock.periods
    weights[hidden : hidden + clock.powers] *= stretch ** np.arange(1, clock.powers + 1)[:, None]
    readout = old.basis.fixed * old.series_sd / new.series_sd
    readout[-1] += (old.centre - new.centre) / new.series_sd
    return Network(np.append(weights, readout), hidden, clock)


def _standardised(point: Point, design: Design) -> Point:
    """An estimate made in the user's units, put on the standardised scale. Only L's diagonal has units."""
    assert point.network is not None

    def rescaled(sites: Sites) -> Sites:
        return sites | {"log_shock_sd": sites["log_shock_sd"] - np.log(design.series_sd)}

    parameters = point.network.parameters.copy()
    readout = parameters[-(point.network.hidden + 1) * len(design.series_sd) :].reshape(
        -1, len(design.series_sd)
    )
    readout[-1] -= design.centre
    readout /= design.series_sd
    return point._replace(
        sites=rescaled(point.sites),
        coefficients=point.coefficients / design.series_sd,
        losses=point.losses - design.log_jacobian,
        checkpoints={step: rescaled(sites) for step, sites in point.checkpoints.items()},
        network=point.network._replace(parameters=parameters),
    )
