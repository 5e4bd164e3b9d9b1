"""Draws that a user made elsewhere: checks of their shapes, and what can be said of their convergence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import as_columns
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.convergence import LARGEST_R_HAT, Verdict, effective_size, r_hat

FEWEST_TO_JUDGE = 4  # draws in each chain


def as_array(name: str, draws: Any) -> np.ndarray:
    """Copy a tensor or an array of draws, refusing any that is not a finite number."""
    try:
        values = np.array(draws.detach().cpu().numpy() if hasattr(draws, "detach") else draws, dtype=float)
    except (TypeError, ValueError):
        raise DataError(
            f"{name} must be an array or a tensor of numbers, not {type(draws).__name__}."
        ) from None
    if not values.size or not np.isfinite(values).all():
        raise DataError(f"{name} is empty, or holds NaN or infinity. Check the run that drew it.")
    return values


def checked_sites(
    samples: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, np.ndarray], int]:
    """Return each site's draws on one leading axis, and the number of chains. Other sites are passed over."""
    if not isinstance(samples, Mapping):
        raise TypeError("samples must map each site's name to its draws, as `mcmc.get_samples()` does.")
    if lacking := [site for site in shapes if site not in samples]:
        raise DataError(f"The samples lack the site(s) {', '.join(lacking)}. Draw all of to_pyro().model's.")
    sites = {}
    leading = {}
    for site, shape in shapes.items():
        values = as_array(f"The site {site!r}", samples[site])
        first = values.ndim - len(shape)
        if first < 0 or values.shape[first:] != shape or sum(size > 1 for size in values.shape[:first]) > 2:
            raise DataError(
                f"The site {site!r} has the shape {values.shape}. It needs the draws, or the chains and "
                f"their draws, and then {shape}."
            )
        leading[site] = tuple(size for size in values.shape[:first] if size > 1)  # Predictive pads with ones
        sites[site] = values.reshape(-1, *shape)
    if len(set(leading.values())) > 1:
        counts = ", ".join(f"{site} {len(values)}" for site, values in sites.items())
        raise DataError(f"Every site needs the same chains and draws, but they have: {counts}.")
    sizes = next(iter(leading.values()))
    return sites, sizes[0] if len(sizes) == 2 else 1


def given_verdict(posterior: xr.Dataset) -> Verdict:
    """Judge the draws by what they show themselves. Their sampler's divergences cannot be seen here."""
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    line = f"{chains * draws} draw(s) of your own"
    values = as_columns(posterior)[1]
    values = values[..., np.ptp(values, axis=(0, 1)) > 0]
    if draws < FEWEST_TO_JUDGE or not values.size:
        return Verdict(f"{line}, whose convergence cannot be judged.", [])
    worst = np.nanmax(r_hat(values))
    least = np.nanmin(effective_size(values))
    # One short chain's halves differ by chance, so the usual limit holds only between chains.
    doubts = [f"Your draws have not converged (R-hat {worst:.3f}). Run the sampler for longer."] * bool(
        worst > (LARGEST_R_HAT if chains > 1 else 1.1)
    )
    return Verdict(f"{line}: R-hat at most {worst:.3f}, effective sample size at least {least:.0f}.", doubts)
