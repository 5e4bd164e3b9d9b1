import os
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd
import pytest
import xarray as xr

import deepvar_pyro as dv
from deepvar_pyro.evaluation.parallel import resumable_map

distributed = pytest.importorskip("distributed")


def local_cluster(workers, threads, **scheduler):
    # The scheduler opens its HTTP port even without a dashboard, so that is kept on loopback too.
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"} | scheduler,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2, 2) as started:
        yield started


def assert_same(result, expected):
    xr.testing.assert_identical(result.forecasts, expected.forecasts)
    xr.testing.assert_identical(result.scores, expected.scores)
    pd.testing.assert_frame_equal(result.warnings, expected.warnings)


def test_processes_equal_the_serial_run(data, models):
    assert_same(dv.backtest(models, data, 3, 3, jobs=2), dv.backtest(models, data, 3, 3))


def test_auto_on_a_cluster_equals_the_serial_run(data, cluster):
    on_cluster = dv.backtest(dv.Auto(), data, 3, 2, scheduler=cluster.scheduler_address)
    assert on_cluster.failures.empty
    assert_same(on_cluster, dv.backtest(dv.Auto(), data, 3, 2))


def test_a_cluster_equals_the_serial_run(data, models, cluster, fitted):
    grid = (models["bvar"], data, {"lags": [1, 2, 3]})
    address = cluster.scheduler_address
    results, searches = (
        [dv.backtest(models, data, 3, 3, scheduler=address)],
        [dv.tune(*grid, scheduler=address)],
    )
    with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        results.append(dv.backtest(models, data, 3, 3))
        searches.append(dv.tune(*grid))
    assert not fitted  # nothing ran here
    serial = dv.backtest(models, data, 3, 3)
    serial_search = dv.tune(*grid)
    for result, search in zip(results, searches, strict=True):
        assert_same(result, serial)
        pd.testing.assert_frame_equal(search.table, serial_search.table, check_exact=True)


@pytest.mark.parametrize("route", ["scheduler", "joblib"])
def test_a_worker_killed_midway_loses_nothing(data, cluster, tmp_path, route):
    @dataclass(frozen=True, kw_only=True)
    class Fatal(dv.MinnesotaVAR):
        """Ends the first worker that reaches the middle window."""

        marker: str = str(tmp_path / "died")
        caller: int = os.getpid()

        def _estimate(self, sample, *rest):
            middle = str(sample.data.index[-1]) == "2008Q1"
            if middle and os.getpid() != self.caller and not Path(self.marker).exists():
                Path(self.marker).touch()
                os._exit(1)
            return super()._estimate(sample, *rest)

    if route == "scheduler":
        result = dv.backtest(Fatal(draws=100), data, 2, 8, scheduler=cluster.scheduler_address)
    else:
        with distributed.Client(cluster), joblib.parallel_config(backend="dask"):
            result = dv.backtest(Fatal(draws=100), data, 2, 8)
    assert (tmp_path / "died").exists()
    assert_same(result, dv.backtest(Fatal(draws=100), data, 2, 8))


def test_a_task_that_kills_every_worker_is_reported():
    def task(fatal):
        return os._exit(1) if fatal else {"value": 1}

    with local_cluster(1, 1, allowed_failures=0) as own:
        (outcome,) = resumable_map(task, [(True,)], scheduler=own.scheduler_address)
    assert "died" in outcome.error
