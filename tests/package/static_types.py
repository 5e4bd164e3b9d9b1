"""Never run: `make lint` has mypy check that users see these types."""

from typing import assert_type

import deepvar_pyro as dv
from deepvar_pyro.api.results import Responses
from deepvar_pyro.evaluation.result import Backtest
from deepvar_pyro.families.classical.regression import LeastSquaresFit
from deepvar_pyro.families.deepvar.fit import DeepVARFit
from deepvar_pyro.families.deepvarwt.fit import CausalFit

data = dv.datasets.example()
assert_type(dv.DeepVARwT().fit(data), CausalFit)
assert_type(dv.DeepVARwT().fit(data).update(data).irf(), Responses)
assert_type(dv.VAR().fit(data), LeastSquaresFit)
assert_type(dv.VAR().fit(data, "nuts", seed=1), CausalFit)
assert_type(dv.DeepVAR().fit(data), DeepVARFit)
assert_type(dv.MinnesotaVAR().fit(data).tightness, float)
assert_type(dv.load("fit.nc").forecast(), dv.Forecast)
assert_type(dv.backtest(dv.RandomWalk(), data), Backtest)
