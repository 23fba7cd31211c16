"""Subset search (Au and Beck 2001): walk populations into the constraints by lowering the miss that is tolerated.

The product of the shares that survive each level estimates the acceptance rate.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np

from hivcal.inference import diagnostics, weights
from hivcal.inference.control import Control, Meter, run_stages
from hivcal.inference.lhs import count_rejections
from hivcal.inference.particles import Level, Particles, to_cube
from hivcal.inference.problem import Problem
from hivcal.inference.results import Accepted, Record, stage_records
from hivcal.inference.walk import Walker, interleave, rounds_for, take_stage
from hivcal.inputs.settings import SubsetSettings

STALL_LEVELS, STALL_PROGRESS = 5, 0.03  # a search has stalled if so many levels cut the miss by less than this share
REMEDY = "Raise particles or max_sweeps, or lower correlation, under [subset] in the study file."


@dataclass(frozen=True)
class Search:
    accepted: Accepted
    points: np.ndarray
    first_draws: int
    rejections: np.ndarray  # among the first draws, which come from the prior
    closest: np.ndarray  # each replicate's draw with the smallest miss, in probit coordinates
    history: list[Record]


def subset_search(problem: Problem, size: int, settings: SubsetSettings, control: Control) -> Search:
    """Find `size` accepted draws, or fewer if the search stalls or its budget runs out."""
    population = settings.population(problem.dimensions)
    # The first draws are all there is to report, so only the count of simulations limits them, and not the clock.
    first = int(min(population, max((control.max_simulations - control.simulations) / settings.replicates, 0)))
    streams = [control.stream("prior", replicate) for replicate in range(settings.replicates)]
    starts = list(control.map(partial(_draw_from_prior, problem, first), streams))
    control.simulations += first * len(starts)

    rounds = rounds_for(size, settings, problem.dimensions)
    walkers = [Walker(start, Level(tolerance=math.inf), Level(), rounds) for start in starts]
    if first == population:
        stage = partial(take_stage, partial(_next_level, settings.survival), settings)
        walkers = run_stages(problem, control, "subset", walkers, stage)
    else:
        control.stopped_by = "--max-simulations"

    found, replicate = interleave([draws[draws.accepted] for draws in (walker.draws for walker in walkers)])
    shares = [np.count_nonzero(walker.particles.accepted) / max(first, 1) for walker in walkers]
    log_rates = [w.log_mass + math.log(share) if share else -math.inf for w, share in zip(walkers, shares, strict=True)]
    log_rate, log_error = weights.pooled(np.array(log_rates))
    ess, faults = _judge(problem, found, replicate, walkers, log_error, control)
    size = min(size, len(found))
    ess = diagnostics.thinned(ess, len(found), size) if size else 0.0
    return Search(
        Accepted(found.log_likelihood[:size], replicate[:size], log_rate, log_error, ess, faults),
        to_cube(found.z[:size]),
        first * len(starts),
        count_rejections(problem, Particles.join(starts)),
        np.array([w.particles.z[w.particles.miss.argmin()] for w in walkers if np.isfinite(w.particles.miss).any()]),
        stage_records("subset", (walker.history for walker in walkers)),
    )


def _draw_from_prior(problem: Problem, count: int, rng: np.random.Generator) -> Particles:
    return Meter(problem).evaluate(rng.standard_normal((count, problem.dimensions)))


def _next_level(survival: float, walker: Walker) -> tuple[Level, np.ndarray] | None:
    miss = walker.particles.miss
    # Just under the first miss that doesn't survive, which makes the product of the shares unbiased.
    first_lost = np.sort(miss)[int(survival * len(miss))]
    tolerance = min(math.nextafter(first_lost, 0) if first_lost > miss.min() else first_lost, sys.float_info.max)
    earlier = float(walker.history[-STALL_LEVELS]["tolerance"]) if len(walker.history) >= STALL_LEVELS else math.inf
    if miss.min() == math.inf or (tolerance > (1 - STALL_PROGRESS) * earlier):
        return None
    return Level(tolerance), np.where(miss <= tolerance, 0.0, -np.inf)


def _judge(
    problem: Problem, found: Particles, replicate: np.ndarray, walkers: list[Walker], log_error: float, control: Control
) -> tuple[float, list[str]]:
    """The effective size of what was found, and any reason not to trust it."""
    if not len(found):
        return 0.0, []
    origin = np.unique(found.z, axis=0, return_inverse=True)[1]
    quantities = {f"dimension {axis + 1}": column for axis, column in enumerate(found.z.T)}
    quantities |= {term.label: column for term, column in zip(problem.terms, found.values.T, strict=True)}
    diagnoses = diagnostics.diagnose(quantities, replicate, origin)
    if control.stopped_by:
        faults = [f"{control.stopped_by} stopped the search early. Raise it."]
    elif stuck := sum(walker.is_stuck for walker in walkers):
        faults = [f"{stuck} of the search's {len(walkers)} replicates stalled outside the constraints. {REMEDY}"]
    else:
        faults = diagnostics.faults_of(diagnoses, REMEDY) or diagnostics.uncertain("acceptance rate", log_error, REMEDY)
    return min((diagnosis.ess for diagnosis in diagnoses), default=1.0), faults
