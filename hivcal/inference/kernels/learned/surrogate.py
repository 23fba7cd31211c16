"""A quick, smooth stand-in for the terms' values, learnt from the simulations so far.

It only proposes moves. Each is then simulated, so a poor surrogate costs time and not accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hivcal.inference.columns import as_columns
from hivcal.inference.geometry.stiffness import term_stiffness
from hivcal.inference.kernels.learned.compiled import KERNELS, fill_features
from hivcal.inference.kernels.learned.network import Network
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

MOST_EXAMPLES = 30_000
LEAST_INFORMED = 0.02
FIRST_RATE, RATE = 0.02, 0.008  # of learning: from nothing, and from the network before


@dataclass(frozen=True)
class Surrogate:
    """From probit coordinates to linked values. `errors` are by term, at particles that it has never learnt."""

    log_offsets: np.ndarray
    switches: np.ndarray  # each axis's threshold, or NaN
    z: np.ndarray
    linked: np.ndarray
    network: Network | None = None
    errors: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def empty(cls, problem: Problem, switches: np.ndarray) -> Surrogate:
        z, linked = (np.empty((0, width), np.float32) for width in (problem.dimensions, len(problem.terms)))
        return cls(problem.log_offsets.astype(np.float32), switches.astype(np.float32), z, linked)

    def shown(self, problem: Problem, examples: Particles) -> Surrogate:
        """The oldest examples make way."""
        with np.errstate(all="ignore"):
            linked = problem.linked(examples.values).astype(np.float32)
        is_whole = np.isfinite(linked).all(axis=1)
        z = np.vstack([self.z, examples.z[is_whole].astype(np.float32)])
        return replace(self, z=z[-MOST_EXAMPLES:], linked=np.vstack([self.linked, linked[is_whole]])[-MOST_EXAMPLES:])

    def trained(
        self, problem: Problem, particles: Particles, level: Level, steps: int, reach: float, rng: np.random.Generator
    ) -> Surrogate:
        """Values are learnt up to `reach` standard deviations from the particles'.

        The particles' own are left out: knowing them would make it flatter them, and that would bias their moves.
        """
        own_z, own = particles.z.astype(np.float32), np.nan_to_num(problem.linked(particles.values)).astype(np.float32)
        is_other = ~np.isin(self.z[:, 0], own_z[:, 0])
        x = self._features(as_columns(self.z[is_other]))[0].T[: is_other.sum()]
        centre, spread, middle, sd = x.mean(axis=0), x.std(axis=0) + 1e-6, own.mean(axis=0), own.std(axis=0) + 1e-6
        stiffness = np.nan_to_num(term_stiffness(problem, particles, level) * sd**2, posinf=0)
        unit = (sd / np.sqrt(stiffness.clip(LEAST_INFORMED, 1))).astype(
            np.float32
        )  # so that the terms that matter count most
        y = (self.linked[is_other] - middle).clip(-reach * sd, reach * sd) / unit

        network = Network.untrained(x.shape[1], y.shape[1], rng)
        if self.network:
            network = self.network.rescaled(centre, spread, -middle / unit, 1 / unit)
        network = network.trained((x - centre) / spread, y, steps, RATE if self.network else FIRST_RATE, rng)
        learnt = replace(self, network=network.rescaled(-centre / spread, 1 / spread, middle, unit))
        return replace(learnt, errors=abs(learnt.at(own_z) - own).mean(axis=0) * math.sqrt(math.pi / 2))

    @property
    def without_examples(self) -> Surrogate:
        """Lighter to send to a worker."""
        return replace(self, z=self.z[:0], linked=self.linked[:0])

    def at(self, z: np.ndarray) -> np.ndarray:
        """The linked values of points that are rows."""
        return self(as_columns(z))[0].T[: len(z)]

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """Linked values as columns, and a function from the gradients of something by them to its gradients by `z`."""
        if self.network is None:
            raise ValueError("the surrogate hasn't been trained")
        x, slopes = self._features(z)
        linked, backward = self.network(x)
        return linked, lambda by_value: backward(by_value) * slopes

    def _features(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        features, slopes = np.empty_like(z), np.empty_like(z)
        KERNELS.call(fill_features, z, self.log_offsets, self.switches, features, slopes)
        return features, slopes
