"""The split of a total that gives the least mean outcome, by SLSQP (Kraft 1988) from several starts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize

from hivcal.analysis.budgets.lockstep import Outcome, in_lockstep, under_each
from hivcal.analysis.budgets.splits import Bounds

EXPLORING_SETS = 8  # enough to find each basin. Which is the deepest is then judged on all the sets
POLISHED = 2
ON_THE_WAY = (0.1, 0.25, 0.5)
AT_A_LIMIT = 1e-6  # of a programme's scale


@dataclass(frozen=True)
class Accuracy:
    step: float  # of the finite differences, as a share of a programme's scale
    tolerance: float  # a search ends when it gains less than this share of what the budget buys at the margin
    iterations: int

    @property
    def rough(self) -> Accuracy:
        return replace(self, tolerance=max(self.tolerance, 1e-4) * 10, iterations=self.iterations // 2)

    @property
    def for_one_set(self) -> Accuracy:
        return replace(self, tolerance=max(self.tolerance, 1e-6), iterations=self.iterations // 2)


SMOOTH = Accuracy(1e-5, 1e-10, 60)
STEERED = Accuracy(1e-2, 1e-4, 30)  # a number that is held, as on ART, is met only to a part in 10,000


class Slopes:
    """A function of the free programmes' spending, with its derivatives from one batch of splits.

    Its argument is in units in which each programme's returns fall off about equally fast, as SLSQP first assumes.
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], bounds: Bounds, total: float, step: float) -> None:
        self._function, self._bounds, self._free = function, bounds, bounds.free
        self._steps = step * bounds.scale[self._free]
        self.units = np.sqrt(bounds.scale[self._free] * total)
        self.limits = optimize.Bounds(self.point(bounds.least), self.point(bounds.most))
        self._values: dict[bytes, np.ndarray] = {}
        self._slopes: dict[bytes, np.ndarray] = {}

    def point(self, split: np.ndarray) -> np.ndarray:
        return split[self._free] / self.units

    def split(self, point: np.ndarray) -> np.ndarray:
        least, most, scale = self._bounds.least, self._bounds.most, self._bounds.scale
        split = least.copy()
        split[self._free] = point * self.units
        split = np.where(split > most - AT_A_LIMIT * scale, most, split)
        return np.where(split < least + AT_A_LIMIT * scale, least, split)

    def value(self, point: np.ndarray) -> np.ndarray:
        if point.tobytes() not in self._values:
            self._values[point.tobytes()] = self._function(self.split(point)[None])[0]
        return self._values[point.tobytes()]

    def slope(self, point: np.ndarray) -> np.ndarray:
        """By programme, along the last axis. At its ceiling, a programme can only go down."""
        if point.tobytes() not in self._slopes:
            split, free = self.split(point), self._free
            can_only_fall = (split >= self._bounds.most)[free] & (split[free] >= self._steps)
            steps = np.where(can_only_fall, -self._steps, self._steps)
            moved = self._function(split + steps[:, None] * np.eye(len(split))[free])
            self._slopes[point.tobytes()] = (moved - self.value(point)).T * self.units / steps
        return self._slopes[point.tobytes()]


@dataclass(frozen=True)
class Search:
    outcome: Outcome
    bounds: Bounds  # within the total
    total: float
    accuracy: Accuracy

    def optima(self, today: np.ndarray, sets: np.ndarray) -> list[np.ndarray]:
        """The distinct local optima of the mean over these sets, with the best first."""
        starts = self.bounds.starts(self.total, today)
        exploring = [self.descent(start, sets[:EXPLORING_SETS], self.accuracy.rough) for start in starts]
        explored = self._ranked([*in_lockstep(self.outcome, exploring), starts[0]], sets)
        rivals = self._beyond_a_ridge(explored[0], explored[1:], sets[:EXPLORING_SETS])
        polishing = [self.descent(start, sets, self.accuracy) for start in [explored[0], *rivals][:POLISHED]]
        return [*self._ranked(in_lockstep(self.outcome, polishing), sets), *rivals[POLISHED - 1 :]]

    def descent(self, start: np.ndarray, sets: np.ndarray, accuracy: Accuracy) -> Callable[[Outcome], np.ndarray]:
        return partial(self._descend, start, sets, accuracy)

    def _beyond_a_ridge(self, best: np.ndarray, others: list[np.ndarray], sets: np.ndarray) -> list[np.ndarray]:
        """Those from which the way to the best first gets worse. The rest stopped short of it, on a flat optimum."""
        ways = [[other, *(other + share * (best - other) for share in ON_THE_WAY)] for other in others]
        if not ways:
            return []
        means = under_each(self.outcome, np.concatenate(ways), sets).mean(axis=1).reshape(len(ways), -1)
        return [other for other, way in zip(others, means, strict=True) if way[1:].max() > way[0]]

    def _ranked(self, splits: list[np.ndarray], sets: np.ndarray) -> list[np.ndarray]:
        means = under_each(self.outcome, splits, sets).mean(axis=1)
        return self.bounds.distinct([splits[index] for index in np.argsort(means, kind="stable")])

    def _descend(self, start: np.ndarray, sets: np.ndarray, accuracy: Accuracy, outcome: Outcome) -> np.ndarray:
        if len(self.bounds.free) < 2:
            return start
        mean = Slopes(
            lambda splits: under_each(outcome, splits, sets).mean(axis=1), self.bounds, self.total, accuracy.step
        )
        first = mean.point(start)
        # The outcome is measured in what the whole budget would buy at a usual programme's marginal return.
        returns = abs(mean.slope(first)) / mean.units
        if not returns.any():
            return start
        worth = self.total * np.average(returns, weights=self.bounds.scale[self.bounds.free])
        shares = mean.units / self.total
        found = optimize.minimize(
            lambda point: (mean.value(point) - mean.value(first)) / worth,
            first,
            method="SLSQP",
            jac=lambda point: mean.slope(point) / worth,
            bounds=mean.limits,
            constraints={"type": "eq", "fun": lambda point: shares @ (point - first), "jac": lambda _: shares},
            options={"ftol": accuracy.tolerance, "maxiter": accuracy.iterations},
        ).x
        if mean.value(found) >= mean.value(first):
            return start
        split = mean.split(found)
        is_inside = (self.bounds.least < split) & (split < self.bounds.most)
        return self.bounds.spread(self.total, is_inside * split, split)
