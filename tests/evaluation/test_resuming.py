import multiprocessing
import os
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
import xarray as xr

import deepvar_pyro as dv
from deepvar_pyro.evaluation.forking import forked
from deepvar_pyro.evaluation.parallel import resumable_map


def test_an_interrupted_run_resumes(data, models, fitted, tmp_path, monkeypatch):
    expected, original = dv.backtest(models, data, 2, 2), dv.Fit.forecast
    fitted.clear()

    def interrupt(*arguments, **options):
        if len(fitted) == 5:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(dv.Fit, "forecast", interrupt)
    with pytest.raises(KeyboardInterrupt):
        dv.backtest(models, data, 2, 2, folder=tmp_path)
    fitted.clear()
    resumed = dv.backtest(models, data, 2, 2, folder=tmp_path)
    assert len(fitted) == 2
    xr.testing.assert_identical(resumed.scores, expected.scores)


def test_stale_or_damaged_results_are_never_reused(data, fitted, tmp_path):
    settings = {
        "models": dv.MinnesotaVAR(draws=20),
        "data": data,
        "horizon": 2,
        "windows": 1,
        "folder": tmp_path,
    }
    revised, outcome = data.copy(), data.copy()
    revised.iloc[5, 0] += 1e-9
    outcome.iloc[-1, 0] += 1
    changes = [
        {},
        {"data": revised},
        {"data": outcome},
        {"data": data.shift(1, freq="Q")},
        {"models": dv.MinnesotaVAR(draws=20, tightness=0.2)},
        {"level": 0.9},
        {"seed": 1},
        {"exog": np.cos(np.arange(90.0))},
        {"exog": np.sin(np.arange(90.0))},
    ]
    for change in changes * 2:
        dv.backtest(**settings | change)
    assert len(fitted) == len(changes)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-40])
    dv.backtest(**settings)
    assert len(fitted) == len(changes) + 1


def root(number):
    if number < 0:
        raise ArithmeticError("negative")
    return {"root": number**0.5, "label": "fine"}


def test_the_map_keeps_order_and_reports_errors(tmp_path):
    for _ in range(2):
        first, failed, last = resumable_map(root, [(4,), (-1,), (9,)], folder=tmp_path)
        assert (first.arrays["root"], last.arrays["root"], last.arrays["label"]) == (2, 3, "fine")
        assert failed.error == "ArithmeticError: negative"
    assert len(list(tmp_path.iterdir())) == 2
    with pytest.raises(ValueError, match="top of a module"):
        resumable_map(lambda: {}, [()], folder=tmp_path)


def test_a_worker_replaced_for_growing_loses_nothing_and_raises_no_alarm(recwarn):
    def grow(number):
        # joblib replaces a worker that gains 300 MB after its first task, and looks once a second.
        if hasattr(sys, "ballast"):
            sys.ballast = np.ones(45_000_000)
            time.sleep(1.1)
        else:
            sys.ballast = None
        return {"number": number}

    with joblib.parallel_config(n_jobs=2):
        outcomes = resumable_map(grow, [(number,) for number in range(6)])
    assert [int(outcome.arrays["number"]) for outcome in outcomes] == list(range(6))
    assert not recwarn.list


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


@on_linux
def test_forked_workers_equal_the_serial_run():
    """In a process of its own, since the threads of the test runner rule out a fork."""
    program = """if True:
        import multiprocessing, os, deepvar_pyro as dv
        from deepvar_pyro.evaluation.parallel import resumable_map
        runs = [dv.backtest(dv.MinnesotaVAR(draws=50), dv.datasets.example(), 2, 4, jobs=n) for n in (2, 1)]
        assert runs[0].scores.identical(runs[1].scores)
        caller, begun = os.getpid(), multiprocessing.Event()
        def task():
            begun.wait(60) if os.getpid() == caller else begun.set()
            return {"pid": os.getpid()}
        found = resumable_map(task, [()] * 4, jobs=2)
        assert len({int(each.arrays["pid"]) for each in found} - {os.getpid()}) == 1
        assert not multiprocessing.active_children()
    """
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)


@on_linux
def test_a_copy_that_dies_costs_one_task_and_an_interrupt_leaves_none_behind():
    caller, before = os.getpid(), set(multiprocessing.active_children())
    begun = multiprocessing.Event()

    def task():
        if os.getpid() == caller:
            return begun.wait(60) and "done"
        begun.set()
        os._exit(1)

    with forked([task] * 4, 2, lambda position: "died") as results:
        assert sorted(results) == ["died", "done", "done", "done"]
    with pytest.raises(KeyboardInterrupt), forked([lambda: time.sleep(60)] * 4, 3, str):
        raise KeyboardInterrupt
    assert set(multiprocessing.active_children()) <= before
