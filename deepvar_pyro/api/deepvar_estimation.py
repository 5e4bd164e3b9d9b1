"""From a Deep VAR's specification and data to its fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from deepvar_pyro.api.deepvar_fit import DeepVARFit, log_densities
from deepvar_pyro.api.deepvar_parts import pack, posterior_of, recipe_of, traces_of
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing
from deepvar_pyro.inference.deepvar_map import Estimate, Recipe, estimate
from deepvar_pyro.inference.deepvar_posterior import COMPONENTS
from deepvar_pyro.inference.methods import NUTS, SVI, Method
from deepvar_pyro.inference.network_training import Schedule, Training
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.network_inputs import is_persistent

if TYPE_CHECKING:
    from deepvar_pyro.api.deepvar import DeepVAR

FEWEST_ROWS = 10  # beyond the lags
FEWEST_HELD_OUT = 20
LATE, MANY = 0.85, 1 / 3  # a share of the epochs allowed, and of the networks that do best after it


def fit_deepvar(
    model: "DeepVAR", sample: Sample, method: Method, seed: int, progress: Progress
) -> DeepVARFit:
    recipe, data = recipe_of(model, method, sample), sample.data
    _check_size(recipe, method, sample)
    point = estimate(data.to_numpy(), sample.exog.to_numpy(dtype=float), recipe, seed, progress)
    errors = np.vstack([np.full((recipe.shape.lags, recipe.shape.series), np.nan), point.errors])
    parts = {
        "traces": traces_of(point.training, sample.names, validated=bool(model.validation)),
        "held_out": xr.Dataset({"errors": (("time", "series"), errors)}, {"time": data.index.rename("time")}),
    }
    predictor, Sigma, chains = point.predictor, point.Sigma[None], 1
    line, doubts = _verdict(point.training, recipe.schedule), _doubts(point, recipe, sample)
    if isinstance(method, NUTS | SVI):
        from deepvar_pyro.api.deepvar_sampling import sample_last_layer

        predictor, Sigma, chains, groups, verdict = sample_last_layer(
            point, model.linear, method, seed, progress
        )
        parts, line, doubts = parts | groups, f"{line} {verdict.line}", doubts + verdict.doubts
    posterior = posterior_of(predictor, Sigma, chains, sample, model.linear)
    info: dict[str, Any] = {"convergence": line, "warnings": doubts}
    fit = DeepVARFit(model, method, seed, sample, posterior, parts | {"networks": pack(predictor)}, info)
    if len(Sigma) == 1:
        info["loglik"] = float(log_densities(fit.residuals.to_numpy()[None], fit._L).sum())
    return fit


def _check_size(recipe: Recipe, method: Method, sample: Sample) -> None:
    shape, rows = recipe.shape, len(sample.data)
    require_rows(sample.data, shape.lags + FEWEST_ROWS, f"DeepVAR with {shape.lags} lag(s)")
    width = shape.lags * shape.series + shape.regressors
    check_cells("The lagged data", (6 + recipe.members) * rows * width, "Use fewer lags or rows.")
    # Weights, gradients, Adam's two moments and the best weights, in single precision, and one batch.
    batch = min(rows, recipe.schedule.batch_size) * shape.cells_per_row
    cells = recipe.members * (4 * shape.networks * shape.size + batch)
    check_cells("Training", cells, "Use a smaller hidden_size or batch_size, fewer members, or joint=True.")
    if isinstance(method, NUTS | SVI):
        free = shape.series * (1 + recipe.linear * width + COMPONENTS)
        draws = method.draws * (method.chains if isinstance(method, NUTS) else 1)
        cells = 10 * free**2 + 8 * draws * free + 3 * shape.networks * (recipe.members * shape.units) ** 2
        check_cells("The last layer's posterior", cells, 'Use fewer lags, series or draws, or "map".')


def _verdict(training: Training, schedule: Schedule) -> str:
    best, epochs = training.best_epoch, len(training.loss)
    line = f"Trained {best.size} network(s) for {epochs} epochs"
    if not schedule.validation:
        return f"{line}, without early stopping."
    if not best.any():
        return f"{line}; none lowered its validation loss, so all keep their starting weights."
    typical = np.median(best[best > 0])
    return f"{line}; {np.count_nonzero(best)} lowered the validation loss, most at about epoch {typical:.0f}."


def _doubts(point: Estimate, recipe: Recipe, sample: Sample) -> list[str]:
    doubts, losses = [], point.training.validation_loss
    late = point.training.best_epoch >= LATE * recipe.schedule.epochs
    if not np.isfinite(losses).all() or losses.min() > 2 * point.training.first_loss:
        doubts.append("Training diverged, so the networks learned little or nothing. Lower learning_rate.")
    elif recipe.schedule.validation and late.mean() >= MANY:
        doubts.append(f"The validation loss was still falling after {len(losses)} epochs. Raise epochs.")
    if (held := np.sum(~np.isnan(point.errors[:, 0]))) < max(FEWEST_HELD_OUT, 2 * recipe.shape.series):
        doubts.append(
            f"The error covariance rests on {held} rows, so the intervals are rough. "
            "Give more rows, or use MinnesotaVAR."
        )
    if not recipe.linear and (persistent := is_persistent(sample.data.to_numpy())).any():
        trending = listing(sample.data.columns[persistent])
        doubts.append(
            f"Networks alone cannot follow a trend, and {trending} may have one. "
            'Use linear=True, or transform="diff".'
        )
    return doubts
