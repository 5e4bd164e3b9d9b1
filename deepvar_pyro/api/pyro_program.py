"""A fit as Pyro objects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from deepvar_pyro.api.state import State

if TYPE_CHECKING:
    from pyro.infer.autoguide import AutoGuide
    from torch import Tensor


@dataclass(frozen=True, eq=False, repr=False)
class PyroProgram:
    """What Pyro's own tools take: `Predictive`, `poutine`, `SVI` and `MCMC`.

    Attributes
    ----------
    model : callable
        The Pyro model, which takes no arguments. It works on the standardised scale, and observes "y".
    guide : AutoGuide or None
        The guide that MAP or SVI trained. Training it further leaves the fit as it is.
    samples : dict of Tensor
        The fit's draws of each latent site, draws first, one chain after another.
    """

    model: Callable[[], Any]
    guide: "AutoGuide | None"
    samples: dict[str, "Tensor"]

    def __repr__(self) -> str:
        sites = ", ".join(f"{site} {tuple(draws.shape)}" for site, draws in self.samples.items())
        guide = "no guide" if self.guide is None else f"an {type(self.guide).__name__} guide"
        return f"A Pyro model with {guide}, and samples of {sites}"


def as_program(model: Callable[[], Any], sites: Mapping[str, np.ndarray], state: State) -> PyroProgram:
    """From each site's draws. A guide that SVI saved is over these sites, in this order."""
    import torch

    from deepvar_pyro.inference.autoguides import restored_guide

    samples = {site: torch.tensor(draws) for site, draws in sites.items() if draws.size}
    has_guide = state.count == 1 or "guide" in state.groups
    return PyroProgram(
        model, restored_guide(model, samples, state.groups.get("guide")) if has_guide else None, samples
    )
