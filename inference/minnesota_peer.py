"""MinnesotaVAR's posterior beside that of the Bank of England's bvar, at the same hyperparameters.

    python inference/minnesota_peer.py PYTHON     # the interpreter of an environment that has bvar

bvar divides each series' own residual variance by the periods, and we by the periods less two. Its tightness
is adjusted for that, which leaves a difference of 1% in the prior's scale for Sigma. It centres the dummy
observations on the second p periods, and we on the first, so here the data begin with p periods twice over.
"""

import numpy as np
import pandas as pd
from study import TINY, plain_arguments, show
from timing import run_peer

import deepvar_pyro as dv

LAGS, DRAWS = 5, 100 if TINY else 40_000


def compare(python: str | None, model: dv.MinnesotaVAR, data: pd.DataFrame) -> dict[str, float]:
    data = pd.concat([data[:LAGS], data], ignore_index=True)
    fit = model.fit(data)
    periods, m = len(data) - 1, data.shape[1]
    tightness = fit.tightness * np.sqrt((periods - 2) / periods)
    hyperparameters = [tightness, fit.sum_of_coefficients or 1.0, fit.single_unit_root or 1.0]
    settings = {"lags": LAGS, "draws": DRAWS, "levels": not model.stationary}
    A = fit.posterior["A"].to_numpy()[0].transpose(0, 2, 1, 3).reshape(DRAWS, m, -1)
    ours = np.concatenate([fit.posterior["intercept"].to_numpy()[0, :, :, None], A], axis=2).reshape(
        DRAWS, -1
    )
    Sigma = fit.posterior["Sigma"].to_numpy()[0].mean(axis=0)
    sd = np.sqrt(np.diag(Sigma))
    if python is None:  # only to check that the script runs
        return {"our largest sd": sd.max()}
    theirs = run_peer(python, "bvar_minnesota.py", y=data, hyperparameters=hyperparameters, **settings)
    return {
        "means, in posterior sd": np.abs((ours.mean(axis=0) - theirs["mean"]) / ours.std(axis=0)).max(),
        "sd, relative": np.abs(ours.std(axis=0) / theirs["draws"].std(axis=0) - 1).max(),
        "Sigma, relative": np.abs((Sigma - theirs["Sigma"].reshape(m, m)) / np.outer(sd, sd)).max(),
    }


def main() -> None:
    parser = plain_arguments(__doc__)
    parser.add_argument("python", nargs="?" if TINY else None)
    python, data = parser.parse_args().python, dv.datasets.example()
    cases = {
        "both priors, chosen": ({"sum_of_coefficients": True, "single_unit_root": True}, data),
        "both priors, tight": ({"sum_of_coefficients": 0.1, "single_unit_root": 0.3}, data),
        "stationary": ({"stationary": True}, data.diff().dropna()),
    }
    gaps = {
        label: compare(python, dv.MinnesotaVAR(LAGS, draws=DRAWS, **options), table)
        for label, (options, table) in cases.items()
    }
    show(
        f"The largest differences. Sampling error in a mean is {DRAWS**-0.5:.3f} sd", pd.DataFrame(gaps).T, 4
    )


if __name__ == "__main__":
    main()
