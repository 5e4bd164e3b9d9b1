"""The loop of runs, and the coordinates that it learns."""

from types import SimpleNamespace

import numpy as np
import pytest

import deepvar_pyro as dv
from deepvar_pyro.inference import sampling
from deepvar_pyro.inference.frames import Frame, learn_frame
from deepvar_pyro.inference.nuts import as_chains
from deepvar_pyro.inference.runtime import no_progress

FACTOR = np.array([[30.0, 0, 0], [29.0, 1, 0], [-2.0, 0.5, 0.01]])
PRECISION = np.linalg.inv(FACTOR @ FACTOR.T)


def normal(point):
    return -0.5 * point @ PRECISION @ point, -PRECISION @ point


def target():
    frame = Frame(normal, np.zeros(3), np.eye(3))
    return sampling.SamplingTarget(frame.whitened, {"x": (3,)}, None, frame, lambda new: new.whitened)


def test_draws_and_their_gradients_give_a_normals_own_covariance():
    draws = np.random.default_rng(0).standard_normal((2, 500, 3)) @ FACTOR.T
    root = learn_frame(learn_frame(target().frame, draws), draws).root
    np.testing.assert_allclose(root, root.T, atol=1e-9)
    np.testing.assert_allclose(np.linalg.eigvalsh(root @ PRECISION @ root), 1, atol=0.2)


def test_chains_that_never_moved_leave_the_coordinates_alone():
    frame = target().frame
    assert learn_frame(frame, np.ones((2, 50, 3))) is frame


def runs_made(monkeypatch, settings, faults, steps=31):
    """The verdict and each run's settings, where successive runs have these faults."""
    made = []
    rng = np.random.default_rng(0)
    faults = iter(faults)

    def run_chains(_target, run, *_, most_depth=10, **__):
        made.append(SimpleNamespace(**vars(run), depth=most_depth))
        fault = next(faults)
        draws = rng.standard_normal((run.chains, run.draws, 3))
        draws[0, :, 0] += {"slow": 0.45, "apart": 5.0}.get(fault, 0.0)
        diverging = np.zeros(draws.shape[:2], bool)
        diverging[0, : {"diverges": 1, "diverges often": 90}.get(fault, 0)] = True
        return as_chains(
            draws @ FACTOR.T, {"diverging": diverging, "n_steps": np.full(diverging.shape, steps)}
        )

    monkeypatch.setattr(sampling, "run_chains", run_chains)
    sampled = sampling.sample_posterior(target(), settings, 0, no_progress, np.asarray, np.asarray)
    assert sampled.points.shape == (settings.chains, settings.draws, 3)
    assert next(faults, None) is None
    return sampled.verdict, made


def test_the_pilot_comes_out_of_the_warmup(monkeypatch):
    verdict, (pilot, main) = runs_made(monkeypatch, dv.NUTS(), ["diverges", "none"])
    assert pilot.warmup + pilot.draws + main.warmup == dv.NUTS().warmup
    assert verdict.line.startswith("Converged:")


def test_slow_chains_are_made_longer_and_diverging_ones_take_smaller_steps(monkeypatch):
    verdict, (_, *runs) = runs_made(monkeypatch, dv.NUTS(), ["none", "diverges", "slow", "none"])
    assert [(run.draws, round(run.target_accept, 3)) for run in runs] == [
        (1000, 0.9),
        (1000, 0.98),
        (3000, 0.98),
    ]
    assert verdict.line.startswith("Converged after 3 runs:")


def test_many_divergences_get_one_strict_run_and_no_more(monkeypatch):
    verdict, (_, *runs) = runs_made(monkeypatch, dv.NUTS(), ["none", "diverges often", "diverges"])
    assert [round(run.target_accept, 3) for run in runs] == [0.9, 0.996]
    assert "diverged" in verdict.doubts[0]


def test_an_easy_posterior_tries_short_trajectories_first_and_loses_nothing_if_they_fail(monkeypatch):
    verdict, (_, *runs) = runs_made(monkeypatch, dv.NUTS(), ["none", "apart", "slow", "diverges", "none"], 15)
    assert [(run.depth, run.draws) for run in runs] == [(4, 1000), (10, 1000), (10, 3000), (10, 3000)]
    assert verdict.line.startswith("Converged after 4 runs:")


def test_a_run_that_will_not_be_repeated_has_whole_trajectories(monkeypatch):
    assert runs_made(monkeypatch, dv.NUTS(draws=500), ["none", "none"], 15)[1][-1].depth == 10


@pytest.mark.parametrize(
    ("settings", "faults", "line"),
    [
        (dv.NUTS(), ["none", "slow", "diverges", "diverges"], "Doubtful convergence after 3 runs:"),
        (dv.NUTS(), ["none", "apart"], "Doubtful convergence:"),
        (dv.NUTS(draws=500, warmup=100), ["slow"], "Doubtful convergence:"),
    ],
)
def test_the_last_run_is_judged_and_hopeless_or_short_ones_are_not_repeated(
    monkeypatch, settings, faults, line
):
    verdict, _ = runs_made(monkeypatch, settings, faults)
    assert verdict.line.startswith(line)
    assert verdict.doubts
