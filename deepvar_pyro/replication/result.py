"""The result of reproducing a published study."""

from dataclasses import dataclass
from html import escape
from textwrap import fill

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Replication:
    """Our figures beside a paper's, as `dv.reproduce` returns them.

    Attributes
    ----------
    title : str
        The study and its settings.
    table : DataFrame
        A row for each figure, with `ours`, `published` (NaN where the paper gives none) and their `ratio`.
    verdict : str
        How close the two are, and why they differ.
    """

    title: str
    table: pd.DataFrame
    verdict: str

    def __repr__(self) -> str:
        return "\n\n".join([fill(self.title, 110), self._shown().to_string(), fill(self.verdict, 110)])

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.title)}</p>{self._shown().to_html()}<p>{escape(self.verdict)}</p>"

    def _shown(self) -> pd.DataFrame:
        digits = {"ours": _as_published, "published": _as_published, "ratio": "{:.2f}".format}
        shown = {name: self.table[name].map(digits[name], na_action="ignore") for name in digits}
        return pd.DataFrame(shown, dtype=object).where(self.table.notna(), "")


def side_by_side(rows: list[tuple], labels: list[str]) -> pd.DataFrame:
    """Build a replication's table from rows of labels, our figure and the published one."""
    table = pd.DataFrame(rows, columns=[*labels, "ours", "published"]).set_index(labels).astype(float)
    return table.assign(ratio=table["ours"] / table["published"])


def typical_ratio(ratios: pd.Series) -> float:
    """Return the geometric mean of the ratios that exist."""
    return float(np.exp(np.log(ratios).mean()))


def _as_published(value: float) -> str:
    return f"{value:.3f}" if abs(value) >= 0.1 else f"{value:.5f}"
