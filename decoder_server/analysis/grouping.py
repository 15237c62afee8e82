"""Which trials repeat a direction, when starting points and targets jitter or never recur."""

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist

from decoder_server.analysis.anova import group_means, renumber
from decoder_server.analysis.options import MAX_MOVEMENTS
from decoder_server.analysis.sphere import angle_deg, ratio
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.scores import unit as normalize

SAME_DEG = 8  # targets closer than this in direction are one, as in neighbouring regions
TIGHT_DEG = 15  # how far, on average, the trials to one target may stray from their mean
CLEAR_SILHOUETTE = 0.72  # evenly strewn directions score about 0.6 on a circle, less on a sphere
TRIALS_A_SECTOR = 4
MAX_CLUSTERED = 600  # clustering is quadratic; further trials join the nearest cluster


def group_directions(directions: Array, targets: Array | None = None) -> tuple[Array, bool]:
    """K group numbers for K × D directions, and whether the groups are mere sectors.

    Sectors are neighbouring directions, taken together where none repeats. `targets` is
    anything K long that is equal for trials to the same target. Groups are numbered in order of
    their angle in the x-y plane.
    """
    directions = normalize(directions)
    groups, sectors = _find_groups(directions, targets)
    groups = renumber(groups)
    centers = np.pad(group_means(directions, groups), ((0, 0), (0, 1)))
    azimuth = (np.degrees(np.arctan2(centers[:, 1], centers[:, 0])) + SAME_DEG / 2) % 360
    return np.argsort(np.argsort(azimuth, kind="stable"))[groups], sectors


def _find_groups(directions: Array, targets: Array | None) -> tuple[Array, bool]:
    n, dims = directions.shape
    exact = renumber(directions.round(6) + 0.0)
    for same in (exact,) if targets is None else (renumber(targets), exact):
        if same.max() < min(n / 2, MAX_CLUSTERED):
            centers = normalize(group_means(directions, same))
            strays = group_means(angle_deg(directions, centers[same])[:, None], same)
            merged = _merge(centers)[same]
            if strays.max() < TIGHT_DEG and merged.max() <= MAX_MOVEMENTS:
                return merged, False
    if n < 4:
        return exact, False

    sample = directions[np.random.default_rng(0).permutation(n)[:MAX_CLUSTERED]]
    tree, distances = hierarchy.ward(sample), cdist(sample, sample)

    def cut(count: int) -> Array:
        return renumber(hierarchy.fcluster(tree, count, "maxclust"))

    def spread_to_all(clusters: Array) -> Array:
        return np.asarray(cdist(directions, group_means(sample, clusters)).argmin(axis=1))

    cuts = [cut(count) for count in range(2, min(MAX_MOVEMENTS, n // 2) + 1)]
    scores = [_silhouette(distances, clusters) for clusters in cuts]
    best = cuts[int(np.argmax(scores))]
    # A few directions fall into fewer lumps by chance, and lumps hide what lies within them.
    strays = angle_deg(sample, group_means(sample, best)[best]).mean()
    if max(scores) > CLEAR_SILHOUETTE and strays < (TIGHT_DEG if n > 40 else SAME_DEG):
        return spread_to_all(best), False
    count = min(n // TRIALS_A_SECTOR, 8 * max(dims - 1, 1), MAX_MOVEMENTS)
    if count < 8 and exact.max() < MAX_MOVEMENTS:
        return exact, False
    return spread_to_all(cut(count)), True


def _merge(centers: Array) -> Array:
    if len(centers) < 2:
        return np.zeros(1, int)
    tree = hierarchy.linkage(centers, "complete")
    return np.asarray(hierarchy.fcluster(tree, np.radians(SAME_DEG), "distance"))


def _silhouette(distances: Array, clusters: Array) -> float:
    """Rousseeuw's mean silhouette: near 1 for tight clusters that lie far apart."""
    if not clusters.any():
        return 0.0
    size, own = np.bincount(clusters)[clusters], (clusters, np.arange(len(clusters)))
    to_cluster = group_means(distances, clusters)
    inside = ratio(to_cluster[own] * size, size - 1)
    to_cluster[own] = np.inf
    outside = to_cluster.min(axis=0)
    return float(np.mean(ratio(outside - inside, np.maximum(inside, outside)) * (size > 1)))
