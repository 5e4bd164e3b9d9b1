"""What `deepvar backtest --out` writes."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from deepvar_pyro.evaluation.result import Backtest

TABLES = ("scores", "scores_by_horizon", "ratios", "diebold_mariano", "forecasts", "failures", "warnings")
CHARTS = ("calibration", "cumulative_loss")
OUTPUTS = (*(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in CHARTS))


def write_outputs(result: "Backtest", folder: Path, baseline: str | None) -> None:
    """Comparisons are with `baseline`, or else the last model that ran."""
    import matplotlib

    from deepvar_pyro.data.files import atomic_path, csv_text

    matplotlib.use("agg")
    against = baseline if baseline in result._models else result._models[-1]
    tables = (
        result.table().reset_index(),
        result.table(["series", "horizon"]).reset_index(),
        result.ratios(against).reset_index().assign(baseline=against),
        result.diebold_mariano(against).reset_index().assign(baseline=against),
        result.to_frame(),
        result.failures,
        result.warnings,
    )
    for name, table in zip(TABLES, tables, strict=True):
        with atomic_path(folder / f"{name}.csv") as temporary:
            temporary.write_text(csv_text(table), encoding="utf-8")
    for name, figure in zip(CHARTS, (result.plot_calibration(), result.plot_cumulative_loss()), strict=True):
        with atomic_path(folder / f"{name}.png") as temporary:
            figure.savefig(temporary, dpi=150)
