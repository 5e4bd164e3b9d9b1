"""Each kernel in plain torch, as the equations have it. Slow: for reading, and for tests to compare with."""

import torch
from torch import Tensor
from torch.distributions import MultivariateNormal
from torch.linalg import cholesky, inv


def lstm_states(weights: Tensor, inputs: Tensor) -> Tensor:
    state = cell = weights.new_zeros(weights.shape[1] // 4)
    states = []
    for x in inputs:
        i, f, g, o = (torch.cat([state, x, x.new_ones(1)]) @ weights).chunk(4)
        cell = f.sigmoid() * cell + i.sigmoid() * g.tanh()
        state = o.sigmoid() * cell.tanh()
        states.append(state)
    return torch.stack(states)


def free_from_dynamics(dynamics: Tensor) -> Tensor:
    first = dynamics[0]
    V = first.tril() + first.tril(-1).T
    K = first.triu(1) - first.triu(1).T
    grow = V.matrix_exp()
    shrink = (-V).matrix_exp()
    R = (grow + shrink - K @ shrink) / 2
    S = (grow - shrink + K @ shrink) / 2
    return torch.cat([(S @ R.T @ inv(cholesky(R @ R.T)).T)[None], dynamics[1:].sinh()])


def predictors(U: Tensor, L: Tensor) -> list[tuple[list[Tensor], Tensor]]:
    """For s = 0, ..., p, the best prediction from s lags: its coefficients and its error's factor.

    The last pair is (A_1, ..., A_p) and L.
    """
    identity = torch.eye(len(L), dtype=L.dtype)
    S = identity
    S_star = identity
    F: list[Tensor] = []
    F_star: list[Tensor] = []
    orders = [(F, identity)]
    for U_s in U:
        P = inv(cholesky(identity + U_s @ U_s.T)) @ U_s
        L_s = cholesky(S)
        L_star = cholesky(S_star)
        last = L_s @ P @ inv(L_star)
        last_star = L_star @ P.T @ inv(L_s)
        F, F_star = (
            [own - last @ other for own, other in zip(F, F_star[::-1], strict=True)] + [last],
            [own - last_star @ other for own, other in zip(F_star, F[::-1], strict=True)] + [last_star],
        )
        S, S_star = S - last @ S_star @ last.T, S_star - last_star @ S @ last_star.T
        orders.append((F, cholesky(S)))
    M = L @ inv(orders[-1][1])
    return [([M @ block @ inv(M) for block in blocks], M @ factor) for blocks, factor in orders]


def log_likelihood(U: Tensor, L: Tensor, u: Tensor) -> Tensor:
    """Of a complete u (T, m) with constant variance."""
    orders = predictors(U, L)
    total = u.new_zeros(())
    for s, (blocks, factor) in enumerate(orders):
        stop = len(u) if s == len(U) else s + 1
        errors = u[s:stop] - sum(u[s - j : stop - j] @ block.T for j, block in enumerate(blocks, 1))
        normal = MultivariateNormal(u.new_zeros(len(L)), scale_tril=factor.tril(), validate_args=False)
        total = total + normal.log_prob(errors).sum()
    return total
