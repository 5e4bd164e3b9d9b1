"""Example data, and the data of the papers that the models come from."""

import os
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pandas as pd

from deepvar_pyro.data.checksums import SIMULATION_CHECKSUMS
from deepvar_pyro.data.limits import check_count
from deepvar_pyro.data.names import find_name
from deepvar_pyro.data.reader import read_series
from deepvar_pyro.errors import DataError

__all__ = ["example", "load", "simulation"]

_HOST = "https://raw.githubusercontent.com"
_DEEPVARWT = "lixixibj/DeepVARwT-data-code/fdbc5794a470c6f52340d5ff4616caf489b3c329"
_DEEPVAR = "pat-alt/deepvarsMacro/dba769a2c735781a4930ee4596af01518aa5e07c"
_FILES = {  # the local name, the address on the host, and the SHA-256
    "jorda": (
        "jorda.csv",
        f"{_DEEPVARWT}/real-data/endog_data_m3_T193.csv",
        "10460004c7825161b212fe534ed7c11e67fc6f5f6bd1121e7985bcf9c0049ce0",
    ),
    "temperature": (
        "temperature.csv",
        f"{_DEEPVARWT}/real-data/temperature_data.csv",
        "c19ba55b0f3ef5dc039f16ed6191e47e0c1ed6a5ee28c2804d17106284bc6185",
    ),
    "usmacro": (
        "usmacro.csv",
        f"{_DEEPVARWT}/real-data/usmacro-bvarsv.csv",
        "1e5ae81706207fbb4f900a9d7be00803ab44fb301d9ee76406492f62f38b7e8b",
    ),
    "fred_md": (
        "fred_md_2021-04.csv",
        f"{_DEEPVAR}/data/fredmd/2021-04.csv",
        "7310dcf1eb6ad799d9ef4e04999785056ba93cd6f2d27472718e763b5ef70e5e",
    ),
}


def example() -> pd.DataFrame:
    """US output (100 log real GDP), inflation and the T-bill rate, 1959Q2 to 2009Q3. Needs no download.

    Returns
    -------
    pandas.DataFrame
        Quarterly columns `gdp`, `inflation` and `rate`; the last two are in percent a year.

    Examples
    --------
    >>> dv.datasets.example().shape
    (202, 3)
    """
    # Located rather than imported: importing statsmodels takes a second.
    path = distribution("statsmodels").locate_file("statsmodels/datasets/macrodata/macrodata.csv")
    raw = pd.read_csv(str(path)).iloc[1:]  # the first row's inflation is a placeholder
    index = pd.PeriodIndex.from_fields(year=raw["year"], quarter=raw["quarter"], freq="Q").rename("date")
    series = {"gdp": 100 * np.log(raw["realgdp"]), "inflation": raw["infl"], "rate": raw["tbilrate"]}
    return pd.DataFrame(series).set_axis(index)


def load(name: str) -> pd.DataFrame:
    """A data set of the papers.

    Downloaded once and checked, or read from the folder that the environment variable DEEPVAR_DATA names.

    Parameters
    ----------
    name : str
        "jorda", "temperature", "usmacro" or "fred_md".

    Returns
    -------
    pandas.DataFrame
        A column for each series, as `read_series` gives it.
    """
    name = list(_FILES)[find_name(name, list(_FILES), "data set")]
    table = read_series(_fetch(*_FILES[name]))
    if name == "jorda":  # the file only numbers its rows
        table.index = pd.period_range("1955Q1", periods=len(table), freq="Q", name="date")
    return table


def simulation(n: int) -> pd.DataFrame:
    """One sample of the DeepVARwT paper's simulation, fetched as `load` fetches its data.

    Parameters
    ----------
    n : int
        The sample's number, from 0 to 99.

    Returns
    -------
    pandas.DataFrame
        800 numbered rows of the series `y1`, `y2` and `y3`.
    """
    n = check_count("n", n, minimum=0, maximum=len(SIMULATION_CHECKSUMS) - 1)
    remote = f"{_DEEPVARWT}/simulation-study/simulated_data_len800_VAR2_m3/exp{n}_len800_VAR2_m3_train.csv"
    table = read_series(_fetch(f"simulation/sample_{n:02d}.csv", remote, SIMULATION_CHECKSUMS[n]))
    return table.set_axis(["y1", "y2", "y3"], axis=1)


def _fetch(local: str, remote: str, checksum: str) -> Path:
    if folder := os.environ.get("DEEPVAR_DATA"):
        if not (path := Path(folder).expanduser() / local).is_file():
            raise DataError(f"DEEPVAR_DATA is set, but there is no {path}")
        return path
    import pooch

    address, cached = f"{_HOST}/{remote}", pooch.os_cache("deepvar_pyro") / local
    try:
        return Path(pooch.retrieve(address, f"sha256:{checksum}", fname=cached.name, path=cached.parent))
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "hash" in str(error) else type(error).__name__
        raise DataError(
            f"{address} could not be downloaded ({cause}): "
            f"save it as {local} in a folder, and name that folder in DEEPVAR_DATA"
        ) from error
