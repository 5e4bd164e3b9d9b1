"""NUTS by nutpie, on any log density with a gradient. Chains run on threads, so nothing is pickled."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import xarray as xr
from joblib import cpu_count

from deepvar_pyro.inference.frames import Density
from deepvar_pyro.inference.methods import NUTS
from deepvar_pyro.inference.runtime import Progress, Stream, generator, import_arviz

MOST_DEPTH = 10

# nutpie's names for its statistics, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Chains(NamedTuple):
    draws: np.ndarray  # (chain, draw, dimension)
    statistics: xr.Dataset


@runtime_checkable
class Compiled(Protocol):
    """A density that nutpie can call without Python, as in addresses.py."""

    draws_done: np.ndarray

    def nutpie_model(self, start: Callable[[int], np.ndarray]) -> Any | None: ...


def sample_nuts(
    density: Density,
    size: int,
    settings: NUTS,
    seed: int,
    progress: Progress,
    *,
    by_variance: bool = False,
    most_depth: int = MOST_DEPTH,
) -> Chains:
    """Chains start near 0, so give the density in coordinates where it is about standard normal.

    nutpie scales each coordinate by its draws and gradients. `by_variance` uses the draws alone, which costs
    more steps but lets the slowest coordinates keep up. A trajectory has under 2^`most_depth` steps.
    """
    import_arviz()  # before nutpie does
    import nutpie

    def start(chain_seed: int) -> np.ndarray:
        return 0.5 * np.random.default_rng(chain_seed).standard_normal(size)

    done = np.zeros(1, np.int64)
    model = None
    if isinstance(density, Compiled):
        done = density.draws_done
        done[0] = 0  # an earlier run may have used this density
        model = density.nutpie_model(start)
    # Not blocking: there nutpie answers Ctrl-C by returning a short trace as if it were whole.
    sampler = nutpie.sample(
        model or _python_model(density, size, start, done),
        draws=settings.draws,
        tune=settings.warmup,
        chains=settings.chains,
        cores=min(settings.chains, cpu_count()),
        seed=int(generator(seed, Stream.SAMPLER).integers(1, 2**62)),
        target_accept=settings.target_accept,
        maxdepth=most_depth,
        return_raw_trace=True,  # labelling it for ArviZ is slow, and differs between its versions
        progress_bar=False,
        blocking=False,
        **(_scaling_by_variance(nutpie.sample) if by_variance else {}),
    )
    total = settings.chains * (settings.warmup + settings.draws)
    trace = _await(sampler, lambda: progress("Sampling", min(int(done[0]), total), total))
    progress("Sampling", total, total)
    return _kept(trace, settings.draws)


def as_chains(draws: np.ndarray, statistics: dict[str, np.ndarray]) -> Chains:
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    return Chains(
        draws, xr.Dataset({name: (tuple(coords), value) for name, value in statistics.items()}, coords)
    )


def _scaling_by_variance(sample: Callable[..., Any]) -> dict[str, Any]:
    """The option, as this version of nutpie spells it."""
    if "adaptation" in inspect.signature(sample).parameters:
        return {"adaptation": "draw_diag"}
    return {"use_grad_based_mass_matrix": False}


def _python_model(density: Density, size: int, start: Callable[[int], np.ndarray], done: np.ndarray) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def record(point: np.ndarray) -> dict[str, np.ndarray]:
        done[0] += 1
        return {"point": point}

    return from_pyfunc(
        size,
        lambda: density,
        lambda *_: record,
        [np.dtype("float64")],
        [(size,)],
        ["point"],
        make_initial_point_fn=start,
    )


def _kept(trace: Any, draws: int) -> Chains:
    """Each chain after its warm-up, from nutpie's Arrow tables."""
    import pyarrow

    points, stats = (
        [pyarrow.record_batch(chain)[-draws:] for chain in part] for part in trace.get_arrow_trace()
    )
    named = {
        ours: np.array([chain[theirs].to_numpy(zero_copy_only=False) for chain in stats])
        for theirs, ours in STATISTICS.items()
        if theirs in stats[0].column_names
    }
    flat = np.array([chain["point"].flatten().to_numpy() for chain in points])
    return as_chains(flat.reshape(len(points), draws, -1), named)


def _await(sampler: Any, report: Callable[[], None]) -> Any:
    try:
        while True:
            report()
            try:
                return sampler.wait(timeout=0.1)
            except TimeoutError:
                continue
    except KeyboardInterrupt:
        sampler.cancel()
        raise
