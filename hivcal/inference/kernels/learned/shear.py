"""Carries points between the surrogate's ridge and the true one.

Precise data make a posterior thinner than the surrogate's error, so that most trajectories end beside it. One more
simulation, on the surrogate's ridge, says how far beside. That point is found from the coordinates along the ridge
alone, and the shift is across it. So the map is a shear, which keeps volumes and can be undone, and the Metropolis
test stays exact however rough the shift is. `thin-ridge-24` doesn't converge without it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import half_square
from hivcal.inference.geometry.stiffness import likelihood_curvature
from hivcal.inference.jacobian import jacobian
from hivcal.inference.kernels.learned.surrogate import Surrogate
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

THIN = 3.0  # a direction is across the ridge if the data narrow the prior so many times along it
MOST_DIRECTIONS = 8
SCATTER, MOST_SCATTER = 30.0, 0.2  # of examples: in widths of the ridge, and of the prior
PROBES = 128  # particles, for the mean slopes
NEWTON_STEPS, LONGEST_STEP = 3, 1.0
DIFFERENCE = 0.01  # for slopes
ROWS_AT_ONCE = 128


@dataclass(frozen=True)
class Shear:
    surrogate: Surrogate
    across: np.ndarray  # orthonormal directions, as rows
    narrowing: np.ndarray  # along each
    centre: np.ndarray  # of the particles, in those directions
    middle: np.ndarray  # of the terms' linked values
    precision: np.ndarray  # the root of the likelihood's curvature, by term

    @classmethod
    def of(cls, problem: Problem, surrogate: Surrogate, particles: Particles, level: Level) -> Shear | None:
        """None if the likelihood makes no ridge."""
        precision = np.sqrt(level.power * likelihood_curvature(problem, particles))
        some = particles.z[:: max(len(particles) // PROBES, 1)]
        mean_slopes = jacobian(surrogate.at, some, DIFFERENCE)[1].mean(axis=0) * precision
        mean_slopes[np.isfinite(surrogate.switches)] = 0
        _, narrowing, directions = np.linalg.svd(mean_slopes.T, full_matrices=False)
        count = min(np.count_nonzero(narrowing > THIN), MOST_DIRECTIONS)
        if not count:
            return None
        across, narrowing = directions[:count], narrowing[:count]
        middle = np.nan_to_num(problem.linked(particles.values)).mean(axis=0)
        return cls(surrogate.without_examples, across, narrowing, across @ particles.z.mean(axis=0), middle, precision)

    @property
    def passes(self) -> float:
        """Of the network, forwards and back, for each shift."""
        return (NEWTON_STEPS + 1) * (len(self.across) + 1) / 2

    def scattered(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """These points, moved off the ridge. Examples on it alone would teach that the values never vary.

        `thin-ridge-24` then takes over twice the simulations.
        """
        sds = np.minimum(SCATTER / self.narrowing, MOST_SCATTER)
        return z + rng.standard_normal((len(z), len(sds))) * sds @ self.across

    def shifts(self, evaluator: Evaluator, z: np.ndarray) -> np.ndarray:
        """What to add to points of the surrogate's posterior. They are the same for points that lie across."""
        chunks = np.array_split(z, math.ceil(len(z) / ROWS_AT_ONCE))
        ridge, foreseen, gains = map(np.concatenate, zip(*evaluator.map(self._on_the_ridge, chunks), strict=True))
        errors = evaluator.linked(ridge) - foreseen
        return self._step(gains, np.where(np.isfinite(errors), errors, 0))

    def _on_the_ridge(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By Gauss-Newton steps from the centre: the points, their values, and how far a step goes for each value."""
        ridge = z + (self.centre - z @ self.across.T) @ self.across
        values, gains = self._linearised(ridge)
        for _ in range(NEWTON_STEPS):
            ridge = ridge + self._step(gains, values - self.middle)
            values, gains = self._linearised(ridge)
        return ridge, values, gains

    def _linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = jacobian(self.surrogate.at, z, DIFFERENCE, self.across)
        slopes = slopes * self.precision
        curvatures = np.eye(len(self.across)) + slopes @ slopes.transpose(0, 2, 1)
        return values, np.linalg.inv(curvatures) @ slopes * self.precision

    def _step(self, gains: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Across the ridge, to take this excess off the values."""
        steps = -np.einsum("nkt,nt->nk", gains, excess)
        return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / LONGEST_STEP, 1) @ self.across


def shifts_at(shear: Shear | None, evaluator: Evaluator, z: np.ndarray) -> np.ndarray:
    return shear.shifts(evaluator, z) if shear and len(z) else np.zeros_like(z)


def log_prior_gain(z: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """From the points before their shifts to these, after them."""
    return half_square(z - shifts) - half_square(z)
