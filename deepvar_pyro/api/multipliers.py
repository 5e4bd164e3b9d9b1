"""Dynamic multipliers of any model, as the difference that a regressor makes to its own forecasts."""

from collections.abc import Callable

import numpy as np

from deepvar_pyro.analysis.paths import CHUNK_CELLS
from deepvar_pyro.analysis.process import Process
from deepvar_pyro.data.limits import MAX_HORIZON, check_count
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.options import check_choice

LEAST_PATHS = 4000  # in all
FEWEST_PAIRS = 8  # of paths for each draw


def response_steps(horizon: int, cumulative: bool) -> np.ndarray:
    """Check the options that all responses share, and return the horizons 0 to `horizon`."""
    check_choice("cumulative", cumulative, (False, True))
    return np.arange(check_count("horizon", horizon, minimum=0, maximum=MAX_HORIZON) + 1)


def multiplier_labels(sample: Sample, steps: int) -> dict[str, object]:
    """The coordinates of multipliers, after chain and draw."""
    return {"horizon": np.arange(steps), "series": sample.names, "regressor": list(sample.exog.columns)}


def simulated_multipliers(
    process_for: Callable[[np.ndarray], Process],
    baseline: np.ndarray,
    lasting: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """(draws, steps, series, regressor): each draw's mean path with a rise of one, less that without.

    `process_for` takes the regressors' future (steps, regressors), which is `baseline` but for the rise. Both
    paths meet the same noise, in antithetic pairs, so a linear model's multipliers are exact.
    """
    steps, regressors = baseline.shape
    rise = np.ones((steps, 1)) if lasting else np.eye(steps, 1)
    usual = process_for(baseline)
    raised = [process_for(baseline + rise * unit) for unit in np.eye(regressors)]
    periods = usual.edge + steps
    # A point estimate is repeated, since its scale noise is drawn once for all the paths of a draw.
    repeats = -(-LEAST_PATHS // (2 * FEWEST_PAIRS * usual.count))
    pick = np.arange(usual.count).repeat(repeats)
    size = max(1, CHUNK_CELLS // (2 * FEWEST_PAIRS * periods * usual.width))
    chunks = []
    for part in np.split(pick, np.arange(size, len(pick), size)):
        scale_noise = rng.standard_normal((len(part), periods, usual.scale_width))
        shocks = rng.standard_normal((len(part), FEWEST_PAIRS, periods, usual.width))
        shocks = np.hstack([shocks, -shocks])
        without, *each = (
            process.within_bounds(process.prepare(part, scale_noise)(shocks))[:, :, usual.edge :]
            for process in (usual, *raised)
        )
        chunks.append(np.stack([(paths - without).mean(axis=1) for paths in each], axis=-1))
    return np.concatenate(chunks).reshape(usual.count, repeats, *chunks[0].shape[1:]).mean(axis=1)
