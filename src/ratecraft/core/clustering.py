"""k-means with the number of clusters given or chosen by the elbow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

_MOST_CLUSTERS = 20
_MOST_POINTS = 5_000


@dataclass(frozen=True)
class Clusters:
    centres: np.ndarray
    labels: np.ndarray
    inertias: dict[int, float]


def nearest_centre(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.argmin((centres**2).sum(axis=1) - 2 * points @ centres.T, axis=1)


def find_clusters(
    points: np.ndarray,
    count: int | Literal["elbow"],
    *,
    seed: int,
    weight: np.ndarray | None = None,
) -> Clusters:
    """Cluster the rows of `points`; clusters are numbered along their first coordinate.

    The elbow is the k whose within-cluster sum of squares lies furthest below the straight line
    from k = 1 to the largest k tried.
    """
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    points = points.astype(float)
    chosen = np.sort(np.random.default_rng(seed).permutation(len(points))[:_MOST_POINTS])
    distinct = len(np.unique(points[chosen].round(6), axis=0))
    tried = range(1, min(_MOST_CLUSTERS, distinct) + 1) if count == "elbow" else [count]
    # Threads would add up the centres in an order that varies from run to run.
    with threadpool_limits(1):
        fits = [
            KMeans(min(k, distinct), n_init=3, random_state=seed).fit(
                points[chosen], sample_weight=None if weight is None else weight[chosen]
            )
            for k in tried
        ]
    inertia = np.array([fit.inertia_ for fit in fits])
    below = np.linspace(inertia[0], inertia[-1], len(fits)) - inertia
    centres = fits[int(np.argmax(below)) if len(fits) > 2 else -1].cluster_centers_
    centres = centres[np.argsort(centres[:, 0], kind="stable")]
    inertias = {fit.n_clusters: float(fit.inertia_) for fit in fits}
    return Clusters(centres, nearest_centre(points, centres), inertias)
