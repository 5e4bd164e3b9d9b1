import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_notebook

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


@pytest.fixture(scope="module")
def client():
    """One kernel for all the notebooks, since importing torch and numba takes longer than most of them."""
    client = NotebookClient(new_notebook(), timeout=900)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DEEPVAR_QUICK", "1")
        patch.delenv("MPLBACKEND", raising=False)
        with client.setup_kernel():
            yield client


@pytest.mark.slow
@each_notebook
def test_runs_at_reduced_size(path, client, tmp_path):
    client.nb = nbformat.read(path, 4)
    client.nb.cells.insert(0, new_code_cell(f"__import__('os').chdir({str(tmp_path)!r})\n%reset -f"))
    client.reset_execution_trackers()
    for index, cell in enumerate(client.nb.cells):
        client.execute_cell(cell, index)
    outputs = [output for cell in client.nb.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
