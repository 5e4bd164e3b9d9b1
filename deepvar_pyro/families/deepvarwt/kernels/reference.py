"""Each kernel in plain torch, as the equations have it.

Slow: for reading, for tests to compare with, and for the derivatives beyond the first.
"""

import math

import numpy as np
import torch
from torch import Tensor
from torch.linalg import cholesky, inv

from deepvar_pyro.families.deepvarwt.kernels.rows import Rows, Slack


def lstm_states(weights: Tensor, inputs: Tensor) -> Tensor:
    """h_t = LSTM(h_{t-1}, x_t), from h_0 = c_0 = 0."""
    state = cell = weights.new_zeros(weights.shape[1] // 4)
    states = []
    for x in inputs:
        i, f, g, o = (torch.cat([state, x, x.new_ones(1)]) @ weights).chunk(4)
        cell = f.sigmoid() * cell + i.sigmoid() * g.tanh()
        state = o.sigmoid() * cell.tanh()
        states.append(state)
    return torch.stack(states)


def lstm_trend(weights: Tensor, *, inputs: np.ndarray, hidden: int) -> Tensor:
    """mu_t = W h_t + b, from the cell's weights, W and b in one flat vector."""
    count = (hidden + inputs.shape[1] + 1) * 4 * hidden
    readout = weights[count:].reshape(hidden + 1, -1)
    states = lstm_states(weights[:count].reshape(-1, 4 * hidden), torch.from_numpy(inputs))
    return states @ readout[:-1] + readout[-1]


def lstm_least_squares(weights: Tensor, *, inputs: np.ndarray, hidden: int, target: np.ndarray) -> Tensor:
    """Minus the mean squared error of the LSTM's trend. A NaN in the target counts as no error."""
    errors = lstm_trend(weights, inputs=inputs, hidden=hidden) - torch.from_numpy(target)
    return -errors.masked_fill(torch.from_numpy(np.isnan(target)), 0.0).square().mean()


def free_from_dynamics(dynamics: Tensor) -> Tensor:
    """U from the coordinates that coordinates.py describes."""
    if not len(dynamics):
        return dynamics
    first = dynamics[0]
    V = first.tril() + first.tril(-1).T
    K = first.triu(1) - first.triu(1).T
    grow = V.matrix_exp()
    shrink = (-V).matrix_exp()
    R = (grow + shrink - K @ shrink) / 2
    S = (grow - shrink + K @ shrink) / 2
    return torch.cat([(S @ R.T @ inv(cholesky(R @ R.T)).T)[None], dynamics[1:].sinh()])


def predictors(U: Tensor, L: Tensor) -> list[tuple[list[Tensor], Tensor]]:
    """The causal map. For s = 0, ..., p: the coefficients that predict from s lags, and the error's factor.

    The last pair is (A_1, ..., A_p) and L. Leading dimensions make a batch. Ansley and Kohn's covariances S
    and S* are carried as their Cholesky factors, since their differences cancel near a unit root.
    """
    identity = torch.eye(L.shape[-1], dtype=L.dtype)
    L_s = L_star = identity
    F: list[Tensor] = []
    F_star: list[Tensor] = []
    orders = [(F, L_s)]
    for U_s in U.unbind(-3):
        shrink = inv(cholesky(identity + U_s @ U_s.mT))  # chol(I - P P')
        P = shrink @ U_s
        last = L_s @ P @ inv(L_star)
        last_star = L_star @ P.mT @ inv(L_s)
        F, F_star = (
            [own - last @ other for own, other in zip(F, F_star[::-1], strict=True)] + [last],
            [own - last_star @ other for own, other in zip(F_star, F[::-1], strict=True)] + [last_star],
        )
        L_s = L_s @ shrink
        L_star = L_star @ cholesky(inv(identity + U_s.mT @ U_s))  # chol(I - P' P)
        orders.append((F, L_s))
    M = L.tril() @ inv(L_s)
    return [([M @ block @ inv(M) for block in blocks], M @ factor) for blocks, factor in orders]


def colour(U: Tensor, L: Tensor, shocks: Tensor) -> Tensor:
    """The stationary series (..., T, m) that these orthogonal shocks drive."""
    orders = predictors(U, L)
    u: list[Tensor] = []
    for t, shock in enumerate(shocks[..., None].unbind(-3)):
        blocks, factor = orders[min(t, len(orders) - 1)]
        u.append(factor @ shock + sum(block @ u[-lag] for lag, block in enumerate(blocks, 1)))
    return torch.stack(u, dim=-3)[..., 0]


def whiten(U: Tensor, L: Tensor, u: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse of `colour` for series (..., T, m), and the log determinant of that map."""
    periods = u.shape[-2]
    shocks = []
    log_determinant = L.new_zeros(())
    for s, (blocks, factor) in enumerate(predictors(U, L)[:periods]):
        stop = periods if s == len(U) else s + 1
        predicted = sum(u[..., s - j : stop - j, :] @ block.T for j, block in enumerate(blocks, 1))
        shocks.append((u[..., s:stop, :] - predicted) @ inv(factor).T)
        log_determinant = log_determinant - (stop - s) * factor.diagonal().log().sum()
    return torch.cat(shocks, dim=-2), log_determinant


def log_likelihood(
    U: Tensor,
    L: Tensor,
    u: Tensor,
    log_scales: Tensor | None = None,
    columns: Tensor | None = None,
    column_sd: Tensor | None = None,
    *,
    slack: Slack | None = None,
    integrate: bool = True,
    rows: Rows | None = None,
) -> Tensor:
    """The exact log density of u (T, m). `rows` are the kernel's own layout of the data, and go unused.

    The columns' coefficients and the gaps each move u in a known direction, so both are integrated out as
    the coefficients of a regression: the first with normal priors, the second with flat ones.
    """
    periods, m = u.shape
    log_scales = u.new_zeros(periods, m) if log_scales is None else log_scales
    u, by_gaps = _without_gaps(u, slack)
    by_columns = u.new_zeros(0, periods, m)
    if columns is not None and column_sd is not None:
        each = torch.einsum("tk,ik,ij->iktj", columns, column_sd, torch.eye(m, dtype=u.dtype))
        by_columns = each.flatten(0, 1)
    series = torch.cat([by_gaps, by_columns, u[None]])
    shocks, log_determinant = whiten(U, L, series)
    white = (shocks / log_scales.exp()).flatten(1)
    Z, z = white[:-1], white[-1]
    prior_precision = torch.cat([u.new_zeros(len(by_gaps)), u.new_ones(len(by_columns))])
    root = cholesky(Z @ Z.T + prior_precision.diag())
    explained = torch.linalg.solve_triangular(root, (Z @ z)[:, None], upper=False)
    integrated = root.diagonal()[: None if integrate else len(by_gaps)]
    squares = z @ z - explained.square().sum()
    constant = (periods * m - len(by_gaps)) * math.log(2 * math.pi)
    return log_determinant - log_scales.sum() - integrated.log().sum() - (squares + constant) / 2


def _without_gaps(u: Tensor, slack: Slack | None) -> tuple[Tensor, Tensor]:
    """u with 0 in its missing cells, and how each of those and each pattern of the slack moves it."""
    try:
        gaps = [(int(period), int(series), [1.0]) for period, series in u.isnan().nonzero()]
    except RuntimeError:  # under torch.vmap, which cannot search: a missing cell makes the density NaN
        gaps = []
    filled = u.nan_to_num() if gaps else u
    if slack is not None:
        gaps += [(*start, pattern) for start, pattern in zip(slack.starts, slack.patterns, strict=True)]
    directions = np.zeros((len(gaps), *u.shape))
    for direction, (period, series, pattern) in zip(directions, gaps, strict=True):
        direction[period : period + len(pattern), series] = pattern[: len(u) - period]
    return filled, torch.from_numpy(directions)
