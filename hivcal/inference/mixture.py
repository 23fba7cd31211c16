"""The growing mixture that both kinds of IMIS sample from (Raftery and Bao 2010), in probit coordinates.

The first draws come from the prior cut to the constraints. At an acceptance rate a, n of them stand for N0 = n / a
draws of the prior. A later draw that misses a constraint has weight 0: it counts in the mixture, and isn't kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Meter
from hivcal.inference.gaussian import Gaussian, standard_log_density
from hivcal.inference.particles import to_probit
from hivcal.inference.results import Accepted


@dataclass(frozen=True)
class Mixture:
    z: np.ndarray
    log_likelihood: np.ndarray
    log_density: np.ndarray  # of N0 p + B sum(phi), over the prior p: one running sum for each point
    log_first_draws: float
    stage_draws: int
    components: tuple[Gaussian, ...] = ()

    @classmethod
    def of(cls, start: Accepted, points: np.ndarray, rows: np.ndarray, stage_draws: int) -> Mixture:
        log_first_draws = math.log(len(rows)) - start.log_rate
        log_density = np.full(len(rows), log_first_draws)
        return cls(to_probit(points[rows]), start.log_likelihood[rows], log_density, log_first_draws, stage_draws)

    @property
    def log_weights(self) -> np.ndarray:
        """L p / (N q), which sums to the evidence."""
        return self.log_likelihood - self.log_density

    def around_heaviest(self, log_weights: np.ndarray) -> Gaussian:
        """The covariance of its B nearest neighbours about the heaviest point, each weighted by w + 1 / N."""
        centre = self.z[np.argmax(log_weights)].copy()
        distances = np.einsum("ij,ij->i", self.z, self.z) - 2 * self.z @ centre
        nearest = np.argsort(distances, kind="stable")[: self.stage_draws]
        shares = weights.normalised(log_weights)[nearest] + 1 / len(self.z)
        offsets = self.z[nearest] - centre
        return Gaussian.with_covariance(centre, (offsets.T * (shares / shares.sum())) @ offsets)

    def extended(self, component: Gaussian, meter: Meter, rng: np.random.Generator) -> Mixture:
        drawn = meter.evaluate(component.sample(self.stage_draws, rng), tolerance=0.0)
        drawn = drawn[drawn.accepted]
        components = (*self.components, component)
        old = self._with((component,), self.z, self.log_density)
        new = self._with(components, drawn.z, np.full(len(drawn), self.log_first_draws))
        z, log_likelihood = np.vstack([self.z, drawn.z]), np.append(self.log_likelihood, drawn.log_likelihood)
        return Mixture(z, log_likelihood, np.append(old, new), self.log_first_draws, self.stage_draws, components)

    def _with(self, components: tuple[Gaussian, ...], z: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        log_scale = math.log(self.stage_draws) - standard_log_density(z)
        for component in components:
            log_density = np.logaddexp(log_density, log_scale + component.log_density(z))
        return log_density
