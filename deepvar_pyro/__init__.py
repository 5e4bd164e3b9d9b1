"""Forecast related, trending time series, and say how sure the forecast is.

Names are imported on first use, so that `deepvar --help` and `deepvar read` never wait for torch.
"""

from importlib import import_module
from typing import Any

from deepvar_pyro.version import __version__ as __version__

_HOMES = {
    "DataError": "errors",
    "DataWarning": "errors",
    "FitWarning": "errors",
    "read_series": "data.reader",
    "datasets": "data",
    "Priors": "models.priors",
    "MAP": "inference.methods",
    "SVI": "inference.methods",
    "NUTS": "inference.methods",
    "DeepVARwT": "api.deepvarwt",
    "DeepVAR": "api.deepvar",
    "VAR": "api.var",
    "MinnesotaVAR": "api.minnesota",
    "RandomWalk": "api.random_walk",
    "Fit": "api.fit",
    "Forecast": "api.forecast",
    "load": "api.storage",
    "read_spec": "api.specs",
    "simulate": "api.simulate",
    "select_lags": "api.pretests",
    "stationarity": "api.pretests",
    "Cholesky": "analysis.identification",
    "Generalised": "analysis.identification",
    "LongRun": "analysis.identification",
    "SignRestrictions": "analysis.identification",
    "Instrument": "analysis.identification",
    "backtest": "evaluation.backtest",
    "tune": "evaluation.tune",
    "CausalVAR": "models.distributions",
    "LSTMTrend": "models.trend",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = f"{__name__}.{_HOMES[name]}"
    value = import_module(f"{home}.{name}") if name == "datasets" else getattr(import_module(home), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
