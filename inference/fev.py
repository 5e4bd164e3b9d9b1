"""Auto on the macro tasks of fev-bench: python inference/fev.py [cee | macro]

Raw FRED levels to mid-2025, 20 expanding windows, and the quantile loss of arena.py as a plain mean. The two
files are fetched as `dv.datasets.load` fetches its own, or read from the folder in DEEPVAR_DATA.
"""

from functools import partial

import pandas as pd
from arena import score_window
from study import TINY, kept, plain_arguments, show

import deepvar_pyro as dv
from deepvar_pyro.data.datasets import _fetch

# The local name, the pinned address and the SHA-256; then the rows used and the horizon.
FILES = {
    "quarterly": (
        "fred_qd_2025-09.csv",
        "Lauraleyao/QTM302W-group4/be6d568203750d3bf3c79d341e017f88d53583b9/data/2025-09-QD.csv",
        "97ccd48241d340dff108da28c455dce6e9d6776c392adc1fbda8729e792ee0cf",
    ),
    "monthly": (
        "fred_md_2025-09.csv",
        "loowenwen/ec4308-project/574d7a0ca17f0e5ef91a098bf731cae3c37426f7/data/2025-09-MD.csv",
        "334ddbc963dc55fb5dbeeb798cfa3916885b519d463ddb81066494d13dbb15d9",
    ),
}
SIZES = {"quarterly": (266, 8), "monthly": (798, 12)}
WINDOWS = 1 if TINY else 20
TARGETS = {
    "cee": "PAYEMS,CPIAUCSL,FEDFUNDS",
    "macro": "INDPRO,IPFINAL,IPCONGD,IPDCONGD,IPNCONGD,IPBUSEQ,IPMAT,IPDMAT,IPNMAT,IPMANSICS,CUMFNS,UNRATE,"
    "UEMPMEAN,UEMPLT5,UEMP5TO14,UEMP15T26,UEMP27OV,PAYEMS,USGOOD,USCONS,MANEMP,DMANEMP,NDMANEMP,SRVPRD,"
    "USTPU,USTRADE,USFIRE,USGOVT,AWHMAN,HOUST,PERMIT,BUSINVx,M2REAL,TOTRESNS,NONBORRES,S&P 500,FEDFUNDS,"
    "TB3MS,TB6MS,GS1,GS5,GS10,AAA,BAA,EXUSUKx,PPICMM,CPIAUCSL,CPIMEDSL,UMCSENTx,INVEST,VIXCLSx",
}


def read_task(task: str, frequency: str) -> pd.DataFrame:
    table = dv.read_series(_fetch(*FILES[frequency]))
    return table[TARGETS[task].split(",")][: SIZES[frequency][0]]


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("task", choices=list(TARGETS), nargs="?", default="cee")
    task = parser.parse_args().task
    for frequency, (rows, horizon) in SIZES.items():
        table = read_task(task, frequency)
        scores = [
            kept(
                f"fev/{task}-{frequency}/{at}", partial(score_window, table[:at], table[at : at + horizon], 1)
            )
            for at in range(rows - WINDOWS * horizon, rows, horizon)
        ]
        show(f"{task}, {frequency}", pd.concat(scores).mean())


if __name__ == "__main__":
    main()
