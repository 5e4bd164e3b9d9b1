"""Whether an estimation converged: the diagnostics, and their verdict in words, each doubt with its remedy.

Rank-normalised R-hat, bulk effective sample size and Pareto k follow Vehtari et al. (2021 and 2024). They are
computed here so that a verdict does not depend on ArviZ. Arrays are (chain, draw, quantity).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

LARGEST_R_HAT = 1.01
LEAST_DRAWS = 400
LARGEST_PARETO_K = 0.7


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The worse of the split R-hats for location and for scale."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    return np.maximum(_scale_reduction(_normal_scores(halves)), _scale_reduction(_normal_scores(folded)))


def effective_size(draws: np.ndarray) -> np.ndarray:
    scores = _normal_scores(_split(draws))
    chains, length, _ = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), n=2 * length, axis=1)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / length
    within, total = _variances(scores)
    correlation = 1 - (within - autocovariance) / total
    correlation[0] = 1
    # Geyer's rule: sum adjacent pairs while they stay positive, and never let them rise.
    pairs = correlation[: length - 1 : 2] + correlation[1::2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=0).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))


def pareto_k(log_ratios: np.ndarray) -> float:
    """The shape of the importance ratios' upper tail, by Zhang and Stephens' (2009) estimator."""
    count = int(np.ceil(min(0.2 * len(log_ratios), 3 * np.sqrt(len(log_ratios)))))
    largest = np.exp(np.sort(log_ratios)[-count - 1 :] - log_ratios.max())
    tail = largest[1:] - largest[0]
    quartile = tail[int(count / 4 + 0.5) - 1]
    if count < 5 or not quartile > 0:
        return np.inf
    points = 30 + int(np.sqrt(count))
    rates = 1 / tail[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * tail).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((count * np.log1p(-rate * tail).mean() + 5) / (count + 10))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    ranks = np.empty_like(columns)
    for rank, column in zip(ranks, columns, strict=True):
        _, group, ties = np.unique(column, return_inverse=True, return_counts=True)
        rank[:] = (np.cumsum(ties) - (ties - 1) / 2)[group]
    return ndtri((ranks.T - 0.375) / (len(ranks.T) + 0.25)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains and overall; NaN for a quantity that never varies."""
    length = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    total = within * (length - 1) / length + draws.mean(axis=1).var(axis=0, ddof=1)
    return np.maximum(within, 1e-300), np.where(total > 1e-20, total, np.nan)


def _scale_reduction(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(draws)
    return np.sqrt(total / within)


class Verdict(NamedTuple):
    line: str
    doubts: list[str]


def nuts_verdict(r_hat: float, effective: float, divergences: int, draws: int, *, runs: int = 1) -> Verdict:
    """From the largest R-hat and the smallest bulk effective sample size, over `draws` in all."""
    doubts = []
    if not r_hat <= LARGEST_R_HAT:
        doubts.append(
            f"The chains disagree (R-hat {r_hat:.3f}, above {LARGEST_R_HAT}). Take more draws, as with "
            "NUTS(draws=3000) or --draws 3000; if that fails, use fewer lags or series."
        )
    if not effective >= LEAST_DRAWS:
        doubts.append(
            f"The effective sample size is {effective:.0f}, below {LEAST_DRAWS}, so the intervals' ends are "
            "noisy. Take more draws."
        )
    if divergences:
        doubts.append(
            f"{divergences} of {draws} draws diverged, so part of the posterior may be missed. Use "
            "NUTS(target_accept=0.99) or --set target_accept=0.99, or take logs of series that grow."
        )
    figures = f"R-hat at most {r_hat:.3f}, effective sample size at least {effective:.0f}"
    ending = ("Doubtful convergence" if doubts else "Converged") + (f" after {runs} runs" if runs > 1 else "")
    return Verdict(f"{ending}: {figures}, {divergences} divergences.", doubts)


def svi_verdict(pareto_k: float, steps: int, converged: bool) -> Verdict:
    doubts = []
    if not converged:
        doubts.append(f"SVI was still improving after {steps} steps. Raise SVI(max_steps=...).")
    if not pareto_k <= LARGEST_PARETO_K:
        doubts.append(
            f"SVI's approximation misses part of the posterior (Pareto k {pareto_k:.2f}, above "
            f'{LARGEST_PARETO_K}), so do not trust the tails of its parameters. Use "nuts" for final results.'
        )
    ending = "converged" if converged else "stopped"
    return Verdict(f"SVI {ending} after {steps} steps: Pareto k {pareto_k:.2f}.", doubts)


def point_verdict(loglik: float, steps: int, converged: bool, *, scheduled: bool) -> Verdict:
    """With a network the likelihood has no maximum, so running out of steps is `scheduled`, and no fault."""
    if converged or scheduled:
        ending = "Converged" if converged else "The schedule ended"
        return Verdict(f"{ending} after {steps} steps, at a log-likelihood of {loglik:.2f}.", [])
    doubt = (
        f"The likelihood was still rising after {steps} steps. Raise MAP(max_steps=...), or use fewer lags."
    )
    return Verdict(f"Not converged after {steps} steps, at a log-likelihood of {loglik:.2f}.", [doubt])
