"""Looks for modes that a population lacks, and fills each with seed particles.

Tempering loses a mode that is small at low powers: half of `three-peaks-6`, and a third of `switch-15`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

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
class ModeSearch:
    """What the search for lost modes has found so far."""

    optimisations: int = 0
    optima: tuple[Gaussian, ...] = ()  # around those that turned out to be modes
    is_unfinished: bool = True  # it hasn't begun, or every optimum that it had time for was another mode
    is_blind: bool = False  # no optimisation came near the particles' fit


def find_lost_modes(
    evaluator: Evaluator,
    population: ParticlePopulation,
    earlier: ModeSearch,
    switches: np.ndarray,
    settings: PopulationSettings,
    rng: np.random.Generator,
) -> tuple[ModeSearch, list[Particles]]:
    """With the seed particles of each mode that is new."""
    particles, level, log_evidence = population.particles, population.level, population.log_mass.value
    if not level.power and log_evidence >= PLAIN_ENOUGH:
        return ModeSearch(is_unfinished=False), []
    optima, starts, is_blind = find_optima(evaluator, _by_mode(particles, switches, earlier.optima), level, rng)
    peaks = (*earlier.optima, *_hidden_peak(evaluator, particles, optima, level, switches, earlier.optima))

    known, seeded = [Region.of(mode) for mode in _by_mode(particles, switches, peaks)], []
    unknown = _unknown_optima(evaluator, optima, known, level, log_evidence - NEGLIGIBLE)
    most = MOST_SEEDINGS if evaluator.problem.is_small else MOST_SEEDINGS_IF_LARGE
    for optimum in islice(unknown, most):
        if seeds := _seed_particles(evaluator, optimum, level, switches, settings, rng):
            known.append(Region.of(seeds))
            seeded.append(seeds)
    apart, fitted = _apart_from(particles, seeded, peaks, switches)
    is_unfinished = len(apart) == most and next(unknown, None) is not None
    return ModeSearch(earlier.optimisations + starts, (*peaks, *fitted), is_unfinished, is_blind), apart


def _by_mode(particles: Particles, switches: np.ndarray, peaks: tuple[Gaussian, ...]) -> list[Particles]:
    labels = find_modes(particles.z, switches, peaks).of(particles.z)
    return [particles[labels == mode] for mode in np.unique(labels)]


def _hidden_peak(
    evaluator: Evaluator,
    particles: Particles,
    optima: list[Optimum],
    level: Level,
    switches: np.ndarray,
    peaks: tuple[Gaussian, ...],
) -> list[Gaussian]:
    """The highest optimum, if it shows that some particles are in a mode inside another, as in `spike-in-slab-5`."""
    if not (optima and level.power and evaluator.problem.is_small):
        return []
    peak = with_full_hessian(evaluator, max(optima, key=lambda optimum: optimum.log_likelihood), level).gaussian
    divides = len(find_modes(particles.z, switches, (*peaks, peak))) > len(find_modes(particles.z, switches, peaks))
    return [peak] if divides else []


def _unknown_optima(
    evaluator: Evaluator, optima: list[Optimum], known: list[Region], level: Level, least_log_mass: float
) -> Iterator[Optimum]:
    """Those that could matter, heaviest first. Each is added to the `known` regions."""
    hessians = MOST_HESSIANS if evaluator.problem.is_small else 0
    for optimum in sorted(optima, key=lambda optimum: -optimum.log_mass):
        if optimum.log_mass < least_log_mass or any(region.holds(optimum, level) for region in known):
            continue
        if hessians:
            optimum, hessians = with_full_hessian(evaluator, optimum, level), hessians - 1
        known.append(Region.around(optimum))
        if optimum.log_mass >= least_log_mass:
            yield optimum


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


def _apart_from(
    particles: Particles, seeded: list[Particles], known: tuple[Gaussian, ...], switches: np.ndarray
) -> tuple[list[Particles], list[Gaussian]]:
    """The seed particles that stayed apart from most of the population. The others only found a known mode again."""
    fitted = [Region.of(seeds).gaussian for seeds in seeded]
    modes = find_modes(Particles.join([particles, *seeded]).z, switches, [*known, *fitted])
    is_scarce = np.bincount(modes.of(particles.z), minlength=len(modes)) < SCARCE * len(particles)
    apart, optima = [], []
    for seeds, optimum in zip(seeded, fitted, strict=True):
        is_apart = is_scarce[modes.of(seeds.z)]
        if is_apart.mean() > LEAST_APART:
            apart.append(seeds[is_apart])
            optima.append(optimum)
    return apart, optima
