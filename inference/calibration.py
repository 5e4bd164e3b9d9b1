"""Simulation-based calibration (Talts et al., 2018), given the LSTM's states: python inference/calibration.py

Each replication draws parameters and data from the prior and ranks the truth among posterior draws. The
ranks are uniform if, and only if, the sampler is right. It runs below the standardisation, which would
make the prior depend on the data.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import chisquare
from study import TINY, arguments, running, show

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map
from deepvar_pyro.families.deepvarwt import posterior, selection, states
from deepvar_pyro.families.deepvarwt.problem import Block, Problem
from deepvar_pyro.inference.runtime import no_progress
from deepvar_pyro.inference.sampling import run_chains
from deepvar_pyro.inference.svi import run_svi

PERIODS, SERIES, LAGS, KEPT, BINS = 80, 2, 2, 99, 10


def template() -> Problem:
    priors = dv.Priors()
    values = states.states(states.prior_networks(20, PERIODS), states.Clock(PERIODS, 1), PERIODS)
    drift, bends = states.prior_projections(values)
    blocks = (
        Block("intercept", values[:, -1:], priors.intercept),
        Block("drift", values @ drift, 1.0, priors.log_drift_scale),
        Block("bend", values @ states.principal(values, bends)[:, :3], 1.0, priors.log_bend_scale),
    )
    return Problem(np.zeros((PERIODS, SERIES)), LAGS, blocks, priors, stochastic=True)


def quantities(problem: Problem, drawn: posterior.Parameters) -> dict[str, np.ndarray]:
    sites, trend = problem.split(drawn.theta), problem.columns[[PERIODS // 2, -1]] @ drawn.coefficients
    Sigma = (drawn.L @ drawn.L.mT)[:, *np.tril_indices(SERIES)]
    groups = {"A": drawn.A, "Sigma": Sigma, "trend": trend, "trend scales": sites["log_column_scale"]}
    groups["volatility"] = np.hstack([sites["volatility_hyper"], sites["volatility_latent"][..., 0]])
    return {name: values.reshape(len(values), -1) for name, values in groups.items()}


def ranks(method: dv.NUTS | dv.SVI, replication: int) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(replication)
    truth, y = posterior.draw_prior(template(), 1, rng)
    gaussian, mode = selection.choose_trend([replace(template(), y=y[0], stochastic=False)])
    problem, mode = selection.choose_shocks(gaussian, mode, [True], [False])
    target = posterior.sampling_target(problem, mode)
    if isinstance(method, dv.NUTS):
        theta = run_chains(target, method, replication, no_progress).draws.reshape(-1, target.size)
    else:
        theta = target.points(run_svi(target, method.for_many_fits(), replication, no_progress).draws)
    drawn = quantities(problem, posterior.complete(problem, theta[:: len(theta) // KEPT][:KEPT], rng))
    return {name: (drawn[name] < true).sum(axis=0) for name, true in quantities(problem, truth).items()}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--nuts", type=int, default=1 if TINY else 200, help="replications")
    parser.add_argument("--svi", type=int, default=0 if TINY else 24, help="replications")
    options = parser.parse_args()
    methods = {dv.NUTS(draws=6 * KEPT, warmup=150, chains=1): options.nuts, dv.SVI(draws=KEPT): options.svi}
    for method, count in methods.items():
        outcomes = resumable_map(
            ranks, [(method, each) for each in range(count)], **running(options, "calibration")
        )
        done = [outcome.arrays for outcome in outcomes if outcome.error is None]
        rows = {}
        for name in done[0] if done else ():
            values = np.array([each[name] for each in done])
            counts = [np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in values.T]
            rows[name] = {
                "quantities": values.shape[1],
                "least p, Bonferroni": min(1, values.shape[1] * chisquare(counts, axis=1).pvalue.min()),
                "90% covers": ((values >= 5) & (values < 95)).mean(),
                "50% covers": ((values >= 25) & (values < 75)).mean(),
            }
        show(f"{method.name}: {len(done)} of {count} replications", pd.DataFrame(rows).T)


if __name__ == "__main__":
    main()
