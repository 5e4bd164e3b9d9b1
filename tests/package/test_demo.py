"""`make demo` ends in one page that holds all three fits."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "demo.py"


@pytest.mark.slow
def test_the_demo_writes_its_page_and_says_where(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT, tmp_path], capture_output=True, text=True, check=True)
    page = Path(done.stdout.splitlines()[-1].removeprefix("Open ")).read_text(encoding="utf-8")
    for words in ("by map", "by nuts", "Auto, by", "r_hat", "data:image/png"):
        assert words in page
    assert page.count("Converged") == 2
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 24
