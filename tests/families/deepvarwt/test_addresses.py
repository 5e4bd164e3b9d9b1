import gc
import sys

import numpy as np
import pytest

import deepvar_pyro as dv
from deepvar_pyro.families.deepvarwt.addresses import CompiledDensity
from deepvar_pyro.families.deepvarwt.posterior import sampling_target
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.selection import locate_mode, start_from
from deepvar_pyro.inference.nuts import sample_nuts
from deepvar_pyro.inference.runtime import no_progress
from tests.truth import SIGMA, A

SHORT = dv.NUTS(draws=30, warmup=30, chains=2)


def posterior(**shocks):
    y = dv.simulate(A, SIGMA, 60).to_numpy(copy=True)
    y[[5, 30], [0, 2]] = np.nan
    problem = Problem(y, 2, (), dv.Priors(), **shocks)
    return problem, locate_mode(problem, [start_from(problem, detrended=False)])


@pytest.mark.parametrize("shocks", [{}, {"stochastic": True, "student": True}])
def test_the_c_function_is_the_whitened_density(shocks):
    problem, mode = posterior(**shocks)
    z = np.random.default_rng(0).standard_normal(len(mode.point))
    for ours, expected in zip(CompiledDensity(problem, mode)(z), mode.whitened(z), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)
    with pytest.raises(ValueError, match=f"takes {len(z)} numbers"):
        CompiledDensity(problem, mode)(z[1:])


def test_a_nutpie_without_the_route_by_address_gives_the_same_draws(monkeypatch):
    problem, mode = posterior()

    def sample():
        density = CompiledDensity(problem, mode)
        draws = sample_nuts(density, len(mode.point), SHORT, 0, no_progress).draws
        assert density.draws_done[0] >= SHORT.draws
        return density.nutpie_model(np.zeros) is not None, draws

    direct, expected = sample()
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    still_direct, draws = sample()
    assert direct and not still_direct
    np.testing.assert_array_equal(draws, expected)


def test_a_numba_that_cannot_make_the_c_function_samples_through_python(monkeypatch):
    problem, mode = posterior()
    monkeypatch.setitem(sys.modules, "deepvar_pyro.families.deepvarwt.addresses", None)
    with pytest.warns(RuntimeWarning, match="fits are slower"):
        target = sampling_target(problem, mode)
    assert target.density == mode.whitened


def test_an_interrupt_stops_the_chains_and_a_later_fit_is_unharmed():
    problem, mode = posterior()
    size, endless = len(mode.point), dv.NUTS(draws=100_000, chains=2)
    expected = sample_nuts(CompiledDensity(problem, mode), size, SHORT, 0, no_progress).draws

    def interrupt(_stage, done, _total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample_nuts(CompiledDensity(*posterior()), size, endless, 0, interrupt)
    gc.collect()
    draws = sample_nuts(CompiledDensity(problem, mode), size, SHORT, 0, no_progress).draws
    np.testing.assert_array_equal(draws, expected)
