"""Impulso's Minnesota VAR by nutpie, from a DataFrame to a forecast. speed.py runs it in its environment."""

import sys
import time

import numpy as np
import pandas as pd
from impulso import VAR, NUTSSampler, VARData

y = np.load(sys.argv[1])["y"]
table = pd.DataFrame(y, pd.date_range("1955", periods=len(y), freq="QS"), ["gap", "inflation", "rate"])
sampler = NUTSSampler(
    draws=1000, tune=300, chains=4, cores=2, nuts_sampler="nutpie", random_seed=0, progressbar=False
)
seconds = []
for _ in range(2):
    began = time.process_time()
    VAR(lags=2, prior="minnesota").fit(VARData.from_df(table, endog=list(table)), sampler).forecast(8)
    seconds.append(time.process_time() - began)
np.savez(sys.argv[2], seconds=seconds)
