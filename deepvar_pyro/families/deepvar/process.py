"""How a Deep VAR's next period follows from its last p."""

from dataclasses import dataclass, replace

import numpy as np

from deepvar_pyro.analysis.next_period import NormalPeriod
from deepvar_pyro.analysis.paths import Simulator
from deepvar_pyro.analysis.process import Autoregression, Law
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.families.deepvar.predictor import Predictor, Step
from deepvar_pyro.inference.runtime import isolated_torch


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkProcess(Autoregression):
    """y_t = f(y_{t-p}, ..., y_{t-1}, x_t) + L eps_t.

    A posterior has one f for each draw. A point estimate predicts data by its whole ensemble, and each of its
    paths follows one member thinned by dropout, which the path's first scale noise picks.
    """

    predictor: Predictor
    L: np.ndarray
    exog: np.ndarray  # (T + horizon, regressors)

    def law(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Law:
        m = self.values.shape[1]
        check_cells("These paths", 4 * len(pick) * self.lags * m * m, "Ask for fewer draws.")
        L = self.L[pick]
        step = self.step(pick, scale_noise)

        def period(rows: slice, windows: np.ndarray) -> NormalPeriod:
            if scale_noise is not None:
                windows = np.broadcast_to(windows, (len(pick), *windows.shape[1:]))
            exog = np.broadcast_to(self.exog[rows], (*windows.shape[:2], self.exog.shape[1]))
            with isolated_torch(0):
                return NormalPeriod(step(windows, exog), L)

        return period

    def simulator(self) -> Simulator:
        """With the networks in double precision, since scenarios take finite differences of the paths."""
        precise = replace(self.predictor, weights=self.predictor.weights.astype(float))
        return Autoregression.simulator(replace(self, predictor=precise))

    def step(self, pick: np.ndarray, scale_noise: np.ndarray | None) -> Step:
        """The function f of these draws or paths."""
        if scale_noise is None or not self.scale_width:
            return self.predictor.posterior_step(pick)
        return self.predictor.dropout_step(scale_noise[:, 0, 0].view(np.uint64))
