"""A Gaussian near the level being sampled, to shape the moves.

It is never the population's own mean and covariance: in many dimensions, moves shaped by those shrink the population
step by step, with no sign of trouble. Instead each term is regressed on the coordinates, and the prior is cut by that
linear model through expectation propagation (Minka 2001). A direction that no term feels keeps the prior's width.
"""

import numpy as np

from hivcal.inference.gaussian import Gaussian
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

GRID = np.linspace(-0.5, 1.5, 161)[:, None]  # for each term's integrals, in units of the population's range
ITERATIONS, DAMPING = 25, 0.3
HARD = 1e4  # the penalty for a unit of miss that stands in for a wall


def fit_guide(problem: Problem, particles: Particles, level: Level) -> Gaussian:
    z, dimensions = particles.z, problem.dimensions
    with np.errstate(all="ignore"):
        linked = problem.linked(particles.values)
        low, span = linked.min(axis=0), np.ptp(linked, axis=0)
        grid = low + span * GRID
        log_potentials = _log_potentials(problem, particles, level, grid)
    is_felt = np.isfinite(span) & (span > 1e-12) & (log_potentials.max(axis=0) > log_potentials.min(axis=0))

    design = np.column_stack([np.ones(len(z)), z])
    scaled = (linked[:, is_felt] - low[is_felt]) / span[is_felt]
    coefficients = np.linalg.solve(design.T @ design + 1e-8 * np.eye(dimensions + 1), design.T @ scaled)
    distinct = len(np.unique(z[:, :1]))
    noise = np.mean((scaled - design @ coefficients) ** 2, axis=0) * distinct / max(distinct - dimensions - 1, 1)
    return _propagate(coefficients[1:], noise, GRID - coefficients[0], log_potentials[:, is_felt])


def _log_potentials(problem: Problem, particles: Particles, level: Level, grid: np.ndarray) -> np.ndarray:
    """Each term's factor in the level's density, at each value of the grid."""
    # A limit on the summed miss acts on each term like an exponential penalty, whose rate is that at which the
    # population thins out below the limit.
    rate = 1 / max(np.mean(min(level.tolerance, particles.miss.max()) - particles.miss), 1 / HARD)
    values = problem.unlinked(grid)
    log_potentials = -rate * problem.misses(values)
    return log_potentials + level.power * problem.log_densities(values) if level.power else log_potentials


def _propagate(slopes: np.ndarray, noise: np.ndarray, grid: np.ndarray, log_potentials: np.ndarray) -> Gaussian:
    """Term j is slopes[:, j] . z plus normal noise. Its potential is replaced by exp(shift s - precision s^2 / 2)."""
    identity = np.eye(len(slopes))
    precision, shift = np.zeros(len(noise)), np.zeros(len(noise))
    blur = (GRID[1] - GRID[0]) ** 2
    for _ in range(ITERATIONS):
        spread = np.linalg.solve(identity + (slopes * precision) @ slopes.T, slopes)
        with np.errstate(all="ignore"):
            variance, mean = np.sum(slopes * spread, axis=0), (spread @ shift) @ slopes
            cavity_variance = 1 / (1 / variance - precision)
            cavity_mean, cavity_variance = cavity_variance * (mean / variance - shift), cavity_variance + noise + blur

            log_tilted = log_potentials - (grid - cavity_mean) ** 2 / (2 * cavity_variance)
            tilted = np.exp(log_tilted - log_tilted.max(axis=0))
            tilted_mean = np.sum(tilted * grid, axis=0) / tilted.sum(axis=0)
            tilted_variance = np.sum(tilted * (grid - tilted_mean) ** 2, axis=0) / tilted.sum(axis=0) + blur / 12

            gain = np.maximum(1 / tilted_variance - 1 / cavity_variance, 0)
            pull = tilted_mean * (gain + 1 / cavity_variance) - cavity_mean / cavity_variance
            wanted = np.array([gain, pull]) / (1 + gain * noise)
        is_sound = np.isfinite(wanted).all(axis=0) & (cavity_variance > 0)
        precision, shift = (precision, shift) + DAMPING * np.where(is_sound, wanted - (precision, shift), 0)
    total = identity + (slopes * precision) @ slopes.T
    return Gaussian.with_precision(np.linalg.solve(total, slopes @ shift), total)
