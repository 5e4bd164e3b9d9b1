"""What DeepVARwT and VAR share: a mean made of columns, around which the series follow a causal VAR."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.model import Model
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.inference.methods import MAP, NUTS, SVI, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import check_choice, check_number
from deepvar_pyro.models.priors import Priors

if TYPE_CHECKING:
    from deepvar_pyro.api.design import Design
    from deepvar_pyro.inference.points import Point


@dataclass(frozen=True, kw_only=True)
class CausalModel(Model):
    """The options of both.

    season: True for the season that the dates imply, or its length in periods.
    volatility: "constant" or "stochastic". errors: "normal" or "student". With "auto" a posterior lets the
        evidence choose, and a point estimate is constant and normal.
    outliers: periods to treat as unobserved, such as ["2020Q2"] or ["2020-03..2020-08"].
    """

    season: bool | float = False
    volatility: str = "auto"
    errors: str = "auto"
    outliers: Sequence[str] = ()
    priors: Priors = Priors()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.season, bool):
            check_number("season, if not True or False,", self.season, above=1.999)
        check_choice("volatility", self.volatility, ("auto", "constant", "stochastic"))
        check_choice("errors", self.errors, ("auto", "normal", "student"))
        if not isinstance(self.priors, Priors):
            raise ValueError(f"priors must be a dv.Priors, not {self.priors!r}.")
        several = hasattr(self.outliers, "__iter__") and not isinstance(self.outliers, str)
        object.__setattr__(self, "outliers", tuple(map(str, self.outliers if several else [self.outliers])))

    def _takes_gaps(self, method: Method) -> bool:
        return True

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        from threadpoolctl import threadpool_limits

        from deepvar_pyro.api.causal_estimation import estimate

        assert isinstance(method, MAP | SVI | NUTS)
        with threadpool_limits(1, user_api="blas"):  # small matrices, and the same sums on every machine
            return estimate(self, sample, method, seed, progress, previous)

    @classmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        from deepvar_pyro.api.causal_fit import CausalFit

        return CausalFit

    @abstractmethod
    def _point(
        self, design: "Design", method: MAP, seed: int, progress: Progress, previous: Fit | None
    ) -> tuple["Design", "Point"]:
        """The point estimate, and the design with any trend that was trained."""

    def _designs(self, design: "Design", seed: int, progress: Progress) -> list["Design"]:
        """The designs that a posterior chooses from, simplest first."""
        return [design]

    def _shocks(self) -> dict[str, bool]:
        """As a point estimate has them."""
        return {"stochastic": self.volatility == "stochastic", "student": self.errors == "student"}
