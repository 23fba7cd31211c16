"""Optimises from as many draws of the prior as can be afforded."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hivcal.inference.control import Evaluator
from hivcal.inference.evidence.optimisation import WALL_HARDNESS, Optimum, optimise, simulations_a_step
from hivcal.inference.gaussian import Gaussian, half_square, to_cube
from hivcal.inference.geometry.stiffness import likelihood_curvature
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

# In all, as the dimension rises from 9. It takes about 800 starts to find the second mode of `bimodal-20`.
LEAST_MICROSECONDS, MOST_MICROSECONDS = 0.25e6, 5e6
MOST_MICROSECONDS_IF_LARGE = 2.5e6
FEWEST_STARTS, STARTS_AT_ONCE, MOST_STARTS_AN_AXIS = 4, 256, 100
MOST_STEPS, MOST_STEPS_IF_LARGE = 80, 30
DRAWS_FOR_EACH_START = 64
# No slope leads to a needle, so a draw has to hit it: one in 45,000 does in `needle-4`. That is hopeless in many
# dimensions, and takes few draws in one or two.
NEEDLE_DIMENSIONS, NEEDLE_MICROSECONDS, NEEDLE_DRAWS_AN_AXIS = 8, 3e6, 200
NEEDLE_STARTS, DRAWS_AT_ONCE = 48, 32_768
EFFORT_IF_BLIND = 5
WAY_LEFT, NEAR = 0.1, 10.0  # a share of the way; in the log-likelihood
WIDENING = 1.5  # of the particles' spread, for draws around them


class MultiStart(NamedTuple):
    optima: list[Optimum]
    starts: int
    is_blind: bool  # none came near the particles' fit, so their finding nothing better is no comfort


def find_optima(evaluator: Evaluator, known: list[Particles], level: Level, rng: np.random.Generator) -> MultiStart:
    """`known` has the particles of each mode. Only a small problem gets enough starts to be called blind."""
    problem, budget, particles = evaluator.problem, evaluator.budget, Particles.join(known)
    curvature = likelihood_curvature(problem, particles) if level.power else np.zeros(len(problem.terms))
    most_steps = MOST_STEPS if problem.is_small else MOST_STEPS_IF_LARGE
    allowed, first = _microseconds_allowed(problem) / problem.microseconds, budget.spent
    optima: list[Optimum] = []
    started, best_start, is_blind = 0, -np.inf, False
    count = max(int(allowed / simulations_a_step(problem.dimensions) / most_steps), FEWEST_STARTS)
    while count >= FEWEST_STARTS:
        count = min(count, STARTS_AT_ONCE)
        drawn = evaluator.evaluate(rng.standard_normal((DRAWS_FOR_EACH_START * count, problem.dimensions)))
        optima += optimise(evaluator, _promising(problem, drawn, count, known, level), level, curvature, most_steps)
        started, best_start = started + count, max(best_start, drawn.log_likelihood.max())
        is_blind = bool(level.power) and problem.is_small and not _comes_near(optima, best_start, particles)
        affordable = int(started * allowed * (EFFORT_IF_BLIND if is_blind else 1) / (budget.spent - first))
        count = min(affordable, MOST_STARTS_AN_AXIS * problem.dimensions) - started
    if level.power and problem.is_small and problem.dimensions <= NEEDLE_DIMENSIONS:
        optima += optimise(evaluator, _needle_starts(evaluator, known, level, rng), level, curvature, most_steps)
        started += NEEDLE_STARTS  # some lie among the particles, so their coming near those would show nothing
    return MultiStart(optima, started, is_blind)


def _comes_near(optima: list[Optimum], best_start: float, particles: Particles) -> bool:
    """Whether an optimisation has made up most of the way from the best draw to the poorest of the particles."""
    poorest = np.quantile(particles.log_likelihood, 0.01)
    best = max((optimum.log_likelihood for optimum in optima), default=-np.inf)
    return bool(poorest - best <= max(WAY_LEFT * (poorest - best_start), NEAR))


def _microseconds_allowed(problem: Problem) -> float:
    most = MOST_MICROSECONDS if problem.is_small else MOST_MICROSECONDS_IF_LARGE
    return float(np.clip(LEAST_MICROSECONDS * (problem.dimensions / 9) ** 3, LEAST_MICROSECONDS, most))


def _needle_starts(evaluator: Evaluator, known: list[Particles], level: Level, rng: np.random.Generator) -> Particles:
    """The most promising of a great many draws, half from the prior and half from around the particles."""
    problem, around = evaluator.problem, Gaussian.fitted_to(Particles.join(known).z)
    draws = int(min(NEEDLE_MICROSECONDS / problem.microseconds, NEEDLE_DRAWS_AN_AXIS**problem.dimensions))
    starts = known[0][:0]
    for first in range(0, draws, DRAWS_AT_ONCE):
        z = rng.standard_normal((min(DRAWS_AT_ONCE, draws - first), problem.dimensions))
        z[::2] = around.colour(WIDENING * z[::2])
        starts = _promising(problem, Particles.join([starts, evaluator.evaluate(z)]), NEEDLE_STARTS, known, level)
    return starts


def _promising(problem: Problem, drawn: Particles, count: int, known: list[Particles], level: Level) -> Particles:
    """A third are the first of the draws, a third the best, and a third the most surprising.

    A draw is surprising if it fits better than its distance from the known modes explains. Without those, the second
    mode of `bimodal-20` is never found.
    """
    drawn = drawn[np.isfinite(drawn.miss) & np.isfinite(drawn.log_likelihood if level.power else drawn.miss)]
    depths = (WALL_HARDNESS * drawn.miss) ** 2 / 2
    if level.power:
        depths += max(mode.log_likelihood.max() for mode in known) - drawn.log_likelihood
    distances = np.min([_distances(problem, mode.z, drawn.z) for mode in known], axis=0)
    orders = np.column_stack([np.arange(len(drawn)), np.argsort(depths), np.argsort(depths / distances)])
    return drawn[np.array(list(dict.fromkeys(orders[:count].ravel()))[:count], int)]


def _distances(problem: Problem, of_mode: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Squared, in the mode's standard deviations. Bounded parameters keep their own scale, which probits distort."""
    is_bounded, mode, points = np.isfinite(problem.log_offsets), of_mode.copy(), z.copy()
    mode[:, is_bounded], points[:, is_bounded] = to_cube(of_mode[:, is_bounded]), to_cube(z[:, is_bounded])
    return 2 * half_square(Gaussian.fitted_to(mode).whiten(points))
