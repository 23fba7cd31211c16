"""Gauss-Newton optimisation from many starts at once, to see where else the posterior has mass.

Each run has the prior re-centred on its own start (Oliver et al. 1996). So it stays where it began along whatever the
data don't feel, on its own side of any switch, and isn't drawn into the neck of a funnel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian, half_square
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

GRADIENT_STEP, CURVATURE_STEP = 1e-5, 3e-4
WALL_HARDNESS = 10.0  # a miss of one width counts as so many standard deviations
LONGEST_STEP = 2.0  # along any axis
STEP_LENGTHS = np.array([2, 1, 0.4, 0.15, 0.05, 0.01, 2e-3, 3e-4])
QUICK_PROGRESS = 0.2  # the share of the way left, above which Gauss-Newton steps do best (Fletcher and Xu 1987)
LEAST_PROGRESS, PATIENCE = 0.1, 3  # a run ends after so many steps in a row that gain less log density


@dataclass(frozen=True)
class Optimum:
    """A Gaussian on it with the curvature there, and the log mass that Laplace's approximation gives."""

    gaussian: Gaussian
    log_likelihood: float
    log_mass: float
    centre: np.ndarray  # of the run's prior


def simulations_a_step(dimensions: int) -> int:
    return dimensions + len(STEP_LENGTHS)


