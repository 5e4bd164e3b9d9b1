"""What the compiled log posterior reads: one flat vector, the rows of data, and the priors.

The vector holds the sites of SITES in order; a site that a model lacks has no entries. Those before
"volatility_latent" have independent normal priors.
"""

from typing import NamedTuple

import numba
import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.kernels.compiler import Array

SITES = (
    "dynamics",  # (p, m, m): gives U, as coordinates.py says
    "log_shock_sd",  # (m): L = diag(shock_sd) (I + shock_links)
    "shock_links",  # the strict lower triangle, by rows
    "log_column_scale",  # (groups, m)
    "volatility_hyper",  # log step sizes of the average and the contrasts, and logit persistence
    "log_excess_degrees",
    "volatility_latent",  # (m, J)
    "mixing_latent",  # (T)
)
DYNAMICS, SHOCK_SD, LINKS, COLUMN_SCALE, HYPER, DEGREES, VOLATILITY, MIXING, END = range(9)


class Target(NamedTuple):
    starts: np.ndarray  # where each site begins, then the vector's length
    prior: np.ndarray  # (2, sites with normal priors): mean and sd
    column_sd: np.ndarray  # (K): prior sd, times the scale of the column's group if it has one
    column_group: np.ndarray  # (K): -1 for none
    cosines: np.ndarray  # (J, T)
    frequencies: np.ndarray  # (J)
    rotation: np.ndarray  # (m, m)
    integrate: bool  # over the coefficients; or else maximise


# The same, and Rows, as numba's types.
Indices = numba.int64[::1]
_Table = numba.int64[:, ::1]
ROWS = numba.types.NamedTuple(
    [Array[3], Array[3], numba.int64, numba.int64, _Table, Array[2], Array[3], Array[2], Array[2], _Table],
    Rows,
)
TARGET = numba.types.NamedTuple(
    [Indices, Array[2], Array[1], Indices, Array[2], Array[1], Array[2], numba.boolean], Target
)
