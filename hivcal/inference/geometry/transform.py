"""The coordinates in which particles move: probits, except for the logs of the bounded parameters that matter most.

Epidemics follow products of parameters, so a fit is a thin ridge that is nearly straight in their logs. In the probits
of uniform priors it is curved, and steps along it have to be several times shorter: the example study then takes
almost twice the simulations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hivcal.inference.gaussian import Gaussian, standard_log_density, to_probit

LEAST_LOGGED = 40.0  # the stiffness from which a bounded parameter moves on the log scale, where the prior's is 1
FURTHEST_LOGGED = 6.0  # prior standard deviations. Percentiles run out of digits at 8


@dataclass(frozen=True)
class Transform:
    """On the `logged` axes a coordinate is log(percentile + offset), scaled so that its prior's sd is about 1."""

    logged: np.ndarray
    offsets: np.ndarray

    @classmethod
    def for_axes(cls, log_offsets: np.ndarray, stiffness: np.ndarray, z: np.ndarray) -> Transform:
        """For points like these."""
        is_central = abs(z).max(axis=0) < FURTHEST_LOGGED
        logged = np.flatnonzero((stiffness > LEAST_LOGGED) & np.isfinite(log_offsets) & is_central)
        return cls(logged, log_offsets[logged])

    def of(self, z: np.ndarray) -> np.ndarray:
        x = z.copy()
        x[..., self.logged] = np.log((ndtr(z[..., self.logged]) + self.offsets) / (0.5 + self.offsets)) / self._scales
        return x

    def probits(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `of`, for points that the prior allows."""
        z = x.copy()
        z[:, self.logged] = to_probit(np.exp(np.minimum(self._logs(x), 50)) - self.offsets)
        return z

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        logs = self._logs(x)
        is_inside = (abs(np.exp(np.minimum(logs, 50)) - self.offsets - 0.5) <= 0.5 + 1e-12).all(axis=1)
        others = standard_log_density(x) - standard_log_density(x[:, self.logged])
        return np.where(is_inside, others + logs.sum(axis=1) + np.log(self._scales).sum(), -np.inf)

    def _logs(self, x: np.ndarray) -> np.ndarray:
        return x[:, self.logged] * self._scales + np.log(0.5 + self.offsets)

    @property
    def _scales(self) -> np.ndarray:
        return np.log1p(1 / self.offsets) / math.sqrt(12)


PROBITS = Transform(np.empty(0, int), np.empty(0))


@dataclass(frozen=True)
class TransformedGaussian:
    """A Gaussian in a transform. In its white coordinates it is a standard normal."""

    gaussian: Gaussian
    transform: Transform = PROBITS

    def whiten(self, z: np.ndarray) -> np.ndarray:
        return self.gaussian.whiten(self.transform.of(z))

    def colour(self, white: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Probit coordinates, and the prior's log density in the transform."""
        x = self.gaussian.colour(white)
        return self.transform.probits(x), self.transform.log_prior(x)

    def log_ratio_to_prior(self, z: np.ndarray) -> np.ndarray:
        x = self.transform.of(z)
        return self.gaussian.log_density(x) - self.transform.log_prior(x)
