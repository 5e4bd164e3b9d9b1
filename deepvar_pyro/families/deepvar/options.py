"""The options of a Deep VAR, and their checks."""

from dataclasses import dataclass

from deepvar_pyro.api.base import FitType, Model
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.inference.methods import MAP, MAX_STEPS, Method
from deepvar_pyro.options import check_choice, check_number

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
class NetworkModel(Model[FitType]):
    """A VAR whose equations are networks. `DeepVAR` describes the options."""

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

    def _check_method(self, method: Method) -> None:
        if not isinstance(method, MAP):
            return
        check_choice("The optimizer of DeepVAR", method.optimizer or "adam", ("adam", "adagrad"))
        defaults = as_plain(MAP())
        for name, value in as_plain(method).items():
            if name not in (*_MAP_FIELDS, "engine") and value != defaults[name]:
                raise ValueError(
                    f"MAP's {name} does not apply to DeepVAR; only {', '.join(_MAP_FIELDS)} do. "
                    "Set the schedule on the model: DeepVAR(epochs=, patience=, learning_rate=, members=)."
                )
