"""Tempered sequential Monte Carlo (Del Moral et al. 2006): raise the likelihood's power from 0 to 1."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hivcal.inference import weights
from hivcal.inference.control import Control
from hivcal.inference.particles import Level, Particles, origins
from hivcal.inference.problem import Problem
from hivcal.inference.results import Accepted, Fit, stage_records
from hivcal.inference.sampler import Goal, PopulationSampler, SamplerState
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inference.smc.tuning import MOST_PARTICLES, remedy, tuned
from hivcal.inference.weights import Estimate
from hivcal.inputs.study.settings import SmcSettings

POSTERIOR = Level(power=1.0)


def draws_needed(settings: SmcSettings, dimensions: int) -> int:
    return settings.replicates * (settings.particles or MOST_PARTICLES)


def smc(
    problem: Problem,
    start: Accepted,
    z: np.ndarray,
    size: int,
    settings: SmcSettings,
    control: Control,
    judged: Callable[[np.ndarray], Mapping[str, np.ndarray]] | None = None,
) -> Fit:
    """`judged` gives the quantities at some points on which the verdict will rest. The default is the axes."""

    def quantities(draws: Particles) -> Mapping[str, np.ndarray]:
        return judged(draws.z) if judged else dict(zip(problem.names, draws.z.T, strict=True))

    settings, evaluator = tuned(settings, problem), control.evaluator(problem)
    shares = start.shared_among(settings.replicates, settings.particles)
    replicates = [evaluator.evaluate(z[rows]) for rows in shares]
    population = ParticlePopulation.of(replicates, Level(), Estimate(start.log_rate, start.log_rate_error))
    state = SamplerState(Goal(POSTERIOR, size), population)
    if not control.stopped_by:
        sampler = PopulationSampler("smc", partial(_next_level, settings.ess_share), settings, quantities)
        state = sampler.run(problem, state, control)

    found, replicate = state.draws()
    power, check, evidence = state.population.level.power, state.check, state.log_evidence
    if power < 1:
        fix = f"Raise {control.stopped_by or 'max_stages under [smc] in the study file'}."
        faults = [f"The likelihood's power reached only {power:.3g} of 1, so these draws are too spread out. " + fix]
    elif control.stopped_by:
        faults = [f"{control.stopped_by} stopped the last moves early. Raise it."]
    else:
        faults = state.faults(remedy(settings, "smc"))
    return Fit(
        origins(found.z),
        replicate,
        found.z,
        log_evidence=evidence.value if power == 1 else None,
        log_evidence_error=evidence.error if power == 1 else None,
        faults=faults,
        remedy=remedy(settings, "smc"),
        history=stage_records("smc", [state.history]),
        witness=check.summary() if check else None,
        mode=check.modes.of(found.z) if check else None,
    )


def _next_level(ess_share: float, state: SamplerState) -> tuple[Level, np.ndarray] | None:
    particles, power = state.population.particles, state.population.level.power
    log_likelihood = np.where(particles.accepted, particles.log_likelihood, -np.inf)
    if not np.isfinite(log_likelihood).any():
        return None
    rise = weights.largest_rise(log_likelihood, 1 - power, ess_share)
    return POSTERIOR if rise == 1 - power else Level(power=power + rise), rise * log_likelihood
