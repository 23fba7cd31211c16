"""The growing mixture that both kinds of IMIS sample from (Raftery and Bao 2010), in probit coordinates.

The first draws come from the prior cut to the constraints. At an acceptance rate a, n of them stand for N0 = n / a
draws of the prior. A later draw that misses a constraint has weight 0: it counts in the mixture, and isn't kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian
from hivcal.inference.geometry.transform import TransformedGaussian
from hivcal.inference.results import Accepted


@dataclass(frozen=True)
class Mixture:
    z: np.ndarray
    log_likelihood: np.ndarray
    log_density: np.ndarray  # of N0 p + B sum(phi), over the prior p: one running sum for each point
    first: int  # how many of the draws came from the prior
    log_first_draws: float
    stage_draws: int
    components: tuple[TransformedGaussian, ...] = ()

    @classmethod
    def of(cls, start: Accepted, z: np.ndarray, rows: np.ndarray, stage_draws: int) -> Mixture:
        log_first_draws = math.log(len(rows)) - start.log_rate
        log_density = np.full(len(rows), log_first_draws)
        return cls(z[rows], start.log_likelihood[rows], log_density, len(rows), log_first_draws, stage_draws)

    @property
    def log_weights(self) -> np.ndarray:
        """L p / (N q), which sums to the evidence."""
        return self.log_likelihood - self.log_density

    def around_heaviest(self, log_weights: np.ndarray) -> TransformedGaussian:
        """The covariance of its B nearest neighbours about the heaviest point, each weighted by w + 1 / N."""
        centre = self.z[np.argmax(log_weights)].copy()
        distances = np.einsum("ij,ij->i", self.z, self.z) - 2 * self.z @ centre
        nearest = np.argsort(distances, kind="stable")[: self.stage_draws]
        shares = weights.normalised(log_weights)[nearest] + 1 / len(self.z)
        offsets = self.z[nearest] - centre
        return TransformedGaussian(Gaussian.with_covariance(centre, (offsets.T * (shares / shares.sum())) @ offsets))

    def extended(self, component: TransformedGaussian, evaluator: Evaluator, rng: np.random.Generator) -> Mixture:
        components = (*self.components, component)
        old = self.z, self.log_likelihood, self._with((component,), self.z, self.log_density)
        new = self._draw(component, components, evaluator, rng)
        z, log_likelihood, log_density = map(np.concatenate, zip(old, new, strict=True))
        return replace(self, z=z, log_likelihood=log_likelihood, log_density=log_density, components=components)

    def redrawn(self, evaluator: Evaluator, rng: np.random.Generator) -> Mixture:
        """The same mixture, with fresh draws in place of all but the first.

        Each component is centred on a heavy draw, which wipes out that draw's weight. So the draws that shaped a
        mixture understate the evidence, by the same amount in every replicate, and fresh ones don't.
        """
        parts = [(self.z[: self.first], self.log_likelihood[: self.first], self.log_density[: self.first])]
        for component in self.components:
            parts.append(self._draw(component, self.components, evaluator, rng))
        z, log_likelihood, log_density = map(np.concatenate, zip(*parts, strict=True))
        return replace(self, z=z, log_likelihood=log_likelihood, log_density=log_density)

    def _draw(
        self,
        component: TransformedGaussian,
        components: tuple[TransformedGaussian, ...],
        evaluator: Evaluator,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        z, log_prior = component.colour(rng.standard_normal((self.stage_draws, len(component.gaussian.mean))))
        drawn = evaluator.evaluate(z[log_prior > -np.inf], tolerance=0.0)
        drawn = drawn[drawn.accepted]
        return drawn.z, drawn.log_likelihood, self._with(components, drawn.z, np.full(len(drawn), self.log_first_draws))

    def _with(self, components: tuple[TransformedGaussian, ...], z: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        for component in components:
            log_density = np.logaddexp(log_density, math.log(self.stage_draws) + component.log_ratio_to_prior(z))
        return log_density
