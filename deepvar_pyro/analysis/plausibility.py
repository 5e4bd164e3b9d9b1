"""How plausible a scenario is: the model's chance of shocks at least as large as the least that deliver it.

For k exact values, the squared length of those shocks is chi-squared with k degrees of freedom. Ranges are
replaced by their nearest point, so one that does not bind adds neither length nor a degree of freedom. A soft
condition counts by the share of its surprise that falls on the shocks, which a vague one makes nil.
"""

import numpy as np
from scipy.special import chdtrc

from deepvar_pyro.analysis.conditions import Scenario, Targets, pose
from deepvar_pyro.analysis.gaussian import gain
from deepvar_pyro.analysis.projection import projectors

PARTICLES = 1000
FEWEST_PARTICLES = 200
NEWTON_CELLS = 60_000  # of all the paths in one of Newton's steps


def plausibility(scenario: Scenario, rng: np.random.Generator) -> float:
    """The chi-squared tail of the least shocks that meet the conditions, averaged over free particles."""
    if scenario.targets.ranged.any() or scenario.pinned is not None:
        free = pose(scenario.simulator, scenario.targets, scenario.drivers, scenario.count)
        nearest = _nearest_point(free)
        if not nearest.numbers.size:
            return 1.0
        scenario = pose(scenario.simulator, nearest, scenario.drivers, scenario.count)
    affordable = NEWTON_CELLS // (scenario.size * (len(scenario.solved) + 1))
    count = PARTICLES if scenario.linear else int(np.clip(affordable, FEWEST_PARTICLES, PARTICLES))
    particles = scenario.fresh(np.arange(count) * scenario.count // count, rng)
    if scenario.drivers is not None:  # they are judged by what they must do when the other shocks are zero
        particles.z[:] = 0
    tails = []
    for projector, chunk in projectors(scenario, particles, steepest=True):
        least = projector.solve(chunk)
        on_shocks = projector.basis[:, : scenario.shock_size]
        shares = on_shocks.mT @ on_shocks
        length = np.vecdot(least.along, (shares @ least.along[..., None])[..., 0])
        # Satterthwaite's chi-squared for a weighted sum of them. It is exact if the weights are equal.
        total = np.trace(shares, axis1=1, axis2=2)
        weight = (shares**2).sum(axis=(1, 2)) / total
        reached = ~least.missed[:, scenario.solved].any(axis=1)
        tails.append(np.where(reached, np.nan_to_num(chdtrc(total / weight, length / weight), nan=1.0), 0.0))
    return float(np.concatenate(tails).mean())


def _nearest_point(scenario: Scenario) -> Targets:
    """The values, and the ends of ranges that bind at the least shocks of the model's mean linearisation."""
    from scipy.optimize import nnls  # slow to import, and few forecasts come here

    assert scenario.slopes is not None and scenario.sizes is not None
    targets = scenario.targets
    versions, calm = scenario.probes
    at_rest = scenario.figures(versions, calm, np.zeros((len(versions), 1, scenario.size)))[:, 0]
    sizes = np.where(scenario.sizes > 0, scenario.sizes, np.inf)
    loadings = (scenario.movable(versions, calm, scenario.slopes).mean(axis=0) / sizes).T
    ends = np.stack([targets.lower, targets.upper])
    gaps = (ends - np.nanmedian(at_rest, axis=0)) / sizes
    values = scenario.solved[~targets.ranged[scenario.solved]]
    if values.size:  # meet these first, and leave the ranges the shocks that keep them met
        regression = loadings @ gain(loadings[values])
        gaps -= regression @ gaps[0, values]
        loadings = loadings - regression @ loadings[values]
    side, at = np.nonzero(np.isfinite(gaps) & targets.ranged)
    chosen = ~targets.ranged
    if at.size:
        # Least-distance programming (Lawson and Hanson, 1974): the positive multipliers are those that bind.
        inequalities = np.vstack([loadings[at].T, gaps[side, at]]) * (1 - 2 * side)
        binds = nnls(inequalities, np.append(np.zeros(scenario.size), 1.0), maxiter=30 * at.size)[0] > 1e-12
        ends[:, at[binds]] = ends[side[binds], at[binds]]
        chosen[at[binds]] = True
    return targets._replace(lower=ends[0], upper=ends[1]).only(chosen)
