"""The random walk: the baseline that any forecast should beat."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.least_squares_fit import LeastSquaresFit, fit_least_squares
from deepvar_pyro.api.model import Model
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.inference.least_squares import lagged_design
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import check_choice


class RandomWalkFit(LeastSquaresFit):
    """Least squares on the changes, with A_1 fixed at the identity."""

    @staticmethod
    def _design(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
        return lagged_design(np.diff(y, axis=-2), columns[1:], 0)

    @staticmethod
    def _split(B: np.ndarray, lags: int, *, errors: bool = False) -> tuple[np.ndarray, np.ndarray]:
        return B, np.tile(np.eye(B.shape[2]) * (not errors), (len(B), 1, 1, 1))


@dataclass(frozen=True)
class RandomWalk(Model):
    """y_t = y_{t-1} + e_t, with correlated shocks and plug-in intervals.

    drift: add the mean change to each step.
    """

    lags: int | str = 1
    _: KW_ONLY
    drift: bool = False

    _methods = ("ols",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags != 1:
            raise ValueError(f"A random walk has one lag, not {self.lags!r}. Leave lags out, or use VAR.")
        check_choice("drift", self.drift, (False, True))

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        if sample.exog.shape[1]:
            raise DataError("RandomWalk takes no regressors. Leave exog out, or use VAR or MinnesotaVAR.")
        return fit_least_squares(self, sample, method, seed, RandomWalkFit)

    @classmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        return RandomWalkFit
