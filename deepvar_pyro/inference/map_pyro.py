"""Phase 2's objective and steps through Pyro: an AutoDelta guide on the Pyro model."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyro
import torch
from pyro.infer import Trace_ELBO
from pyro.infer.autoguide import AutoDelta, init_to_value

from deepvar_pyro.inference.descent import Descent
from deepvar_pyro.inference.methods import MAP
from deepvar_pyro.inference.runtime import isolated_torch
from deepvar_pyro.inference.selection import Sites
from deepvar_pyro.models.problem import Problem
from deepvar_pyro.models.program import PointProgram


class PyroEngine:
    def __init__(self, program: PointProgram, start: Sites, settings: MAP) -> None:
        values = {site: torch.tensor(value) for site, value in start.items()}
        self.program = program
        self.elbo = Trace_ELBO(max_plate_nesting=0)
        self.guide = AutoDelta(program, init_loc_fn=init_to_value(values=values))
        self.guide()
        self.descent = Descent(
            self.guide,
            lambda name: settings.trend_rate if name.startswith("trend") else settings.var_rate,
            adam=settings.optimizer != "adagrad",
        )

    def loss(self) -> float:
        return self.elbo.loss_and_grads(self.program, self.guide)

    def step(self) -> None:
        self.descent.step()

    def sites(self) -> Sites:
        return {site: value.numpy().copy() for site, value in self.guide.median().items()}


@contextmanager
def auto_delta(
    problem: Problem, inputs: np.ndarray, hidden: int, start: Sites, settings: MAP
) -> Iterator[PyroEngine]:
    with isolated_torch(0), pyro.validation_enabled(False):
        yield PyroEngine(
            PointProgram(problem, inputs, hidden, len(start["trend"]), settings.priors), start, settings
        )
