"""The flags that choose a model and a method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.data.names import split_names

if TYPE_CHECKING:
    from deepvar_pyro.api.base import Model
    from deepvar_pyro.inference.methods import Method

MIXED_HELP = (
    "What each slower series is of its rows: gdp=growth, or mean, sum or last. "
    "[default, with --aggregate none: growth if its transform takes differences, else mean]"
)
ANCHOR_HELP = (
    "Where a series settles in the long run, for auto, which this implies: inflation=2, cpi:growth4=2, or "
    "inflation=2,0.5 with an sd. May be repeated."
)


@dataclass(frozen=True)
class ModelOptions:
    """Everything but --model, which `backtest` takes more than once."""

    method: Annotated[str | None, Option(help="nuts, svi, map, ols or smc; each model has a default.")] = None
    lags: Annotated[str | None, Option(help="A number, or auto, aic, bic, hq or fpe. [default: 2]")] = None
    transform: Annotated[
        str | None, Option(help="log, diff, logdiff, a FRED code, 'fred', or by series: gdp=logdiff,u=diff.")
    ] = None
    exog: Annotated[str | None, Option(help="Columns that are regressors, separated by commas.")] = None
    season: Annotated[str | None, Option(help="The season's length, or auto to take it from the dates.")] = (
        None
    )
    volatility: Annotated[str | None, Option(help="auto, constant or stochastic.")] = None
    errors: Annotated[str | None, Option(help="auto, normal or student.")] = None
    outliers: Annotated[
        str | None, Option(help="Periods to leave out, such as 2020Q2,2020Q3 or 2020-03..2020-08.")
    ] = None
    bounds: Annotated[
        str | None,
        Option(metavar="NAME=LOW..HIGH", help="Limits for auto, which this implies: rate=0..,share=0..100."),
    ] = None
    anchor: Annotated[list[str] | None, Option(metavar="NAME=VALUE[,SD]", help=ANCHOR_HELP)] = None
    mixed: Annotated[str | None, Option(metavar="NAME=HOW", help=MIXED_HELP)] = None
    foreign: Annotated[
        str | None, Option(metavar="A,B", help="Series that the others cannot move (minnesota, var by ols).")
    ] = None
    stationary: Annotated[
        str | None, Option(metavar="A,B", help="Series that minnesota shrinks towards white noise.")
    ] = None
    draws: Annotated[int | None, Option(help="Posterior draws; for NUTS, per chain.")] = None
    set: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Any other option of the model or the method.")
    ] = None
    seed: Annotated[int, Option(help="Reproduces the result exactly.")] = 0

    def specify(self, name: str | None) -> tuple["Model", "Method"]:
        """The model that `--model name` stands for, and its method, with these flags applied."""
        from deepvar_pyro.api.base import choose_method
        from deepvar_pyro.api.specs import as_plain, method_from
        from deepvar_pyro.families.registry import model_class, model_from, read_spec
        from deepvar_pyro.families.shipped import shipped_specifications

        if name and (name.lower().endswith(".toml") or name in shipped_specifications()):
            model, method = read_spec(name)
        else:
            model = model_class(name or "DeepVARwT")()
            method = choose_method(model, None)
        if self.method and self.method.lower() != method.name:
            method = choose_method(model, self.method)
        changes = self.changes()
        of_method = {
            key: changes.pop(key) for key in as_plain(method) if key in changes and key not in as_plain(model)
        }
        return model_from(as_plain(model) | changes), method_from(as_plain(method) | of_method)

    @property
    def regressors(self) -> list[str]:
        return split_names(self.exog)

    def changes(self) -> dict[str, Any]:
        """The options that the flags set, by name."""
        transform = self.transform
        flags = {
            "lags": self.lags and _value(self.lags),
            "transform": split_pairs(transform, "--transform")
            if transform and "=" in transform
            else transform,
            "season": self.season and (True if self.season == "auto" else _value(self.season)),
            "volatility": self.volatility,
            "errors": self.errors,
            "outliers": split_names(self.outliers) or None,
            "bounds": self.bounds and _bounds(self.bounds),
            "anchors": _anchors(self.anchor) if self.anchor else None,
            "mixed": self.mixed and split_pairs(self.mixed, "--mixed"),
            "foreign": split_names(self.foreign) or None,
            "stationary": split_names(self.stationary) or None,
            "draws": self.draws,
        }
        others = dict(_pair(setting, "--set") for setting in self.set or ())
        given = {name: value for name, value in flags.items() if value is not None}
        return given | {name.replace("-", "_"): _value(value) for name, value in others.items()}


def split_pairs(text: str, flag: str) -> dict[str, str]:
    return dict(_pair(pair, flag) for pair in split_names(text))


def _bounds(text: str) -> dict[str, list[float | None]]:
    bounds = {}
    for name, span in split_pairs(text, "--bounds").items():
        try:
            least, most = (float(limit) if limit.strip() else None for limit in span.split(".."))
        except ValueError:
            raise ValueError(
                f"--bounds takes a range such as rate=0.. or rate=0..20, not {span!r}."
            ) from None
        bounds[name] = [least, most]
    return bounds


def _anchors(texts: list[str]) -> dict[str, list[float]]:
    anchors = {}
    for name, numbers in (_pair(text, "--anchor") for text in texts):
        if name in anchors:
            raise ValueError(f"--anchor names {name!r} twice. Keep one.")
        value, _, sd = numbers.partition(",")
        try:
            anchors[name] = [float(value), float(sd or 0)]
        except ValueError:
            raise ValueError(
                f"--anchor takes a value and any sd, as in {name}=2 or {name}=2,0.5, not {numbers!r}. "
                "Repeat the flag for another series."
            ) from None
    return anchors


def _pair(text: str, flag: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not equals:
        raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}.")
    return name.strip(), value.strip()


def _value(text: str) -> Any:
    """A number, boolean or list as TOML writes it; anything else is text."""
    import tomllib

    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
