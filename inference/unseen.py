"""Auto and DeepVARwT on 24 sets from FRED-MD and FRED-QD: python inference/unseen.py FRED-QD.csv

The sets, lags and windows were fixed before any was run, and no default was chosen on them.
"""

import numpy as np
import pandas as pd
from study import TINY, add_models, against_baseline, arguments, contenders, running, show

import deepvar_pyro as dv

# A bare name is a level; "log" and "growth" are 100 times the log and its first difference.
QUARTERLY = (
    "log GDPC1, log PCECC96",
    "log GDPC1, log GDPCTPI, FEDFUNDS",
    "log OPHNFB, log HOANBS, log COMPRNFB",
    "log EXPGSC1, log IMPGSC1, log GCEC1, log DPIC96",
    "growth GDPC1, UNRATE, growth PCECTPI, TB3MS",
    "growth PNFIx, growth PRFIx, growth PCDGx",
    "growth M2REAL, growth BUSLOANSx, growth OILPRICEx, growth INDPRO, growth PAYEMS",
    "GS1, GS10, BAA",
    "CUMFNS, UNRATE",
    "HOUST, AWHMAN, CIVPART",
    "GDPC1, GPDIC1, PAYEMS",
    "log GDPC1, log PCECC96, log GPDIC1, log HOANBS, growth GDPCTPI, FEDFUNDS",
)
MONTHLY = (
    "log INDPRO, log CPIAUCSL, FEDFUNDS",
    "log PAYEMS, log CLF16OV",
    "log RPI, log RETAILx, log M2SL, log PCEPI",
    "log EXUSUKx, log EXJPUSx, log EXCAUSx",
    "growth INDPRO, UNRATE, growth CPIAUCSL, FEDFUNDS",
    "growth OILPRICEx, growth PPICMM, growth CPIAUCSL",
    "growth MANEMP, growth USCONS, growth SRVPRD, growth USGOVT, growth USFIRE",
    "TB3MS, GS5, GS10, AAA",
    "UNRATE, UEMPMEAN, CLAIMSx",
    "HOUST, PERMIT",
    "ISRATIOx, CUMFNS, AWOTMAN",
    "log INDPRO, UNRATE, growth PCEPI, GS1, log HOUST, growth M2SL",
)
WINDOWS = 1 if TINY else 12


def build(table: pd.DataFrame, recipe: str) -> pd.DataFrame:
    columns = {}
    for item in recipe.split(", "):
        form, _, name = item.rpartition(" ")
        series = 100 * np.log(table[name]) if form else table[name]
        columns[item] = series.diff() if form == "growth" else series
    return pd.DataFrame(columns).dropna()


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("fred_qd")
    add_models(parser)
    options = parser.parse_args()
    # Data, recipes, lags, horizon and rows in a window. Windows are spread over the whole of each file.
    groups = {
        "Q": (dv.read_series(options.fred_qd), QUARTERLY, 2, 8, 120),
        "M": (dv.datasets.load("fred_md"), MONTHLY, 3, 12, 240),
    }
    tables = {}
    for group, (table, recipes, lags, horizon, length) in groups.items():
        models = contenders(options, lags) | {
            "minnesota": dv.MinnesotaVAR(lags),
            "var": dv.VAR(lags),
            "random walk": dv.RandomWalk(),
        }
        for recipe in recipes[: 1 if TINY else None]:
            result = dv.backtest(
                models, build(table, recipe), horizon, WINDOWS, length=length, **running(options, "unseen")
            )
            if len(result.failures):
                show(f"Failed windows of {recipe}", result.failures)
            tables[f"{group}: {recipe}"] = result.table(None)
    cases, overall = against_baseline(tables, "minnesota")
    for model in options.models:
        show(f"{model} by set, over the Minnesota VAR", cases.xs(model, level="model"))
    show("All sets", overall)


if __name__ == "__main__":
    main()
