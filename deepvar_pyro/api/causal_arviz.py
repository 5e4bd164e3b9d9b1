"""ArviZ's groups for a causal fit: pointwise log-likelihood, and posterior and prior predictive draws."""

import numpy as np
import xarray as xr
from scipy.special import gammaln

from deepvar_pyro.analysis.paths import lagged_part
from deepvar_pyro.api.causal_draws import as_posterior
from deepvar_pyro.api.causal_fit import CausalFit
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.inference.posterior import draw_prior

PRIOR_DRAWS = 500


def predictive_groups(fit: CausalFit, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Each period given those before it, from the first that has all its lags."""
    data, lags, every = fit._sample.data, fit.lags, np.arange(fit._count)
    mean, y = sum(fit._components().values(), np.zeros(())), fit._completed()
    predicted = mean[:, lags:] + lagged_part(fit._A, y - mean)
    scales = np.exp(fit._scales.log_volatility(np.arange(lags, len(data))))
    shocks = (
        rng.standard_normal(predicted.shape) * scales * fit._scales.fresh_mixing(every, len(data) - lags, rng)
    )
    seen, times = ~np.isnan(fit._design.observed[lags:]), data.index[lags:].rename("time")
    nu = flat(fit.posterior["nu"])[:, None] if "nu" in fit.posterior else None
    spread, any_seen = fit._design.spread, seen.any(axis=1)
    density = _log_density((y[:, lags:] - predicted) / spread, fit._L / spread[:, None], scales, seen, nu)
    pointwise = labelled((density - seen @ np.log(spread))[:, any_seen], fit._chains, time=times[any_seen])
    replicated = labelled(predicted + shocks @ fit._L.mT, fit._chains, time=times, series=list(data))
    return {
        "log_likelihood": pointwise.to_dataset(name="y"),
        "posterior_predictive": replicated.to_dataset(name="y"),
    }


def prior_groups(fit: CausalFit, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    design, data = fit._design, fit._sample.data
    problem = design.problem(stochastic="volatility_step" in fit.posterior, student="nu" in fit.posterior)
    drawn, y = draw_prior(problem, PRIOR_DRAWS, rng)
    y = (design.centre + design.spread * (y + design.fixed_trend))[:, fit.lags :]
    predictive = labelled(y, 1, time=data.index[fit.lags :].rename("time"), series=list(data))
    return {
        "prior": as_posterior(design, problem, drawn, 1),
        "prior_predictive": predictive.to_dataset(name="y"),
    }


def _log_density(
    errors: np.ndarray, L: np.ndarray, scales: np.ndarray, seen: np.ndarray, nu: np.ndarray | None
) -> np.ndarray:
    """(draws, periods), of the cells that were seen: normal, or Student-t with the mixing integrated out."""
    squares = ((np.linalg.solve(L, errors.mT).mT / scales) ** 2).sum(axis=-1)
    log_scale = np.log(scales * np.diagonal(L, axis1=1, axis2=2)[:, None]).sum(axis=-1)
    for t in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
        loadings = L[:, seen[t]] * scales[:, t, None]
        factor = np.linalg.cholesky(loadings @ loadings.mT)
        squares[:, t] = (np.linalg.solve(factor, errors[:, t, seen[t], None]) ** 2).sum(axis=(1, 2))
        log_scale[:, t] = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
    count = seen.sum(axis=1)
    if nu is None:
        return -0.5 * (squares + count * np.log(2 * np.pi)) - log_scale
    constant = gammaln((nu + count) / 2) - gammaln(nu / 2) - 0.5 * count * np.log(nu * np.pi)
    return constant - 0.5 * (nu + count) * np.log1p(squares / nu) - log_scale
