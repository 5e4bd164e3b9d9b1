"""The VAR block's posterior in NumPyro, for speed.py: the same priors, coordinates and exact likelihood.

Runs in the peer's own environment. Reads u and the priors from the first file; writes draws and times to
the second.
"""

import sys
import time

import numpy as np
import numpyro

numpyro.set_host_device_count(4)
numpyro.enable_x64()

import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402
from jax.scipy.linalg import solve_triangular  # noqa: E402
from numpyro import distributions as dist  # noqa: E402
from numpyro.infer import MCMC, NUTS, init_to_value  # noqa: E402

given = np.load(sys.argv[1])
u, (p, m, _) = given["u"], given["dynamics"].shape[1:]
SITES = ("dynamics", "log_shock_sd", "shock_links")
# Periods after the first p count only through their cross-products.
stack = np.hstack([u[p - lag : len(u) - lag] for lag in range(p + 1)])
cross, identity = stack.T @ stack, np.eye(m)


def free_matrices(dynamics: jax.Array) -> list[jax.Array]:
    first = dynamics[0]
    values, axes = jnp.linalg.eigh(jnp.tril(first) + jnp.tril(first, -1).T)
    grow = axes * jnp.exp(values) @ axes.T
    turned = (identity - jnp.triu(first, 1) + jnp.triu(first, 1).T) @ (axes * jnp.exp(-values) @ axes.T)
    R, S = (grow + turned) / 2, (grow - turned) / 2
    return [S @ solve_triangular(jnp.linalg.cholesky(R @ R.T), R, lower=True).T, *jnp.sinh(dynamics[1:])]


def model() -> None:
    dynamics, log_sd, links = (numpyro.sample(site, dist.Normal(*given[site]).to_event()) for site in SITES)
    L = jnp.exp(log_sd)[:, None] * jnp.asarray(identity).at[np.tril_indices(m, -1)].set(links)
    forward = backward = jnp.eye(m, (p + 1) * m)
    filters = [forward]
    for U in free_matrices(dynamics):
        B, lagged = jnp.linalg.cholesky(identity + U @ U.T), jnp.roll(backward, m, axis=1)
        K = jnp.linalg.cholesky((identity + U.T @ U)[::-1, ::-1])[::-1, ::-1].T
        forward, backward = (
            B @ forward - U @ lagged,
            K @ (lagged - solve_triangular(B, U, lower=True).T @ forward),
        )
        filters.append(forward)
    M_inverse = solve_triangular(L @ forward[:, :m], identity, lower=True)
    W = (jnp.stack(filters).reshape(-1, m) @ M_inverse).reshape(p + 1, m, -1)
    squares = jnp.sum(W[p] @ cross * W[p]) + sum(
        jnp.sum((W[s, :, : (s + 1) * m] @ u[s::-1].ravel()) ** 2) for s in range(p)
    )
    uses = np.append(np.ones(p), len(u) - p)
    numpyro.factor("y", uses @ jnp.log(jnp.diagonal(W, axis1=1, axis2=2)).sum(axis=1) - squares / 2)
    numpyro.deterministic("A", -(L @ W[p, :, m:]).reshape(m, p, m).swapaxes(0, 1))
    numpyro.deterministic("Sigma", L @ L.T)


def one_chain(key: jax.Array, dense: bool) -> dict[str, jax.Array]:
    start = init_to_value(values={site: given[f"start_{site}"] for site in SITES})
    sampler = MCMC(
        NUTS(model, dense_mass=dense, init_strategy=start),
        num_warmup=300,
        num_samples=1000,
        progress_bar=False,
    )
    sampler.run(key)
    return sampler.get_samples()


results, keys = {}, [jax.random.split(jax.random.key(seed), 4) for seed in given["seeds"]]
for dense in (False, True):
    began = time.process_time()
    compiled = jax.pmap(one_chain, static_broadcasted_argnums=1).lower(keys[0], dense).compile()
    ready = time.process_time()
    runs = [jax.block_until_ready(compiled(each)) for each in keys]
    results[f"seconds_{dense:d}"] = [ready - began, time.process_time() - ready]
    results[f"draws_{dense:d}"] = [
        np.concatenate([np.reshape(run[name], (4, 1000, -1)) for name in ("A", "Sigma")], axis=-1)
        for run in runs
    ]
np.savez(sys.argv[2], **results)
