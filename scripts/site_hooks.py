"""MkDocs hooks. They let the pages stay plain Markdown, as a repository's viewer shows it."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

from scripts import reference

README = (Path(__file__).resolve().parents[1] / "README.md").read_text(encoding="utf-8")

STYLE = """<style>
.formulas { display: grid; gap: 0.6em; padding: 0.3em; overflow: auto hidden }
.md-typeset td code { word-break: normal }
</style>"""


def reference_path(title: str) -> str:
    return f"reference/{title.split()[0].lower()}.md"


def on_config(config: Any) -> None:
    """The sections and their pages are those of the README's table; the generated pages end the last."""
    rows = re.findall(r"(?m)^\| \*\*(.+?)\*\* \|(.*)", README.partition("## The manual")[2])
    sections: dict[str, list[Any]] = {title: re.findall(r"\(docs/(.+?)\)", links) for title, links in rows}
    sections["Reference"] += [{title: reference_path(title)} for title in reference.pages()]
    config.nav = [{"Home": "index.md"}, *({title: pages} for title, pages in sections.items())]


def on_files(files: Files, config: Any) -> Files:
    home = re.sub(r"\]\((?!http|#)(docs/)?", lambda link: "](" if link[1] else "](../", README)
    files.append(File.generated(config, "index.md", content=home))
    for title, text in reference.pages().items():
        files.append(File.generated(config, reference_path(title), content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Mathematics becomes MathML, which needs no script. Links to files outside the manual become text."""
    markdown = re.sub(r"\[([^\]]*)\]\(\.\./([^)]*)\)", r"\1 (`\2` in the repository)", markdown)
    return re.sub(r"(?ms)^```math\n(.*?)\n```$", _as_mathml, markdown)


def on_post_page(html: str, **_: Any) -> str:
    return html.replace("</head>", f"{STYLE}</head>", 1)


def _as_mathml(block: re.Match[str]) -> str:
    formulas = "".join(convert(line, display="block") for line in re.split(r"\\\\\n", block[1]))
    if unknown := re.search(r">(\\\w+)<", formulas):
        raise ValueError(f"{unknown[1]} is not LaTeX that can be rendered.")
    return f'<div class="formulas">{formulas}</div>'
