"""Optimises from as many draws of the prior as can be afforded."""

from __future__ import annotations

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.optimisation import WALL_HARDNESS, Optimum, optimise, simulations_a_step
from hivcal.inference.gaussian import Gaussian, half_square
from hivcal.inference.geometry.stiffness import likelihood_curvature
from hivcal.inference.particles import Level, Particles, to_cube
from hivcal.inference.problem import Problem

LEAST_MICROSECONDS, MOST_MICROSECONDS = 0.25e6, 5e6  # in all, as the dimension rises from 9
MOST_MICROSECONDS_IF_LARGE = 2.5e6
FEWEST_STARTS, STARTS_AT_ONCE, MOST_STARTS_AN_AXIS = 4, 256, 100
MOST_STEPS, MOST_STEPS_IF_LARGE = 80, 30
DRAWS_FOR_EACH_START = 64


def find_optima(
    evaluator: Evaluator, known: list[Particles], level: Level, rng: np.random.Generator
) -> tuple[list[Optimum], int]:
    """And the number of starts. `known` has the particles of each mode."""
    problem, budget, particles = evaluator.problem, evaluator.budget, Particles.join(known)
    dimensions = problem.dimensions
    microseconds = np.clip(LEAST_MICROSECONDS * (dimensions / 9) ** 3, LEAST_MICROSECONDS, MOST_MICROSECONDS)
    if not problem.is_small:
        microseconds = min(microseconds, MOST_MICROSECONDS_IF_LARGE)
    first, last = budget.spent, budget.spent + microseconds / problem.microseconds
    most_steps = MOST_STEPS if problem.is_small else MOST_STEPS_IF_LARGE
    curvature = likelihood_curvature(problem, particles) if level.power else np.zeros(len(problem.terms))
    best = float(particles.log_likelihood.max()) if level.power else 0.0
    optima: list[Optimum] = []
    started, count = 0, max(int((last - first) / simulations_a_step(dimensions) / most_steps), FEWEST_STARTS)
    while count >= FEWEST_STARTS:
        count = min(count, STARTS_AT_ONCE)
        if len(starts := _starts(evaluator, count, known, level, rng)):
            optima += optimise(evaluator, starts, level, curvature, best, most_steps)
        started += count
        affordable = int((last - budget.spent) / (budget.spent - first) * started)
        count = min(affordable, MOST_STARTS_AN_AXIS * dimensions - started)
    return optima, started


def _starts(
    evaluator: Evaluator, count: int, known: list[Particles], level: Level, rng: np.random.Generator
) -> Particles:
    """A third are plain draws of the prior. Of many more, a third are the best, and a third the most surprising."""
    drawn = evaluator.evaluate(rng.standard_normal((DRAWS_FOR_EACH_START * count, evaluator.problem.dimensions)))
    drawn = drawn[np.isfinite(drawn.miss) & np.isfinite(drawn.log_likelihood if level.power else drawn.miss)]
    depths = (WALL_HARDNESS * drawn.miss) ** 2 / 2
    if level.power:
        depths += np.maximum(max(mode.log_likelihood.max() for mode in known) - drawn.log_likelihood, 0)
    # A draw is surprising if it fits better than its distance from the known modes explains.
    distances = np.min([_distances(evaluator.problem, mode.z, drawn.z) for mode in known], axis=0)
    orders = np.column_stack([np.arange(len(drawn)), np.argsort(depths), np.argsort(depths / distances)])
    return drawn[np.array(list(dict.fromkeys(orders.ravel()))[:count], int)]


def _distances(problem: Problem, of_mode: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Squared, in the mode's standard deviations. Bounded parameters keep their own scale, which probits distort."""
    mode, points = (np.where(np.isfinite(problem.log_offsets), to_cube(each), each) for each in (of_mode, z))
    return 2 * half_square(Gaussian.fitted_to(mode).whiten(points))
