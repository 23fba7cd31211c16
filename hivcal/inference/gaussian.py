"""The standard normal's map to the unit cube, and a multivariate normal distribution that is never singular."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

SMALLEST_VARIANCE = 1e-14
LARGEST_CONDITION = 1e12
EDGE = 2.0**-53  # keeps a point off the cube's faces, where an unbounded prior is infinite


def to_cube(z: np.ndarray) -> np.ndarray:
    return ndtr(z).clip(EDGE, 1 - EDGE)


def to_probit(points: np.ndarray) -> np.ndarray:
    return ndtri(points.clip(EDGE, 1 - EDGE))


@dataclass(frozen=True)
class Gaussian:
    mean: np.ndarray
    axes: np.ndarray  # one a column
    sds: np.ndarray  # along each axis

    @classmethod
    def with_covariance(cls, mean: np.ndarray, covariance: np.ndarray) -> Gaussian:
        variances, axes = np.linalg.eigh(covariance)
        floor = max(SMALLEST_VARIANCE, variances.max(initial=0) / LARGEST_CONDITION)
        return cls(mean, axes, np.sqrt(np.maximum(variances, floor)))

    @classmethod
    def fitted_to(cls, z: np.ndarray) -> Gaussian:
        return cls.with_covariance(z.mean(axis=0), np.atleast_2d(np.cov(z.T)))

    @classmethod
    def with_precision(cls, mean: np.ndarray, precision: np.ndarray) -> Gaussian:
        """It is no wider than the standard normal prior along any axis."""
        precisions, axes = np.linalg.eigh(precision)
        return cls(mean, axes, np.clip(precisions, 1, 1 / SMALLEST_VARIANCE) ** -0.5)

    def whiten(self, z: np.ndarray) -> np.ndarray:
        return (z - self.mean) @ (self.axes / self.sds)

    def colour(self, white: np.ndarray) -> np.ndarray:
        return self.mean + white @ (self.axes * self.sds).T

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return standard_log_density(self.whiten(z)) - np.log(self.sds).sum()


def standard_log_density(z: np.ndarray) -> np.ndarray:
    return -half_square(z) - z.shape[1] * math.log(2 * math.pi) / 2


def half_square(z: np.ndarray) -> np.ndarray:
    """A standard normal's energy at each row, but for its constant."""
    return np.einsum("ij,ij->i", z, z) / 2
