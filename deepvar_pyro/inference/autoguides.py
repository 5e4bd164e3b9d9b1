"""Pyro's autoguides: normal ones that train in whitened coordinates, and trained ones restored from a fit."""

import math
from collections.abc import Callable, Mapping
from typing import Any
from uuid import uuid4

import numpy as np
import pyro.distributions as dist
import torch
import xarray as xr
from pyro.infer.autoguide import (
    AutoContinuous,
    AutoDelta,
    AutoDiagonalNormal,
    AutoLowRankMultivariateNormal,
    AutoMultivariateNormal,
    init_to_value,
)
from torch import Tensor

from deepvar_pyro.inference.frames import Frame
from deepvar_pyro.inference.runtime import isolated_torch

INITIAL_SCALE = 0.8  # in whitened coordinates


def log_jacobian(frame: Frame | None) -> float:
    """The log determinant of the map from whitened coordinates to points."""
    if frame is None:
        return 0.0
    tail = np.broadcast_to(frame.tail, len(frame.point) - len(frame.root))
    return float(np.linalg.slogdet(frame.root)[1] + np.log(tail).sum())


class Unwhiten(dist.transforms.Transform):
    """`Frame.unwhiten` in torch, with the entries then put in a guide's order."""

    domain = codomain = dist.constraints.real_vector
    bijective = True

    def __init__(self, frame: Frame, order: Tensor) -> None:
        super().__init__(cache_size=1)  # only its own draws are ever scored, so it needs no inverse
        self.point = torch.tensor(frame.point)
        self.root = torch.tensor(frame.root)
        self.tail = torch.tensor(frame.tail, dtype=torch.float64)
        self.order = order
        self.log_determinant = torch.tensor(log_jacobian(frame), dtype=torch.float64)

    def _call(self, z: Tensor) -> Tensor:
        head = len(self.root)
        moved = torch.cat([z[..., :head] @ self.root, z[..., head:] * self.tail], dim=-1)
        return (self.point + moved)[..., self.order]

    def log_abs_det_jacobian(self, z: Tensor, point: Tensor) -> Tensor:
        return self.log_determinant.expand(z.shape[:-1])


class Whitened(AutoContinuous):
    """Makes a normal guide's parameters describe coordinates in which the posterior is about standard.

    Adam then needs no tuning, however correlated the sites are, or however different in scale.
    """

    unwhiten: Unwhiten | None = None

    def whitened_posterior(self) -> Any:
        """The guide's normal distribution over those coordinates."""
        return super().get_posterior()

    def get_posterior(self, *args: Any, **kwargs: Any) -> Any:
        if self.unwhiten is None:
            return self.whitened_posterior()
        return dist.TransformedDistribution(self.whitened_posterior(), [self.unwhiten])


class FullGuide(Whitened, AutoMultivariateNormal):
    """A normal guide with any covariance."""


class MeanFieldGuide(Whitened, AutoDiagonalNormal):
    """A normal guide that is independent in the whitened coordinates."""


class LowRankGuide(Whitened, AutoLowRankMultivariateNormal):
    """A normal guide whose whitened covariance is diagonal plus low rank."""


def normal_guide(
    model: Callable[[], Any], kind: str, rank: int, shapes: Mapping[str, tuple[int, ...]], frame: Frame | None
) -> Whitened:
    """An untrained guide of this kind, centred on the frame, whose points hold the sites of `shapes`."""
    sizes = {site: math.prod(shape) for site, shape in shapes.items()}

    def origin(site: dict[str, Any]) -> Tensor:
        return torch.distributions.biject_to(site["fn"].support)(torch.zeros(shapes[site["name"]]).double())

    options: dict[str, Any] = {"init_loc_fn": origin, "init_scale": INITIAL_SCALE}
    if kind == "lowrank":
        options["rank"] = min(rank, sum(sizes.values()))
    guide = {"full": FullGuide, "meanfield": MeanFieldGuide, "lowrank": LowRankGuide}[kind](model, **options)
    guide()
    order = _order_in(guide, sizes)
    guide.unwhiten = Unwhiten(frame, order) if frame else None
    assert frame or order.diff().eq(1).all(), "Without a frame, the model must sample the sites in order."
    return guide


def restored_guide(
    model: Callable[[], Any], samples: Mapping[str, Tensor], moments: xr.Dataset | None = None
) -> AutoDelta | AutoMultivariateNormal:
    """The guide that a fit trained, on the same sites and with its trained values.

    After MAP these are the one draw in `samples`. After SVI they are `moments`, over those sites in order.
    """
    first = {site: draws[0].clone() for site, draws in samples.items()}
    kind = AutoDelta if moments is None else AutoMultivariateNormal
    guide = kind(model, init_loc_fn=init_to_value(values=first))
    guide._pyro_name += f"_{uuid4().hex[:8]}"  # guides of one name share their values in Pyro's global store
    with isolated_torch(0):
        guide()
        if moments is not None:
            order = _order_in(guide, {site: value.numel() for site, value in first.items()})
            root = torch.tensor(moments["root"].to_numpy())[order]
            factor = torch.linalg.cholesky(root @ root.T)
            guide.loc = torch.nn.Parameter(torch.tensor(moments["mean"].to_numpy())[order])
            guide.scale = factor.diagonal().clone()
            guide.scale_tril = factor / factor.diagonal()[:, None]
    return guide


def _order_in(guide: Any, sizes: Mapping[str, int]) -> Tensor:
    """For each entry of the guide's latent vector, its place in a vector of these sites in order."""
    places = dict(zip(sizes, torch.arange(sum(sizes.values())).split(list(sizes.values())), strict=True))
    return torch.cat([places[site] for site, _ in guide.prototype_trace.iter_stochastic_nodes()])
