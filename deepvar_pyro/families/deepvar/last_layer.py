"""The posterior of a Deep VAR's last layer: a Pyro model, and the same density in numpy.

    r_t = D_t' B + e_t,      e_t ~ N(0, L L'),      L = L_0 T

r is what the point estimate leaves, so B is the move away from it. Each equation uses its own q rows of B,
which have normal priors. T is lower triangular, with standard normal entries and log diagonal.
Samplers see (u, v), about standard normal in the posterior: free entries = shift + root u, T's = v / sqrt(n).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyro
import pyro.distributions as dist
import torch
from scipy.linalg import solve_triangular

from deepvar_pyro.families.deepvar.predictor import Predictor
from deepvar_pyro.families.deepvar.training import Trained
from deepvar_pyro.inference.sampling import SamplingTarget

COMPONENTS = 8
# Prior sds, in each equation's residual sds: of the intercept's move, and of the readout's whole effect.
INTERCEPT_SD = 5.0
READOUT_SD = 0.25


@dataclass(frozen=True, eq=False)
class LastLayer:
    design: np.ndarray  # (n, columns)
    targets: np.ndarray  # (n, m)
    free: tuple[np.ndarray, np.ndarray]  # the row and the equation of each free entry of B
    prior_mean: np.ndarray  # (m q,)
    prior_sd: np.ndarray  # (m q,)
    L0: np.ndarray  # (m, m)

    @property
    def size(self) -> int:
        return len(self.prior_sd) + len(self._triangle[0])

    def sampling_target(self) -> SamplingTarget:
        """This posterior as the drivers take it."""
        shapes = {"u": (len(self.prior_sd),), "v": (len(self._triangle[0]),)}
        return SamplingTarget(self.density, shapes, lambda: self.model)

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tril_indices(len(self.L0))

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """D'D, D'r and r'r: with them a gradient's cost does not depend on n."""
        return self.design.T @ self.design, self.design.T @ self.targets, self.targets.T @ self.targets

    @cached_property
    def _constant(self) -> float:
        """The log density's normalising terms."""
        count = len(self.targets)
        log_scales = count * np.log(self.L0.diagonal()).sum() + np.log(self.prior_sd).sum()
        return -log_scales - 0.5 * (
            len(self._triangle[0]) * np.log(count) + (self.size + self.targets.size) * np.log(2 * np.pi)
        )

    @cached_property
    def whitening(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and a root of the covariance of the free entries, given L = L_0."""
        rows, equations = self.free
        gram, cross, _ = self._moments
        weight = np.linalg.inv(self.L0 @ self.L0.T)
        precision = gram[np.ix_(rows, rows)] * weight[np.ix_(equations, equations)] + np.diag(
            self.prior_sd**-2
        )
        root = solve_triangular(np.linalg.cholesky(precision), np.eye(len(rows)), lower=True).T
        pull = (cross @ weight)[self.free] + self.prior_mean / self.prior_sd**2
        return root @ (root.T @ pull), np.ascontiguousarray(root)

    def unpack(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """B (draws, columns, m) and T (draws, m, m), from points (draws, size)."""
        shift, root = self.whitening
        m = len(self.L0)
        B = np.zeros((len(points), self.design.shape[1], m))
        T = np.zeros((len(points), m, m))
        B[:, *self.free] = shift + points[:, : len(shift)] @ root.T
        entries = points[:, len(shift) :] / np.sqrt(len(self.targets))
        T[:, *self._triangle] = np.where(np.equal(*self._triangle), np.exp(entries.clip(-100, 100)), entries)
        return B, T

    def sites(self, free: np.ndarray, L: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of `unpack`: u and v, from the free entries of B (draws, m q) and L (draws, m, m)."""
        shift, root = self.whitening
        entries = np.linalg.solve(self.L0, L)[:, *self._triangle]
        diagonal = np.equal(*self._triangle)
        entries[:, diagonal] = np.log(entries[:, diagonal])
        return {"u": solve_triangular(root, (free - shift).T).T, "v": entries * np.sqrt(len(self.targets))}

    def density(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The Pyro model's log density, and its gradient."""
        gram, cross, total = self._moments
        count = len(self.targets)
        root = self.whitening[1]
        (B,), (T,) = self.unpack(point[None])
        entries = point[len(root) :] / np.sqrt(count)
        offsets = (B[self.free] - self.prior_mean) / self.prior_sd
        left = cross - gram @ B  # D'E
        inverse = np.linalg.inv(self.L0 @ T)
        white = inverse @ (total - cross.T @ B - B.T @ left) @ inverse.T  # L^-1 E'E L^-T
        value = -count * np.log(T.diagonal()).sum() - 0.5 * (
            white.trace() + offsets @ offsets + entries @ entries
        )
        by_entry = (left @ (inverse.T @ inverse))[self.free] - offsets / self.prior_sd
        by_T = self.L0.T @ inverse.T @ white
        np.fill_diagonal(by_T, by_T.diagonal() * T.diagonal() - count)
        return value + self._constant, np.concatenate(
            [by_entry @ root, (by_T[self._triangle] - entries) / np.sqrt(count)]
        )

    def model(self) -> torch.Tensor:
        """The Pyro model, with the sites "u" and "v" that make up a point. It returns L."""
        shift, root = map(torch.from_numpy, self.whitening)
        prior = dist.Normal(torch.from_numpy(self.prior_mean), torch.from_numpy(self.prior_sd)).to_event(1)
        u = pyro.sample("u", dist.Normal(torch.zeros_like(shift), 1.0).to_event(1).mask(False))
        free = shift + u @ root.T
        pyro.factor("prior", prior.log_prob(free))  # the map from u is linear, so its Jacobian is constant
        rows, columns = map(torch.from_numpy, self._triangle)
        root_count = len(self.targets) ** 0.5
        entries = (
            pyro.sample("v", dist.Normal(shift.new_zeros(len(rows)), root_count).to_event(1)) / root_count
        )
        T = shift.new_zeros(entries.shape[:-1] + self.L0.shape)
        T[..., rows, columns] = entries
        L = torch.from_numpy(self.L0) @ (T.tril(-1) + T.diagonal(0, -2, -1).exp().diag_embed())
        B = shift.new_zeros(*free.shape[:-1], self.design.shape[1], len(self.L0))
        inputs, equations = (torch.from_numpy(index) for index in self.free)
        B[..., inputs, equations] = free
        mean = torch.from_numpy(self.design) @ B
        errors = dist.MultivariateNormal(mean, scale_tril=L[..., None, :, :], validate_args=False)
        pyro.sample("y", errors.to_event(1), obs=torch.from_numpy(self.targets))
        return L


def with_components(point: Trained) -> Predictor:
    """The predictor with the leading principal components of its last hidden units, of total variance 1."""
    count = len(point.features)
    total = 0.0
    products = 0.0
    for _, hidden in point.predictor.ensemble(point.features):
        units = hidden.astype(float)
        total = total + units.sum(axis=1, keepdims=True)
        products = products + units.mT @ units
    mean = np.asarray(total) / count
    variances, axes = np.linalg.eigh(products / count - mean.mT @ mean)
    kept = slice(-1, -COMPONENTS - 1, -1)
    loadings = axes[..., kept] / np.sqrt(variances[:, kept].sum(axis=1).clip(min=1e-8))[:, None, None]
    return replace(point.predictor, components=np.concatenate([-mean @ loadings, loadings], axis=1))


def last_layer(point: Trained, predictor: Predictor, *, linear: bool) -> LastLayer:
    """The design's columns are 1, the features if there is a linear path, and each network's components."""
    outputs, z = predictor.network_parts(point.features)
    networks, count, K = z.shape
    m = len(predictor.scale)
    scale = predictor.scale
    # A row's output comes from members that never trained on it, if any: else Sigma would be too small.
    targets = (point.linear.residuals - np.where(np.isnan(point.outputs), outputs, point.outputs)) / scale
    width = point.features.shape[1] if linear else 0
    design = np.hstack([np.ones((count, 1)), point.features[:, :width], *z])
    own = 1 + width + K * (np.arange(m)[:, None] % networks) + np.arange(K)
    rows = np.hstack([np.tile(np.arange(1 + width), (m, 1)), own])
    # The linear path keeps its own prior; the readout's is centred where training left it.
    slopes = point.linear.coefficients[1 : 1 + width] / scale
    slope_sd = point.linear.prior_sd[:width]
    prior_mean = np.vstack([np.zeros((1, m)), -slopes, np.zeros((K, m))])
    prior_sd = np.vstack([np.full((1, m), INTERCEPT_SD), slope_sd, np.full((K, m), READOUT_SD)])
    free = rows.ravel(), np.arange(m).repeat(rows.shape[1])
    L0 = np.linalg.cholesky(point.Sigma / np.outer(scale, scale))
    return LastLayer(design, targets, free, prior_mean.T.ravel(), prior_sd.T.ravel(), L0)


def with_draws(predictor: Predictor, layer: LastLayer, points: np.ndarray) -> tuple[Predictor, np.ndarray]:
    """The predictor with one last layer for each of the points (draws, size), and each one's Sigma."""
    B, T = layer.unpack(points)
    scale = predictor.scale
    K = predictor.components.shape[-1]
    moves = B[:, *layer.free].reshape(len(B), len(scale), -1).mT * scale  # (draws, q, m)
    coefficients = predictor.coefficients.repeat(len(B), axis=0)
    coefficients[:, : moves.shape[1] - K] += moves[:, :-K]
    L = scale[:, None] * (layer.L0 @ T)
    return replace(predictor, coefficients=coefficients, readout=moves[:, -K:]), L @ L.mT
