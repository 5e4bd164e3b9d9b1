"""The published studies by name, and the one call that runs any of them."""

import tempfile
from os import PathLike
from pathlib import Path

from platformdirs import user_cache_path

from deepvar_pyro.data.limits import check_count
from deepvar_pyro.options import check_choice
from deepvar_pyro.replication.deep_var import reproduce_deep_var
from deepvar_pyro.replication.forecasts import STUDIES, reproduce_forecasts
from deepvar_pyro.replication.result import Replication
from deepvar_pyro.replication.simulation import SAMPLES, reproduce_simulation

NAMES = (*STUDIES, "simulation", "deepvar")


def reproduce(
    name: str,
    *,
    model: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    jobs: int | None = -1,
    folder: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Replication:
    """Run a study of the DeepVARwT or Deep VAR paper at its own settings, and compare with its figures.

    The data come from `datasets.load`. Finished fits are kept, so an interrupted run resumes.

    Parameters
    ----------
    name : str
        "jorda", "temperature" or "usmacro" for Li and Yuan's forecasts in the journal; "preprint" for their
        preprint's; "simulation" for their Table 1; "deepvar" for the Deep VAR paper's tables.
    model : str, optional
        Run only the paper's model ("deepvarwt" or "deepvar") or only its baseline ("varwt" or "var").
    samples : int, optional
        How many of the simulation's 100 samples to fit; by default all.
    seed : int, default 0
        Fixes the networks' random starts.
    jobs : int, default -1
        Processes, or -1 for one a core.
    folder : path, optional
        Where finished fits are kept; by default the user's cache.
    progress : bool, optional
        Show a bar on standard error; by default, only when that is a terminal.

    Returns
    -------
    Replication
        Its `table` has our figures beside the published ones, and its `verdict` says how close they are.
    """
    check_choice("The study", name, NAMES)
    check_count("seed", seed, minimum=0, maximum=2**31 - 1)
    models = ["deepvar", "var"] if name == "deepvar" else ["deepvarwt", "varwt"]
    if model is not None:
        check_choice(f"The model of {name!r}", str(model).lower(), models)
        models = [model.lower()]
    if samples is not None and name != "simulation":
        raise ValueError(f'samples applies to "simulation" alone. Leave it out for {name!r}.')
    running = {"jobs": jobs, "folder": folder or _cache_folder(name), "progress": progress}
    if name == "simulation":
        count = check_count("samples", SAMPLES if samples is None else samples, maximum=SAMPLES)
        return reproduce_simulation(models, count, seed, running)
    if name == "deepvar":
        return reproduce_deep_var(models, seed, running)
    return reproduce_forecasts(name, models, seed, running)


def _cache_folder(name: str) -> Path | None:
    """The study's folder in the user's cache; None, so that nothing is kept, where that is read-only."""
    folder = user_cache_path("deepvar_pyro") / "reproduce" / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder
