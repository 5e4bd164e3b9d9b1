"""The main job on the bundled US data, as one HTML page: python scripts/demo.py [FOLDER]

The paper's maximum-likelihood estimate, a posterior, ArviZ's summary of it, and Auto's forecast beside both.
"""

import base64
import io
import sys
import warnings
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import deepvar_pyro as dv

LAST_FITTED, HORIZON, HISTORY = "1999Q4", 8, 32
TITLES = {"gdp": "Output, 100 log", "inflation": "Inflation, % a year", "rate": "T-bill rate, %"}
MLE, POSTERIOR, AUTO = "DeepVARwT: the paper's MLE", "DeepVARwT: posterior", "Auto"


def fit_all(data: pd.DataFrame) -> dict[str, dv.Fit]:
    plans = {
        MLE: (dv.DeepVARwT(lags=2), "map"),
        POSTERIOR: (dv.DeepVARwT(lags=2), "nuts"),
        AUTO: (dv.Auto(), None),
    }
    fits = {}
    for step, (name, (model, method)) in enumerate(plans.items(), 1):
        print(f"\n{step} of {len(plans)}. {name}", flush=True)
        fits[name] = model.fit(data, method)
        print(fits[name])
    return fits


def coefficients(fits: dict[str, dv.Fit]) -> pd.DataFrame:
    """ArviZ's summary of the first lag's coefficients, after the MLE's values."""
    import arviz as az

    summary = az.summary(fits[POSTERIOR].to_arviz(), var_names="A", coords={"lag": [1]})
    summary = summary.drop(columns=[name for name in summary if name.startswith("mcse")])
    summary.insert(0, "MLE", fits[MLE].posterior["A"].sel(lag=1).to_numpy().ravel().round(3))
    return summary


def fans(forecasts: dict[str, dv.Forecast], outcomes: pd.DataFrame) -> Figure:
    """A column for each forecast and a row for each series, with what then happened."""
    size = (3.7 * len(forecasts), 6.6)
    figure, axes = pyplot.subplots(3, len(forecasts), figsize=size, sharex=True, sharey="row", squeeze=False)
    for column, (name, forecast) in zip(axes.T, forecasts.items(), strict=True):
        forecast.plot(history=HISTORY, axes=column)
        for panel, series in zip(column, outcomes, strict=True):
            panel.plot(outcomes.index.to_timestamp(), outcomes[series], "k.", label="What happened")
            panel.set_title("", loc="left")
        column[0].get_legend().remove()
        column[0].set_title(name, fontweight="bold", fontsize=11)
    for panel, series in zip(axes[:, 0], outcomes, strict=True):
        panel.set_ylabel(TITLES[series])
    figure.set_layout_engine("constrained")
    entries = axes[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=2 * len(forecasts) + 1, frameon=False)
    return figure


def inside(forecast: dv.Forecast, outcomes: pd.DataFrame) -> int:
    """How many outcomes fell within their 95% intervals."""
    bounds = forecast.to_frame(0.95).pivot(index="time", columns="series")
    return sum(
        outcomes[name].between(bounds["lower", name], bounds["upper", name]).sum() for name in outcomes
    )


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", dv.FitWarning)  # each fit prints its own, and so does the page
    warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
    folder.mkdir(parents=True, exist_ok=True)
    whole = dv.datasets.example()
    data = whole[:LAST_FITTED]
    outcomes = whole[len(data) : len(data) + HORIZON]
    print("The first run also compiles the numerical kernels, which takes a minute or two.")
    fits = fit_all(data)
    summary = coefficients(fits)
    print(f"\nThe first lag's coefficients, by ArviZ\n{summary.to_string()}")

    forecasts = {name: fit.forecast(HORIZON) for name, fit in fits.items()}
    forecasts[POSTERIOR].to_frame().to_csv(folder / "forecast.csv", index=False)
    fans(forecasts, outcomes).savefig(chart := io.BytesIO(), dpi=110)
    (folder / "forecast.png").write_bytes(chart.getvalue())
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        data=data,
        outcomes=outcomes,
        fits=list(fits.values()),
        summary=summary,
        hits=[inside(forecast, outcomes) for forecast in forecasts.values()],
        chart=base64.b64encode(chart.getvalue()).decode(),
    )
    (path := folder / "demo.html").write_text(page, encoding="utf-8")
    print(f"\nOpen {path.resolve()}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out"))
