"""Phase 2's objective and steps on the compiled density: the twin of map_pyro.py, without torch."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.selection import Sites
from deepvar_pyro.kernels.likelihood import HALF_LOG_TWO_PI
from deepvar_pyro.kernels.posterior import log_posterior
from deepvar_pyro.kernels.rows import lagged, make_rows
from deepvar_pyro.kernels.training import descend, trend_backward, trend_forward
from deepvar_pyro.kernels.whiten import data_gradient
from deepvar_pyro.models.problem import Problem


class Engine(Protocol):
    def loss(self) -> float:
        """The negative log density at the present values."""

    def step(self) -> None:
        """Move down the gradient of the last loss."""

    def sites(self) -> Sites:
        """A copy of the present values."""


class CompiledEngine:
    def __init__(
        self, problem: Problem, inputs: np.ndarray, hidden: int, start: Sites, settings: MAP
    ) -> None:
        self.problem, self.inputs, self.hidden, self.settings = problem, inputs, hidden, settings
        self.errors = replace(problem, blocks=(), masked=not settings.priors)
        self.rows = make_rows(problem.y, problem.y[:, :0], problem.lags, compress=False)
        self.seen, self.y = ~np.isnan(problem.y), np.nan_to_num(problem.y)
        self.values = [self.errors.join(start), start["trend"].copy(), start["coefficients"].flatten()]
        self.prior_sds = [
            np.array(problem.priors.weights),
            np.repeat(problem.target.column_sd, problem.y.shape[1]),
        ]
        self.moments, self.steps = [np.zeros((2, len(values))) for values in self.values], 0

    def loss(self) -> float:
        theta, weights, coefficients = self.values
        columns = self.problem.columns
        trend, tape = trend_forward(weights, self.inputs, self.hidden) if self.hidden else (0.0, None)
        u = (self.y - trend - columns @ coefficients.reshape(-1, self.y.shape[1])) * self.seen
        rows = self.rows._replace(y=lagged(u, self.problem.lags))
        value, gradient, whitening = log_posterior(theta, rows, self.errors.target)
        mean_bar = data_gradient(*whitening)  # the loss's gradient in the mean, by two changes of sign
        weights_bar = trend_backward(weights, self.inputs, tape, mean_bar) if self.hidden else weights
        self.gradients = [-gradient, weights_bar, (columns.T @ mean_bar).ravel()]
        if self.settings.priors:
            for values, bar, sd in zip(self.values[1:], self.gradients[1:], self.prior_sds, strict=True):
                value -= (0.5 * (values / sd) ** 2 + np.log(sd) + HALF_LOG_TWO_PI).sum()
                bar += values / sd**2
        return -value

    def step(self) -> None:
        self.steps += 1
        settings = self.settings
        rates, adam = (
            (settings.var_rate, settings.trend_rate, settings.var_rate),
            settings.optimizer != "adagrad",
        )
        for values, gradient, moments, rate in zip(
            self.values, self.gradients, self.moments, rates, strict=True
        ):
            descend(values, gradient, moments, self.steps, float(rate), adam)

    def sites(self) -> Sites:
        theta, weights, coefficients = (values.copy() for values in self.values)
        return self.errors.split(theta) | {
            "trend": weights,
            "coefficients": coefficients.reshape(-1, self.y.shape[1]),
        }
