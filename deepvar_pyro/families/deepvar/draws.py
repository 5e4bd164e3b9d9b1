"""A Deep VAR's options as plain numerics, and its trained state as labelled arrays and back."""

import numpy as np
import xarray as xr

from deepvar_pyro.api.draws import labelled
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.deepvar.inputs import Inputs
from deepvar_pyro.families.deepvar.model import Architecture
from deepvar_pyro.families.deepvar.options import NetworkModel
from deepvar_pyro.families.deepvar.predictor import Predictor
from deepvar_pyro.families.deepvar.training import Recipe, Schedule, Training
from deepvar_pyro.inference.methods import MAP, Method

DIMS = {
    "weights": ("member", "network", "weight"),
    "scale": ("equation",),
    "components": ("network", "unit", "component"),
    "coefficients": ("sample", "term", "equation"),
    "readout": ("sample", "component", "equation"),
}


def recipe_of(model: NetworkModel, method: Method, sample: Sample) -> Recipe:
    settings = method if isinstance(method, MAP) else MAP()
    shape = Architecture(
        recurrent=model.network == "lstm",
        joint=model.joint,
        layers=model.layers,
        units=model.hidden_size,
        dropout=model.dropout,
        lags=int(model.lags),
        series=sample.data.shape[1],
        regressors=sample.exog.shape[1],
    )
    schedule = Schedule(
        epochs=model.epochs,
        patience=model.patience,
        learning_rate=model.learning_rate,
        batch_size=model.batch_size,
        validation=model.validation,
        adam=settings.optimizer != "adagrad",
        tolerance=settings.tolerance,
        priors=settings.priors,
    )
    return Recipe(
        shape=shape, schedule=schedule, members=model.members, linear=model.linear, robust=model.robust
    )


def networks_group(predictor: Predictor) -> xr.Dataset:
    inputs = {
        name: ("equation" if name == "persistent" else "feature", values)
        for name, values in predictor.inputs._asdict().items()
    }
    return xr.Dataset({name: (dims, vars(predictor)[name]) for name, dims in DIMS.items()} | inputs)


def predictor_from(group: xr.Dataset, shape: Architecture) -> Predictor:
    # One memory layout, fitted or loaded, so that sums round alike.
    arrays = {str(name): np.array(variable, order="C") for name, variable in group.data_vars.items()}
    return Predictor(shape, Inputs(*(arrays.pop(name) for name in Inputs._fields)), **arrays)


def traces_of(training: Training, names: list[str], *, validated: bool) -> xr.Dataset:
    epochs = np.arange(1, len(training.loss) + 1)
    traces = {
        "loss": ("step", training.loss),
        "readout_norm": (("checkpoint", "equation"), training.readout_norm),
    }
    if validated:
        traces["validation_loss"] = ("step", training.validation_loss)
    return xr.Dataset(traces, {"step": epochs, "checkpoint": epochs, "equation": names})


def posterior_of(
    predictor: Predictor, Sigma: np.ndarray, chains: int, sample: Sample, linear: bool
) -> xr.Dataset:
    """The last layer and the error covariance, in the user's units."""
    names = sample.names
    regressors = list(sample.exog.columns)
    intercept, lagged, effect = linear_path(predictor)
    variables = {"intercept": labelled(intercept, chains, equation=names)}
    if linear:
        lags = np.arange(1, lagged.shape[1] + 1)
        variables["linear"] = labelled(lagged, chains, lag=lags, equation=names, variable=names)
    if linear and regressors:
        variables["effect"] = labelled(effect, chains, regressor=regressors, series=names)
    if count := predictor.readout.shape[1]:
        components = np.arange(1, count + 1)
        variables["readout"] = labelled(predictor.readout, chains, component=components, equation=names)
    return xr.Dataset(variables | {"Sigma": labelled(Sigma, chains, equation=names, variable=names)})


def linear_path(predictor: Predictor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Within the inputs' bounds, a VAR: intercept (n, m), lag matrices (n, p, m, m) and effects (n, k, m)."""
    inputs = predictor.inputs
    lags = predictor.shape.lags
    m = predictor.shape.series
    slopes = predictor.coefficients[:, 1:] / inputs.spread[:, None]
    intercept = predictor.coefficients[:, 0] - inputs.centre @ slopes
    on_features = slopes[:, : lags * m].reshape(-1, lags, m, m).mT  # oldest first
    # A change y_{j+1} - y_j gives its slope to the later level and takes it from the earlier one.
    on_changes = on_features[:, :-1] * inputs.persistent
    on_levels = on_features.copy()
    on_levels[:, :-1] -= 2 * on_changes
    on_levels[:, 1:] += on_changes
    on_levels[:, -1] += np.diag(inputs.persistent)
    return intercept, on_levels[:, ::-1], slopes[:, lags * m :]
