"""DeepVARwT's trend, for each method and each choice of what is uncertain."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from deepvar_pyro.api.causal_fit import CausalFit
from deepvar_pyro.api.design import Design
from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.trend_basis import TrendBasis
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.inference.map import descend_likelihood, train
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.points import Network, Point
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.selection import Sites, choose_trend
from deepvar_pyro.models import states as lstm

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvarwt import DeepVARwT

COMPONENTS = (3, 12, 36)  # the sizes of trend that the evidence chooses from
PERIODS_PER_COMPONENT = 6
MOST_COEFFICIENTS = 260  # over all series; cost grows with the cube of this


def trained_design(
    model: "DeepVARwT", design: Design, method: MAP, seed: int, progress: Progress, previous: Fit | None
) -> tuple[Design, Point]:
    if method.optimizer == "lbfgs":
        raise ValueError('The schedule is part of DeepVARwT\'s estimator: use optimizer="adam" or "adagrad".')
    periods = len(design.observed)
    problem = design.problem(**model._shocks(), point=True)
    problem = replace(problem, blocks=problem.blocks[1:])  # the network has its own intercept
    if not method.standardise and previous is None:
        problem = replace(problem, y=design.observed)
    if isinstance(previous, CausalFit):
        point = descend_likelihood(problem, _carried_over(previous._design, design), method, progress)
    else:
        shapes = [
            (hidden, lstm.Clock(periods, powers, model.reciprocal_inputs))
            for hidden in method.hidden_sizes or [model.hidden_size]
            for powers in method.input_powers or [model.time_powers]
        ]
        check_cells("This network", 12 * periods * max(shapes)[0], "Lower hidden_size.")
        point = train(problem, shapes, method, seed, progress)
        point = point if method.standardise else _standardised(point, design)
    assert point.network is not None
    parameters, hidden, clock = point.network
    weights, readout = np.split(parameters, [-(hidden + 1) * problem.y.shape[1]])
    basis = TrendBasis(weights.reshape(1, -1, 4 * hidden), clock, fixed=readout.reshape(hidden + 1, -1))
    return replace(design, basis=basis), point


def posterior_designs(model: "DeepVARwT", design: Design, seed: int, progress: Progress) -> list[Design]:
    if (model.trend_uncertainty, model.states) == ("readout", "prior"):
        return _prior_designs(model, design)
    gaussian = replace(model, volatility="constant", errors="normal")
    trained = trained_design(gaussian, design, MAP(), seed, progress, None)[0]
    if model.trend_uncertainty == "none":
        return [trained]
    # Trained states have seen the data, so their own evidence would always ask for more of them.
    priors = _prior_designs(model, design)
    problems = [each.problem() for each in priors]
    prior = priors[problems.index(choose_trend(problems)[0])].basis
    assert prior is not None and trained.basis is not None
    learnt = _learnt_basis(
        trained.basis, prior.projections["bend"].shape[1], model.trend_uncertainty == "network", seed
    )
    return [replace(design, basis=prior.beside(learnt))]


def _learnt_basis(trained: TrendBasis, count: int, tangents: bool, seed: int) -> TrendBasis:
    """Leading components of the trained states and, if asked, of the trend's derivatives in weights."""
    assert trained.fixed is not None
    networks, clock = trained.networks, trained.clock
    if tangents:
        networks = lstm.tangent_networks(networks[0], np.random.default_rng([seed, 4]))
        check_cells("The linearised network", clock.periods * networks[:, 0].size // 2, "Lower hidden_size.")
    values, readout = lstm.states(networks, clock, clock.periods), trained.fixed[:-1]
    projections = {"readout": lstm.own_projection(values, len(readout))}
    projections |= {"tangent": lstm.tangent_projection(values, readout)} if tangents else {}
    return TrendBasis(
        networks, clock, {name: lstm.principal(values, each)[:, :count] for name, each in projections.items()}
    )


def _prior_designs(model: "DeepVARwT", design: Design) -> list[Design]:
    periods, m = design.observed.shape
    basis = TrendBasis(lstm.prior_networks(model.hidden_size, periods), lstm.Clock(periods, 1))
    values = basis.states(periods)
    drift, bends = lstm.prior_projections(values)
    basis, bends = replace(basis, bend_sizes=np.full(len(bends), bends[1, 1])), lstm.principal(values, bends)
    most = max(COMPONENTS[0], min(periods // PERIODS_PER_COMPONENT, MOST_COEFFICIENTS // m))
    return [
        replace(design, basis=replace(basis, projections={"drift": drift, "bend": bends[:, :count].copy()}))
        for count in sorted({min(count, most) for count in COMPONENTS})
    ]


def _carried_over(old: Design, new: Design) -> Network:
    """The network that draws the old trend on the new design's clock and scale."""
    assert old.basis is not None and old.basis.fixed is not None
    weights, clock = old.basis.networks[0].copy(), old.basis.clock._replace(periods=len(new.observed))
    hidden, stretch = weights.shape[1] // 4, clock.periods / old.basis.clock.periods
    weights[hidden : hidden + clock.powers] *= stretch ** np.arange(1, clock.powers + 1)[:, None]
    readout = old.basis.fixed * old.spread / new.spread
    readout[-1] += (old.centre - new.centre) / new.spread
    return Network(np.append(weights, readout), hidden, clock)


def _standardised(point: Point, design: Design) -> Point:
    """An estimate made in the user's units, put on the standardised scale. Only L's diagonal has units."""
    assert point.network is not None

    def rescaled(sites: Sites) -> Sites:
        return sites | {"log_shock_sd": sites["log_shock_sd"] - np.log(design.spread)}

    parameters = point.network.parameters.copy()
    readout = parameters[-(point.network.hidden + 1) * len(design.spread) :].reshape(-1, len(design.spread))
    readout[-1] -= design.centre
    readout /= design.spread
    return point._replace(
        sites=rescaled(point.sites),
        coefficients=point.coefficients / design.spread,
        losses=point.losses - design.log_jacobian,
        checkpoints={step: rescaled(sites) for step, sites in point.checkpoints.items()},
        network=point.network._replace(parameters=parameters),
    )
