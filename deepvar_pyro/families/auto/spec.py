"""The specification of Auto. Its numerics are imported only when a fit needs them."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, cast

from deepvar_pyro.api.base import Model, Traits
from deepvar_pyro.api.state import State
from deepvar_pyro.data.checks import Capacity
from deepvar_pyro.data.limits import MAX_AUTO_SERIES
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import as_mixed, slow_series
from deepvar_pyro.families.auto.anchors import as_anchors
from deepvar_pyro.inference.methods import NUTS, Method
from deepvar_pyro.inference.runtime import Progress

if TYPE_CHECKING:
    from deepvar_pyro.families.auto.fit import AutoFit


@dataclass(frozen=True, kw_only=True)
class Auto(Model["AutoFit"]):
    """The forecaster with nothing to choose: trends that follow the data, and spillovers between the series.

    It finds each series' scale, season, volatility and outliers for itself, and forecasts in the data's own
    units. Methods: "smc" (the default), and "nuts", which is far slower and is there to check it.

    Parameters
    ----------
    lags : int
        How many lags of the VAR that the model implies are kept as `A`. It changes no forecast.
    max_lags : int, optional
        Not used.
    transform : str or mapping, optional
        Applied before fitting, as for any model. Logs and differences are not needed.
    bounds : mapping, optional
        The least and the most that a series can be, in its own units, with None for no limit:
        `{"rate": (0, None)}`. Without an entry, a series that has kept clear of zero is held above it.
    mixed : mapping, optional
        The series that are slower than the rows, each with what its values are of a latent path at the rows'
        frequency: "mean", "sum", "last" or "growth". Such a fit has `nowcast` and `news`, and keeps the
        other series' responses, trends and volatility in `fit.faster`.
    anchors : mapping, optional
        Where a series settles in the long run: `{"inflation": 2}`, or with an sd `{"inflation": (2, 0.5)}`.
        `"cpi:growth4"` anchors its percent growth over four periods, and `"cpi:change"` its change. The data
        decide how fast it gets there.

    Examples
    --------
    >>> import deepvar_pyro as dv
    >>> fit = dv.Auto(bounds={"rate": (0, None)}).fit(dv.datasets.example())
    >>> bool(fit.forecast(8).draws.sel(series="rate").min() >= 0)
    True
    """

    bounds: Any = ()
    mixed: Any = ()
    anchors: Any = ()

    traits = Traits(
        methods=("smc", "nuts"),
        description="Each series has a level, a slope and a volatility that follow its recent surprises, and "
        "a season if it shows one. It may follow other series, and their surprises move its forecast too.",
        fewest_lags=1,
        light_tails=True,
        free_lags=1,  # a shrunken VAR of infinite order uses up about as much as one free lag
        capacity=Capacity(MAX_AUTO_SERIES, takes_sums=True),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.lags, str):
            raise ValueError("Auto has no order to choose. Leave lags out.")
        object.__setattr__(self, "bounds", _as_bounds(self.bounds))
        object.__setattr__(self, "mixed", as_mixed(self.mixed))
        object.__setattr__(self, "anchors", as_anchors(self.anchors))
        named = {*dict(self.bounds), *(key.rpartition(":")[0] or key for key in dict(self.anchors))}
        for name in named & dict(self.mixed).keys():
            raise ValueError(f"A slower series takes no bounds or anchors. Leave {name!r} out of them.")

    def _check_method(self, method: Method) -> None:
        if isinstance(method, NUTS) and method.engine == "pyro":
            raise ValueError("To run Pyro's own NUTS on Auto, take its model from fit.to_pyro().")

    def _takes_gaps(self, method: Method) -> bool:
        return True

    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: State | None
    ) -> "AutoFit":
        from deepvar_pyro.families.auto.estimate import estimate
        from deepvar_pyro.families.auto.fit import AutoFit

        if not self.mixed:
            state = estimate(sample, self.bounds, self.anchors, method, seed, progress, previous)
            return AutoFit(self, method, state)

        from deepvar_pyro.families.auto.indicators import without_slower
        from deepvar_pyro.families.auto.mixed import check_slower, with_bridges

        slow = slow_series(sample.levels, self.mixed)
        check_slower(sample, slow)
        if previous is not None:
            previous = replace(previous, sample=without_slower(previous.sample, slow))
        faster = replace(self, mixed=())._estimate(
            without_slower(sample, slow), method, seed, progress, previous
        )
        return self._fit_class(method)(self, method, with_bridges(faster, sample, slow))

    def _fit_class(self, method: Method) -> type["AutoFit"]:
        from deepvar_pyro.families.auto.fit import AutoFit
        from deepvar_pyro.families.auto.mixed import MixedAutoFit

        # Typed as the usual fit, so that editors offer its methods; the two share those that nowcast.
        return cast(type[AutoFit], MixedAutoFit) if self.mixed else AutoFit


def _as_bounds(bounds: Any) -> tuple[tuple[str, tuple[float | None, ...]], ...]:
    """Checked, and as pairs that cannot change under a fit."""
    try:
        limits = {
            str(name): (
                -math.inf if least is None else float(least),
                math.inf if most is None else float(most),
            )
            for name, (least, most) in dict(bounds or ()).items()
        }
    except (TypeError, ValueError):
        raise ValueError(
            f'bounds gives each series its least and most, as in {{"rate": (0, None)}}; not {bounds!r}.'
        ) from None
    for name, (least, most) in limits.items():
        if not least < most:
            raise ValueError(
                f"The bounds of {name!r} must be the least and then the most, not {least}, {most}."
            )
    return tuple(
        (name, tuple(limit if math.isfinite(limit) else None for limit in pair))
        for name, pair in limits.items()
    )
