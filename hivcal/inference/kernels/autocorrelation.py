"""How much particles still depend on where they were."""

from __future__ import annotations

import numpy as np

from hivcal.inference.geometry.modes import Modes
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

FURTHEST = 4.0  # standard deviations, beyond which a stray particle counts for no more
MOST_TERMS = 512  # that are watched, which bounds the memory


def _watched_terms(problem: Problem) -> slice:
    return slice(None, None, 1 + len(problem.terms) // MOST_TERMS)


def quantities(problem: Problem, particles: Particles, level: Level) -> np.ndarray:
    """By particle: what the next level selects on, then the terms' linked values, and then the axes."""
    selected = particles.log_likelihood if level.power else particles.miss
    with np.errstate(all="ignore"):
        terms = _watched_terms(problem)
        columns = np.column_stack([selected, problem.linked(particles.values[:, terms], terms), particles.z])
    return np.nan_to_num(columns).clip(-1e100, 1e100)


def quantity_names(problem: Problem) -> list[str]:
    return ["the likelihood", *(term.label for term in problem.terms[_watched_terms(problem)]), *problem.names]


def scores(problem: Problem, particles: Particles, level: Level, modes: Modes) -> np.ndarray:
    """The `quantities`, standardised within each mode. The modes' shares are left to the evidence check."""
    return modes.standardised(particles.z, quantities(problem, particles, level)).clip(-FURTHEST, FURTHEST)


def autocorrelations(earlier: np.ndarray, now: np.ndarray) -> np.ndarray:
    """For each column of scores. This form is precise even when the moves have been tiny."""
    spread = np.mean(now**2 + earlier**2, axis=0)
    change = np.mean((now - earlier) ** 2, axis=0)
    return np.where(spread > 0, 1 - change / np.maximum(spread, 1e-300), 0)
