"""The multipliers that differ from set to set: those that are drawn, and those that are solved for to meet goals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hivcal.analysis.scenarios.controls import Multipliers
from hivcal.analysis.streams import spread_percentiles
from hivcal.engine.goals import EachItsOwn, LeastSquares, Solution, seek
from hivcal.inputs.scenario.measures import Goal
from hivcal.inputs.scenario.scenarios import Variant

REACH_GRID = (0, 1 / 16, 1 / 4, 1, 4, 16, 64, 256)  # a `reach` stays within these, and tries them all if it is stuck
REACH_PRECISION = 1e-9
GOAL_REACHED = 1e-4  # the largest miss, as a share of the goal
NEAR_ZERO = 0.02  # added to a multiplier that may be 0, so that it has a log
PROBES = (0.5, 2.0)  # multipliers that show which way a lever moves its goal

# (goals, multipliers, sets), giving values by set and goal. The multipliers are of those sets, which may repeat.
Attained = Callable[[Sequence[Goal], Multipliers, np.ndarray], np.ndarray]


def drawn(variant: Variant, count: int) -> Multipliers:
    """By set and sample."""
    rng, sampled = np.random.default_rng(variant.seed), {}
    for index, change in enumerate(variant.changes):
        if change.distribution:  # a Latin hypercube for each set
            strata = rng.random((count, variant.samples)).argsort(axis=1)
            sampled[index] = change.distribution.quantile((strata + rng.random(strata.shape)) / variant.samples)
        elif change.sampled and change.prep:  # a product has the same percentiles wherever it is used
            percentiles = spread_percentiles(variant.seed, change.prep.efficacy_name, count * variant.samples)
            sampled[index] = np.clip(change.sampled.quantile(percentiles), 0, 1).reshape(-1, variant.samples)
    return sampled


def shortfall(attained: np.ndarray, goals: Sequence[Goal]) -> np.ndarray:
    """By set and goal: what is attained less what is wanted, or 0 where that is on the right side of a limit."""
    return _beyond_limits(attained - [goal.value for goal in goals], goals)


def relative_miss(attained: np.ndarray, goals: Sequence[Goal]) -> np.ndarray:
    """The shortfall as a share of the goal. That of a goal of 0 is left as it is."""
    return shortfall(attained, goals) / [goal.value or 1.0 for goal in goals]


def solved(
    attained: Attained, variant: Variant, given: Multipliers, sets: np.ndarray, pilot: Solution | None
) -> Multipliers:
    """Adds the multipliers of `fit` and `reach` to those that are given. `pilot` is one similar set's fit."""
    if fitted := _fitted(variant):
        found = _LogScale.of(list(fitted.values())).multipliers(fit(attained, variant, given, sets, pilot).unknowns)
        given = given | dict(zip(fitted, found.T, strict=True))
    return given | reach(attained, variant, given, sets)


def fit(attained: Attained, variant: Variant, given: Multipliers, sets: np.ndarray, pilot: Solution | None) -> Solution:
    """The multipliers that come nearest to the file's own goals, while any with `reach` meet theirs."""
    fitted, goals = _fitted(variant), variant.shared_goals
    scale, is_proportion = _LogScale.of(list(fitted.values())), [goal.is_proportion for goal in goals]
    wanted_angles = _arcsine_scale(np.array([goal.value for goal in goals]))

    def misses(some: np.ndarray, tried: np.ndarray) -> np.ndarray:
        """A proportion's is on the arcsine scale, where a survey's error is the same at any level."""
        multipliers = _among(given, some) | dict(zip(fitted, scale.multipliers(tried).T, strict=True))
        found = attained(goals, multipliers | reach(attained, variant, multipliers, sets[some]), sets[some])
        angles = _beyond_limits(_arcsine_scale(found) - wanted_angles, goals)
        return np.where(is_proportion, angles, relative_miss(found, goals))

    guess = np.tile(pilot.unknowns[0] if pilot else np.zeros(len(fitted)), (len(sets), 1))
    return seek(misses, LeastSquares(), guess, scale.low, scale.high, pilot.jacobians[0] if pilot else None)


def reach(attained: Attained, variant: Variant, given: Multipliers, sets: np.ndarray) -> Multipliers:
    """The multipliers with which each change meets its own goal."""
    owned = {index: change.goal for index, change in enumerate(variant.changes) if change.goal}
    if not owned:
        return {}
    goals, scale = list(owned.values()), _LogScale.of([(REACH_GRID[0], REACH_GRID[-1])] * len(owned))
    wanted, no_change = np.array([goal.value for goal in goals]), np.zeros((len(sets), len(goals)))

    def excess(some: np.ndarray, tried: np.ndarray) -> np.ndarray:
        multipliers = _among(given, some) | dict(zip(owned, scale.multipliers(tried).T, strict=True))
        return (attained(goals, multipliers, sets[some]) - wanted) / np.where(wanted == 0, 1, wanted)

    # Under a limit, the lever may move only the way that helps. A set that is within it then stays at its bound of 1.
    directions, sides = np.ones_like(no_change), np.array([goal.side for goal in goals])
    for goal in np.flatnonzero(sides):
        is_moved = np.arange(len(goals)) == goal
        less, more = (excess(np.arange(len(sets)), no_change + is_moved * scale.logs(one))[:, goal] for one in PROBES)
        directions[:, goal] = np.nan_to_num(np.sign(more - less))
    low = np.where((sides == 0) | (sides * directions < 0), scale.low, 0.0)
    high = np.where((sides == 0) | (sides * directions > 0), scale.high, 0.0)

    precision = REACH_PRECISION * (100 if variant.programmes else 1)  # which are themselves solved for, to that
    aim = EachItsOwn(precision, sides != 0, np.array([scale.logs(one)[0] for one in REACH_GRID]))
    found = seek(lambda some, tried: directions[some] * excess(some, tried), aim, no_change, low, high)
    return dict(zip(owned, scale.multipliers(found.unknowns).T, strict=True))


@dataclass(frozen=True)
class _LogScale:
    """Multipliers are solved for as logs, on which a multiplier of 1 is 0."""

    least: np.ndarray
    most: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, bounds: Sequence[tuple[float, float]]) -> _LogScale:
        least, most = np.array(bounds, float).T
        return cls(least, most, np.where(least > 0, 0, NEAR_ZERO * np.minimum(most, 1)))

    @property
    def low(self) -> np.ndarray:
        return self.logs(self.least)

    @property
    def high(self) -> np.ndarray:
        return self.logs(self.most)

    def logs(self, multipliers: float | np.ndarray) -> np.ndarray:
        return np.log((multipliers + self.shift) / (1 + self.shift))

    def multipliers(self, logs: np.ndarray) -> np.ndarray:
        """One that is at a bound is that very number, whatever the rounding."""
        within = 1 + (1 + self.shift) * np.expm1(logs)
        return np.select([logs <= self.low, logs >= self.high], [self.least, self.most], within)


def _fitted(variant: Variant) -> dict[int, tuple[float, float]]:
    return {index: change.bounds for index, change in enumerate(variant.changes) if change.bounds}


def _among(multipliers: Multipliers, some: np.ndarray) -> Multipliers:
    return {index: values[some] for index, values in multipliers.items()}


def _beyond_limits(excess: np.ndarray, goals: Sequence[Goal]) -> np.ndarray:
    return np.where(excess * [goal.side for goal in goals] > 0, 0.0, excess)


def _arcsine_scale(proportions: np.ndarray) -> np.ndarray:
    return np.arccos(1 - 2 * np.clip(proportions, 0, 1))
