"""The random walk: the baseline that any forecast should beat."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from deepvar_pyro.api.base import Model, Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.api.terms import Terms
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.classical.regression import LeastSquaresFit, fit_least_squares
from deepvar_pyro.inference.least_squares import lagged_design
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.options import check_choice


class RandomWalkFit(LeastSquaresFit):
    """Least squares on the changes, with A_1 fixed at the identity."""

    @staticmethod
    def _design(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
        return lagged_design(np.diff(y, axis=-2), columns[1:], 0)

    @staticmethod
    def _split(B: np.ndarray, lags: int, *, errors: bool = False) -> tuple[np.ndarray, np.ndarray]:
        return B, np.tile(np.eye(B.shape[2]) * (not errors), (len(B), 1, 1, 1))


@dataclass(frozen=True)
class RandomWalk(Model[RandomWalkFit]):
    """y_t = y_{t-1} + e_t, with correlated shocks and plug-in intervals.

    Parameters
    ----------
    lags : int, default 1
        Always 1.
    max_lags : int, optional
        Not used.
    transform : str or mapping, optional
        Applied before fitting: one for all series, such as "log", one for each series, or "fred".
    drift : bool, default False
        Add the mean change to each step.

    Examples
    --------
    >>> dv.RandomWalk(drift=True).fit(dv.datasets.example()).lags
    1
    """

    lags: int | str = 1
    _: KW_ONLY
    drift: bool = False

    traits = Traits(
        methods=("ols",), description="Each series takes random steps from its last value.", free_lags=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags != 1:
            raise ValueError(f"A random walk has one lag, not {self.lags!r}. Leave lags out, or use VAR.")
        check_choice("drift", self.drift, (False, True))

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> RandomWalkFit:
        if sample.exog.shape[1]:
            raise DataError("RandomWalk takes no regressors. Leave exog out, or use VAR or MinnesotaVAR.")
        state = fit_least_squares(RandomWalkFit, sample, self._terms(sample), 1, seed)
        return RandomWalkFit(self, method, state)

    def _terms(self, sample: Sample) -> Terms:
        return Terms(intercept=self.drift)

    def _fit_class(self, method: Method) -> type[RandomWalkFit]:
        return RandomWalkFit
