"""Auto and DeepVARwT against the baselines on the six cases of the panel: python inference/panel.py"""

from dataclasses import replace

import pandas as pd
from study import (
    PAPER_DATA,
    SHORT_NUTS,
    TINY,
    add_models,
    against_baseline,
    arguments,
    contenders,
    running,
    show,
)

import deepvar_pyro as dv
from deepvar_pyro.replication.forecasts import STUDIES

PLAIN = {"volatility": "constant", "errors": "normal"}
ALTERNATIVES = {
    "constant": (dv.DeepVARwT(**PLAIN), SHORT_NUTS),
    "no-trend": (dv.VAR(), SHORT_NUTS),
    "trained": (dv.DeepVARwT(states="trained"), SHORT_NUTS),
    "weights": (dv.DeepVARwT(trend_uncertainty="weights"), dv.SVI(draws=500, engine="compiled")),
    "network": (dv.DeepVARwT(trend_uncertainty="network"), SHORT_NUTS),
    "fixed-trend": (dv.DeepVARwT(trend_uncertainty="none"), SHORT_NUTS),
    "svi": (dv.DeepVARwT(), dv.SVI(engine="compiled")),
    "paper": (dv.DeepVARwT(hidden_size=10), dv.MAP(engine="compiled")),
}


def main() -> None:
    parser = arguments(__doc__)
    add_models(parser)
    parser.add_argument("--also", nargs="*", choices=list(ALTERNATIVES), default=[])
    parser.add_argument("--windows", type=int, default=1 if TINY else 20)
    options = parser.parse_args()
    entries = {
        **{name: ALTERNATIVES[name] for name in options.also},
        "minnesota": (dv.MinnesotaVAR(), None),
        "var": (dv.VAR(), "ols"),
        "varwt": (dv.VAR(trend_degree=3), "ols"),
    }
    tables, beside_journal = {}, {}
    for name, (lags, horizon, period) in list(PAPER_DATA.items())[: 1 if TINY else None]:
        models = {key: (replace(model, lags=lags), method) for key, (model, method) in entries.items()}
        for design, length in (("paper", None), ("spread", 100)):
            result = dv.backtest(
                contenders(options, lags) | models | {"random walk": dv.RandomWalk()},
                dv.datasets.load(name),
                horizon,
                options.windows,
                length=length,
                period=period,
                **running(options, "panel"),
            )
            if len(result.failures):
                show(f"Failed windows of {name}", result.failures)
            tables[f"{name}, {design}"] = result.table(None)
            if design == "paper":
                ours = result.table("series").loc[options.models[-1]]
                beside_journal[name] = ours[["ape", "sis"]].assign(
                    journal_ape=STUDIES[name].deepvarwt["ape"], journal_sis=STUDIES[name].deepvarwt["sis"]
                )
    cases, overall = against_baseline(tables, "minnesota")
    for model in options.models:
        show(f"{model} by case, over the Minnesota VAR", cases.xs(model, level="model"))
    show("All cases", overall)
    show(f"{options.models[-1]} on the paper's windows, beside the journal", pd.concat(beside_journal), 2)


if __name__ == "__main__":
    main()
