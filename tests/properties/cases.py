"""Seeded combinations of family, transform, gaps, mixed frequency, bounds and regressors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import deepvar_pyro as dv
from tests.truth import SIGMA, A

ROWS = 77  # months, so that the data end within a quarter
HORIZON = 7  # to the end of a year
CHAIN = dv.NUTS(draws=150, warmup=80, chains=1)
FAMILIES = {
    "least squares": (dv.VAR(2), "ols"),
    "Minnesota": (dv.MinnesotaVAR(2, draws=300), None),
    "mode": (dv.VAR(2), dv.MAP(priors=True, engine="compiled")),
    "volatile": (dv.VAR(1, volatility="stochastic", errors="student"), CHAIN),
    "DeepVARwT": (dv.DeepVARwT(1, volatility="constant", errors="normal"), CHAIN),
    "Auto": (dv.Auto(), dv.SMC(draws=150, chains=2, moves=4)),
    "DeepVAR": (dv.DeepVAR(hidden_size=4, members=1, epochs=5), None),
    "random walk": (dv.RandomWalk(), None),
}
TAKES_GAPS = ("mode", "volatile", "DeepVARwT", "Auto")
IS_SAMPLED = ("volatile", "DeepVARwT", "Auto")
TRANSFORMS = ("level", "log", "diff", "logdiff")


@dataclass(frozen=True)
class Case:
    """Three positive series a, b and c, of which c may be quarterly, and perhaps a regressor x."""

    seed: int
    family: str
    transforms: tuple[str, ...]
    gaps: bool  # a hole in the last year, and a ragged edge
    mixed: bool
    bounded: bool  # b has a floor
    regressor: bool
    units: tuple[float, ...] = (1.0, 1.0, 1.0)

    @classmethod
    def from_seed(cls, seed):
        rng = np.random.default_rng(seed)
        family = list(FAMILIES)[seed % len(FAMILIES)]
        gaps, mixed, bounded, regressor = map(bool, rng.random(4) < 0.5)
        transforms = [str(each) for each in rng.choice(TRANSFORMS, 3)]
        if bounded := bounded and family == "Auto":
            transforms[1] = "level"
        able = family in TAKES_GAPS
        return cls(
            seed,
            family,
            tuple(transforms),
            gaps and able,
            mixed and able,
            bounded,
            regressor and family != "random walk",
        )

    def __str__(self):
        features = [name for name in ("gaps", "mixed", "bounded", "regressor") if getattr(self, name)]
        return "-".join([str(self.seed), self.family, *self.transforms, *features])

    @cached_property
    def whole(self):
        """Every month of the series, and of the regressor to the horizon."""
        noise = dv.simulate(A, SIGMA, ROWS + HORIZON, seed=self.seed).to_numpy()
        x = np.sin(np.arange(len(noise)))
        noise = noise + 0.5 * self.regressor * x[:, None]
        columns = [
            10 * unit * np.exp(0.02 * (0.3 * (own + 0.3).cumsum() if "diff" in transform else own))
            for own, transform, unit in zip(noise.T, self.transforms, self.units, strict=True)
        ]
        months = pd.period_range("2010-01", periods=len(noise), freq="M")
        return pd.DataFrame(dict(zip("abcx", [*columns, x], strict=True)), months)

    @cached_property
    def floor(self):
        """Of b, a little under its latest values, so that forecasts reach it."""
        return float(self.whole["b"][ROWS - 12 : ROWS].quantile(0.3)) if self.bounded else None

    @cached_property
    def data(self):
        table = self.whole[:ROWS].copy()
        table["b"] = table["b"].clip(lower=self.floor)
        if self.mixed:
            table["c"] = table["c"].rolling(3).mean()[2::3]
        if self.gaps:
            table.iloc[[20, -5], 0] = table.iloc[-1, 1] = np.nan
        return table if self.regressor else table.drop(columns="x")

    @cached_property
    def fit(self):
        model, method = FAMILIES[self.family]
        options = {"transform": dict(zip("abc", self.transforms, strict=True))}
        if self.mixed:
            options["mixed"] = {"c": "growth" if "diff" in self.transforms[2] else "mean"}
        if self.bounded:
            options["bounds"] = {"b": (self.floor, None)}
        return replace(model, **options).fit(self.data, method, exog="x" if self.regressor else None)

    @cached_property
    def free(self):
        """Many paths without conditions."""
        return self.forecast(draws=12_000)

    def forecast(self, given=None, *, fit=None, draws=300, **options):
        exog = self.whole[["x"]][ROWS:] if self.regressor else None
        options = {"levels": True, "exog": exog, "draws": draws} | options
        return (fit or self.fit).forecast(HORIZON, given=given, **options)
