"""From a Deep VAR's specification and data to its fit."""

from dataclasses import replace

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.next_period import NormalPeriod
from deepvar_pyro.api.state import State
from deepvar_pyro.data.checks import require_rows
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.deepvar.draws import networks_group, posterior_of, recipe_of, traces_of
from deepvar_pyro.families.deepvar.fit import DeepVARFit
from deepvar_pyro.families.deepvar.inputs import is_persistent
from deepvar_pyro.families.deepvar.last_layer import COMPONENTS, last_layer, with_components, with_draws
from deepvar_pyro.families.deepvar.options import NetworkModel
from deepvar_pyro.families.deepvar.training import Recipe, Schedule, Training, train_deepvar
from deepvar_pyro.inference.convergence import Verdict
from deepvar_pyro.inference.methods import MAP, NUTS, SVI, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.inference.sampling import sample_posterior

FEWEST_ROWS = 10  # beyond the lags
FEWEST_HELD_OUT = 20
LATE = 0.85  # a network that does best after this share of the epochs was still learning
MANY = 1 / 3  # the share of such networks that earns a warning


def fit_deepvar(
    model: NetworkModel, sample: Sample, method: Method, seed: int, progress: Progress
) -> DeepVARFit:
    """Train the networks and, for NUTS or SVI, go on to the posterior of their last layer."""
    recipe = recipe_of(model, method, sample)
    _check_size(recipe, method, sample)
    point = train_deepvar(sample.data.to_numpy(), sample.exog.to_numpy(dtype=float), recipe, seed, progress)
    assert point.training is not None
    verdict = Verdict(
        _training_line(point.training, recipe.schedule), _doubts(point.training, point.errors, recipe, sample)
    )
    predictor = point.predictor
    Sigma = point.Sigma[None]
    chains = 1
    statistics = None
    groups = {}
    if isinstance(method, NUTS | SVI):
        predictor = with_components(point)
        layer = last_layer(point, predictor, linear=model.linear)
        sampled = sample_posterior(layer.sampling_target(), method, seed, progress, np.asarray, np.asarray)
        predictor, Sigma = with_draws(predictor, layer, sampled.points.reshape(-1, layer.size))
        chains = len(sampled.points)
        statistics = sampled.statistics
        groups = sampled.approximation.groups(np.asarray) if sampled.approximation else {}
        verdict = Verdict(f"{verdict.line} {sampled.verdict.line}", verdict.doubts + sampled.verdict.doubts)
    errors = np.vstack([np.full((recipe.shape.lags, recipe.shape.series), np.nan), point.errors])
    held_out = xr.Dataset(
        {"errors": (("time", "series"), errors)}, {"time": sample.data.index.rename("time")}
    )
    state = State(
        sample,
        seed,
        posterior_of(predictor, Sigma, chains, sample, model.linear),
        verdict,
        sample_stats=statistics,
        traces=traces_of(point.training, sample.names, validated=bool(model.validation)),
        groups=groups | {"held_out": held_out, "networks": networks_group(predictor)},
    )
    if isinstance(method, MAP):
        residuals = DeepVARFit(model, method, state).residuals.to_numpy()
        noise = NormalPeriod(np.zeros((1, 1, 1)), np.linalg.cholesky(Sigma))
        state = replace(state, loglik=float(noise.log_density(residuals).sum()))
    return DeepVARFit(model, method, state)


def _check_size(recipe: Recipe, method: Method, sample: Sample) -> None:
    shape = recipe.shape
    rows = len(sample.data)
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


def _training_line(training: Training, schedule: Schedule) -> str:
    best = training.best_epoch
    epochs = len(training.loss)
    line = f"Trained {best.size} network(s) for {epochs} epochs"
    if not schedule.validation:
        return f"{line}, without early stopping."
    if not best.any():
        return f"{line}; none lowered its validation loss, so all keep their starting weights."
    typical = np.median(best[best > 0])
    return f"{line}; {np.count_nonzero(best)} lowered the validation loss, most at about epoch {typical:.0f}."


def _doubts(training: Training, errors: np.ndarray, recipe: Recipe, sample: Sample) -> list[str]:
    doubts = []
    losses = training.validation_loss
    late = training.best_epoch >= LATE * recipe.schedule.epochs
    if not np.isfinite(losses).all() or losses.min() > 2 * training.first_loss:
        doubts.append("Training diverged, so the networks learned little or nothing. Lower learning_rate.")
    elif recipe.schedule.validation and late.mean() >= MANY:
        doubts.append(f"The validation loss was still falling after {len(losses)} epochs. Raise epochs.")
    if (held := np.sum(~np.isnan(errors[:, 0]))) < max(FEWEST_HELD_OUT, 2 * recipe.shape.series):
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
