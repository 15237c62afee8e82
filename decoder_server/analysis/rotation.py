"""The rotation between two sets of preferred directions (Caminiti et al. 1990, equation 2)."""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from decoder_server.analysis.findings import Json
from decoder_server.analysis.sphere import wrap_deg
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize


def fit_rotation(a: Array, b: Array) -> Array:
    """The proper D × D rotation R with b ≈ R a in least squares, for paired N × D vectors."""
    return _nearest_rotation(b.T @ a)


def describe_rotation(a: Array, b: Array, rng: np.random.Generator, resamples: int = 1000) -> Json:
    """The rotation from a to b as angles, with 95% intervals from resampling the pairs.

    Signs follow the right-hand rule. In 3-D, `angle_deg` is about `axis`, whose largest
    coordinate is positive. In more dimensions it is the largest turn in any plane, unsigned.
    """
    draws = (rng.integers(len(a), size=len(a)) for _ in range(resamples))
    products = [b.T @ a, *(b[rows].T @ a[rows] for rows in draws)]
    matrices = _nearest_rotation(np.array(products))  # the estimate, then its resamples
    result: Json = {"matrix": matrices[0]}
    if a.shape[1] == 2:
        angles = {"angle": np.degrees(np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0]))}
    elif a.shape[1] == 3:
        rotations = Rotation.from_matrix(matrices)
        turns = rotations.as_rotvec(degrees=True)
        axis = normalize(turns[0]) if turns[0].any() else np.array([0.0, 0.0, 1.0])
        result["axis"] = axis = axis * np.sign(axis[np.abs(axis).argmax()])
        about = zip(("about_x", "about_z", "about_y"), _euler_deg(rotations).T, strict=True)
        angles = {"angle": turns @ axis, **dict(about)}
    else:
        angles = {"angle": np.degrees(np.abs(np.angle(np.linalg.eigvals(matrices))).max(axis=1))}
    for name, values in angles.items():
        spread = np.percentile(wrap_deg(values[1:] - values[0]), [2.5, 97.5])
        result |= {f"{name}_deg": values[0], f"{name}_interval_deg": values[0] + spread}
    return result


def _nearest_rotation(products: Array) -> Array:
    """Kabsch's solution. The paper's own formula gives the transpose, and may reflect."""
    left, _, right = np.linalg.svd(products)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.asarray(left @ right)


def _euler_deg(rotations: Rotation) -> Array:
    """K × 3 turns about x, then the moved z, then the moved y, as in the paper's table 2."""
    with warnings.catch_warnings():
        # At a quarter turn about z, x and y coincide; SciPy's choice there is as good as any.
        warnings.filterwarnings("ignore", "Gimbal lock")
        angles = rotations.as_euler("XZY", degrees=True)
    # Each rotation has two sets of angles. Take the one that leaves most of the turn to z.
    other = wrap_deg(180 + angles * [1, -1, 1])
    smaller = np.abs(other[:, ::2]).sum(axis=1) < np.abs(angles[:, ::2]).sum(axis=1)
    return np.where(smaller[:, None], other, angles)
