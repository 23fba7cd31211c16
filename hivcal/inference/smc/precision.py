"""A slow model is moved in 32 bits while that is accurate enough, and the error is weighed away at the end."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hivcal.inference import screening
from hivcal.inference.control import Evaluator
from hivcal.inference.smc.population import ParticlePopulation

AUDITED = 16  # particles, in each stage


def is_single_precision_enough(population: ParticlePopulation, evaluator: Evaluator, rng: np.random.Generator) -> bool:
    z = rng.choice(population.particles.z, AUDITED)
    exact, single = evaluator.evaluate(z), evaluator.in_single_precision.evaluate(z)
    return screening.agree(evaluator.problem, exact, single, population.level.power)


def made_exact(population: ParticlePopulation, evaluator: Evaluator, rng: np.random.Generator) -> ParticlePopulation:
    if not population.is_single_precision:
        return population
    exact, level = evaluator.evaluate(population.particles.z), population.level
    shift = level.power * (exact.log_likelihood - population.particles.log_likelihood) if level.power else 0.0
    log_weights = np.where(exact.miss <= level.tolerance, shift, -np.inf)
    return replace(population, particles=exact, is_single_precision=False).resampled(level, log_weights, rng)
