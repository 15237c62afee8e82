"""Statistics of directions in any number of dimensions. The last axis holds the coordinates."""

import numpy as np
from scipy import stats

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize


def ratio(top: Array | float, bottom: Array | float, otherwise: float = 0.0) -> Array:
    """top / bottom, and `otherwise` where bottom is not above zero."""
    result = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    np.divide(top, bottom, out=result, where=np.greater(bottom, 0))
    return result


def angle_deg(a: Array, b: Array) -> Array:
    """The angle between vectors, 0 to 180. A zero vector scores 90, as a guess would."""
    cosine = (normalize(a) * normalize(b)).sum(axis=-1)
    return np.asarray(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def wrap_deg(angle: Array) -> Array:
    return np.asarray((angle + 180) % 360 - 180)


def horizontal_angle_deg(a: Array, b: Array) -> Array:
    """The turn from a to b in the x-y plane; positive from x towards y."""
    return wrap_deg(np.degrees(np.arctan2(b[..., 1], b[..., 0]) - np.arctan2(a[..., 1], a[..., 0])))


def mirror(vectors: Array, axis: int = 0) -> Array:
    """Reflect one coordinate, so that left-arm data pools with right-arm data (1986)."""
    return np.asarray(vectors * np.where(np.arange(vectors.shape[-1]) == axis, -1, 1))


def random_directions(rng: np.random.Generator, *shape: int) -> Array:
    return normalize(rng.normal(size=shape))


def spanned_axes(vectors: Array, tolerance: float = 0.1) -> Array:
    """D × R orthonormal axes along which N × D vectors reach `tolerance` of their widest extent."""
    _, extent, axes = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(axes[extent > tolerance * extent[0]].T)


def rayleigh_test(directions: Array) -> tuple[float, float]:
    """Rayleigh's z = N R² for N × D unit vectors, and the p that they are uniform."""
    n, dims = directions.shape
    z = float(n * np.square(directions.mean(axis=0)).sum())
    return z, float(stats.chi2.sf(dims * z, dims))  # exp(-z) in a plane


def spherical_correlation(a: Array, b: Array) -> Array:
    """Fisher and Lee's ρ of paired (... ×) N × D unit vectors: 1 if rotated, -1 if reflected."""
    spread = np.linalg.det(a.mT @ a) * np.linalg.det(b.mT @ b)
    return np.clip(ratio(np.linalg.det(a.mT @ b), np.sqrt(np.maximum(spread, 0))), -1, 1)


def correlation_p(a: Array, b: Array, rng: np.random.Generator, resamples: int = 1000) -> float:
    """How often shuffled pairs correlate as strongly as the real ones, with either sign."""
    shuffled = [abs(spherical_correlation(a, rng.permutation(b))) for _ in range(resamples)]
    return resampled_p(np.array(shuffled) >= abs(spherical_correlation(a, b)) - 1e-12)


def resampled_p(as_extreme: Array) -> float:
    """The observed data counts as one of the draws, so p is never zero."""
    return float((as_extreme.sum() + 1) / (as_extreme.size + 1))


def equal_area(directions: Array) -> Array:
    """N × 2 Lambert projection of N × 3 unit vectors, each in the unit disc of its hemisphere."""
    return np.asarray(directions[..., :2] / np.sqrt(1 + np.abs(directions[..., 2:])))
