"""Block exogeneity. The foreign series is the last, so that no default order hides a mistake."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import deepvar_pyro as dv
from tests.analysis.structural.truth import simulate, values

MODELS = {"ols": dv.VAR(2, foreign="r"), "bayes": dv.MinnesotaVAR(2, foreign=["r"], draws=200)}


@pytest.fixture(scope="module", params=MODELS)
def fit(request, data, tmp_path_factory):
    path = tmp_path_factory.mktemp("foreign") / "fit.nc"
    MODELS[request.param].fit(data).save(path)
    return dv.load(path)


@pytest.mark.parametrize(
    "identification",
    [
        "cholesky",
        "long-run",
        dv.SignRestrictions({"y": {"y": "+", "pi": "+", ("r", 2): 0}}),
        dv.Instrument(simulate(200, 1)[1][0], "y"),
    ],
)
def test_a_domestic_shock_never_moves_the_foreign_block(fit, identification):
    result = fit.irf(8, identification, replications=50)
    for draws in (result.draws, result.draws if result.replications is None else result.replications):
        assert not draws.sel(series="r", shock="y").any()
        assert draws.sel(series="pi", shock="y").all()


def test_the_foreign_block_moves_the_rest_and_an_order_must_respect_it(fit):
    assert fit.irf(1, replications=0).draws.sel(shock="r").all()
    assert_allclose(values(fit.fevd(4, replications=0)).sum(axis=-1), 1)
    assert "Foreign block" in repr(fit) and len(fit.granger()) == 6
    with pytest.raises(dv.DataError, match="Put 'r' first"):
        fit.irf(1, dv.Cholesky(["y", "r", "pi"]))


def test_least_squares_equals_iterated_generalised_least_squares(data):
    y = data.to_numpy()
    X, Y = np.column_stack([np.ones(198), y[1:-1], y[:-2]]), y[2:]
    free = np.ones((3, 7), dtype=bool)
    free[2, [1, 2, 4, 5]] = False
    stacked, Sigma = np.kron(np.eye(3), X)[:, free.ravel()], np.eye(3)
    B, errors = np.zeros((2, 3, 7))
    for _ in range(30):
        weighted = stacked.T @ np.kron(np.linalg.inv(Sigma), np.eye(198))
        B[free] = np.linalg.solve(weighted @ stacked, weighted @ Y.T.ravel())
        Sigma = np.cov(Y - X @ B.T, rowvar=False, bias=True)
    errors[free] = np.sqrt(np.diag(np.linalg.inv(weighted @ stacked)))
    fit = MODELS["ols"].fit(data)
    assert_allclose(np.hstack(list(fit.posterior["A"].values[0, 0])), B[:, 1:], atol=1e-9)
    assert_allclose(fit.loglik, stats.multivariate_normal(cov=Sigma).logpdf(Y - X @ B.T).sum())
    # Ours allow for the degrees of freedom.
    assert_allclose(np.hstack(list(fit.state.standard_errors["A"].values)), errors[:, 1:], rtol=0.02)


def test_the_posterior_is_the_foreign_model_times_the_unrestricted_conditional(data):
    options = {"tightness": 0.3, "sum_of_coefficients": 1.0, "single_unit_root": 1.0, "draws": 20_000}
    joint = dv.MinnesotaVAR(2, foreign="r", **options).fit(data.iloc[:50])
    alone, free = (dv.MinnesotaVAR(2, **options).fit(table.iloc[:50]) for table in (data[["r"]], data))
    assert_allclose(joint.posterior["A"][..., 2:, 2:], alone.posterior["A"])
    assert_allclose(joint.posterior["Sigma"][..., 2:, 2:], alone.posterior["Sigma"])

    def given_foreign(fit):
        A, Sigma = fit.posterior["A"].values[0], fit.posterior["Sigma"].values[0]
        slope = Sigma[:, :2, 2:] / Sigma[:, 2:, 2:]
        parts = A[:, :, :2] - slope[:, None] * A[:, :, 2:], slope, Sigma[:, :2, :2] - slope * Sigma[:, 2:, :2]
        return np.hstack([part.reshape(len(A), -1) for part in parts])

    ours, theirs = given_foreign(joint), given_foreign(free)
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 0.04 * theirs.std(axis=0)).all()
    assert_allclose(ours.std(axis=0), theirs.std(axis=0), rtol=0.03)


def test_the_marginal_likelihood_tells_a_true_block_from_a_false_one(data):
    world = data.assign(w=np.random.default_rng(0).standard_normal(200).cumsum())
    free, true, false = (
        dv.MinnesotaVAR(2, foreign=names, draws=10).fit(world).log_marginal_likelihood
        for names in ([], ["w"], ["r"])
    )
    assert false < free < true


def test_the_causal_parameterization_refuses_a_block(data):
    with pytest.raises(ValueError, match="takes no foreign block"):
        MODELS["ols"].fit(data, "nuts")
