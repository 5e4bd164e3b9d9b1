from pathlib import Path

import pytest
from hypothesis import settings
from matplotlib import pyplot

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("needs the third-party data in ../shared")
    return folder


@pytest.fixture(autouse=True)
def no_open_figures():
    """pyplot's figures are global, so a test would otherwise see those that earlier ones left."""
    pyplot.close("all")
