"""What the package's layout gives its users: real types, light imports, and results that pickle."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import get_cachedir

import deepvar_pyro as dv

SAVED = sorted(Path(__file__).parents[1].glob("fixtures/format_1/*.nc"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_forecast_pickles(path):
    forecast = dv.load(path).forecast(3, draws=50)
    copy = pickle.loads(pickle.dumps(forecast))
    assert copy.to_frame().equals(forecast.to_frame())


def test_specifications_and_least_squares_load_no_compiler():
    program = (
        "import sys, deepvar_pyro as dv; dv.DeepVARwT(), dv.DeepVAR();"
        "dv.VAR().fit(dv.datasets.example()).forecast();"
        "assert not {'torch', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_nuts_runs_where_the_users_cache_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()  # no folder can be made under it, even by root
    program = (
        "import deepvar_pyro as dv; from deepvar_pyro.inference.nuts import sample_nuts;"
        "sample_nuts(lambda z: (-0.5 * z @ z, -z), 1, dv.NUTS(draws=10, warmup=10), 0, lambda *_: None)"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "file"), "MPLCONFIGDIR": get_cachedir()}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
