"""The least money that meets some goals: SLSQP on the total, with the goals as its constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize
from scipy.stats import mstats

from hivcal.analysis.budgets.lockstep import Outcome, in_lockstep, under_each
from hivcal.analysis.budgets.search import EXPLORING_SETS, POLISHED, Accuracy, Slopes
from hivcal.analysis.budgets.splits import Bounds

PLENTY = 6.0  # of a programme's scale, where its coverage is within 0.002% of its saturation
TOP_UPS = np.r_[0, 10.0 ** np.arange(-8, 0.1, 0.5)]  # shares of the way to a split that is known to be enough


@dataclass(frozen=True)
class Attempt:
    spending: np.ndarray
    margins: np.ndarray  # by goal

    @property
    def is_enough(self) -> bool:
        return bool(np.all(self.margins >= 0))


@dataclass(frozen=True)
class LeastMoney:
    """`margins` gives, by row and goal, how far each goal is passed, as a share of it.

    Each goal must be met by the mean over the sets, or with a `chance`, in that share of them.
    """

    margins: Outcome
    bounds: Bounds
    chance: float | None
    accuracy: Accuracy

    def find(self, today: np.ndarray, sets: np.ndarray) -> Attempt:
        """If nothing is enough, the spending that comes nearest."""
        least, most = self._finite.least, self._finite.most
        usual = np.clip(today, least, most)
        one_by_one = least + np.diag(self._finite.scale)[self._finite.free]
        starts = self._finite.distinct([usual, *np.minimum([least + self._finite.scale / 2, *one_by_one], most)])

        floor, *plain = self._attempts([least, most, *starts], sets)
        if floor.is_enough:
            return floor
        if not any(one.is_enough for one in plain):  # more money needn't help: new diagnoses lower the share on ART
            nearest = sorted(plain, key=lambda one: -one.margins.min())[:POLISHED]
            approaches = [partial(self._approach, one.spending, sets) for one in nearest]
            plain += self._attempts(in_lockstep(self.margins, approaches), sets)
        if not any(one.is_enough for one in plain):
            return max(plain, key=lambda one: one.margins.min())

        enough = min((one for one in plain if one.is_enough), key=lambda one: one.spending.sum())
        safest = max(plain, key=lambda one: one.margins.min())
        few, starts = sets[:EXPLORING_SETS], self._finite.distinct([enough.spending, *starts])
        exploring = [partial(self._economise, start, few, self.accuracy.rough) for start in starts]
        explored = self._attempts(in_lockstep(self.margins, exploring), few)
        explored.sort(key=lambda one: (one.margins.min() < -self.accuracy.rough.tolerance, one.spending.sum()))
        starts = self._finite.distinct([one.spending for one in explored])[:POLISHED]
        polished = in_lockstep(self.margins, [partial(self._economise, one, sets, self.accuracy) for one in starts])
        found = [enough, *(self._topped_up(spending, safest, sets) for spending in polished)]
        return min(found, key=lambda one: one.spending.sum())

    @property
    def _finite(self) -> Bounds:
        least, most, scale = self.bounds.least, self.bounds.most, self.bounds.scale
        return Bounds(least, np.minimum(most, least + PLENTY * scale), scale)

    def _over_sets(self, margins: Outcome, sets: np.ndarray, splits: np.ndarray) -> np.ndarray:
        """By split and goal. The quantile of Harrell and Davis 1982 has slopes, where the usual one has corners."""
        values = under_each(margins, splits, sets)
        if self.chance is None or len(sets) == 1:
            return values.mean(axis=1)
        return np.array([mstats.hdquantiles(one, [1 - self.chance], axis=0)[0] for one in values])

    def _attempts(self, splits: list[np.ndarray], sets: np.ndarray) -> list[Attempt]:
        return list(map(Attempt, splits, self._over_sets(self.margins, sets, np.array(splits))))

    def _slopes(self, function: Callable[[np.ndarray], np.ndarray]) -> Slopes:
        return Slopes(function, self._finite, self._finite.scale.sum(), self.accuracy.step)

    def _approach(self, start: np.ndarray, sets: np.ndarray, margins: Outcome) -> np.ndarray:
        """Raises the worst margin, whatever it costs. That margin is a last variable, under all the others."""
        if not len(self._finite.free):
            return start
        goals = self._slopes(partial(self._over_sets, margins, sets))
        first = goals.point(start)
        found = optimize.minimize(
            lambda point: -point[-1],
            np.r_[first, goals.value(first).min()],
            method="SLSQP",
            jac=lambda point: -np.eye(len(point))[-1],
            bounds=optimize.Bounds(np.r_[goals.limits.lb, -np.inf], np.r_[goals.limits.ub, np.inf]),
            constraints={
                "type": "ineq",
                "fun": lambda point: goals.value(point[:-1]) - point[-1],
                "jac": lambda point: np.pad(goals.slope(point[:-1]), [(0, 0), (0, 1)], constant_values=-1),
            },
            options={"ftol": self.accuracy.tolerance / 100, "maxiter": self.accuracy.iterations},
        ).x
        return goals.split(found[:-1])

    def _economise(self, start: np.ndarray, sets: np.ndarray, accuracy: Accuracy, margins: Outcome) -> np.ndarray:
        goals = self._slopes(partial(self._over_sets, margins, sets))
        shares = goals.units / self._finite.scale.sum()
        found = optimize.minimize(
            lambda point: shares @ point,
            goals.point(start),
            method="SLSQP",
            jac=lambda _: shares,
            bounds=goals.limits,
            constraints={"type": "ineq", "fun": goals.value, "jac": goals.slope},
            options={"ftol": accuracy.tolerance / 10, "maxiter": accuracy.iterations},
        ).x
        return goals.split(found)

    def _topped_up(self, spending: np.ndarray, enough: Attempt, sets: np.ndarray) -> Attempt:
        """SLSQP may end a hair short of a goal. Programmes that it left at their floors stay there, if that will do."""
        funded = np.where(spending > self.bounds.least, enough.spending, spending)
        for goal in funded, enough.spending:
            tried = self._attempts(list(spending + TOP_UPS[:, None] * (goal - spending)), sets)
            if found := [one for one in tried if one.is_enough]:
                return found[0]
        return enough
