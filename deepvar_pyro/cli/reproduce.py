"""deepvar reproduce: run a paper's study, and print our figures beside the published ones."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deepvar_pyro.cli.output import Format, FormatOption, print_frame, say, write_table

NAME_HELP = "jorda, temperature, usmacro, preprint or simulation (Li and Yuan), or deepvar (Agusti et al.)."
MODEL_HELP = "Run only deepvarwt or its baseline varwt; in the study deepvar, only deepvar or var."


def reproduce(
    name: Annotated[str, Argument(help=NAME_HELP, show_default=False)],
    *,
    model: Annotated[str | None, Option("--model", metavar="NAME", help=MODEL_HELP)] = None,
    samples: Annotated[int | None, Option(help="Of the simulation's samples. [default: 100]")] = None,
    seed: Annotated[int, Option(help="Fixes the networks' random starts.")] = 0,
    jobs: Annotated[int, Option(help="Processes, or -1 for one a core.")] = -1,
    format: FormatOption = Format.table,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the table here, and keep finished fits here.")
    ] = None,
) -> None:
    """Run a paper's study at its own settings, and print ours beside its figures.

    The data are downloaded once, or read from the folder in DEEPVAR_DATA. An interrupted run resumes.
    """
    from deepvar_pyro.replication.studies import reproduce as run

    folder = None if out is None else out / "fits"
    result = run(name, model=model, samples=samples, seed=seed, jobs=jobs, folder=folder, progress=True)
    if out is not None:
        write_table(result.table.reset_index(), out / f"{name}.csv")
    if format is Format.table:
        print(result)
    else:
        print_frame(result.table.reset_index(), format)
        say(result.verdict)
