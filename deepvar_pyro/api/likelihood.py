"""Pointwise log-likelihoods that can be compared across model families, transforms and units."""

import numpy as np
import pandas as pd

from deepvar_pyro.analysis.process import Process
from deepvar_pyro.data.sample import Sample

# Some families cannot score the value after a gap, and a differenced series has one more gap.
UNSCORED_AFTER_GAP = 2


def scored_cells(sample: Sample, process: Process, lags: int) -> np.ndarray:
    """Flag the cells (T, m) that the pointwise likelihood covers.

    Every family leaves out the same ones around gaps and named outliers. Otherwise a difference between two
    models' scores would hold the density of some cells under one model alone, which depends on the units.
    """
    data = sample.data
    outlying = data.notna() & np.isnan(process.values)
    missing = sample.levels.isna() | outlying.reindex(sample.levels.index, fill_value=False)
    near_gap = missing.rolling(1 + UNSCORED_AFTER_GAP, min_periods=1).sum().loc[data.index] > 0
    return process.has_density() & ~near_gap.to_numpy() & (np.arange(len(data)) >= lags)[:, None]


def pointwise_log_likelihood(sample: Sample, process: Process, cells: np.ndarray) -> np.ndarray:
    """(draws, T): the log density of each period's `cells` as given, conditional on the periods before."""
    scored = np.where(cells, process.values, np.nan)
    density = process.along(np.arange(process.count), lambda period, rows: period.log_density(scored[rows]))
    return density + _log_jacobian(sample, cells)


def _log_jacobian(sample: Sample, cells: np.ndarray) -> np.ndarray:
    """log |d modelled / d given| of the sample's transforms, summed over each period's `cells`."""
    terms = pd.DataFrame(0.0, sample.data.index, sample.names)  # differences have a slope of 1
    for name, transform in sample.transforms.items():
        if transform.startswith("log"):
            terms[name] = -np.log(sample.levels[name])
        elif transform.startswith("growth"):
            terms[name] = -np.log(sample.levels[name].shift().abs())
    return terms.where(cells, 0.0).sum(axis=1).to_numpy()
