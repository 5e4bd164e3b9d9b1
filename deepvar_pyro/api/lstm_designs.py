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
from deepvar_pyro.inference.selection import choose_trend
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
    assert trained.basis is not None and trained.basis.fixed is not None
    # Trained states have seen the data, so their own evidence would always ask for more of them.
    problem = choose_trend([each.problem() for each in _prior_designs(model, design)])[0]
    count = next(block.values.shape[1] for block in problem.blocks if block.name == "bend")
    networks = lstm.tangent_networks(trained.basis.networks[0], np.random.default_rng([seed, 4]))
    check_cells("The linearised network", len(problem.y) * networks[:, 0].size // 2, "Lower hidden_size.")
    basis = TrendBasis(networks, trained.basis.clock)
    values = basis.states(len(problem.y))
    own, tangents = lstm.trained_projections(values, trained.basis.fixed[:-1])
    projections = {"readout": lstm.principal(values, own)[:, : count + 1]}
    if model.trend_uncertainty == "network":
        projections["tangent"] = lstm.principal(values, tangents)[:, :count]
    else:
        basis = replace(basis, networks=networks[:1])
        projections["readout"] = projections["readout"][[*range(model.hidden_size), -1]]
    return [replace(design, basis=replace(basis, projections=projections))]


def _prior_designs(model: "DeepVARwT", design: Design) -> list[Design]:
    periods, m = design.observed.shape
    basis = TrendBasis(lstm.prior_networks(model.hidden_size, periods), lstm.Clock(periods, 1))
    values = basis.states(periods)
    drift, bends = lstm.prior_projections(values)
    basis, bends = replace(basis, bend_size=float(bends[1, 1])), lstm.principal(values, bends)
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
