"""Draws in probit coordinates, where the prior is a standard normal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.inference.problem import Evaluation


def distinct_rows(z: np.ndarray) -> np.ndarray:
    """The first of each set of copies, in order. Every move changes every axis, so one axis tells them apart."""
    return np.sort(np.unique(z[:, 0], return_index=True)[1])


def origins(z: np.ndarray) -> np.ndarray:
    """A number for each row that only its copies share."""
    return np.unique(z[:, 0], return_inverse=True)[1]


@dataclass(frozen=True)
class Particles(Evaluation):
    z: np.ndarray


@dataclass(frozen=True)
class Level:
    """A distribution on the way to the posterior: the prior, cut to miss <= `tolerance`, times L ^ `power`."""

    tolerance: float = 0.0
    power: float = 0.0

    def log_density(self, particles: Evaluation) -> np.ndarray:
        """Over the prior's, and not normalised."""
        scored = self.power * particles.log_likelihood if self.power else 0.0
        return np.where(particles.miss <= self.tolerance, scored, -np.inf)
