"""deepvar irf: what shocks do, from a data file or a saved fit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from deepvar_pyro.cli.identification_options import IdentificationOptions
from deepvar_pyro.cli.output import (
    Format,
    FormatOption,
    LevelOption,
    print_frame,
    say,
    write_chart,
    write_table,
)
from deepvar_pyro.cli.source import Source

if TYPE_CHECKING:
    import pandas as pd

    from deepvar_pyro.api.results import Responses, VarianceShares


def irf(
    *,
    horizon: Annotated[int, Option(help="Periods after the shock.")] = 12,
    identifying: IdentificationOptions,
    cumulative: Annotated[bool, Option("--cumulative", help="Add the responses up over time.")] = False,
    unit: Annotated[bool, Option("--unit", help="Shocks of one unit, not one standard deviation.")] = False,
    fevd: Annotated[bool, Option("--fevd", help="Shares of forecast-error variance, not responses.")] = False,
    replications: Annotated[int, Option(help="Of the bootstrap, for least squares; 0 for no bands.")] = 1000,
    level: LevelOption = 0.95,
    format: FormatOption = Format.table,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write the table and its chart here.")
    ] = None,
    source: Source,
) -> None:
    """Impulse responses, or variance shares, with bands."""
    from deepvar_pyro.api.specs import as_plain
    from deepvar_pyro.api.structural import LinearFit
    from deepvar_pyro.data.files import refuse_overwrite
    from deepvar_pyro.data.limits import MAX_HORIZON, check_count
    from deepvar_pyro.families.deepvar.spec import DeepVAR
    from deepvar_pyro.options import check_level

    # Whatever can be refused without a fit is refused before waiting for one.
    check_level(level)
    check_count("--horizon", horizon, minimum=int(fevd), maximum=MAX_HORIZON)
    if fevd and (cumulative or unit):
        raise ValueError("--cumulative and --unit apply to responses, not to --fevd.")
    identification = identifying.build(source.side_file)
    outputs = [out / f"{'fevd' if fevd else 'irf'}.{kind}" for kind in ("csv", "png")] if out else []
    refuse_overwrite(outputs, source.inputs(identifying.instrument))
    if out:
        out.mkdir(parents=True, exist_ok=True)
    fit: Any = source.fit()
    settings = {"seed": source.options.seed or None}  # a saved fit keeps its own unless another is given
    if isinstance(fit, LinearFit):
        settings["replications"] = replications
    elif not isinstance(fit.model, DeepVAR):
        among = " among slower series" if as_plain(fit.model).get("mixed") else ""
        raise ValueError(
            f"{type(fit.model).__name__} has no responses to shocks{among}. Choose another --model."
        )
    if fevd:
        result = fit.fevd(horizon, identification, **settings)
    else:
        result = fit.irf(horizon, identification, cumulative=cumulative, unit=unit, **settings)
    table = result.to_frame(level)
    say(result.note)
    if outputs:
        _write(result, table, *outputs)
    print_frame(table, format)


def _write(result: "Responses | VarianceShares", table: "pd.DataFrame", csv: Path, png: Path) -> None:
    import matplotlib

    write_table(table, csv)
    matplotlib.use("Agg")
    try:
        figure = result.plot()
    except ValueError as error:  # too many panels
        say(f"Wrote {csv}, but no chart: {error}")
        return
    write_chart(figure, png)
    say(f"Wrote {csv} and {png}")
