"""The paper's trend as a torch module, for use in any Pyro model."""

import numpy as np
import torch
from torch import Tensor, nn

from deepvar_pyro.data.limits import MAX_AUTO_SERIES, MAX_ROWS, check_count
from deepvar_pyro.families.deepvarwt.kernels.autograd import lstm_trend
from deepvar_pyro.families.deepvarwt.network import LSTM, Clock
from deepvar_pyro.options import MAX_HIDDEN, MAX_POWERS


class LSTMTrend(nn.Module):
    """mu_t = W h_t + b, where h is an LSTM that sees only powers of t / periods.

    `weights` is one flat float64 parameter: the LSTM's, then the readout. Learn it through `pyro.module`,
    or sample a vector of its shape and pass that to the call.

    Parameters
    ----------
    series : int
        The number of series.
    periods : int
        The length of the sample.
    hidden_size : int
        The LSTM's units.
    time_powers : int
        How many powers of t / periods it sees.
    reciprocal_inputs : bool
        Whether it also sees those of 1 / t.
    """

    def __init__(
        self,
        series: int,
        periods: int,
        *,
        hidden_size: int = 20,
        time_powers: int = 3,
        reciprocal_inputs: bool = False,
    ) -> None:
        super().__init__()
        self._hidden = check_count("hidden_size", hidden_size, maximum=MAX_HIDDEN)
        powers = check_count("time_powers", time_powers, maximum=MAX_POWERS)
        self._clock = Clock(check_count("periods", periods, maximum=MAX_ROWS), powers, reciprocal_inputs)
        rng = np.random.default_rng(int(torch.randint(2**62, ())))
        values = LSTM(
            self._clock, check_count("series", series, maximum=MAX_AUTO_SERIES), hidden_size
        ).initial(rng)
        self.weights = nn.Parameter(torch.from_numpy(values))

    def forward(self, horizon: int = 0, *, weights: Tensor | None = None) -> Tensor:
        """The trend over the sample and beyond.

        Parameters
        ----------
        horizon : int
            Periods after the sample.
        weights : Tensor, optional
            Used in place of the module's own; leading dimensions make a batch.

        Returns
        -------
        Tensor
            (..., periods + horizon, series)
        """
        weights = self.weights if weights is None else weights
        if weights.shape[-1:] != self.weights.shape:
            raise ValueError(f"weights must end in {len(self.weights)} values; got {tuple(weights.shape)}.")
        inputs = self._clock.inputs(self._clock.periods + horizon)
        return lstm_trend(weights.double(), inputs=inputs, hidden=self._hidden)
