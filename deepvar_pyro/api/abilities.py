"""Which kind of fit can do what. This one table drives the refusals and the table in docs/choosing.md.

What it does not list, every fit can do. `python -m deepvar_pyro.api.abilities` prints it for the manual.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

AUTO = "Auto"
MIXED_AUTO = "Auto with mixed"
DEEPVARWT = "DeepVARwT"
VAR = "VAR"
LEAST_SQUARES = 'VAR by "ols"'
MINNESOTA = "MinnesotaVAR"
RANDOM_WALK = "RandomWalk"
DEEPVAR = "DeepVAR"
OWN = "OwnModel"  # what `from_draws` makes
KINDS = (AUTO, MIXED_AUTO, DEEPVARWT, VAR, LEAST_SQUARES, MINNESOTA, RANDOM_WALK, DEEPVAR, OWN)

_LINEAR = (DEEPVARWT, VAR, LEAST_SQUARES, MINNESOTA, RANDOM_WALK, OWN)
_WITH_LAGS = tuple(kind for kind in _LINEAR if kind != RANDOM_WALK)
_UNIT_ROOTS = dict.fromkeys((AUTO, MIXED_AUTO, RANDOM_WALK), "its trends have unit roots by design")
_IN_CLOSED_FORM = dict.fromkeys((LEAST_SQUARES, MINNESOTA, RANDOM_WALK), "it is solved in closed form")
_NONLINEAR = {DEEPVAR: "it is nonlinear"}
_USE_FASTER = {MIXED_AUTO: "its slower series only follow the others, whose own fit is `fit.faster`"}


class NotAvailableError(ValueError, AttributeError):
    """This kind of fit cannot do that. It is an AttributeError too, so that `hasattr` gives False."""


@dataclass(frozen=True)
class Ability:
    """One row of the table."""

    what: str  # as in "it has no ..."
    calls: tuple[str, ...]  # the members of a fit, or the options (ending in "="), that need it
    kinds: tuple[str, ...]  # those that have it
    why_not: Mapping[str, str] = field(default_factory=dict)  # by kind
    otherwise: str = "its model does not define them"


ABILITIES = (
    Ability(
        "imputed values",
        ("imputed",),
        (AUTO, MIXED_AUTO, DEEPVARWT, VAR),
        otherwise="it takes no gaps, and drops incomplete first and last rows",
    ),
    Ability(
        "nowcasts of slower series",
        ("nowcast",),
        (AUTO, MIXED_AUTO, DEEPVARWT, VAR),
        otherwise="it needs every series in every row, and takes no mixed=",
    ),
    Ability(
        "identified shocks",
        ("irf", "fevd", "shocks="),
        (AUTO, *_LINEAR, DEEPVAR),
        _USE_FASTER,
    ),
    Ability(
        "Granger tests",
        ("granger",),
        (AUTO, *_WITH_LAGS, DEEPVAR),
        _USE_FASTER | {RANDOM_WALK: "it estimates no lag coefficients"},
    ),
    Ability(
        "sign restrictions or instruments",
        ("SignRestrictions", "Instrument"),
        (AUTO, *_LINEAR),
        _USE_FASTER | {DEEPVAR: 'it is nonlinear, and takes "cholesky" or "generalised" shocks'},
    ),
    Ability(
        "trend, cycle or half-lives",
        ("trend", "trend_cycle", "trend_slope", "half_lives"),
        (AUTO, *_LINEAR),
        _USE_FASTER | _NONLINEAR,
    ),
    Ability("roots", ("roots",), _LINEAR, _NONLINEAR | _UNIT_ROOTS),
    Ability("long-run restrictions", ("LongRun",), _WITH_LAGS, _NONLINEAR | _UNIT_ROOTS),
    Ability(
        "historical decomposition",
        ("historical_decomposition",),
        _LINEAR,
        _NONLINEAR
        | dict.fromkeys((AUTO, MIXED_AUTO), "it damps large errors, so its shocks do not add up to the data"),
    ),
    Ability(
        "Pyro model",
        ("to_pyro",),
        (AUTO, DEEPVARWT, VAR, DEEPVAR),
        _IN_CLOSED_FORM | {MIXED_AUTO: "its bridges are drawn exactly. Use `fit.faster.to_pyro()`"},
        otherwise="its family does not define one",
    ),
    Ability(
        "way back from its Pyro sites",
        ("with_samples",),
        (DEEPVARWT, VAR),
        otherwise="only the causal VARs take new draws of theirs, and dv.from_draws those of any VAR",
    ),
)
BY_CALL = {call: ability for ability in ABILITIES for call in ability.calls}


def kind_of(model: object, method: str) -> str:
    """The column of the table for this specification and method; the model's name if it has none."""
    for name in (cls.__name__ for cls in type(model).__mro__):
        variants = (
            f'{name} by "{method}"',
            f"{name} with mixed" if getattr(model, "mixed", ()) else "",
            name,
        )
        if kind := next((each for each in variants if each in KINDS), None):
            return kind
    return type(model).__name__


def can(kind: str, call: str) -> bool:
    """Whether a fit of this kind answers the call. A family that the table lacks is left to try."""
    return call not in BY_CALL or kind not in KINDS or kind in BY_CALL[call].kinds


def require(kind: str, call: str) -> None:
    """Refuse a call that this kind of fit cannot answer."""
    if not can(kind, call):
        raise refusal(kind, call)


def refusal(kind: str, call: str) -> NotAvailableError:
    """The error that says why this kind of fit cannot answer the call, and which models can."""
    ability = BY_CALL[call]
    able = [each for each in ability.kinds if each not in (MIXED_AUTO, LEAST_SQUARES, OWN)]
    if LEAST_SQUARES not in ability.kinds:
        able = ['VAR by "nuts", "svi" or "map"' if each == VAR else each for each in able]
    why = ability.why_not.get(kind, ability.otherwise)
    return NotAvailableError(
        f"{kind} has no {ability.what}: {why}. For {call}, fit one of: {'; '.join(able)}.".replace("`", "")
    )


def as_markdown() -> str:
    """The table as the manual shows it."""
    rows = [["", *KINDS], ["---"] * (1 + len(KINDS))]
    for ability in ABILITIES:
        calls = ", ".join(f"`{call}`" for call in ability.calls)
        rows.append([calls, *("yes" if kind in ability.kinds else "no" for kind in KINDS)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    print(as_markdown())
