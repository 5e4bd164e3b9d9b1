"""The Bank of England's bvar, from a table to a forecast. auto_speed.py runs it in its environment."""

import sys
import time

import bvar
import numpy as np
import pandas as pd

seconds = {}
for name, values in np.load(sys.argv[1]).items():
    table = pd.DataFrame(values, pd.period_range("1959Q1", periods=len(values), freq="Q"))
    times = []
    for _ in range(1 if seconds and table.shape[1] > 10 else 3):  # the first run compiles
        began = time.perf_counter()
        model = bvar.BVAR(5, bvar.NaturalConjugate(soc=True, sur=True), False, random_state=0)
        model.optimise_hyperparameters(table)
        model.sample(table, N_draws=1000, progressbar=False)
        model.forecast(8, N_draws=1000)
        times.append(time.perf_counter() - began)
    seconds[name] = min(times)
np.savez(sys.argv[2], **seconds)
