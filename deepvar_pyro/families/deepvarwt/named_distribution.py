"""A Pyro distribution as a name and numbers: immutable, and fit for a specification or a saved file."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class NamedDistribution:
    """One of `pyro.distributions` for one real number, such as Laplace(loc=1.5, scale=0.5)."""

    distribution: str
    parameters: tuple[tuple[str, float], ...]

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value}' for name, value in self.parameters)})"

    def in_pyro(self) -> Any:
        """The distribution itself, in double precision."""
        import pyro.distributions as dist
        import torch

        kind = getattr(dist, self.distribution, None)
        if not (isinstance(kind, type) and issubclass(kind, torch.distributions.Distribution)):
            raise ValueError(f"pyro.distributions has no {self.distribution}")
        values: dict[str, Any] = {
            name: torch.tensor(value, dtype=torch.float64) for name, value in self.parameters
        }
        return kind(**values, validate_args=True)

    def nearest_normal(self) -> tuple[float, float]:
        """The mean and sd of a normal of about this location and spread."""
        values = dict(self.parameters)
        try:
            moments = float(self.in_pyro().mean), float(self.in_pyro().stddev)
        except NotImplementedError:
            moments = np.nan, np.nan
        heavy_tailed = values.get("loc", 0.0), 2 * values.get("scale", 1.0)
        return moments if np.isfinite(moments).all() else heavy_tailed


def named_distribution(what: str, given: Any) -> NamedDistribution:
    """Check and convert a Pyro distribution, or a table of its name ("distribution") and its parameters."""
    from torch.distributions import constraints

    try:
        named = _from_table(given) if isinstance(given, Mapping) else _from_pyro(given)
        support = named.in_pyro().support
    except (ValueError, TypeError, AttributeError, KeyError, RuntimeError) as error:
        raise ValueError(
            f"{what} must be one of pyro.distributions with a single number for each parameter, such as "
            f"Laplace(0.0, 1.0), so that a fit can save it ({error}). For any other prior, change a site of "
            "fit.to_pyro().model and bring the draws back with fit.with_samples."
        ) from None
    if support is not constraints.real:
        raise ValueError(
            f"{what} is of a coordinate that takes any real value, and {named!r} is bounded. Use one such "
            "as Normal, Laplace, StudentT or Cauchy. The model is causal, and its scales positive, under any."
        )
    return named


def _from_table(table: Mapping[str, Any]) -> NamedDistribution:
    values = dict(table)
    name = str(values.pop("distribution"))
    values |= dict(values.pop("parameters", ()))  # as a saved fit holds them
    return NamedDistribution(name, tuple((key, float(value)) for key, value in values.items()))


def _from_pyro(given: Any) -> NamedDistribution:
    kind = type(given)
    if not kind.__module__.startswith(("pyro.distributions", "torch.distributions")):
        raise TypeError(f"{kind.__name__} is not Pyro's own")
    names = [name for name in inspect.signature(kind.__init__).parameters if name in given.arg_constraints]
    # By way of text, a single-precision 0.35 stays 0.35.
    values = (float(str(getattr(given, name).detach().numpy().reshape(()))) for name in names)
    return NamedDistribution(kind.__name__, tuple(zip(names, values, strict=True)))
