"""The paper's forecasts, at its own settings and on its own windows: python inference/paper_forecasts.py"""

import pandas as pd
from study import JOURNAL, PAPER_DATA, SPECS, arguments, geometric_mean, running, show

import deepvar_pyro as dv

PUBLISHED = {
    "varwt": ("jorda", {"ape": (394.507, 61.539, 43.246), "sis": (4.130, 5.084, 4.351)}),
    "preprint": ("jorda", {"ape": (183.724, 43.356, 37.386), "sis": (6.285, 8.444, 4.964)}),
} | {f"journal_{name}": (name, figures) for name, figures in JOURNAL.items()}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--specs", nargs="*", choices=list(PUBLISHED), default=list(PUBLISHED))
    options = parser.parse_args()
    ratios = []
    for spec in options.specs:
        name, published = PUBLISHED[spec]
        _, horizon, period = PAPER_DATA[name]
        entry, data = dv.read_spec(SPECS / f"{spec}.toml"), dv.datasets.load(name)
        runs = pd.concat(
            dv.backtest(
                entry, data, horizon, 20, period=period, seed=seed, **running(options, "paper_forecasts")
            )
            .table("series")
            .droplevel("model")
            for seed in range(1 if spec == "varwt" else options.seeds)
        )
        by_series = runs.groupby("series", sort=False)
        table = pd.concat(
            {
                score: by_series[score].agg(["median", "min", "max"]).assign(published=published[score])
                for score in published
            }
        )
        show(f"{spec}: 95% intervals cover {runs['coverage'].mean():.3f}", table)
        if spec.startswith("journal"):
            ratios.append(table["median"] / table["published"])
    if ratios:
        both = pd.concat(ratios)
        means = {"APE": both["ape"], "SIS": both["sis"], "both": both}
        show(
            "Journal settings, ours over theirs",
            pd.Series({key: geometric_mean(each) for key, each in means.items()}),
        )


if __name__ == "__main__":
    main()
