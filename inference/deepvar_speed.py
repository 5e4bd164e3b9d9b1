"""Deep VAR fits on four FRED-MD series beside a plain loop of one torch.nn.LSTM per equation.

    python inference/deepvar_speed.py

Each case runs in a fresh process on one thread, so that its peak memory is its own. Times leave out imports.
The LSTM cases run a fixed number of epochs on the same rows and batches, with a validation pass after each.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from study import SPECS, TINY, plain_arguments

import deepvar_pyro as dv
from deepvar_pyro.families.deepvar.inputs import lag_windows
from deepvar_pyro.replication.deep_var import LAGS, TRAINING_END, load_data

PAPER = dv.read_spec(SPECS / "deepvar_paper.toml")[0]
FIXED = replace(PAPER, epochs=1 if TINY else 10, patience=10)
SMALL = replace(FIXED, hidden_size=16)


def ours(model: Any, data: pd.DataFrame) -> int:
    return model.fit(data).state.traces.sizes["step"]


def plain_loop(model: Any, data: pd.DataFrame) -> int:
    values = ((data - data.mean()) / data.std()).to_numpy(dtype=np.float32)
    inputs, targets = torch.tensor(lag_windows(values, LAGS)), torch.tensor(values[LAGS:])
    stop = len(inputs) - round(model.validation * len(inputs))
    for target in targets.T:
        lstm = torch.nn.LSTM(
            data.shape[1], model.hidden_size, model.layers, dropout=model.dropout, batch_first=True
        )
        head = torch.nn.Sequential(torch.nn.Dropout(model.dropout), torch.nn.Linear(model.hidden_size, 1))
        both = torch.nn.ModuleList([lstm, head])
        optimizer = torch.optim.Adam(both.parameters(), lr=model.learning_rate)
        for _ in range(model.epochs):
            both.train()
            for rows in torch.randperm(stop).split(model.batch_size):
                optimizer.zero_grad()
                (head(lstm(inputs[rows])[0][:, -1])[:, 0] - target[rows]).square().mean().backward()
                optimizer.step()
            both.eval()
            with torch.no_grad():
                (head(lstm(inputs[stop:])[0][:, -1])[:, 0] - target[stop:]).square().mean().item()
    return model.epochs


CASES: dict[str, tuple[Callable[[Any, pd.DataFrame], int], Any]] = {
    "default, to its early stop": (ours, dv.DeepVAR(LAGS)),
    "paper's settings, to their early stop": (ours, PAPER),
    "LSTM 2 x 100, DeepVAR": (ours, FIXED),
    "LSTM 2 x 100, plain loop": (plain_loop, FIXED),
    "LSTM 2 x 16, DeepVAR": (ours, SMALL),
    "LSTM 2 x 16, plain loop": (plain_loop, SMALL),
}


def measure(case: str) -> dict[str, float]:
    torch.set_num_threads(1)
    function, model = CASES[case]
    run = partial(function, data=load_data().loc[:TRAINING_END])
    run(replace(model, epochs=1))  # late imports
    wall, cpu = time.perf_counter(), time.process_time()
    epochs = run(model)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"epochs": epochs, "seconds": wall, "CPU seconds": cpu, "peak GB": peak / 1e9}


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("--case", choices=list(CASES), help="run one case in this process")
    if case := parser.parse_args().case:
        print(json.dumps(measure(case)))
        return
    if TINY:
        print({case: measure(case) for case in list(CASES)[-2:]})
        return
    command = [sys.executable, "-W", "ignore", __file__, "--case"]
    rows = {case: json.loads(subprocess.check_output([*command, case])) for case in CASES}
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
