"""Every Python example in the README and the manual runs, top to bottom within its page."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import deepvar_pyro as dv
from deepvar_pyro.api import abilities

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    pyplot.close("all")
    assert "dv" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_the_readme_lists_every_page(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("heading", "page", "fewest"), [("Beside the paper", "accuracy", 4), ("Auto", "auto", 9)]
)
def test_the_readmes_figures_are_those_of_their_page(heading, page, fewest):
    section = PAGES[0].read_text(encoding="utf-8").split(f"\n## {heading}")[1].split("\n## ")[0]
    rows = {line for line in section.splitlines() if line.startswith("|")}
    assert len(rows) >= fewest
    assert rows <= set((ROOT / f"docs/{page}.md").read_text(encoding="utf-8").splitlines())


def test_the_table_of_abilities_is_the_codes():
    assert abilities.as_markdown() in (ROOT / "docs/choosing.md").read_text(encoding="utf-8")


def test_the_map_of_the_interface_has_every_public_name():
    words = re.findall(r"\w+", (ROOT / "docs/api.md").read_text(encoding="utf-8"))
    assert set(dv.__all__) - set(words) == set()
