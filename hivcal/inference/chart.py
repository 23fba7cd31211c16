"""The coordinates in which particles move: probits, except for the logs of the bounded parameters that matter most.

Epidemics follow products of parameters, so a fit is a thin ridge that is nearly straight in their logs. In the probits
of uniform priors it is curved, and steps along it have to be several times shorter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from hivcal.inference.particles import to_probit


@dataclass(frozen=True)
class Chart:
    """On the `logged` axes a coordinate is log(percentile + offset), scaled so that its prior's sd is about 1."""

    logged: np.ndarray
    offsets: np.ndarray

    def of(self, z: np.ndarray) -> np.ndarray:
        x = z.copy()
        x[..., self.logged] = np.log((ndtr(z[..., self.logged]) + self.offsets) / (0.5 + self.offsets)) / self._scales
        return x

    def probits(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `of`, and the prior's log density in this chart, up to a constant."""
        logs = x[:, self.logged] * self._scales
        percentiles = np.exp(np.minimum(logs, 50)) * (0.5 + self.offsets) - self.offsets
        z = x.copy()
        z[:, self.logged] = 0
        log_prior = logs.sum(axis=1) - np.einsum("ij,ij->i", z, z) / 2
        z[:, self.logged] = to_probit(percentiles)
        return z, np.where((abs(percentiles - 0.5) <= 0.5 + 1e-12).all(axis=1), log_prior, -np.inf)

    @property
    def _scales(self) -> np.ndarray:
        return np.log1p(1 / self.offsets) / math.sqrt(12)
