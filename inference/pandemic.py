"""Forecasts with 2020 in the sample: python inference/pandemic.py FRED-QD.csv"""

import pandas as pd
from study import SHORT_NUTS, TINY, arguments, running, show
from unseen import build

import deepvar_pyro as dv

HORIZON = 4


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("fred_qd")
    options = parser.parse_args()
    data = build(dv.read_series(options.fred_qd), "growth GDPC1, UNRATE, growth CPIAUCSL, FEDFUNDS")
    plain = {"volatility": "constant", "errors": "normal"}
    models = {
        "default": dv.DeepVARwT(),
        "stochastic volatility": dv.DeepVARwT(volatility="stochastic", errors="normal"),
        "student": dv.DeepVARwT(volatility="constant", errors="student"),
        "both": dv.DeepVARwT(volatility="stochastic", errors="student"),
        "outliers named": dv.DeepVARwT(outliers=["2020Q1..2020Q4"], **plain),
        "default, outliers named": dv.DeepVARwT(outliers=["2020Q1..2020Q4"]),
        "constant": dv.DeepVARwT(**plain),
    }
    origins = list(pd.period_range("2021Q1", data.index[-1 - HORIZON]))[: 1 if TINY else None]
    entries = {name: (model, SHORT_NUTS) for name, model in models.items()}
    result = dv.backtest(entries, data, HORIZON, origins=origins, **running(options, "pandemic"))
    print(f"{len(origins)} origins from {origins[0]}, 1 to {HORIZON} quarters ahead")
    ratios = result.ratios("constant", "series")["crps"].unstack()
    overall = {"all": result.ratios("constant", None)["crps"], "coverage": result.table(None)["coverage"]}
    show("CRPS over the constant-volatility Gaussian model's", ratios.assign(**overall))


if __name__ == "__main__":
    main()
