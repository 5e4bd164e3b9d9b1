"""The Bank of England's bvar with given hyperparameters. minnesota_peer.py runs it in its environment."""

import sys

import bvar
import numpy as np
import pandas as pd

given = np.load(sys.argv[1])
table = pd.DataFrame(given["y"], pd.period_range("1959Q1", periods=len(given["y"]), freq="Q"))
tightness, mu, theta = given["hyperparameters"].tolist()
prior = bvar.NaturalConjugate(soc=bool(given["levels"]), sur=bool(given["levels"]))
prior.set_priors(c1=tightness, c3=2.0, lambda_constant=1e8, mu=mu, theta=theta)
model = bvar.BVAR(int(given["lags"]), prior, not given["levels"], optimisation_method="none", random_state=0)
model.optimise_hyperparameters(table)
model.sample(table, N_draws=int(given["draws"]), progressbar=False)
np.savez(sys.argv[2], mean=model.beta_point, draws=model.beta, Sigma=model.sigma_point)
