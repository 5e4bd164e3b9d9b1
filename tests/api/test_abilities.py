"""Every kind of fit goes through every call: it answers, or says why not and which model can."""

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro.api import abilities
from deepvar_pyro.api.abilities import BY_CALL, KINDS, can

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

DATA = dv.datasets.example()[["inflation", "rate"]][-50:-2]
YEARLY = DATA.assign(inflation=DATA["inflation"].rolling(4).mean().where(DATA.index.quarter == 4))
PLAIN = {"lags": 1, "volatility": "constant", "errors": "normal"}
GUIDE = dv.SVI(max_steps=5, draws=40, engine="compiled")
WALKERS = dv.SMC(draws=40, chains=1, moves=1)
MIXED = {"inflation": "mean"}
FITS = {
    abilities.AUTO: lambda: dv.Auto().fit(DATA, WALKERS),
    abilities.MIXED_AUTO: lambda: dv.Auto(mixed=MIXED).fit(YEARLY, WALKERS),
    abilities.DEEPVARWT: lambda: dv.DeepVARwT(**PLAIN).fit(DATA, GUIDE),
    abilities.VAR: lambda: dv.VAR(**PLAIN).fit(DATA, GUIDE),
    abilities.LEAST_SQUARES: lambda: dv.VAR(1).fit(DATA, "ols"),
    abilities.MINNESOTA: lambda: dv.MinnesotaVAR(1, draws=40).fit(DATA),
    abilities.RANDOM_WALK: lambda: dv.RandomWalk().fit(DATA),
    abilities.DEEPVAR: lambda: dv.DeepVAR(1, epochs=1, members=1, hidden_size=2).fit(DATA),
    abilities.OWN: lambda: dv.from_draws(DATA, A=[[0.5 * np.eye(2)]], Sigma=[np.eye(2)], trend=[[[2, 3]]]),
}
# Calls that need arguments. Any other is a property, or a method that needs none.
CALLS = {
    "shocks=": lambda fit: fit.forecast(2, given={"rate": [1.0]}, shocks="rate", draws=30),
    "SignRestrictions": lambda fit: fit.irf(1, dv.SignRestrictions({"tight": {"rate": "+"}})),
    "Instrument": lambda fit: fit.irf(1, dv.Instrument(DATA["rate"].diff(), "rate")),
    "LongRun": lambda fit: fit.irf(1, dv.LongRun()),
    "news": lambda fit: fit.news(YEARLY if fit._slow else DATA),
    "with_samples": lambda fit: fit.with_samples(fit.to_pyro().samples),
    "scenario": lambda fit: fit.forecast(2, given={"rate": [1.0]}, draws=30),
}
OF_EVERY_FIT = [
    "forecast",
    "scenario",
    "summary",
    "residuals",
    "volatility",
    "test_whiteness",
    "to_arviz",
    "news",
]


def nothing_to_ask(fit, call):
    """The words of the refusal, where the family has the call but this fit gives it nothing to work on."""
    if call == "nowcast" and not fit._slow:
        return "slower"
    return "point estimate" if (fit._kind, call) == (abilities.OWN, "granger") else None


def answer(fit, call):
    found = CALLS[call](fit) if call in CALLS else getattr(fit, call)
    return found() if callable(found) else found


@pytest.fixture(scope="module", params=KINDS)
def fit(request):
    fit = FITS[request.param]()
    assert fit._kind == request.param
    return fit


@pytest.mark.parametrize("call", [*BY_CALL, *OF_EVERY_FIT])
def test_each_call_does_what_the_table_says(fit, call):
    if not can(fit._kind, call):
        with pytest.raises(ValueError, match=r"\. For \S+, fit \w"):
            answer(fit, call)
    elif words := nothing_to_ask(fit, call):
        with pytest.raises(ValueError, match=words):
            answer(fit, call)
    else:
        found = answer(fit, call)
        if isinstance(found, pd.DataFrame):
            assert found.notna().any(axis=None)
        assert repr(found) != "None"
