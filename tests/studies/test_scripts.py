"""Every study in inference/ runs, at a tiny size, so that none falls behind the package."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "inference"
SCRIPTS = [path for path in sorted(FOLDER.glob("*.py")) if '"__main__"' in path.read_text(encoding="utf-8")]
# What a script takes from the third-party data. An empty list means that it finds them by DEEPVAR_DATA.
NEEDS = {
    "arena": ["arena"],
    "auto_speed": ["arena"],
    "default_fits": ["arena"],
    "deepvar_speed": [],
    "fev": [],
    "narrative": ["data/monetary.csv"],
    "nowcast_gdp": ["data"],
    "pandemic": ["messy/FRED-QD.csv"],
    "panel": [],
    "paper_simulation": [],
    "scaling": [],
    "speed": [],
    "stock_watson": ["messy/SW2001_Data.xlsx"],
    "unseen": ["messy/FRED-QD.csv"],
}


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_runs_at_a_tiny_size(script, request, tmp_path):
    arguments, environment = [], dict(os.environ, MPLBACKEND="agg")
    if script.stem in NEEDS:
        shared = request.getfixturevalue("shared")
        arguments = [shared / name for name in NEEDS[script.stem]]
        environment["DEEPVAR_DATA"] = str(shared / "data")
    command = [sys.executable, script, *arguments, "--tiny"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    assert done.stdout.strip()
