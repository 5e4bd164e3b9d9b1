"""Stock and Watson's (2001) VAR(4) of inflation, unemployment and the funds rate, with DeepVARwT beside it.

    python inference/stock_watson.py SW2001_Data.xlsx

The workbook comes with the VAR Toolbox (github.com/ambropo/VAR-Toolbox). Shocks are Cholesky's, in that
order, of one percentage point. Tables and a chart go to out/stock_watson.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from statsmodels.tsa.api import VAR
from study import TINY, plain_arguments

import deepvar_pyro as dv
from deepvar_pyro.data.files import atomic_path, csv_text
from deepvar_pyro.plots.style import VERMILION, add_legend

OUT = Path("out/stock_watson")
LAGS, HORIZON, LEVEL = 4, 24, 0.9
ORDER = ["infl", "unemp", "ff"]  # the paper's, which is not the workbook's


def gaps_to_statsmodels(fit: dv.Fit) -> dict[str, float]:
    theirs = VAR(fit.data).fit(LAGS)
    p_values = [theirs.test_causality(row.effect, row.cause).pvalue for row in fit.granger().itertuples()]
    pairs = {
        "responses": (fit.irf(HORIZON, replications=0).draws[0, 0], theirs.irf(HORIZON).orth_irfs),
        "shares": (fit.fevd(12, replications=0).draws[0, 0], theirs.fevd(12).decomp.transpose(1, 0, 2)),
        "Granger p-values": (fit.granger()["f_p_value"], p_values),
    }
    return {name: np.abs(np.asarray(ours) - other).max() for name, (ours, other) in pairs.items()}


def chart(posterior: object, least_squares: pd.DataFrame) -> Figure:
    figure = posterior.plot()
    for panel, (_, rows) in zip(
        figure.axes, least_squares.groupby(["series", "shock"], sort=False), strict=True
    ):
        panel.lines[0].set_label("DeepVARwT")
        panel.plot(rows["horizon"], rows["mean"], color=VERMILION, linestyle="--", label="Least squares")
        for end in ("lower", "upper"):
            panel.plot(rows["horizon"], rows[end], ":", color=VERMILION, linewidth=0.9, label="Its 90% band")
    figure.legends.clear()
    add_legend(figure, figure.axes)
    return figure


def side_by_side(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("workbook", type=Path)
    data = dv.read_series(parser.parse_args().workbook, columns=ORDER)
    method = dv.NUTS(draws=40, warmup=20, chains=1) if TINY else None
    fits = {"VAR": dv.VAR(LAGS).fit(data, "ols"), "DeepVARwT": dv.DeepVARwT(LAGS).fit(data, method)}
    print(*fits.values(), sep="\n\n")
    for name, gap in gaps_to_statsmodels(fits["VAR"]).items():
        print(f"Largest difference from statsmodels in {name}: {gap:.1e}")

    responses = {name: fit.irf(HORIZON, unit=True) for name, fit in fits.items()}
    tables = {
        "responses": side_by_side({name: each.to_frame(LEVEL) for name, each in responses.items()}),
        "shares": side_by_side({name: fit.fevd(12).to_frame(LEVEL) for name, fit in fits.items()}),
        "half_lives": side_by_side({name: fit.half_lives().to_frame(LEVEL) for name, fit in fits.items()}),
        "granger": side_by_side({name: fit.granger() for name, fit in fits.items()}),
    }
    OUT.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        with atomic_path(OUT / f"{name}.csv") as temporary:
            temporary.write_text(csv_text(table), encoding="utf-8")
    with atomic_path(OUT / "responses.png") as temporary:
        chart(responses["DeepVARwT"], responses["VAR"].to_frame(LEVEL)).savefig(temporary, dpi=150)

    policy = tables["responses"][tables["responses"]["shock"] == data.columns[-1]]
    shown = {
        "Granger causality": tables["granger"],
        "Responses to the funds rate, with 90% bands": policy[policy["horizon"].isin([4, 8, 12])],
        "Variance shares at 12 quarters": tables["shares"].query("horizon == 12"),
        "Half-lives of own shocks": tables["half_lives"].query("series == shock"),
    }
    for title, table in shown.items():
        print(f"\n{title}\n{table.round(3).to_string(index=False)}")


if __name__ == "__main__":
    main()
