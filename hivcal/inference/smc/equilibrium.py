"""Whether a population has reached its level's distribution.

Replicates that all lag alike agree with each other. So the particles must also become independent of where they were at
some stage, the anchor, without their distribution having changed. If it has, they are anchored afresh. Without
this test `funnel-10` stops short of its neck, with replicates that agree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hivcal.inference import diagnostics
from hivcal.inference.geometry.modes import Modes
from hivcal.inference.kernels.autocorrelation import autocorrelations, quantities, quantity_names, scores
from hivcal.inference.particles import Particles, origins
from hivcal.inference.problem import Problem
from hivcal.inference.smc.population import ParticlePopulation

WANTED_ESS, WANTED_ESS_IF_SMALL = 520, 800  # with room over the verdict's least, which is of other quantities
# A thin tail fills far more slowly than the bulk moves, and changes no mean by much as it does: see `walk-42`.
PARTS, TAIL = ("", "the lower tail of ", "the upper tail of "), 0.025
# With the anchor, by part. In a normal distribution, a correlation of 0.5 is one of 0.16 in a tail.
MOST_CORRELATIONS, MOST_CORRELATIONS_IF_SMALL = (0.5, 0.3, 0.3), (0.15, 0.25, 0.25)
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
    anchor, now = population.anchor or population.particles, population.particles
    both = _with_tails(scores(problem, Particles.join([anchor, now]), population.level, modes))
    earlier, later = np.split(both, 2, axis=1)
    shifts = abs(earlier.mean(axis=1) - later.mean(axis=1))
    correlations = np.array([autocorrelations(*pair) for pair in zip(earlier, later, strict=True)])
    noise, slow = math.sqrt(2 / len(now)), ""
    excess = (
        correlations - noise - np.array(MOST_CORRELATIONS_IF_SMALL if problem.is_small else MOST_CORRELATIONS)[:, None]
    )
    if shifts.max() > max(LEAST_SHIFT, SURE_SHIFT * noise):
        slow, population = _name(problem, shifts), replace(population, anchor=now)
    elif excess.max() > 0:
        slow = _name(problem, excess)
    is_over = stages >= most_stages or (not slow and _replicates_agree(problem, population, modes))
    return population, Equilibration(stages, slow, is_over)


def _with_tails(columns: np.ndarray) -> np.ndarray:
    """By part, particle and quantity: its score, and whether it is in each tail, all standardised."""
    low, high = np.quantile(columns, [TAIL, 1 - TAIL], axis=0)
    tails = np.array([columns < low, columns > high])
    return np.array([columns, *(tails - tails.mean(axis=1, keepdims=True)) / math.sqrt(TAIL * (1 - TAIL))])


def _name(problem: Problem, by_part: np.ndarray) -> str:
    """Of the largest entry."""
    part, quantity = np.unravel_index(by_part.argmax(), by_part.shape)
    return PARTS[part] + quantity_names(problem)[quantity]


def _replicates_agree(problem: Problem, population: ParticlePopulation, modes: Modes) -> bool:
    """Within the modes."""
    particles = population.particles
    columns = modes.standardised(particles.z, quantities(problem, particles, population.level))
    named = {str(place): column for place, column in enumerate(columns.T)}
    found = diagnostics.diagnose(named, population.replicate, origins(particles.z))
    wanted = min(WANTED_ESS_IF_SMALL if problem.is_small else WANTED_ESS, len(particles) / 3)
    return all(diagnosis.ess >= wanted and diagnosis.rhat <= diagnostics.LARGEST_RHAT for diagnosis in found)