@np.errstate(all="ignore")
def optimise(
    evaluator: Evaluator, starts: Particles, level: Level, curvature: np.ndarray, best: float, most_steps: int
) -> list[Optimum]:
    """`curvature` is the likelihood's by term, and `best` the highest log-likelihood that is known."""
    problem, (count, dimensions) = evaluator.problem, starts.z.shape
    here, centres = Particles.join([starts]), starts.z
    costs = _cost(problem, here, centres, level)
    hessians = np.tile(np.eye(dimensions), (count, 1, 1))
    gradients, steps = np.zeros((2, count, dimensions))
    is_quick, idle_steps = np.ones(count, bool), np.where(np.isfinite(costs), 0, PATIENCE)
    for _ in range(most_steps):
        if not len(rows := np.flatnonzero(idle_steps < PATIENCE)):
            break
        gradient, gauss_newton = _slopes(evaluator, here[rows], centres[rows], level, curvature)
        updated = _bfgs(hessians[rows], steps[rows], gradient - gradients[rows])
        hessians[rows], gradients[rows] = np.where(is_quick[rows, None, None], gauss_newton, updated), gradient

        directions = -np.linalg.solve(_definite(hessians[rows]), gradient[:, :, None])[:, :, 0]
        directions /= np.maximum(abs(directions).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        along = here.z[rows, None] + STEP_LENGTHS[:, None] * directions[:, None]
        tried = evaluator.evaluate(along.reshape(-1, dimensions))
        tried_costs = _cost(problem, tried, np.repeat(centres[rows], len(STEP_LENGTHS), axis=0), level)
        chosen = tried_costs.reshape(len(rows), -1).argmin(axis=1) + len(STEP_LENGTHS) * np.arange(len(rows))
        gains = np.maximum(costs[rows] - tried_costs[chosen], 0)

        way_left = np.maximum(costs[rows] + level.power * best, 0) + dimensions
        is_quick[rows] = (gains > QUICK_PROGRESS * way_left) | (gains == 0)
        idle_steps[rows] = np.where(gains < LEAST_PROGRESS, idle_steps[rows] + 1, 0)
        steps[rows] = np.where(gains[:, None] > 0, tried.z[chosen] - here.z[rows], 0)
        here[rows[gains > 0]], costs[rows] = tried[chosen[gains > 0]], costs[rows] - gains
    ended = np.flatnonzero(np.isfinite(costs))
    return [_optimum(here[row : row + 1], centres[row], costs[row], hessians[row]) for row in ended]


@np.errstate(all="ignore")
def with_full_hessian(evaluator: Evaluator, optimum: Optimum, level: Level) -> Optimum:
    """With its curvature measured in full, which takes about as many simulations as the dimension squared."""
    z, unit = optimum.gaussian.mean, CURVATURE_STEP * np.eye(len(optimum.centre))
    one, other = np.triu_indices(len(z))
    steps = np.vstack([unit, unit[one] + unit[other]])
    points = evaluator.evaluate(np.vstack([z, z + steps, z - steps]))
    here, *beside = _cost(evaluator.problem, points, optimum.centre, level)
    bends = _tamed((np.reshape(beside, (2, -1)).sum(axis=0) - 2 * here) / CURVATURE_STEP**2)
    along_axes, hessian = bends[: len(z)], np.empty((len(z), len(z)))
    hessian[one, other] = hessian[other, one] = (bends[len(z) :] - along_axes[one] - along_axes[other]) / 2
    return _optimum(points[:1], optimum.centre, here, hessian)


def _cost(problem: Problem, points: Particles, centres: np.ndarray, level: Level) -> np.ndarray:
    cost = half_square(points.z - centres) + half_square(WALL_HARDNESS * problem.counted_misses(points.values))
    if level.power:
        cost -= level.power * points.log_likelihood
    return np.where(np.isfinite(cost) & np.isfinite(points.miss), cost, np.inf)


def _slopes(
    evaluator: Evaluator, here: Particles, centres: np.ndarray, level: Level, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost's gradients, and its Gauss-Newton Hessians."""
    problem, (count, dimensions) = evaluator.problem, here.z.shape
    beside = evaluator.evaluate((here.z[:, None] + GRADIENT_STEP * np.eye(dimensions)).reshape(-1, dimensions))
    rises = _cost(problem, beside, np.repeat(centres, dimensions, axis=0), level).reshape(count, dimensions)
    rises -= _cost(problem, here, centres, level)[:, None]
    shifts = problem.linked(beside.values).reshape(count, dimensions, -1) - problem.linked(here.values)[:, None]
    walls = np.where(problem.counted_misses(here.values) > 0, (WALL_HARDNESS / problem.widths) ** 2, 0)
    jacobians = _tamed(shifts / GRADIENT_STEP * np.sqrt(level.power * curvature + walls)[:, None])
    return _tamed(rises / GRADIENT_STEP), np.eye(dimensions) + jacobians @ jacobians.transpose(0, 2, 1)


def _tamed(slopes: np.ndarray) -> np.ndarray:
    return np.where(abs(slopes) < 1e30, slopes, 0)


def _bfgs(hessians: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    expected = np.einsum("nij,nj->ni", hessians, steps)
    seen, foreseen = np.einsum("ni,ni->n", changes, steps), np.einsum("ni,ni->n", expected, steps)
    update = changes[:, :, None] * (changes / seen[:, None])[:, None]
    update -= expected[:, :, None] * (expected / foreseen[:, None])[:, None]
    is_sound = (seen > 1e-10) & (foreseen > 1e-10) & np.isfinite(update).all(axis=(1, 2))
    return np.where(is_sound[:, None, None], hessians + update, hessians)


def _definite(hessians: np.ndarray) -> np.ndarray:
    """Rounding can swallow the prior's part of a very stiff matrix."""
    largest = np.einsum("nii->ni", hessians).max(axis=1)
    return hessians + 1e-12 * largest[:, None, None] * np.eye(hessians.shape[1])


def _optimum(end: Particles, centre: np.ndarray, cost: float, hessian: np.ndarray) -> Optimum:
    """Under the true prior, the gradient at the end of a run is the run's own centre."""
    z, gaussian = end.z[0], Gaussian.with_precision(end.z[0], hessian)
    pull = centre @ gaussian.axes * gaussian.sds
    log_peak = -cost + (np.sum((z - centre) ** 2) - z @ z + pull @ pull) / 2
    return Optimum(gaussian, float(end.log_likelihood[0]), float(log_peak + np.log(gaussian.sds).sum()), centre)
