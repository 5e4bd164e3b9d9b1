"""Diagnostics put into words: one line on convergence, and each doubt with its remedy."""

from typing import NamedTuple

LARGEST_R_HAT, LEAST_DRAWS, LARGEST_PARETO_K = 1.01, 400, 0.7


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
            "NUTS(target_accept=0.97) or --set target_accept=0.97, or take logs of series that grow."
        )
    figures = f"R-hat at most {r_hat:.3f}, effective sample size at least {effective:.0f}"
    ending = ("Doubtful convergence" if doubts else "Converged") + (f" after {runs} runs" if runs > 1 else "")
    return Verdict(f"{ending}: {figures}, {divergences} divergences.", doubts)


def nearly_converged(r_hat: float, effective: float, divergences: int, draws: int) -> bool:
    """Whether length alone is lacking, and little of it. Whoever asks for few draws wants speed instead."""
    short = r_hat > LARGEST_R_HAT or effective < LEAST_DRAWS
    within_reach = r_hat < 1 + 3 * (LARGEST_R_HAT - 1) and effective > LEAST_DRAWS / 3
    return short and within_reach and not divergences and draws >= 10 * LEAST_DRAWS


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
