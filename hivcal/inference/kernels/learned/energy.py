"""A level's energy (minus its log density) as the surrogate sees it, with the walls softened by its errors."""

from __future__ import annotations

import numpy as np

from hivcal.inference.kernels.learned.compiled import GRID, KERNELS, add_curves, add_walls
from hivcal.inference.kernels.learned.surrogate import Surrogate
from hivcal.inference.particles import Level, Particles
from hivcal.inference.problem import Problem

SOFTNESS = 0.9  # of a wall, in errors of its term
REACH = 8.0  # a likelihood is tabulated over so many standard deviations either way
STEEPEST = 20.0  # a table may always rise by so much in a standard deviation


class Energy:
    """It leaves out the prior's part."""

    def __init__(
        self, problem: Problem, surrogate: Surrogate, particles: Particles, level: Level, least_softness: float
    ) -> None:
        """`least_softness` is in standard deviations of a wall's term. A harder wall needs shorter steps."""
        self._surrogate = surrogate.without_examples
        self._level, self.is_switch = level, np.isfinite(surrogate.switches)
        linked = np.nan_to_num(problem.linked(particles.values))
        middle, sd = linked.mean(axis=0), linked.std(axis=0) + 1e-6
        softness = np.maximum(SOFTNESS * surrogate.errors, least_softness * sd)

        self._alternatives = problem.alternatives
        self._walls, self._curves, self._joint = None, None, None
        if problem.is_constraint.any() and level.tolerance < 1e30:
            hardness = np.where(problem.is_constraint, problem.widths / softness, 0)
            self._walls = _records(problem.linked_low, problem.linked_high, 1 / problem.widths, hardness)
        if level.power:
            self._joint = problem.smooth_log_likelihood(linked)
        if level.power and not self._joint:
            self._curves = _curves(problem, level.power, middle, sd, softness)

    def __call__(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's energy, and its gradients."""
        linked, backward = self._surrogate(z)
        if self._joint:
            energy, by_value = self._joint(linked)
            energy *= -self._level.power
            by_value *= -self._level.power
        else:
            energy, by_value = np.zeros(z.shape[1], np.float32), np.zeros_like(linked)
        if self._walls is not None:
            walled = _only_nearest_outside(linked, self._walls, self._alternatives)
            KERNELS.call(add_walls, walled, self._walls, self._level.tolerance, energy, by_value)
        if self._curves is not None:
            KERNELS.call(add_curves, linked, *self._curves, energy, by_value)
        return energy, backward(by_value)


def _only_nearest_outside(linked: np.ndarray, walls: np.ndarray, alternatives: list[np.ndarray]) -> np.ndarray:
    """Of terms that are alternatives, all but the one nearest to its bounds are taken to be within theirs."""
    walled = linked.copy() if alternatives else linked
    for members in alternatives:
        low, high, per_width, _ = walls[members].T[:, :, None]
        inside = linked[members].clip(low, high)
        nearest = (abs(linked[members] - inside) * per_width).argmin(axis=0)
        walled[members] = np.where(np.arange(len(members))[:, None] == nearest, linked[members], inside)
    return walled


def _records(*fields: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.column_stack(fields), np.float32)


def _curves(
    problem: Problem, power: float, middle: np.ndarray, sd: np.ndarray, softness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By term: where its table lies, and its costs there."""
    first, spacing = middle - REACH * sd, 2 * REACH * sd / (GRID - 1)
    grid = first + spacing * np.arange(GRID)[:, None]
    costs = np.minimum(-power * problem.log_densities(problem.unlinked(grid)), 1e12)
    costs = _no_steeper(costs - costs.min(axis=0), spacing * np.maximum(1 / softness, STEEPEST / sd))
    return _records(first, np.where(costs.any(axis=0), 1 / spacing, 0)), np.ascontiguousarray(costs.T, np.float32)


def _no_steeper(costs: np.ndarray, steepest: np.ndarray) -> np.ndarray:
    """The highest curves under these that rise by at most `steepest` from one row to the next."""
    ramp = steepest * np.arange(len(costs))[:, None]
    rising = np.minimum.accumulate(costs - ramp) + ramp
    return np.minimum(rising, np.minimum.accumulate((costs + ramp)[::-1])[::-1] - ramp)
