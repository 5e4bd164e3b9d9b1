"""The scales of the shocks over time, from standardised latent values, with their priors and gradients.

    log scale[i, t] = h[i, t] - log(mixing_t) / 2

Stochastic volatility: h = rotation' c cosines. Cosines diagonalise an AR(1) with reflecting ends, so the
c[a, k] are independent with variance v = step_a^2 / ((1 - phi)^2 + phi frequency_k). Row 0 of the rotation
is the series' average and takes the first step size; the contrasts take the second.
Student-t errors: mixing_t ~ Gamma(nu / 2, nu / 2).

Each latent value is divided by its approximate posterior sd. That removes the funnel between it and its
hyperparameter, whether or not the data pin it down.
"""

import math

import numpy as np

from deepvar_pyro.kernels.compiler import inner, kernel
from deepvar_pyro.kernels.primitives import set_product

INFORMATION = 2.0  # of one observation about its log sd
MIN_DEGREES = 2.0  # so that forecasts have a variance


@kernel
def spectrum(hyper: np.ndarray, frequencies: np.ndarray, m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each latent's prior precision and multiplier, (m, J), and d log v / d hyper[2], (J)."""
    phi = 1.0 / (1.0 + np.exp(-hyper[2]))
    J = len(frequencies)
    precision = np.empty((m, J))
    multiplier = np.empty((m, J))
    slope = np.empty(J)
    for a in range(min(m, 2)):
        step_squared = np.exp(2.0 * hyper[a])
        for k in range(J):
            eigenvalue = (1.0 - phi) ** 2 + phi * frequencies[k]
            precision[a, k] = eigenvalue / (eigenvalue + INFORMATION * step_squared)
            multiplier[a, k] = np.sqrt(precision[a, k] * step_squared / eigenvalue)
            slope[k] = (2.0 * (1.0 - phi) - frequencies[k]) * phi * (1.0 - phi) / eigenvalue
    for a in range(2, m):  # the contrasts are alike
        for k in range(J):
            precision[a, k] = precision[1, k]
            multiplier[a, k] = multiplier[1, k]
    return precision, multiplier, slope


@kernel
def volatility_coefficients(
    hyper: np.ndarray, latent: np.ndarray, frequencies: np.ndarray, rotation: np.ndarray
) -> np.ndarray:
    """(m, J), such that h = coefficients @ cosines."""
    _, scaled, _ = spectrum(hyper, frequencies, len(latent))
    for a in range(len(latent)):
        for k in range(len(frequencies)):
            scaled[a, k] *= latent[a, k]
    coefficients = np.empty(scaled.shape)
    set_product(coefficients, 1.0, rotation.T, scaled)
    return coefficients


@inner
def volatility_backward(
    hyper: np.ndarray,
    latent: np.ndarray,
    frequencies: np.ndarray,
    scaled_bar: np.ndarray,
    hyper_bar: np.ndarray,
    latent_bar: np.ndarray,
) -> float:
    """Return the latents' log prior. Add its gradient and the likelihood's, which is `scaled_bar` in c."""
    precision, multiplier, slope = spectrum(hyper, frequencies, len(latent))
    value = 0.0
    for a in range(min(len(latent), 2)):
        alike = len(latent) - 1 if a else 1
        for k in range(len(frequencies)):
            value += 0.5 * alike * np.log(precision[a, k] / (2 * np.pi))
    for a in range(len(latent)):
        for k in range(len(frequencies)):
            z = latent[a, k]
            rho = precision[a, k]
            pull = scaled_bar[a, k] * multiplier[a, k]
            value -= 0.5 * rho * z * z
            latent_bar[a, k] += pull - rho * z
            log_v_bar = 0.5 * (pull * z * rho + (1.0 - rho) * (rho * z * z - 1.0))
            hyper_bar[min(a, 1)] += 2.0 * log_v_bar
            hyper_bar[2] += slope[k] * log_v_bar
    return value


@kernel
def mixing_multiplier(log_excess: float, m: int) -> float:
    """log(mixing) = this * latent, where nu = MIN_DEGREES + exp(log_excess)."""
    return np.sqrt(2.0 / (MIN_DEGREES + np.exp(log_excess) + m))


@inner
def mixing_backward(
    log_excess: float, latent: np.ndarray, log_scales_bar: np.ndarray, latent_bar: np.ndarray
) -> tuple[float, float]:
    """The latents' log prior and the whole gradient in log_excess; adds that in the latents."""
    m, T = log_scales_bar.shape
    shape = 0.5 * (MIN_DEGREES + np.exp(log_excess))
    multiplier = mixing_multiplier(log_excess, m)
    kernel_sum = 0.0
    log_multiplier_bar = float(T)
    for t in range(T):
        x = multiplier * latent[t]
        grown = np.expm1(x)
        pull = -shape * grown
        for i in range(m):
            pull -= 0.5 * log_scales_bar[i, t]
        kernel_sum += x - grown
        latent_bar[t] += pull * multiplier
        log_multiplier_bar += pull * x
    constant = shape * np.log(shape) - shape - math.lgamma(shape) + np.log(multiplier)
    shape_bar = kernel_sum + T * _log_minus_digamma(shape) - 0.5 * multiplier**2 * log_multiplier_bar
    return shape * kernel_sum + T * constant, 0.5 * np.exp(log_excess) * shape_bar


@inner
def _log_minus_digamma(x: float) -> float:
    """By ten steps of the recurrence, then the asymptotic series."""
    total = np.log(x / (x + 10.0))
    for step in range(10):
        total += 1.0 / (x + step)
    r = 1.0 / (x + 10.0) ** 2
    return total + 0.5 / (x + 10.0) + r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
