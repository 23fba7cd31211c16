"""How sharply a level's density falls as each term's linked value shifts alone."""

from __future__ import annotations

import numpy as np

from hivcal.inference.columns import at_rows
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

WALL_STIFFNESS = 4.0  # of a constraint that a shift of half an sd makes every particle miss
MOST_PARTICLES = 512
FEWEST_FOR_A_JOINT_LIKELIHOOD, MOST_FOR_A_JOINT_LIKELIHOOD, MOST_SHIFTED_VALUES = 4, 48, 4_000_000
LARGEST_FALL = 10.0


@np.errstate(all="ignore")
def term_stiffness(problem: Problem, particles: Particles, level: Level) -> np.ndarray:
    particles = particles[:: max(len(particles) // MOST_PARTICLES, 1)]
    linked = problem.linked(particles.values)
    shift = linked.std(axis=0) / 2
    below, above = problem.unlinked(linked - shift), problem.unlinked(linked + shift)
    room = level.tolerance - particles.miss[:, None] + problem.counted_misses(particles.values)
    lost = np.mean(problem.counted_misses(below) > room, axis=0) + np.mean(problem.counted_misses(above) > room, axis=0)
    stiffness = WALL_STIFFNESS * lost / 4
    if level.power:
        falls = [np.minimum(level.power * fall, LARGEST_FALL) for fall in _falls(problem, linked, shift)]
        curvature, slope = falls[0] + falls[1], (falls[0] - falls[1]) / 2
        stiffness += np.maximum(curvature.mean(axis=0), np.mean(slope**2, axis=0))
    return stiffness / shift**2


@np.errstate(all="ignore")
def likelihood_curvature(problem: Problem, particles: Particles) -> np.ndarray:
    """By term, near these particles."""
    linked = problem.linked(particles.values[:: max(len(particles) // MOST_PARTICLES, 1)])
    shift = linked.std(axis=0) / 2
    below, above = _falls(problem, linked, shift)
    return np.nan_to_num(np.median(below + above, axis=0) / shift**2, posinf=0, neginf=0).clip(0)


def _falls(problem: Problem, linked: np.ndarray, shift: np.ndarray) -> list[np.ndarray]:
    """By particle and term, the fall in the log-likelihood with a shift down, and with a shift up."""
    smooth = problem.smooth_log_likelihood(linked)
    if smooth is None:
        here = problem.log_densities(problem.unlinked(linked))
        return [here - problem.log_densities(problem.unlinked(linked + sign * shift)) for sign in (-1, 1)]
    count = np.clip(MOST_SHIFTED_VALUES // len(shift) ** 2, FEWEST_FOR_A_JOINT_LIKELIHOOD, MOST_FOR_A_JOINT_LIKELIHOOD)
    some = linked[:: max(len(linked) // count, 1)].astype(np.float32)
    here, shifts = at_rows(smooth, some)[0], np.diag(shift).astype(np.float32)
    return [here[:, None] - [at_rows(smooth, values + sign * shifts)[0] for values in some] for sign in (-1, 1)]
