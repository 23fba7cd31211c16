"""A mixture of Student's t distributions near the level being sampled, with one or more for each mode.

In many dimensions, a population's own covariance is too noisy to shape its moves. The terms' gradients then show which
directions the data inform (after Cui et al. 2016), and every other direction keeps the prior's width.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian
from hivcal.inference.geometry.stiffness import term_stiffness
from hivcal.inference.geometry.transform import Transform
from hivcal.inference.jacobian import jacobian
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.local.clusters import Clusters, fit_clusters
from hivcal.inference.particles import Level, Particles, distinct_rows
from hivcal.inference.problem import FEW_DIMENSIONS

PARTICLES_A_PROBE = 25  # a probe is a particle at which the gradients are measured
FEWEST_PROBES, MOST_PROBES = 8, 48
GRADIENT_STEP = 1e-3
LEAST_INFORMED = 0.05  # stiffness, where the prior's is 1
LEAST_PARTICLES_AN_AXIS = 10  # for a covariance that is worth having
FEWEST_TO_TRAIN = 8  # in a mode
SHRINKAGE = 0.5
LEAST_FREEDOM = 8.0  # of a t distribution. In more dimensions than that, it has one degree for each


@dataclass(frozen=True)
class Component:
    """A t distribution. It is whitened by a symmetric root, so that a jump between two moves a point least."""

    mode: int
    log_share: float
    gaussian: Gaussian

    @property
    def freedom(self) -> float:
        return max(len(self.gaussian.mean), LEAST_FREEDOM)

    def whiten(self, x: np.ndarray) -> np.ndarray:
        return (x - self.gaussian.mean) @ self._roots[1]

    def colour(self, white: np.ndarray) -> np.ndarray:
        return self.gaussian.mean + white @ self._roots[0]

    def log_density(self, white: np.ndarray) -> np.ndarray:
        """Of the points that have these white coordinates."""
        freedom, dimensions = self.freedom, white.shape[1]
        constant = math.lgamma((freedom + dimensions) / 2) - math.lgamma(freedom / 2)
        constant -= dimensions / 2 * math.log(freedom * math.pi) + np.log(self.gaussian.sds).sum()
        return constant - (freedom + dimensions) / 2 * np.log1p(np.einsum("ij,ij->i", white, white) / freedom)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scales = np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.colour(scales * rng.standard_normal((count, len(self.gaussian.mean))))

    @cached_property
    def _roots(self) -> tuple[np.ndarray, np.ndarray]:
        axes, sds = self.gaussian.axes, self.gaussian.sds
        return (axes * sds) @ axes.T, (axes / sds) @ axes.T


@dataclass(frozen=True)
class Proposal:
    """Its components are in the transform's coordinates."""

    transform: Transform
    components: tuple[Component, ...]

    @property
    def shares(self) -> np.ndarray:
        shares = np.exp([component.log_share for component in self.components])
        return shares / shares.sum()

    def of_mode(self, mode: int) -> Proposal:
        return Proposal(self.transform, tuple(part for part in self.components if part.mode == mode))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(count, self.shares)
        return np.vstack([part.draw(drawn, rng) for part, drawn in zip(self.components, counts, strict=True)])

    def log_density(self, x: np.ndarray) -> np.ndarray:
        parts = np.array([component.log_density(component.whiten(x)) for component in self.components])
        return np.logaddexp.reduce(parts + np.log(self.shares)[:, None])


def fit_proposal(
    evaluator: Evaluator, ensemble: Ensemble, is_training: np.ndarray, rng: np.random.Generator
) -> Proposal:
    """It is fitted to the training set, but for a mode in which that has too few."""
    particles, level = ensemble.particles, ensemble.level
    labels, by_mode = ensemble.modes.of(particles.z), {}
    for mode in np.unique(labels):
        rows = (labels == mode) & is_training
        by_mode[int(mode)] = particles[rows if rows.sum() >= FEWEST_TO_TRAIN else labels == mode]
    problem = evaluator.problem
    has_few = problem.dimensions <= min(FEW_DIMENSIONS, is_training.sum() / LEAST_PARTICLES_AN_AXIS)
    probes = {mode: _probe(evaluator, training, level, has_few, rng) for mode, training in by_mode.items()}
    slopes = np.concatenate([slopes for _, slopes in probes.values()])
    transform = Transform.for_axes(problem.log_offsets, np.median(np.sum(slopes**2, axis=2), axis=0), particles.z)

    total, components = sum(map(len, by_mode.values())), []
    for mode, training in by_mode.items():
        clusters: Clusters
        if has_few:
            clusters = fit_clusters(transform.of(training.z[distinct_rows(training.z)]))
        else:
            clusters = [(1.0, _narrowed_prior(transform.of(training.z), _stiffness(transform, *probes[mode])))]
        components += [Component(mode, math.log(share * len(training) / total), fit) for share, fit in clusters]
    return Proposal(transform, tuple(components))


def _probe(
    evaluator: Evaluator, particles: Particles, level: Level, is_glance: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Some particles, and by each, axis and term the slope, in units that the level resists."""
    wanted = FEWEST_PROBES if is_glance else np.clip(len(particles) // PARTICLES_A_PROBE, FEWEST_PROBES, MOST_PROBES)
    centres = particles.z[rng.choice(len(particles), min(wanted, len(particles)), replace=False)]
    weights = np.sqrt(np.nan_to_num(term_stiffness(evaluator.problem, particles, level), posinf=0).clip(0))
    return centres, jacobian(evaluator.linked, centres, GRADIENT_STEP)[1] * weights


def _stiffness(transform: Transform, centres: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """A Gauss-Newton Hessian, in the transform's coordinates."""
    stretches = (transform.of(centres + GRADIENT_STEP) - transform.of(centres)) / GRADIENT_STEP
    gradients = slopes / np.maximum(stretches, 1e-9)[:, :, None]
    sizes = np.linalg.norm(gradients, axis=(1, 2), keepdims=True)
    gradients *= np.minimum(3 * np.median(sizes) / sizes.clip(1e-100), 1)  # so that no one particle decides
    stiffness = np.einsum("nij,nkj->ik", gradients, gradients, optimize=True) / len(gradients)
    stiffness[transform.logged, transform.logged] += 1
    return stiffness


def _narrowed_prior(x: np.ndarray, stiffness: np.ndarray) -> Gaussian:
    """The particles' mean and covariance along the directions that are informed, and the prior's along the others."""
    # A switch has no gradient, and yet a mode keeps to one side of it.
    is_displaced = (np.diag(stiffness) == 0) & (abs(x.mean(axis=0)) > 0.4)
    precisions, axes = np.linalg.eigh(stiffness + np.diag(np.where(is_displaced, 2.0, 0.0)))
    kept = precisions > LEAST_INFORMED
    precisions, axes = precisions[kept], axes[:, kept]
    along = x @ axes
    offsets = along - along.mean(axis=0)
    covariance = offsets.T @ offsets / len(offsets)
    # Few of the particles may be distinct, and then their variances are far surer than their correlations.
    expected = np.diag(np.maximum(np.diag(covariance), 1 / (1 + precisions)))
    shrinkage = np.clip(4 * len(precisions) / len(x), SHRINKAGE, 1)
    narrowing = covariance + shrinkage * (expected - covariance) - np.eye(len(precisions))
    return Gaussian.with_covariance(axes @ along.mean(axis=0), np.eye(len(axes)) + axes @ narrowing @ axes.T)
