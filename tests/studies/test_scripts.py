"""Every study in inference/ runs, at a tiny size, so that none falls behind the package."""

import os
import re
import runpy
import shutil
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
    "fev": [],
    "narrative": ["data/monetary.csv"],
    "nowcast_gdp": ["data"],
    "panel": [],
    "paper_simulation": [],
    "scaling": [],
    "speed": [],
    "stock_watson": ["messy/SW2001_Data.xlsx"],
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_backs_a_page_of_the_manual(script):
    manual = " ".join(page.read_text(encoding="utf-8") for page in FOLDER.parent.glob("docs/*.md"))
    assert re.search(rf"\b{script.stem}\.py", manual)


def test_kept_work_is_reused_only_by_the_same_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy = Path(shutil.copy(FOLDER / "study.py", tmp_path))
    results = []
    for value, change in [(1, ""), (2, ""), (3, "# changed")]:
        copy.write_text(copy.read_text(encoding="utf-8") + change, encoding="utf-8")
        results.append(runpy.run_path(str(copy))["kept"]("work", lambda value=value: value))
    assert results == [1, 1, 3]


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
