"""The lean ELBO and optimiser take the steps of Pyro's own."""

import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDelta

from deepvar_pyro.inference.point import StepPlan
from deepvar_pyro.inference.point_svi import JointOptim, PointELBO
from deepvar_pyro.inference.runtime import isolated_torch

RATES = {"loc": 0.1, "scale": 0.02, "flat": 0.1}


def model():
    loc = pyro.sample("loc", dist.Normal(torch.zeros(2), 1.0).to_event(1))
    scale = pyro.sample("scale", dist.LogNormal(0.0, 1.0))
    flat = pyro.sample("flat", dist.Normal(0.0, 0.1).mask(False))
    pyro.deterministic("total", loc.sum())
    pyro.factor("penalty", -((flat - loc[0]) ** 2))
    with pyro.plate("rows", 3), pyro.poutine.scale(scale=2.0), pyro.poutine.mask(mask=torch.arange(3) > 0):
        pyro.sample("y", dist.Normal(loc[1] + flat, scale), obs=torch.tensor([9.0, 1.0, 2.5]))


@pytest.mark.parametrize("adam", [True, False], ids=["adam", "adagrad"])
def test_the_steps_are_those_of_trace_elbo_and_pyros_optimiser(adam):
    def train(lean):
        with isolated_torch(0):
            guide = AutoDelta(model)
            guide()
            if lean:
                parameters = {site: guide.get_parameter(f"{site}_unconstrained") for site in RATES}
                svi = SVI(
                    model, guide, JointOptim(parameters, StepPlan("", RATES, 8, adam=adam)), PointELBO()
                )
            else:
                optimiser = pyro.optim.Adam if adam else pyro.optim.Adagrad
                svi = SVI(
                    model, guide, optimiser(lambda name: {"lr": RATES[name.split(".")[1]]}), Trace_ELBO()
                )
            return torch.tensor([svi.step() for _ in range(8)]), guide.median()

    torch.testing.assert_close(train(lean=True), train(lean=False), rtol=1e-5, atol=1e-5)
