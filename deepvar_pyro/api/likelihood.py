"""The Jacobian of a sample's transforms, which makes likelihoods comparable across them."""

import numpy as np
import pandas as pd

from deepvar_pyro.data.sample import Sample


def log_jacobian(sample: Sample, cells: np.ndarray) -> pd.Series:
    """log |d modelled / d given| for each period given those before it, summed over the `cells` (T, m)."""
    terms = pd.DataFrame(0.0, sample.data.index, sample.names)  # differences have a slope of 1
    for name, transform in sample.transforms.items():
        if transform.startswith("log"):
            terms[name] = -np.log(sample.levels[name])
        elif transform.startswith("growth"):
            terms[name] = -np.log(sample.levels[name].shift().abs())
    return terms.where(cells, 0.0).sum(axis=1)
