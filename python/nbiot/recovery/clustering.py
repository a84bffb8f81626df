# SPDX-License-Identifier: GPL-3.0-or-later
"""K-means on correlation coefficients, by the C++ kernel or by scikit-learn."""

from __future__ import annotations

import warnings
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._kernels import recovery as kernels

Clustering = Literal["native", "scikit-learn"]


def top_cluster(
    gamma: NDArray[np.float32],
    clusters: int,
    steps: int,
    rng: np.random.Generator,
    kmeans: Clustering = "native",
) -> NDArray[np.bool_]:
    """Clusters each row of gamma, and marks the members of the cluster of largest mean.

    The first centres are values drawn at random. Both implementations get the same ones.
    """
    rows, size = gamma.shape
    drawn = np.resize(rng.permutation(size), (rows, min(clusters, size)))
    if kmeans == "native":
        return kernels.top_cluster(gamma, drawn, steps)
    starts = np.take_along_axis(gamma, drawn, axis=1)
    return np.array([_by_scikit_learn(*row, steps) for row in zip(gamma, starts, strict=True)])


def _by_scikit_learn(
    values: NDArray[np.float32], starts: NDArray[np.float32], steps: int
) -> NDArray[np.bool_]:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    model = KMeans(len(starts), init=starts[:, None], n_init=1, max_iter=steps, tol=0)
    with warnings.catch_warnings():
        # Silence has fewer distinct values than clusters.
        warnings.simplefilter("ignore", ConvergenceWarning)
        labels = model.fit_predict(values[:, None].astype(float))
    # On a line, the cluster of largest mean is the one that holds the largest value.
    return labels == labels[values.argmax()]
