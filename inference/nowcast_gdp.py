"""Nowcasts of US GDP growth, 2000Q1 to 2019Q4, with two months of each quarter known.

    python inference/nowcast_gdp.py FOLDER

The data are the September 2025 files of FRED-MD and FRED-QD, from 1980: final figures, not real-time ones.
Growth is in annualised points. Every model is fitted afresh each quarter, unless --refit says otherwise.
"""

import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ
from study import TINY, plain_arguments

import deepvar_pyro as dv

INDICATORS = ["INDPRO", "PAYEMS", "DPCERA3M086SBEA", "CMRMTSPLx"]
LEVEL = 0.9

Interval = tuple[float, float, float]  # mean, lower, upper


def read_growth(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    monthly = dv.read_series(folder / "fred_md_2025-09.csv", columns=INDICATORS)
    quarterly = dv.read_series(folder / "fred_qd_2025-09.csv", columns=["GDPC1"])["GDPC1"]
    return 100 * np.log(monthly).diff(), 400 * np.log(quarterly).diff().rename("gdp")


def known_in(quarter: pd.Period, monthly: pd.DataFrame, gdp: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    return monthly[: quarter.asfreq("M", "end") - 1], gdp[: quarter - 1]


def joined(monthly: pd.DataFrame, gdp: pd.Series) -> pd.DataFrame:
    return monthly.assign(gdp=gdp.set_axis(gdp.index.asfreq("M", "end")))


def ours(model: str, method: dv.NUTS | dv.MAP, monthly: pd.DataFrame, gdp: pd.Series) -> Interval:
    specified = getattr(dv, model)(mixed={"gdp": "growth"})
    fit = specified.fit(joined(monthly, gdp), None if model == "Auto" else method, progress=False)
    row = fit.nowcast().to_frame(LEVEL).iloc[0]
    return row["mean"], row["lower"], row["upper"]


def factor_model(
    monthly: pd.DataFrame, gdp: pd.Series, parameters: pd.Series | None
) -> tuple[Interval, pd.Series]:
    """With statsmodels' defaults: one factor, and AR(1) idiosyncratic parts."""
    model = DynamicFactorMQ(monthly, endog_quarterly=gdp)
    fitted = model.fit(disp=False) if parameters is None else model.smooth(parameters)
    ahead = fitted.get_forecast(1)
    mean = ahead.predicted_mean["gdp"].iloc[0]
    half_width = norm.ppf((1 + LEVEL) / 2) * ahead.se_mean["gdp"].iloc[0]
    return (mean, mean - half_width, mean + half_width), fitted.params


def time_default(name: str, monthly: pd.DataFrame, gdp: pd.Series) -> None:
    """One default fit to the 500 months up to November 2019."""
    monthly, gdp = known_in(pd.Period("2019Q4"), monthly, gdp)
    data = joined(monthly, gdp)[-500:]
    model = getattr(dv, name)(mixed={"gdp": "growth"})
    model.fit(data[-60:], None if name == "Auto" else dv.NUTS(draws=10, warmup=10))  # loads the kernels
    start = time.perf_counter()
    fit = model.fit(data, progress=False)
    print(fit, fit.nowcast(), sep="\n")
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{time.perf_counter() - start:.1f} s, {megabytes:.0f} MB at the peak")


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--models", nargs="+", default=["Auto", "DeepVARwT", "VAR", "DynamicFactorMQ"])
    parser.add_argument("--draws", type=int, default=10 if TINY else 400, help="of one chain")
    parser.add_argument("--warmup", type=int, default=10 if TINY else 120)
    parser.add_argument("--mode", action="store_true", help="take the posterior's mode in place of NUTS")
    parser.add_argument("--refit", type=int, default=1, help="quarters between DynamicFactorMQ's fits")
    parser.add_argument("--span", nargs=2, default=["1990Q1", "1990Q1"] if TINY else ["2000Q1", "2019Q4"])
    parser.add_argument("--time", action="store_true", help="only time the first model on 500 months")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # one short chain always falls short of the checks
    monthly, gdp = read_growth(options.folder)
    if options.time:
        return time_default(options.models[0], monthly, gdp)
    method = dv.NUTS(draws=options.draws, warmup=options.warmup, chains=1)
    if options.mode:
        method = dv.MAP(priors=True, engine="compiled")
    quarters = pd.period_range(*options.span, freq="Q")
    for model in options.models:
        rows = []
        parameters = None
        for number, quarter in enumerate(quarters):
            known = known_in(quarter, monthly["1980":], gdp["1980":])
            if model == "DynamicFactorMQ":
                interval, parameters = factor_model(*known, parameters if number % options.refit else None)
            else:
                interval = ours(model, method, *known)
            rows.append(interval)
            print(model, quarter, np.round([*interval, gdp[quarter]], 3), flush=True)
        mean, lower, upper = np.array(rows).T
        actual = gdp[quarters].to_numpy()
        covered = np.mean((lower <= actual) & (actual <= upper))
        print(
            f"{model}: RMSE {np.sqrt(np.mean((mean - actual) ** 2)):.3f}, 90% intervals cover {covered:.3f}"
        )


if __name__ == "__main__":
    main()
