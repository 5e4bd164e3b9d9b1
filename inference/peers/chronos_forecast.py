"""Chronos-2, from a table to a forecast. auto_speed.py runs it in its environment."""

import sys
import time

import numpy as np
from chronos import Chronos2Pipeline

pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
seconds = {}
for name, table in np.load(sys.argv[1]).items():
    times = []
    for _ in range(3):
        began = time.perf_counter()
        pipeline.predict_quantiles([table.T], prediction_length=8)
        times.append(time.perf_counter() - began)
    seconds[name] = min(times[1:])
np.savez(sys.argv[2], **seconds)
