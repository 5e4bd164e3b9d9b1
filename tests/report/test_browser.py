"""The page in headless Chromium. It runs no script of its own, so a frame around it does the measuring."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
MEASURE = """
const found = [...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, all = [...page.querySelectorAll("body *")], images = [...page.images];
  return {
    title: page.title,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    spilling: all.filter(each => each.tagName == "FIGURE" && each.scrollWidth > each.clientWidth + 1).length,
    active: all.filter(each => each.tagName == "SCRIPT" || each.hasAttribute("onerror")).length,
    images: images.filter(image => image.naturalWidth > 0 && image.alt).length,
    narrowest: Math.min(...images.map(image => image.width)),
    columns: new Set([...page.querySelectorAll("#forecast img")].map(image => image.x)).size,
    names: [...page.querySelectorAll("#forecast figcaption bdi")].map(each => each.textContent),
  };
});
document.body.textContent = JSON.stringify(found);
"""

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on the PATH")


def chromium(page, folder, *flags):
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={folder / 'profile'}", *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True).stdout


def test_desktop_and_phone(hostile_page, hostile, tmp_path):
    source = html.escape(hostile_page.read_text(encoding="utf-8"))
    frames = "".join(f'<iframe width="{width}" srcdoc="{source}"></iframe>' for width in (1280, 360))
    harness = f'<meta charset="utf-8"><script>onload = () => {{{MEASURE}}}</script><body>{frames}'
    (tmp_path / "frames.html").write_text(harness, encoding="utf-8")
    dumped = chromium(tmp_path / "frames.html", tmp_path, "--dump-dom")
    desktop, phone = json.loads(html.unescape(re.search("<body>(.*)</body>", dumped, re.DOTALL)[1]))
    names = [name.replace("\u202e", r"\u202e").replace("\x1b", r"\x1b") for name in hostile.columns]
    for seen in (desktop, phone):
        assert seen["title"] == "Forecast for 2022-07 to 2023-02"
        assert (seen["overflow"], seen["spilling"], seen["active"]) == (0, 0, 0)
        assert seen["images"] == 4 * 12
        assert seen["narrowest"] > 280
        assert seen["names"] == names
    assert (desktop["columns"], phone["columns"]) == (2, 1)


def test_prints(hostile_page, tmp_path):
    chromium(hostile_page, tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}")
    assert 6 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 16
