"""Fits a mixture of Gaussians to one mode, with as many as predict new particles best.

In few dimensions, that follows a funnel or a curved ridge which no one Gaussian fits: `funnel-10` is wrong without it.
"""

from __future__ import annotations

import numpy as np

from hivcal.inference.gaussian import Gaussian

MOST_CLUSTERS = 8
POINTS_AN_AXIS = 4  # the fewest in a cluster
FEWEST_POINTS = 30
LEAST_GAIN = 0.1  # in a held-out point's log density, for the clusters to be doubled
ITERATIONS = 4  # of expectation-maximisation

Clusters = list[tuple[float, Gaussian]]  # each with its share


def fit_clusters(x: np.ndarray) -> Clusters:
    """Neighbouring rows may be relatives, so the last third is what is held out."""
    fitted, held_out = np.split(x, [2 * len(x) // 3])
    fewest = max(POINTS_AN_AXIS * x.shape[1], FEWEST_POINTS)
    if len(fitted) < 2 * fewest:
        return _maximised(x, np.ones((len(x), 1)), 0)
    best = clusters = _maximised(fitted, np.ones((len(fitted), 1)), 0)
    score = _score(best, held_out)
    while 2 * len(clusters) <= MOST_CLUSTERS:
        count, memberships = len(clusters), _halved(clusters, fitted, fewest)
        for _ in range(ITERATIONS):
            clusters = _maximised(fitted, memberships, fewest / 2)
            memberships = _memberships(clusters, fitted)
        if len(clusters) <= count or (finer := _score(clusters, held_out)) < score + LEAST_GAIN:
            break
        best, score = clusters, finer
    return _maximised(x, _memberships(best, x), 0)


def _log_densities(clusters: Clusters, x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.log(share) + gaussian.log_density(x) for share, gaussian in clusters])


def _score(clusters: Clusters, x: np.ndarray) -> float:
    """The mean log density, in which no one stray point decides."""
    densities = np.logaddexp.reduce(_log_densities(clusters, x), axis=1)
    return float(np.maximum(densities, np.quantile(densities, 0.02)).mean())


def _memberships(clusters: Clusters, x: np.ndarray) -> np.ndarray:
    densities = _log_densities(clusters, x)
    odds = np.exp(densities - densities.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _maximised(x: np.ndarray, memberships: np.ndarray, fewest: float) -> Clusters:
    clusters = []
    for weight in memberships.T:
        if (count := weight.sum()) > max(fewest, 1e-6):
            mean = weight @ x / count
            covariance = ((x - mean).T * weight) @ (x - mean) / count
            shrinkage = min((x.shape[1] / count) ** 2, 1)  # of the correlations
            covariance += shrinkage * (np.diag(np.diag(covariance)) - covariance)
            clusters.append((count / len(x), Gaussian.with_covariance(mean, covariance)))
    return clusters


def _halved(clusters: Clusters, x: np.ndarray, fewest: int) -> np.ndarray:
    """Memberships with each large cluster cut in two, across the direction along which its shape changes most."""
    nearest, halves = _log_densities(clusters, x).argmax(axis=1), []
    for index, (_, gaussian) in enumerate(clusters):
        is_member = nearest == index
        if is_member.sum() < 2 * fewest:
            halves.append(is_member)
            continue
        white = gaussian.whiten(x)
        members = white[is_member].clip(-3, 3)
        third_moments = np.array([((members.T * column) @ members).ravel() for column in members.T])
        along = white @ np.linalg.eigh(third_moments @ third_moments.T)[1][:, -1]
        is_above = along > np.median(along[is_member])
        halves += [is_member & is_above, is_member & ~is_above]
    return np.column_stack(halves).astype(float)
