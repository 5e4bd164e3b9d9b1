"""The Deep VAR: neural networks in place of a VAR's equations."""

from dataclasses import dataclass, fields

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.model import Model
from deepvar_pyro.api.sample import Sample
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.inference.methods import MAP, MAX_STEPS, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import check_choice, check_number

_COUNTS = {
    "layers": 10,
    "hidden_size": 1024,
    "members": 100,
    "epochs": MAX_STEPS,
    "patience": MAX_STEPS,
    "batch_size": 1_000_000,
}
_MAP_FIELDS = ("optimizer", "tolerance", "priors")


@dataclass(frozen=True, kw_only=True)
class DeepVAR(Model):
    """y_t = f(y_{t-1}, ..., y_{t-p}) + e_t, with correlated normal errors and networks for f.

    Methods: "map" (the default), with Monte Carlo dropout; "svi" and "nuts", over the last layer.

    network: "feedforward" or "lstm", of `layers` layers of `hidden_size` units, each followed by `dropout`.
    joint: one network for all equations, rather than one for each.
    members: the size of the ensemble.
    linear: add a shrunken linear VAR, so that the networks learn only what it misses.
    robust: bound the inputs, and pull in outlying errors while training.
    epochs, learning_rate, batch_size: the training schedule.
    validation, patience: each network holds out this share of the rows, and stops after this many epochs
        without a gain on them. The first member holds out the end, the next the block before it, and so on.
        A share of 0 trains on every row for all the epochs.
    """

    network: str = "feedforward"
    joint: bool = False
    layers: int = 2
    hidden_size: int = 32
    dropout: float = 0.25
    members: int = 5
    linear: bool = True
    robust: bool = True
    epochs: int = 300
    learning_rate: float = 0.01
    batch_size: int = 128
    validation: float = 0.2
    patience: int = 30

    _methods = ("map", "svi", "nuts")
    _fewest_lags = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("network", self.network, ("feedforward", "lstm"))
        for name in ("joint", "linear", "robust"):
            check_choice(name, getattr(self, name), (False, True))
        for name, maximum in _COUNTS.items():
            object.__setattr__(self, name, check_count(name, getattr(self, name), maximum=maximum))
        check_number("learning_rate", self.learning_rate)
        for name in ("dropout", "validation"):
            if getattr(self, name) != 0:
                check_number(f"{name}, if not 0,", getattr(self, name), below=1.0)

    def _method(self, method: str | Method | None) -> Method:
        settings = super()._method(method)
        if not isinstance(settings, MAP):
            return settings
        check_choice("The optimizer of DeepVAR", settings.optimizer or "adam", ("adam", "adagrad"))
        for field in fields(settings):
            if field.name not in _MAP_FIELDS and getattr(settings, field.name) != field.default:
                raise ValueError(
                    f"MAP's {field.name} does not apply to DeepVAR; only {', '.join(_MAP_FIELDS)} do. "
                    "Set the schedule on the model: DeepVAR(epochs=, patience=, learning_rate=, members=)."
                )
        return settings

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        # Never from `previous`: its weights have seen rows that the networks now hold out.
        from deepvar_pyro.api.deepvar_estimation import fit_deepvar

        return fit_deepvar(self, sample, method, seed, progress)

    @classmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        from deepvar_pyro.api.deepvar_fit import DeepVARFit

        return DeepVARFit
