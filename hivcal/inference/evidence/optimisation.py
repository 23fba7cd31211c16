"""Gauss-Newton optimisation from many starts at once, to see where else the posterior has mass.

Each run has the prior re-centred on its own start (Oliver et al. 1996). So it stays where it began along whatever the
data don't inform, on its own side of any switch, and isn't drawn into the neck of a funnel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.gaussian import Gaussian, half_square
from hivcal.inference.jacobian import hessian, jacobian
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

GRADIENT_STEP, CURVATURE_STEP = 1e-5, 1e-4
WALL_HARDNESS = 10.0  # a miss of one width counts as so many standard deviations
LONGEST_STEP = 2.0  # along any axis
STEP_LENGTHS = np.array([2, 1, 0.4, 0.15, 0.05, 0.01, 2e-3, 3e-4])
LEAST_PROGRESS, PATIENCE = 0.1, 3  # a run ends after so many steps in a row that gain less log density


@dataclass(frozen=True)
class Optimum:
    """A Gaussian on it with the curvature there, and the log mass that Laplace's approximation gives."""

    gaussian: Gaussian
    log_likelihood: float
    log_mass: float
    centre: np.ndarray  # of the run's prior


def simulations_a_step(dimensions: int) -> int:
    return 1 + dimensions + len(STEP_LENGTHS)


@np.errstate(all="ignore")
def optimise(
    evaluator: Evaluator, starts: Particles, level: Level, curvature: np.ndarray, most_steps: int
) -> list[Optimum]:
    """`curvature` is the likelihood's, by term."""
    problem, (count, dimensions) = evaluator.problem, starts.z.shape
    here, centres = Particles.join([starts]), starts.z
    costs = _cost(problem, here, centres, level)
    hessians = np.tile(np.eye(dimensions), (count, 1, 1))
    idle_steps = np.where(np.isfinite(costs), 0, PATIENCE)
    for _ in range(most_steps):
        if not len(rows := np.flatnonzero(idle_steps < PATIENCE)):
            break
        gradients, hessians[rows] = _gauss_newton(evaluator, here[rows], centres[rows], level, curvature)
        directions = -np.linalg.solve(hessians[rows], gradients[:, :, None])[:, :, 0]
        directions /= np.maximum(abs(directions).max(axis=1, keepdims=True) / LONGEST_STEP, 1)
        along = here.z[rows, None] + STEP_LENGTHS[:, None] * directions[:, None]
        tried = evaluator.evaluate(along.reshape(-1, dimensions))
        tried_costs = _cost(problem, tried, np.repeat(centres[rows], len(STEP_LENGTHS), axis=0), level)
        chosen = tried_costs.reshape(len(rows), -1).argmin(axis=1) + len(STEP_LENGTHS) * np.arange(len(rows))
        gains = np.maximum(costs[rows] - tried_costs[chosen], 0)
        idle_steps[rows] = np.where(gains < LEAST_PROGRESS, idle_steps[rows] + 1, 0)
        here[rows[gains > 0]], costs[rows] = tried[chosen[gains > 0]], costs[rows] - gains
    ended = np.flatnonzero(np.isfinite(costs))
    return [_optimum(here[row : row + 1], centres[row], costs[row], hessians[row]) for row in ended]


@np.errstate(all="ignore")
def with_full_hessian(evaluator: Evaluator, optimum: Optimum, level: Level) -> Optimum:
    """Gauss-Newton's is far off where the terms aren't near linear, which hides the peak of `spike-in-slab-5`."""

    def cost(z: np.ndarray) -> np.ndarray:
        return _cost(evaluator.problem, evaluator.evaluate(z), optimum.centre, level)

    z = optimum.gaussian.mean
    end = evaluator.evaluate(z[None])
    (end_cost,) = _cost(evaluator.problem, end, optimum.centre, level)
    return _optimum(end, optimum.centre, end_cost, hessian(cost, z, CURVATURE_STEP))


def _cost(problem: Problem, points: Particles, centres: np.ndarray, level: Level) -> np.ndarray:
    cost = half_square(points.z - centres) + half_square(WALL_HARDNESS * problem.counted_misses(points.values))
    if level.power:
        cost -= level.power * points.log_likelihood
    return np.where(np.isfinite(cost) & np.isfinite(points.miss), cost, np.inf)


def _gauss_newton(
    evaluator: Evaluator, here: Particles, centres: np.ndarray, level: Level, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost's gradients, and its Gauss-Newton Hessians."""
    problem = evaluator.problem

    def cost_and_values(z: np.ndarray) -> np.ndarray:
        found = evaluator.evaluate(z)
        costs = _cost(problem, found, np.repeat(centres, len(z) // len(centres), axis=0), level)
        return np.column_stack([costs, problem.linked(found.values)])

    _, slopes = jacobian(cost_and_values, here.z, GRADIENT_STEP)
    walls = np.where(problem.counted_misses(here.values) > 0, (WALL_HARDNESS / problem.widths) ** 2, 0)
    weighted = slopes[:, :, 1:] * np.sqrt(level.power * curvature + walls)[:, None]
    of_data = weighted @ weighted.transpose(0, 2, 1)
    of_prior = 1 + 1e-12 * of_data.max(axis=(1, 2), keepdims=True)  # which rounding mustn't swallow
    return slopes[:, :, 0], of_data + of_prior * np.eye(problem.dimensions)


def _optimum(end: Particles, centre: np.ndarray, cost: float, curvatures: np.ndarray) -> Optimum:
    """Under the true prior, the gradient at the end of a run is the run's own centre."""
    z, gaussian = end.z[0], Gaussian.with_precision(end.z[0], curvatures)
    pull = centre @ gaussian.axes * gaussian.sds
    log_peak = -cost + (np.sum((z - centre) ** 2) - z @ z + pull @ pull) / 2
    return Optimum(gaussian, float(end.log_likelihood[0]), float(log_peak + np.log(gaussian.sds).sum()), centre)
