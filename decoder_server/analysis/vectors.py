"""The population vector, the optimal linear estimator, and how they are scored."""

import numpy as np
from scipy import stats

from decoder_server.analysis.findings import Unsupported
from decoder_server.analysis.sphere import angle_deg, ratio
from decoder_server.blocks.block import Array


def population_vector(
    rates: Array, baseline: Array, preferred: Array, depth: Array | None = None
) -> Array:
    """P = Σᵢ (rateᵢ − b₀ᵢ) cᵢ (1986), for ... × N rates and N × D preferred directions.

    With `depth`, each unit is first scaled by it (Moran and Schwartz 1999, equation 4).
    """
    weights = rates - baseline
    return np.asarray((weights if depth is None else ratio(weights, depth)) @ preferred)


def vector_bias(depth: Array, preferred: Array) -> tuple[Array, float]:
    """D eigenvalues of Σ depth·ccᵀ, as shares of the largest, and the worst error that they cause.

    Cosine tuning makes the vector that matrix times the movement, so it is unbiased only if the
    eigenvalues are equal. Whether the N × D `preferred` directions lean to one side is no guide.
    """
    eigenvalues = np.linalg.eigvalsh(preferred.T @ (depth[:, None] * preferred))[::-1].clip(0)
    shares = ratio(eigenvalues, eigenvalues[0])
    return shares, float(np.degrees(np.arcsin((1 - shares[-1]) / (1 + shares[-1]))))


def ole_vectors(mean_rates: Array, directions: Array, noise: Array) -> Array:
    """N × D vectors D = Q⁻¹L (Georgopoulos et al. 1999, equations 13 to 15).

    From M × N mean rates, M × D directions, and N variances or an N × N noise covariance. They
    take the place of preferred directions, with each unit's mean rate as its baseline.
    """
    weights = mean_rates - mean_rates.mean(axis=-2, keepdims=True)
    m = len(directions)
    if noise.ndim == weights.ndim == 2:
        q = noise + weights.T @ weights / m
        return np.asarray(np.linalg.lstsq(q, weights.T @ directions / m)[0])
    # Woodbury's identity turns the N × N system into an M × M one. Leading axes are populations.
    scaled = ratio(weights, np.maximum(noise, 1e-9 * weights.var(axis=-2))[..., None, :])
    return np.asarray(scaled.mT @ np.linalg.solve(m * np.eye(m) + scaled @ weights.mT, directions))


def confidence_cone_deg(vectors: Array, rng: np.random.Generator, resamples: int = 1000) -> float:
    """The half-angle of a 95% cone around the mean of K × D vectors, by resampling them.

    The vectors are single trials (1986, note 14), or the contributions of single units (note 11).
    """
    n, dims = vectors.shape
    if n < 2:
        raise Unsupported("two or more trials a target")
    mean = vectors.mean(axis=0)
    drawn = rng.multinomial(n, np.full(n, 1 / n), size=resamples) @ vectors / n
    # A plain bootstrap of 8 trials covers under 90%. Widen it as Student's t widens the normal.
    free = max(dims - 1, 1)
    tails = stats.f.ppf(0.95, free, free * (n - 1)) * free / stats.chi2.ppf(0.95, free)
    widened = mean + (drawn - mean) * np.sqrt(tails * n / (n - 1))
    return float(np.percentile(angle_deg(widened, mean), 95))


def neural_trajectory(vectors: Array, bin_s: Array | float) -> Array:
    """... × (B + 1) × D points from the origin: ... × B × D vectors added tip to tail."""
    steps = np.insert(vectors * bin_s, 0, 0, axis=-2)
    return np.asarray(np.cumsum(steps, axis=-2))


def field_correlation(a: Array, b: Array) -> float:
    """The correlation of two K × D series by dot product. With D = 1 it is Pearson's r."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    return float(ratio((a * b).sum(), np.sqrt(np.square(a).sum() * np.square(b).sum())))
