"""The ambiguity set (12) around a forecast: Σ, γ₁ and γ₂, from residuals."""

from dataclasses import dataclass

import numpy as np

from pyomo_ev.arrays import Array

SIGNIFICANCE = 0.25  # α_h
FACTORS = 4
_REPEATS = 400
_LANCZOS_STEPS = 30
_LEAST_OWN_SHARE = 0.1  # of a cell's variance, which keeps Σ well conditioned


@dataclass(frozen=True)
class Ambiguity:
    """The errors of a forecast, and the ambiguity set that they give.

    Errors grow with the level, so arrays are in units of `scale`. A cell is a step and a region.
    """

    residuals: Array  # one row for each forecast origin
    variance: Array  # Σ = diag(variance) + loadings loadingsᵀ
    loadings: Array
    dispersion: float  # of the errors, beyond that of a Poisson count
    gamma1: float
    gamma2: float
    resample_size: int  # N_B

    def scale(self, forecast: Array) -> Array:
        return _scale(forecast, self.dispersion).ravel()

    def deviation(self, forecast: Array) -> Array:
        """Return the standard deviation σ of each error, in the shape of the forecast."""
        spread = np.sqrt(self.variance + np.sum(self.loadings**2, axis=1))
        return np.reshape(spread * self.scale(forecast), forecast.shape)

    def scenarios(self, forecast: Array, count: int) -> Array:
        """Return the forecast plus residual rows from evenly spaced origins, less their mean."""
        rows = self.residuals[np.linspace(0, len(self.residuals) - 1, count).astype(int)]
        errors = (rows - rows.mean(axis=0)) * self.scale(forecast)
        return np.maximum(0, forecast + errors.reshape(count, *forecast.shape))


def fit_ambiguity(
    errors: Array, forecasts: Array, resample_size: int | None, random: np.random.Generator
) -> Ambiguity:
    """Fit Σ, γ₁ and γ₂. As γ₁ is about cells ÷ N_B, the default N_B grows with the cells."""
    excess = float(np.sum(errors**2 - forecasts) / (np.sum(forecasts**2) or 1))
    dispersion = max(0.0, excess)
    scale = _scale(forecasts, dispersion)
    rows = (errors / scale).reshape(len(errors), -1)
    # Where a rare event never came, the errors hardly vary, and their mean would swamp γ₁.
    poisson = np.sqrt(np.mean(forecasts / scale**2, axis=0)).ravel()
    variance, loadings = factor_covariance(rows, least_deviation=poisson / 2)
    size = resample_size or max(100, 10 * int(np.count_nonzero(variance)))
    gammas = thresholds(whiten(rows, variance, loadings), size, random)
    return Ambiguity(rows, variance, loadings, dispersion, *gammas, size)


def factor_covariance(rows: Array, least_deviation: Array | float = 0) -> tuple[Array, Array]:
    """Return a covariance as a diagonal and the leading factors that stand out from noise.

    It keeps each column's variance, and has full rank on the columns that vary.
    """
    varies = rows.std(axis=0) > 1e-9
    deviation = np.maximum(rows.std(axis=0), least_deviation)
    loadings = np.zeros((rows.shape[1], FACTORS))
    if varies.any():
        standard = (rows - rows.mean(axis=0))[:, varies] / deviation[varies]
        _, singular, directions = np.linalg.svd(standard, full_matrices=False)
        # Marchenko and Pastur: uncorrelated columns reach this eigenvalue by chance.
        chance = (1 + np.sqrt(varies.sum() / len(rows))) ** 2
        strength = np.sqrt(np.maximum(0, singular[:FACTORS] ** 2 / len(rows) - chance))
        loadings[varies, : len(strength)] = directions[:FACTORS].T * strength
    shared = np.sum(loadings**2, axis=1)
    loadings /= np.sqrt(np.maximum(1, shared / (1 - _LEAST_OWN_SHARE)))[:, None]
    own = np.maximum(_LEAST_OWN_SHARE, 1 - shared)
    return varies * own * deviation**2, loadings * deviation[:, None]


def whiten(rows: Array, variance: Array, loadings: Array) -> Array:
    """Return the rows in coordinates where Σ is the identity, on its range."""
    varies = variance > 0
    own = np.sqrt(variance[varies])
    directions, singular, _ = np.linalg.svd(loadings[varies] / own[:, None], full_matrices=False)
    scaled = rows[:, varies] / own
    return scaled - (scaled @ directions * (1 - (1 + singular**2) ** -0.5)) @ directions.T


def whiten_by_sample(rows: Array) -> Array:
    """Whiten by the plain sample covariance, which suits a few columns and many rows."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(rows.T)))
    kept = variances > 1e-9 * variances.max()
    return rows @ directions[:, kept] / np.sqrt(variances[kept])


def thresholds(white: Array, size: int, random: np.random.Generator) -> tuple[float, float]:
    """Return γ₁ and γ₂, as 1 − α_h quantiles over resamples of `size` whitened rows.

    γ₁ bounds the squared norm of their mean, and γ₂ the largest eigenvalue of their second moment.
    """
    if not white.size:
        return 0.0, 1.0
    # Rotating the columns changes neither statistic, and leaves no more of them than rows.
    white = np.transpose(np.linalg.qr(white.T, mode="r"))
    weights = random.multinomial(size, np.full(len(white), 1 / len(white)), _REPEATS) / size
    means = np.sum((weights @ white) ** 2, axis=1)
    largest = largest_eigenvalues(white, weights, random)
    gamma1, gamma2 = np.quantile([means, largest], 1 - SIGNIFICANCE, axis=1)
    return float(gamma1), float(gamma2)


def largest_eigenvalues(rows: Array, weights: Array, random: np.random.Generator) -> Array:
    """Return the largest eigenvalue of rowsᵀ diag(w) rows, for each row w of `weights`.

    Lanczos's method runs on all of them at once, and never forms their matrices.
    """
    size = min(_LANCZOS_STEPS, rows.shape[1])
    tridiagonal = np.zeros((len(weights), size + 1, size + 1))
    vector = random.normal(size=(len(weights), rows.shape[1]))
    vector /= np.linalg.norm(vector, axis=1, keepdims=True)
    behind = np.zeros_like(vector)
    for n in range(size):
        ahead = (vector @ rows.T * weights) @ rows - behind
        tridiagonal[:, n, n] = along = np.sum(ahead * vector, axis=1)
        ahead -= along[:, None] * vector
        tridiagonal[:, n + 1, n] = length = np.linalg.norm(ahead, axis=1)
        behind = length[:, None] * vector
        vector = ahead / np.where(length > 1e-9 * along, length, np.inf)[:, None]
    return np.linalg.eigvalsh(tridiagonal[:, :size, :size])[:, -1]


def _scale(forecast: Array, dispersion: float) -> Array:
    # The constant is for the odd event in a cell that expects none.
    return np.sqrt(0.1 + forecast + dispersion * forecast**2)
