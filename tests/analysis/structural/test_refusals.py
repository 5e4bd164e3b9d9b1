import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv

Signs = dv.SignRestrictions
NOISE = np.random.default_rng(0).standard_normal(200)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.irf(-1), "horizon"),
        (lambda fit: fit.fevd(0), "horizon"),
        (lambda fit: fit.irf(2, replications=3), "replications"),
        (lambda fit: fit.irf(2, "choleski"), "Did you mean 'cholesky'"),
        (lambda fit: fit.irf(2, dv.Cholesky(["y", "pie", "r"])), "no series named 'pie'"),
        (lambda fit: fit.irf(2, dv.Cholesky(["y", "y", "r"])), "every series once"),
        (lambda fit: dv.Cholesky("y"), "list"),
        (lambda fit: Signs({"y": "+"}), "by shock and then by series"),
        (lambda fit: Signs({"s": {"y": "up"}}), "not 'up'"),
        (lambda fit: Signs({"s": {"y": 0}}), "at least one"),
        (lambda fit: fit.irf(2, Signs({"s": {"gdp": "+"}})), "no series named 'gdp'"),
        (lambda fit: fit.irf(2, Signs({"s": {"y": "+", ("y", 0): "-"}})), "two signs"),
        (lambda fit: fit.irf(2, Signs({name: {"y": "+"} for name in "abcd"})), "at most 3 shocks"),
        (lambda fit: fit.irf(2, Signs({s: {"y": 0, "pi": 0, "r": "+"} for s in "ab"})), "too many zeros"),
        # The errors of y and pi are positively correlated, so some shock must move them together.
        (lambda fit: fit.irf(2, Signs({s: {"y": "+", "pi": "-"} for s in "abc"})), "None of 200,000"),
        (lambda fit: fit.irf(2, Signs({"s": {("y", 1): "+"}}), unit=True), "no sign on impact"),
        (lambda fit: fit.irf(2, dv.Instrument(NOISE, "r")), "too weak for 'r'"),
        (lambda fit: fit.irf(2, dv.Instrument(NOISE, "rate")), "no series named 'rate'"),
        (lambda fit: fit.irf(2, dv.Instrument(NOISE[:50], "r")), "each of the 200 rows"),
        (lambda fit: fit.irf(2, dv.Instrument(0 * NOISE, "r")), "constant"),
        (lambda fit: fit.irf(2, dv.Instrument(dated("2000", "M"), "r")), "known in 0"),
        (lambda fit: fit.irf(2, dv.Instrument(dated("1700", "Q"), "r")), "frequency"),
        (lambda fit: dv.Instrument(fit.data, "r"), "one series"),
        (lambda fit: dv.Narrative("s", "1705-01"), "Say something"),
        (lambda fit: dv.Narrative("s", "1705-01", contribution="most"), "name it"),
        (lambda fit: told("1705-01", shock="t"), "no shock named 't'"),
        (lambda fit: fit.irf(2, told("1700-02")), "first shock is that of 1700-03"),
        (lambda fit: fit.irf(2, told("1979-10")), "not in the data"),
        (lambda fit: fit.irf(2, told("1705-01", signs="+-")), "met the sign and narrative"),
        (lambda fit: fit.fevd(2, "reduced"), "no shares"),
        (lambda fit: fit.historical_decomposition("generalised"), "do not add up"),
        (lambda fit: fit.multipliers(), "no regressors"),
        (lambda fit: fit.granger("y", "y"), "no series in common"),
        (lambda fit: fit.granger("gdp"), "no series named 'gdp'"),
        (lambda fit: fit.trend_slope(replications=0).probability_rising(), "set replications"),
        (lambda fit: dv.RandomWalk().fit(fit.data).granger(), "no lag coefficients"),
        (lambda fit: dv.RandomWalk().fit(fit.data).irf(2, "long-run"), "unit root"),
    ],
)
def test_bad_requests_name_their_cause(ols, call, message):
    with pytest.raises(ValueError, match=message):
        call(ols)


def told(date, shock="s", signs="+"):
    return Signs({"s": {"y": "+"}}, tries=50, narrative=[dv.Narrative(shock, date, sign=s) for s in signs])


def dated(start, freq):
    return pd.Series(NOISE, pd.period_range(start, periods=200, freq=freq))


def test_a_weak_instrument_that_is_allowed_still_warns(ols):
    with pytest.warns(dv.FitWarning, match="weak"):
        assert ols.irf(2, dv.Instrument(NOISE, "r", min_strength=0), replications=0).strength < 10


def test_long_run_restrictions_on_levels_warn(data):
    with pytest.warns(dv.FitWarning, match="differences"):
        dv.MinnesotaVAR(2, draws=50).fit(data.cumsum()).irf(2, "long-run")


def test_oversized_and_overflowing_responses_are_refused(data):
    with pytest.raises(dv.DataError, match="GB"):
        dv.MinnesotaVAR(1, draws=20_000).fit(data).irf(2000)
    with pytest.warns(dv.FitWarning, match="explosive"):
        fit = dv.VAR(1).fit(1.6 ** np.arange(30) + NOISE[:30], "ols")
    with pytest.raises(dv.DataError, match="overflow"):
        fit.irf(2000, replications=0)
