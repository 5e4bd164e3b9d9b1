import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_all_are_found():
    assert len(NOTEBOOKS) == 8


@each_notebook
def test_is_committed_with_clean_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [each for each in outputs if each.output_type == "error" or each.get("name") == "stderr"]
    words = " ".join(each.get("text") or each["data"].get("text/plain", "") for each in outputs)
    assert not re.search(r"site-packages|ipykernel|\.py:\d|/(tmp|home|root|Users)/", words)
    assert path.stat().st_size < 600_000


@each_notebook
def test_runs_at_reduced_size(path, tmp_path, monkeypatch):
    monkeypatch.setenv("DEEPVAR_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
