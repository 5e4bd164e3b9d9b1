import errno
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import deepvar_pyro as dv
from tests.truth import QUICK, SIGMA, A

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
NAMES = ["a/b", "=$x$", "é <b>"]
RICH = {"season": 4, "volatility": "stochastic", "errors": "student", "outliers": ["1993Q1"]}


@pytest.fixture(scope="module")
def data():
    table = dv.simulate(A, SIGMA, 60, trend=50.0, names=NAMES).set_axis(
        pd.period_range("1990Q1", periods=60, freq="Q")
    )
    table.iloc[-1, 0] = np.nan
    return table


@pytest.fixture
def saved(data, tmp_path):
    dv.VAR().fit(data, "map").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (dv.DeepVARwT(**RICH, transform={"a/b": "logdiff"}, priors=dv.Priors(persistence=(0, 1))), QUICK),
        (dv.DeepVARwT(hidden_size=3, trend_uncertainty="network"), dv.SVI(max_steps=20, draws=50)),
        (dv.DeepVARwT(0), dv.MAP(trend_steps=30, max_steps=5, hidden_sizes=[2, 3])),
    ],
)
def test_a_loaded_fit_is_the_fit(data, tmp_path, model, method):
    fit = model.fit(data, method)
    fit.save(tmp_path / "fit.nc")
    loaded = dv.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.method, repr(loaded)) == (model, method, repr(fit))
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    xr.testing.assert_identical(loaded.forecast(90, levels=True).draws, fit.forecast(90, levels=True).draws)
    pd.testing.assert_frame_equal(loaded.trend, fit.trend)
    pd.testing.assert_frame_equal(loaded.imputed().to_frame(), fit.imputed().to_frame())


def test_damage_is_an_error_or_harmless(saved):
    content, expected = saved.read_bytes(), dv.load(saved).forecast(2).to_frame()
    saved.write_bytes(content[: len(content) // 2])
    with pytest.raises(dv.DataError, match="damaged"):
        dv.load(saved)
    for at in np.random.default_rng(0).integers(8, len(content), 25):
        saved.write_bytes(content[:at] + bytes([content[at] ^ 0xFF]) + content[at + 1 :])
        try:
            pd.testing.assert_frame_equal(dv.load(saved).forecast(2).to_frame(), expected)
        except dv.DataError as error:
            assert str(saved) in str(error)


def test_a_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["posterior/A"][0, 0, 0, 0, 0] = 0.0
    with pytest.raises(dv.DataError, match="checksum"):
        dv.load(saved)


def test_newer_and_foreign_files_are_named(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(dv.DataError, match="version 99.*Upgrade"):
        dv.load(saved)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(dv.DataError, match="not a saved fit"):
        dv.load(saved)
    saved.write_text("a,b\n1,2\n")
    with pytest.raises(dv.DataError, match="read_series"):
        dv.load(saved)


def test_a_full_disk_leaves_the_earlier_file(saved, monkeypatch):
    fit, before, write = dv.load(saved), saved.read_bytes(), Path.write_bytes

    def fill(path, content):
        write(path, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
