"""Subset search (Au and Beck 2001): move a population into the constraints by lowering the miss that is tolerated.

The product of the shares that survive each level estimates the acceptance rate.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Control
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem
from hivcal.inference.results import Accepted, StageRecord, stage_records
from hivcal.inference.sampler import Goal, PopulationSampler, SamplerState
from hivcal.inference.search.lhs import count_rejections
from hivcal.inference.smc.population import ParticlePopulation
from hivcal.inference.smc.tuning import remedy, tuned
from hivcal.inference.weights import Estimate
from hivcal.inputs.study.settings import SubsetSettings

STALL_LEVELS, STALL_PROGRESS = 5, 0.03  # a search has stalled if so many levels cut the miss by less than this share
REMEDY = "Try particles = 400 under [subset] in the study file."


@dataclass(frozen=True)
class Search:
    accepted: Accepted
    z: np.ndarray  # the accepted draws, in probit coordinates
    first_draws: int
    rejections: np.ndarray  # among the first draws, which come from the prior
    closest: np.ndarray  # the draw with the smallest miss, if any could be simulated
    history: list[StageRecord]


def subset_search(
    problem: Problem, size: int, settings: SubsetSettings, control: Control, must_equilibrate: bool = True
) -> Search:
    """Find `size` accepted draws, or fewer if the search stalls or its budget runs out."""
    settings = tuned(settings, problem)
    # The first draws are all there is to report, so only the count of simulations limits them, and not the clock.
    each = int(min(settings.particles, max((control.max_simulations - control.simulations) / settings.replicates, 0)))
    z = control.stream("prior").standard_normal((each * settings.replicates, problem.dimensions))
    first = control.evaluator(problem).evaluate(z)
    control.simulations += len(first)

    replicates = [first[index * each : (index + 1) * each] for index in range(settings.replicates)]
    population = ParticlePopulation.of(replicates, Level(tolerance=math.inf), Estimate(0, 0))
    state = SamplerState(Goal(Level(), size, must_equilibrate), population)
    sampler = PopulationSampler("subset", partial(_next_level, settings.survival), settings, partial(_judged, problem))
    if each == settings.particles:
        state = sampler.run(problem, state, control)
    else:
        control.stopped_by = "--max-simulations"

    draws, replicate = state.draws()
    if state.population.is_single_precision:  # it stopped early
        draws[draws.accepted] = control.evaluator(problem).evaluate(draws.z[draws.accepted])
    found, replicate = draws[draws.accepted], replicate[draws.accepted]
    diagnoses = sampler.diagnose(found, replicate) if len(found) else []
    ess = min((diagnosis.ess for diagnosis in diagnoses), default=1.0)
    faults = _faults(state, diagnoses, len(found), control, remedy(settings, "subset")) if len(found) else []
    size, rate, check = min(size, len(found)), _log_rate(state, each), state.check
    accepted = Accepted(
        found.log_likelihood[:size],
        replicate[:size],
        rate.value,
        rate.error,
        diagnostics.thinned(ess, len(found), size) if size else 0.0,
        faults,
        check.summary() if check else None,
        check.modes.of(found.z[:size]) if check else None,
    )
    nearest = np.argsort(draws.miss, kind="stable")[:1]
    return Search(
        accepted,
        found.z[:size],
        len(first),
        count_rejections(problem, first),
        draws.z[nearest[np.isfinite(draws.miss[nearest])]],
        stage_records("subset", [state.history]),
    )


def _log_rate(state: SamplerState, each: int) -> Estimate:
    if state.check:
        return state.log_evidence
    population = state.population
    shares = np.bincount(population.replicate, population.particles.accepted, len(population.log_masses)) / max(each, 1)
    with np.errstate(divide="ignore"):
        return Estimate(*weights.pooled(population.log_masses + np.log(shares)))


def _next_level(survival: float, state: SamplerState) -> tuple[Level, np.ndarray] | None:
    miss = state.population.particles.miss
    # Just under the first miss that doesn't survive, which makes the product of the shares unbiased.
    first_lost = np.sort(miss)[int(survival * len(miss))]
    tolerance = min(math.nextafter(first_lost, 0) if first_lost > miss.min() else first_lost, sys.float_info.max)
    earlier = float(state.history[-STALL_LEVELS]["tolerance"]) if len(state.history) >= STALL_LEVELS else math.inf
    if miss.min() == math.inf or (tolerance > (1 - STALL_PROGRESS) * earlier):
        return None
    return Level(tolerance), np.where(miss <= tolerance, 0.0, -np.inf)


def _judged(problem: Problem, draws: Particles) -> dict[str, np.ndarray]:
    names = [*problem.names, *(term.label for term in problem.terms)]
    return dict(zip(names, np.hstack([draws.z, draws.values]).T, strict=True))


def _faults(
    state: SamplerState, diagnoses: list[diagnostics.Diagnosis], found: int, control: Control, fix: str
) -> list[str]:
    if control.stopped_by:
        return [f"{control.stopped_by} stopped the search early. Raise it."]
    if state.has_stalled or state.population.lost_replicates > len(state.population.log_masses) / 4:
        return [f"Many of the search's replicates stalled outside the constraints. {fix}"]
    return state.faults(fix) or diagnostics.faults_of(diagnoses, found, state.goal.size, fix)
