"""The specification of the Deep VAR. Torch is imported only when a fit needs it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from deepvar_pyro.api.base import Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.families.deepvar.options import NetworkModel
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Progress

if TYPE_CHECKING:
    from deepvar_pyro.families.deepvar.fit import DeepVARFit


@dataclass(frozen=True, kw_only=True)
class DeepVAR(NetworkModel["DeepVARFit"]):
    """y_t = f(y_{t-1}, ..., y_{t-p}) + e_t, with correlated normal errors and networks for f.

    After Agusti et al. Methods: "map" (the default), with dropout; "svi" and "nuts", over the last layer.

    Parameters
    ----------
    lags, max_lags, transform
        As for `DeepVARwT`.
    network : "feedforward" or "lstm"
        The kind of layer.
    joint : bool
        One network for all equations, rather than one for each.
    layers, hidden_size : int
        The number of hidden layers, and the units in each.
    dropout : float
        The share of units dropped after each layer.
    members : int
        The size of the ensemble.
    linear : bool
        Add a shrunken linear VAR, so that the networks learn only what it misses.
    robust : bool
        Bound the inputs, and pull in outlying errors while training.
    epochs, learning_rate, batch_size
        The training schedule: the most passes over the data, the step size, and the rows in a step.
    validation : float
        The share of rows that each network holds out. The first member holds out the end, the next the block
        before it, and so on. With 0, every row is trained on for all the epochs.
    patience : int
        A network stops after this many epochs without a gain on those rows.
    """

    traits = Traits(
        methods=("map", "svi", "nuts"),
        description="Each series is predicted from the recent past of all the series, by neural networks.",
        fewest_lags=1,
    )

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> "DeepVARFit":
        # Never from `previous`: its weights have seen rows that the networks now hold out.
        from deepvar_pyro.families.deepvar.estimate import fit_deepvar

        return fit_deepvar(self, sample, method, seed, progress)

    def _fit_class(self, method: Method) -> type["DeepVARFit"]:
        from deepvar_pyro.families.deepvar.fit import DeepVARFit

        return DeepVARFit
