"""Narrative restrictions beside signs alone: October 1979, and recovery from simulated data.

    python inference/narrative.py [monetary.csv] [--replications 100]

The file holds Antolín-Díaz and Rubio-Ramírez's (2018) monthly US data, 1965 to 2007, as the R package
bsvarSIGNs has them: gdpc1, gdpdef, cprindex, totresns and bognonbr in logs, and fedfunds. Without it only the
simulation runs. The chart goes to out/narrative.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from band_coverage import HORIZON, NAMES, PERIODS, admissible, coverage, simulate, true_responses, with_root
from matplotlib.figure import Figure
from study import TINY, plain_arguments, show

import deepvar_pyro as dv
from deepvar_pyro.data.files import atomic_path

OUT = Path("out/narrative")
POLICY = {"policy": {"fedfunds": "+", "gdpdef": "-", "cprindex": "-", "bognonbr": "-"}}
VOLCKER = dv.Narrative("policy", "1979-10", sign="+", series="fedfunds", contribution="overwhelming")
EVENTS = 4


def october_1979(path: Path) -> None:
    data = dv.read_series(path)
    data[data.columns.drop("fedfunds")] *= 100
    fit = (dv.MinnesotaVAR(2, draws=50) if TINY else dv.MinnesotaVAR(12)).fit(data)
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True, sharey="row")
    for column, (label, narrative) in enumerate({"Signs alone": (), "With October 1979": VOLCKER}.items()):
        responses = fit.irf(60, dv.SignRestrictions(POLICY, horizon=5, narrative=narrative))
        responses.plot(series=["gdpc1", "gdpdef", "fedfunds"], axes=panels[:, column])
        panels[0, column].set_title(f"{label}: policy → gdpc1", loc="left", weight="bold")
        table = responses.to_frame(0.68).query("series == 'gdpc1'").set_index("horizon")
        table["falls"] = (responses.draws.sel(series="gdpc1", shock="policy") < 0).mean(["chain", "draw"])
        shown = table.loc[[0, 12, 24, 60], ["median", "lower", "upper", "falls"]]
        show(f"{label}: output in percent, with 68% bands. {responses.note}", shown)
    OUT.mkdir(parents=True, exist_ok=True)
    with atomic_path(OUT / "responses.png") as temporary:
        figure.savefig(temporary, dpi=150)


def recover(number: int) -> list[dict]:
    """The narrative gives the true sign of the shock at a few dates, and its true rank where it was first.

    The dates are picked among those where the story is true, without regard to the size of the shock.
    """
    rng = np.random.default_rng(number)
    A, B = with_root(0.7), admissible([1, 1, -1], rng)
    shocks = rng.standard_normal((2 * PERIODS, 3))
    fit = dv.MinnesotaVAR(2, draws=300).fit(simulate(A, shocks @ B.T), seed=number)
    target = int(np.argmax(np.abs(B[:, 0]) / np.linalg.norm(B, axis=1)))
    dates = 2 + np.flatnonzero(np.abs(shocks[PERIODS + 2 :] * B[target]).argmax(axis=1) == 0)
    story = [
        dv.Narrative("s", date, sign="+" if shocks[PERIODS + date, 0] > 0 else "-", series=NAMES[target])
        for date in rng.choice(dates, EVENTS, replace=False)
    ]
    truth, rows = true_responses(A, B[:, :1]), []
    for label, narrative in {"signs alone": (), f"with {EVENTS} events": story}.items():
        signs = dv.SignRestrictions({"s": {"a": "+", "b": "+", "c": "-"}}, narrative=narrative)
        with warnings.catch_warnings(record=True) as doubts:
            table = fit.irf(HORIZON, signs).to_frame(0.9)
        impact = table[table["horizon"] == 0]
        error = np.abs(impact["median"] - B[:, 0]).mean()
        width = (impact["upper"] - impact["lower"]).mean()
        rows.append(
            {
                "restrictions": label,
                **coverage(table, truth),
                "width": width,
                "error": error,
                "warned": len(doubts),
            }
        )
    return rows


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--replications", type=int, default=1 if TINY else 100)
    options = parser.parse_args()
    if options.data:
        october_1979(options.data)
    rows = pd.DataFrame(row for number in range(options.replications) for row in recover(number))
    title = "Coverage of 90% bands; on impact, their width and the median's absolute error"
    show(title, rows.groupby("restrictions", sort=False).agg(["mean", "sem"]))


if __name__ == "__main__":
    main()
