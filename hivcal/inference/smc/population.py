"""A population of particles, made of replicates.

The replicates share the levels, but each is resampled from its own particles alone, so their disagreement measures the
error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hivcal.inference import weights
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.particles import Level, Particles
from hivcal.inference.weights import Estimate


@dataclass(frozen=True)
class ParticlePopulation:
    """`log_masses` holds each replicate's log of this level's normalising constant, over that of the first level."""

    particles: Particles
    replicate: np.ndarray
    level: Level
    log_masses: np.ndarray
    first_log_mass: Estimate
    is_single_precision: bool = False  # whether some of the particles' values may come from 32 bits
    anchor: Particles | None = None  # where each particle was earlier at this level, for the test of equilibrium

    @classmethod
    def of(cls, replicates: Sequence[Particles], level: Level, log_mass: Estimate) -> ParticlePopulation:
        replicate = np.repeat(np.arange(len(replicates)), list(map(len, replicates)))
        return cls(Particles.join(replicates), replicate, level, np.zeros(len(replicates)), log_mass)

    @property
    def lost_replicates(self) -> int:
        return int(np.count_nonzero(self.log_masses == -np.inf))

    @property
    def log_mass(self) -> Estimate:
        """Of the present level, as the path gives it."""
        value, error = weights.pooled(self.log_masses)
        return Estimate(self.first_log_mass.value + value, math.hypot(self.first_log_mass.error, error))

    def rows_by_replicate(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.replicate == replicate) for replicate in np.unique(self.replicate)]

    def ensemble(self, modes: Modes) -> Ensemble:
        """Its halves are made of whole replicates, so that they have no ancestor in common."""
        return Ensemble(self.particles, np.unique(self.replicate, return_inverse=True)[1] % 2 == 0, self.level, modes)

    def resampled(self, level: Level, log_weights: np.ndarray, rng: np.random.Generator) -> ParticlePopulation:
        """A replicate with no weight left is lost, and counts as an estimate of 0."""
        log_masses, chosen = self.log_masses.copy(), []
        for rows in self.rows_by_replicate():
            log_masses[self.replicate[rows[0]]] += weights.log_mean(log_weights[rows])
            if log_weights[rows].max() > -np.inf:
                chosen.append(rows[weights.resample(log_weights[rows], len(rows), rng)])
        rows = np.concatenate(chosen)
        return replace(
            self,
            particles=self.particles[rows],
            replicate=self.replicate[rows],
            anchor=self.anchor[rows] if self.anchor else None,
            log_masses=log_masses,
            level=level,
        )
