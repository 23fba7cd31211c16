"""Whether a population has reached its level's distribution.

Replicates that all lag alike agree with each other. So the particles must also become independent of where they were at
some stage, the anchor, without their distribution having changed. If it has, they are anchored afresh.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hivcal.inference import diagnostics
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.autocorrelation import autocorrelations, quantities, quantity_names, scores
from hivcal.inference.particles import Level, Particles, origins
from hivcal.inference.problem import Problem
from hivcal.inference.smc.population import ParticlePopulation

WANTED_ESS, WANTED_ESS_IF_SMALL = 520, 800  # with room over the verdict's least, which is of other quantities
MOST_CORRELATION, MOST_CORRELATION_IF_SMALL = 0.5, 0.15  # with the anchor
LEAST_SHIFT, SURE_SHIFT = 0.1, 4.0  # in standard deviations, and in standard errors


@dataclass(frozen=True)
class Equilibration:
    stages: int = 0
    slow_quantity: str = ""  # one that isn't in equilibrium
    is_over: bool = False  # it was reached, or the stages ran out


def assess(
    problem: Problem, population: ParticlePopulation, modes: Modes, stages: int, most_stages: int
) -> tuple[ParticlePopulation, Equilibration]:
    """After so many stages at the goal."""
    anchor, now, level = population.anchor or population.particles, population.particles, population.level
    noise, slow = math.sqrt(2 / len(now)), ""
    correlations = autocorrelations(scores(problem, anchor, level, modes), scores(problem, now, level, modes))
    shifts = _shifts(problem, anchor, now, level, modes)
    if shifts.max() > max(LEAST_SHIFT, SURE_SHIFT * noise):
        slow, population = quantity_names(problem)[shifts.argmax()], replace(population, anchor=now)
    elif correlations.max() > (MOST_CORRELATION_IF_SMALL if problem.is_small else MOST_CORRELATION) + noise:
        slow = quantity_names(problem)[correlations.argmax()]
    is_over = stages >= most_stages or (not slow and _replicates_agree(problem, population, modes))
    return population, Equilibration(stages, slow, is_over)


def _shifts(problem: Problem, earlier: Particles, now: Particles, level: Level, modes: Modes) -> np.ndarray:
    """For each quantity, the larger change of its mean and of its spread within the modes, in standard deviations."""
    both = Particles.join([earlier, now])
    places = scores(problem, both, level, modes)
    spreads = modes.standardised(both.z, abs(places))
    return np.max([abs(np.subtract(*np.split(each, 2)).mean(axis=0)) for each in (places, spreads)], axis=0)


def _replicates_agree(problem: Problem, population: ParticlePopulation, modes: Modes) -> bool:
    """Within the modes."""
    particles = population.particles
    columns = modes.standardised(particles.z, quantities(problem, particles, population.level))
    named = {str(place): column for place, column in enumerate(columns.T)}
    found = diagnostics.diagnose(named, population.replicate, origins(particles.z))
    wanted = min(WANTED_ESS_IF_SMALL if problem.is_small else WANTED_ESS, len(particles) / 3)
    return all(diagnosis.ess >= wanted and diagnosis.rhat <= diagnostics.LARGEST_RHAT for diagnosis in found)
