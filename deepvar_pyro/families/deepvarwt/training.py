"""From a design to its trained trend: the networks to try, the units to train in, and warm starts."""

from dataclasses import replace

import numpy as np

from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.map import Point, phase_1, phase_2, train
from deepvar_pyro.families.deepvarwt.network import LSTM, Network
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.point import Sites
from deepvar_pyro.inference.runtime import Progress


def trained_design(
    design: Design, settings: MAP, seed: int, progress: Progress, previous: Design | None = None
) -> tuple[Design, Point]:
    """Make the paper's estimate, from `previous` if given. Return it with the design whose trend it fixes."""
    settings = design.model._runnable(settings)
    problem = design.point_problem()
    problem = replace(problem, blocks=problem.blocks[1:])  # the network has its own intercept
    if previous is not None:
        network, weights = _carried_over(previous, design, problem, settings, progress)
        point = phase_2(problem, network, weights, settings, progress)
    elif settings.standardise:
        point = train(problem, _networks(design, settings), settings, seed, progress)
    else:
        problem = replace(problem, y=design.unstandardised)
        point = _standardised(train(problem, _networks(design, settings), settings, seed, progress), design)
    return replace(design, network=point.network, weights=point.sites["trend"]), point


def _networks(design: Design, settings: MAP) -> list[Network]:
    """The model's own network, or the grid that the settings ask for."""
    periods, m = design.observed.shape
    networks = []
    for hidden in settings.hidden_sizes or [None]:
        for powers in settings.input_powers or [None]:
            network = design.model._network(periods, m, hidden, powers)
            assert network is not None
            if isinstance(network, LSTM):
                check_cells("This network", 12 * periods * network.hidden, "Lower hidden_size.")
            networks.append(network)
    return networks


def _carried_over(
    old: Design, new: Design, problem: Problem, settings: MAP, progress: Progress
) -> tuple[Network, np.ndarray]:
    """The network and weights that draw the old trend on the new design's clock and scale."""
    assert old.network is not None and old.weights is not None
    clock = old.network.clock._replace(periods=len(new.observed))
    network = replace(old.network, clock=clock)
    if not isinstance(network, LSTM):  # nothing says how its weights depend on the clock, so it learns that
        return network, phase_1(problem, network, old.weights, settings, progress)[0]
    weights = old.weights.copy()
    cell, readout = network.split(weights)
    stretch = clock.periods / old.network.clock.periods
    cell[network.hidden :][: clock.powers] *= stretch ** np.arange(1, clock.powers + 1)[:, None]
    readout[:] = readout * old.series_sd / new.series_sd
    readout[-1] += (old.centre - new.centre) / new.series_sd
    return network, weights


def _standardised(point: Point, design: Design) -> Point:
    """Put an LSTM's estimate that was made in the user's units on the standardised scale."""
    network = point.network
    assert isinstance(network, LSTM)

    def rescaled(sites: Sites) -> Sites:
        weights = sites["trend"].copy()
        readout = network.split(weights)[1]
        readout[-1] -= design.centre
        readout /= design.series_sd
        return sites | {
            "log_shock_sd": sites["log_shock_sd"] - np.log(design.series_sd),
            "trend": weights,
            "coefficients": sites["coefficients"] / design.series_sd,
        }

    checkpoints = {step: rescaled(sites) for step, sites in point.checkpoints.items()}
    return point._replace(losses=point.losses - design.log_jacobian, checkpoints=checkpoints)
