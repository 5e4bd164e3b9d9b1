"""The package's charts, one panel to an image, so that the page can reflow them for a phone or for paper."""

import base64
import io
from collections.abc import Callable
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDE, SMALL = (4.6, 2.5), (3.1, 1.9)  # inches
LARGEST_SVG = 150_000  # bytes; a long sample is smaller as pixels


def images(count: int, draw: Callable[[list[Axes]], Any], size: tuple[float, float] = WIDE) -> list[str]:
    """Data URIs of the `count` panels that `draw` fills. They are not pyplot's, so a notebook shows none."""
    # The salt makes a page repeat byte for byte; the default style shuts out a user's dark theme.
    with style.context(["default", {"svg.hashsalt": "deepvar", "svg.fonttype": "path"}]):
        chosen = [Figure(figsize=size).add_subplot() for _ in range(count)]
        draw(chosen)
        return [_image(panel) for panel in chosen]


def data_uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _image(panel: Any) -> str:
    # Names and keys are the page's own text: a browser has fonts for every script, and matplotlib does not.
    panel.set_title("", loc="left")
    panel.set_xlabel("")
    for units in list(panel.texts):
        units.remove()
    if legend := panel.get_legend():
        legend.remove()
    panel.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 9))
    _set_margins(panel)
    svg = _saved(panel.figure, format="svg", metadata={"Date": None, "Creator": None})
    if len(svg) <= LARGEST_SVG:
        return data_uri("image/svg+xml", svg)
    return data_uri("image/png", _saved(panel.figure, format="png", dpi=200))


def _set_margins(panel: Any) -> None:
    """By hand, in inches: a layout engine would draw each chart several times over."""
    (width, height), formatter = panel.figure.get_size_inches(), panel.yaxis.get_major_formatter()
    panel.figure.subplots_adjust(bottom=0.4 / height, top=1 - 0.16 / height, right=1 - 0.2 / width)
    letters = max(4, *map(len, formatter.format_ticks(panel.get_yticks())))
    panel.figure.subplots_adjust(left=(0.14 + 0.085 * letters) / width)


def _saved(figure: Figure, **options: Any) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, **options)
    return buffer.getvalue()
