"""Looks for modes that a population lacks, and fills each with seed particles."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.multistart import find_optima
from hivcal.inference.evidence.optimisation import Optimum, with_full_hessian
from hivcal.inference.gaussian import Gaussian, half_square
from hivcal.inference.geometry.modes import find_modes
from hivcal.inference.kernels.kernel import Ensemble
from hivcal.inference.kernels.mixing import Adaptation, StoppingRule, mix
from hivcal.inference.particles import Level, Particles
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inputs.study.settings import PopulationSettings

PLAIN_ENOUGH = math.log(0.05)  # a search that keeps so much of the prior can't have missed a mode
NEGLIGIBLE = 8.0  # an optimum is ignored if its log mass is this far under the evidence. Laplace's estimate is rough
MOST_SEEDINGS, MOST_SEEDINGS_IF_LARGE = 4, 1
MOST_HESSIANS = 100
SEED_PARTICLES = 480
MOST_STAGES, FINAL_STAGES = 12, 3
STRAYS = 0.05  # the share of a mode's particles that may lie anywhere
SCARCE = 0.15  # the share of the particles under which a mode may have been hidden among the rest
LEAST_APART = 0.2  # of an optimum's seed particles


@dataclass(frozen=True)
class LostModes:
    optimisations: int = 0
    seeds: tuple[Particles, ...] = ()
    optima: tuple[Gaussian, ...] = ()  # one fitted to each lot of seed particles


def find_lost_modes(
    evaluator: Evaluator,
    population: ParticlePopulation,
    switches: np.ndarray,
    settings: PopulationSettings,
    rng: np.random.Generator,
) -> LostModes:
    particles, level, log_evidence = population.particles, population.level, population.log_mass.value
    if not level.power and log_evidence >= PLAIN_ENOUGH:
        return LostModes()
    labels = find_modes(particles.z, switches).of(particles.z)
    by_mode = [particles[labels == mode] for mode in np.unique(labels)]
    optima, optimisations = find_optima(evaluator, by_mode, level, rng)

    known, seeded, fitted = [Region.of(mode) for mode in by_mode], [], []
    seedings = MOST_SEEDINGS if evaluator.problem.is_small else MOST_SEEDINGS_IF_LARGE
    hessians = MOST_HESSIANS if evaluator.problem.is_small else 0
    for optimum in sorted(optima, key=lambda optimum: -optimum.log_mass):
        if not seedings or optimum.log_mass < log_evidence - NEGLIGIBLE:
            break
        if any(region.holds(optimum, level) for region in known):
            continue
        if hessians:
            optimum, hessians = with_full_hessian(evaluator, optimum, level), hessians - 1
        known.append(Region.around(optimum))
        if optimum.log_mass < log_evidence - NEGLIGIBLE:
            continue
        seedings -= 1
        if seeds := _seed_particles(evaluator, optimum, level, switches, settings, rng):
            known.append(Region.of(seeds))
            seeded.append(seeds)
            fitted.append(known[-1].gaussian)
    return _apart_from(particles, LostModes(optimisations, tuple(seeded), tuple(fitted)), switches)


@dataclass(frozen=True)
class Region:
    """Where a mode's particles are, and the highest log-likelihood that an optimum among them could have."""

    gaussian: Gaussian
    reach: float  # half a squared distance
    ceiling: float

    @classmethod
    def of(cls, particles: Particles) -> Region:
        """A few strays in another mode mustn't stretch it over that one."""
        core = particles.z
        for _ in range(3):
            gaussian = Gaussian.fitted_to(core)
            distances = half_square(gaussian.whiten(particles.z))
            edge = np.quantile(distances, 1 - STRAYS)
            core = particles.z[distances <= edge]
        # In a Gaussian mode, the log-likelihood's variance is also its mean depth below the optimum.
        low, middle, high = np.quantile(particles.log_likelihood.clip(-1e100), [0.16, 0.5, 0.84])
        return cls(gaussian, float(2 * edge + 4), float(middle + 2 * ((high - low) / 2) ** 2 + 3))

    @classmethod
    def around(cls, optimum: Optimum) -> Region:
        return cls(optimum.gaussian, 2.0 * len(optimum.centre) + 4, optimum.log_likelihood + 3)

    def holds(self, optimum: Optimum, level: Level) -> bool:
        is_near = half_square(self.gaussian.whiten(optimum.gaussian.mean[None]))[0] <= self.reach
        return bool(is_near and (not level.power or optimum.log_likelihood <= self.ceiling))


def _seed_particles(
    evaluator: Evaluator,
    optimum: Optimum,
    level: Level,
    switches: np.ndarray,
    settings: PopulationSettings,
    rng: np.random.Generator,
) -> Particles | None:
    """Draws from around the optimum, moved until they meet the constraints and have spread through its mode."""
    gaussian, halves = optimum.gaussian, np.arange(SEED_PARTICLES) % 2 == 0
    seeds = evaluator.evaluate(gaussian.colour(0.5 * rng.standard_normal((SEED_PARTICLES, len(gaussian.mean)))))
    adaptation, stages_at_goal, tolerance = Adaptation(switches), 0, math.inf
    for stage in range(MOST_STAGES):
        earlier, tolerance = tolerance, min(float(np.sort(seeds.miss)[SEED_PARTICLES // 4]), 1e300)
        is_too_slow = (earlier - tolerance) * (MOST_STAGES - stage) < tolerance  # to meet the constraints in time
        reached = replace(level, tolerance=tolerance)
        log_densities = reached.log_density(seeds)
        survives = np.isfinite(log_densities)
        if is_too_slow or not survives.any():
            return None
        if stage == 0:  # those that fell off the peak are dropped
            survives = log_densities >= np.median(log_densities[survives])
        if not survives.all():
            seeds = seeds[weights.resample(np.where(survives, 0, -np.inf), SEED_PARTICLES, rng)]
        ensemble = Ensemble(seeds, halves, reached, find_modes(seeds.z, switches))
        mixed, adaptation = mix(evaluator, ensemble, adaptation, StoppingRule(settings, reached == level), rng)
        seeds = mixed.particles
        stages_at_goal += reached == level
        if stages_at_goal == FINAL_STAGES:
            return seeds
    return None


def _apart_from(particles: Particles, found: LostModes, switches: np.ndarray) -> LostModes:
    """The seed particles that stayed apart from most of the population. The others only found a known mode again."""
    if not found.seeds:
        return found
    modes = find_modes(Particles.join([particles, *found.seeds]).z, switches, found.optima)
    is_scarce = np.bincount(modes.of(particles.z), minlength=len(modes)) < SCARCE * len(particles)
    apart, optima = [], []
    for seeds, optimum in zip(found.seeds, found.optima, strict=True):
        is_apart = is_scarce[modes.of(seeds.z)]
        if is_apart.mean() > LEAST_APART:
            apart.append(seeds[is_apart])
            optima.append(optimum)
    return replace(found, seeds=tuple(apart), optima=tuple(optima))
