"""The joint posterior of a network's weights and the VAR block: the compiled twin of weights_model.py.

Given the cell's weights the LSTM's trend is linear in its readout, so the states are columns of the mean, and
the readout is integrated out like any coefficient. Each draw of the cell then gets the readout that suits it,
which a guide over both could not follow. A user's module has no known readout, so all its weights are drawn.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.causal_map import from_filter
from deepvar_pyro.families.deepvarwt.kernels.columns import columns_gradient
from deepvar_pyro.families.deepvarwt.kernels.likelihood import HALF_LOG_TWO_PI, solve
from deepvar_pyro.families.deepvarwt.kernels.posterior import expand, log_posterior, unpack
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows, make_rows
from deepvar_pyro.families.deepvarwt.kernels.whiten import data_gradient
from deepvar_pyro.families.deepvarwt.posterior import Parameters, draw_prior
from deepvar_pyro.families.deepvarwt.problem import Block, Problem
from deepvar_pyro.families.deepvarwt.weight_prior import WeightPrior

LEAST_SPREAD = 1e-16  # added to the states' variance, which is zero where all weights are


class WeightDraws(NamedTuple):
    """Draws of the network's weights and of all other parameters, on the standardised scale."""

    parameters: Parameters  # of `WeightsProblem.template`
    log_scales: np.ndarray  # (n, groups)
    weights: np.ndarray  # (n, size): the whole network's


@dataclass(frozen=True, eq=False)
class WeightsProblem:
    """A problem whose mean has a network in it. A point is the problem's sites, then those of the network."""

    base: Problem  # has the rest of the mean: the season and the regressors
    prior: WeightPrior

    def given(self, outputs: np.ndarray) -> Problem:
        """Return the problem that is left once the network's outputs are known."""
        base = self.base
        if not self.prior.gives_states:
            return replace(base, y=base.y - outputs)
        readout = Block("readout", _standard_states(outputs)[0], 1.0, base.priors.log_drift_scale)
        intercept = Block("intercept", np.ones((len(outputs), 1)), base.priors.intercept)
        return replace(base, blocks=(readout, intercept, *base.blocks))

    @cached_property
    def template(self) -> Problem:
        """The problem at network outputs of zero, which serves only for its sites and priors."""
        return self.given(np.zeros((len(self.base.y), self.prior.network.series)))

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each site, in the order of a point."""
        own = {"log_weight_scale": (len(self.prior.names),), "weight_latent": self.prior.group.shape}
        return self.template.shapes | own

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Split points into the template's flat sites, the groups' log scales and the latent weights."""
        first = int(self.template.target.starts[-1])
        return np.split(points, [first, first + len(self.prior.names)], axis=-1)

    def log_density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log posterior and its gradient."""
        theta, log_scale, latent = self.split(point)
        target = self.template.target
        outputs, tape = self.prior.forward(log_scale, latent)
        rows = self._rows(outputs)
        value, theta_bar, (W, weights, shocks) = log_posterior(theta, rows, target)
        if self.prior.gives_states:
            sd = unpack(theta, rows, target)[2]
            columns_bar = columns_gradient(W, rows, weights, sd, solve(W, rows, weights, sd, True), shocks)
            outputs_bar = _standard_states_backward(outputs, columns_bar[:, : outputs.shape[1]])
        else:
            outputs_bar = -data_gradient(W, weights, shocks)
        mean, sd = self._network_prior
        z = (point[len(theta) :] - mean) / sd
        value -= (z**2 / 2 + np.log(sd) + HALF_LOG_TWO_PI).sum()
        return value, np.append(theta_bar, self.prior.backward(tape, outputs_bar) - z / sd)

    def complete(self, points: np.ndarray, rng: np.random.Generator) -> WeightDraws:
        """Draw the readout, the other coefficients and the missing cells exactly, given each point."""
        template = self.template
        m = template.y.shape[1]
        size = m * template.columns.shape[1]
        each = []
        for theta, log_scale, latent in map(self.split, points):
            outputs = self.prior.forward(log_scale, latent)[0]
            rows = self._rows(outputs)
            W, linear = expand(theta, rows, template.target, rng.standard_normal(size + len(rows.gaps)))
            coefficients = linear[:size].reshape(m, -1).T
            missing = template.fill(linear[size:])
            if not self.prior.gives_states:  # a gap is filled beside the trend, and a sum's path holds it
                missing = missing + (outputs * np.isnan(template.y))[template.unobserved]
            each.append(
                (W, coefficients, missing, self._all_weights(log_scale, latent, outputs, coefficients))
            )
        filters, drawn, cells, weights = (np.array(part) for part in zip(*each, strict=True))
        thetas, log_scales, _ = self.split(points)
        return WeightDraws(Parameters(thetas, *from_filter(filters), drawn, cells), log_scales, weights)

    def draw_prior(self, count: int, rng: np.random.Generator) -> tuple[WeightDraws, np.ndarray]:
        """Draw everything from the prior, with the data (n, T, m) that each draw would give."""
        parameters, y = draw_prior(self.template, count, rng)  # in which the network adds nothing yet
        mean, sd = self.prior.log_scale
        log_scales = rng.normal(mean, sd, (count, len(mean)))
        weights = []
        for series, log_scale, coefficients in zip(y, log_scales, parameters.coefficients, strict=True):
            latent = rng.standard_normal(len(self.prior.group))
            outputs = self.prior.forward(log_scale, latent)[0]
            weights.append(self._all_weights(log_scale, latent, outputs, coefficients))
            readout = coefficients[: outputs.shape[1]]
            series += _standard_states(outputs)[0] @ readout if self.prior.gives_states else outputs
        return WeightDraws(parameters, log_scales, np.array(weights)), y

    def _rows(self, outputs: np.ndarray) -> Rows:
        given = self.given(outputs)
        return make_rows(given.y, given.columns, given.lags, compress=False, slack=given.slack, reused=False)

    def _all_weights(
        self, log_scale: np.ndarray, latent: np.ndarray, outputs: np.ndarray, coefficients: np.ndarray
    ) -> np.ndarray:
        """The sampled weights, then for the LSTM the readout of its states as they are, and its bias."""
        weights = self.prior.weights(log_scale, latent)
        if not self.prior.gives_states:
            return weights
        hidden = outputs.shape[1]
        readout = coefficients[:hidden] / _standard_states(outputs)[1]
        bias = coefficients[hidden] - outputs.mean(axis=0) @ readout
        return np.concatenate([weights, readout.ravel(), bias])

    @cached_property
    def _network_prior(self) -> np.ndarray:
        """The mean and sd of each of the network's entries in a point."""
        return np.hstack([self.prior.log_scale, np.tile([[0.0], [1.0]], len(self.prior.group))])


def _standard_states(states: np.ndarray) -> tuple[np.ndarray, float]:
    """The states centred and divided by their joint spread, and that spread.

    Their variances then sum to 1, so the readout's scale is the trend's prior sd whatever the cell does.
    """
    centred = states - states.mean(axis=0)
    spread = np.sqrt(np.vdot(centred, centred) / len(states) + LEAST_SPREAD)
    return centred / spread, spread


def _standard_states_backward(states: np.ndarray, standard_bar: np.ndarray) -> np.ndarray:
    standard, spread = _standard_states(states)
    along = np.vdot(standard, standard_bar) / len(states)
    return (standard_bar - standard_bar.mean(axis=0) - along * standard) / spread
